"""Builds the `stock_levels` table, which has the long-run policy of each SKU that keeps."""

import polars as pl

from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.portfolio import schedule
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.plan_tables import STOCK_LEVELS
from newsvendor.schemas.sku_terms import KEEPS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import CYCLE, CYCLE_REASON, NOT_DUE


def stock_levels_table(solution: Solution, period: str) -> pl.DataFrame:
    if is_blank(solution.rows, "shelf_periods"):
        return STOCK_LEVELS.empty()
    rows = solution.rows.filter(KEEPS)
    cover = schedule.deliveries(rows, period)["cover"]
    ordered = solution.column([batch.reported.quantity for batch in solution.batches])
    # A row may be left out of its supplier's order, or ordered for a fixed_order although that is not due.
    is_true = pl.col(NOT_DUE) == (pl.Series(ordered).filter(solution.rows.select(KEEPS).to_series()) == 0)
    found = rows.select(
        *KEY,
        order_cycle=pl.coalesce(CYCLE, cover) if CYCLE in rows else cover,
        cycle_reason=pl.when(is_true).then(CYCLE_REASON) if CYCLE in rows else None,
    )
    return STOCK_LEVELS.conform(found)

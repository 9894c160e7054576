"""Gives each SKU row its price breaks."""

import polars as pl

from newsvendor.schemas.inputs import PRICE_BREAKS
from newsvendor.schemas.working_columns import (
    BREAK_COST,
    BREAK_QUANTITY,
    BREAK_SALVAGE,
    LINE_PROBLEM,
    OWNER,
    ROW,
)
from newsvendor.side_tables import lines as matching
from newsvendor.side_tables.side_table import Context


def with_price_breaks(rows: pl.DataFrame, lines: pl.DataFrame, _context: Context) -> pl.DataFrame:
    lines = matching.owned(lines, matching.keys_of(rows))
    rows = matching.attach(rows, matching.line_problems(lines, "price_breaks", "bad_price_break"))
    lines = matching.most_specific(lines.filter(pl.col(LINE_PROBLEM).is_null()), "min_quantity")
    lines = lines.sort(OWNER, "min_quantity", ROW)

    # The rules are slow to apply, and breaks that only rise in quantity and fall in cost can't fail them.
    is_odd = (pl.col(OWNER).diff() == 0) & ((pl.col("min_quantity").diff() == 0) | (pl.col("unit_cost").diff() > 0))
    doubtful = lines.filter(pl.col(OWNER).is_in(pl.col(OWNER).filter(is_odd).implode()))
    for rule in PRICE_BREAKS.joint_rules:
        rows = matching.attach(rows, matching.joint_problems(doubtful, rule))
    lists = lines.group_by(OWNER, maintain_order=True).agg(
        pl.col("min_quantity").alias(BREAK_QUANTITY),
        pl.col("unit_cost").alias(BREAK_COST),
        pl.col("salvage").alias(BREAK_SALVAGE),
    )
    return matching.attach(rows, lists)

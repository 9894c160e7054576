"""The prepare stage: turns one partition's raw rows into a portfolio that is ready to solve."""

from __future__ import annotations

import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.stages.follow_stock import keep_stock
from newsvendor.engine.stages.read import DUPLICATES
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.side_tables.registry import SIDE_TABLES
from newsvendor.planning.forecast.demand_sources import forecast_demand
from newsvendor.planning.portfolio.joins import with_markdown_steps, with_open_orders, with_price_breaks
from newsvendor.planning.portfolio.keys import with_duplicates
from newsvendor.planning.portfolio.matching import with_matched_lines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.validation import validate
from newsvendor.planning.stock.requirement import project_stock
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.book import PROMISES
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import OPEN_ORDERS, PRICE_BREAKS, SKUS
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import CAUTION, FIRST_DAY, POSITION


def prepare_partition(plan: PartitionPlan, partition: int) -> None:
    """Store the partition's valid portfolio, and the refusals that say why each other row was rejected."""
    portfolio, lines = join_side_tables(plan, partition)
    portfolio = forecast_demand(portfolio, lines, plan.config, plan.model)
    portfolio, refused = validate(portfolio, plan.config.timeline.period)
    portfolio = project_stock(portfolio, plan.config.timeline)
    if not all(is_blank(portfolio.rows, name) for name in ("second_unit_cost", "share_so_far")):
        is_assumed = terms.USES_SIGNAL & ~terms.filled("signal_correlation")
        portfolio = portfolio.with_rows(portfolio.rows.with_columns(is_assumed.alias(Note.SIGNAL_ASSUMED.column)))
    if (risk := plan.settings.risk) and risk.aversion:
        values = zip(CAUTION.values(), (risk.aversion, risk.tail, risk.correlation), strict=True)
        portfolio = portfolio.with_rows(
            portfolio.rows.with_columns(pl.lit(each, pl.Float64).alias(name) for name, each in values)
        )
    plan.scratch.put_rows(chunk_name("valid", partition), portfolio.packed())
    plan.scratch.put(chunk_name("invalid", partition), refused)


def join_side_tables(
    plan: PartitionPlan, partition: int, blanked: tuple[str, ...] = ()
) -> tuple[Portfolio, dict[str, pl.DataFrame]]:
    """Return the partition's typed rows with their side tables and stock, and the lines left for the forecast stage."""
    rows = convert(plan.raw_rows(partition), plan.layout)
    # polars holds a literal as one value, so an expression on a blank column is then worked out only once.
    blank = {name: dtype for name, dtype in SKUS.dtypes.items() if name in blanked or is_blank(rows, name)}
    rows = rows.with_columns(
        (pl.int_range(pl.len()) + partition * plan.partition_rows).alias(POSITION),
        pl.lit(plan.config.timeline.first_day, pl.Int64).alias(FIRST_DAY),
        *(pl.lit(None, dtype).alias(name) for name, dtype in blank.items()),
    )
    if (repeated := plan.lines(DUPLICATES, partition)) is not None:
        rows = with_duplicates(rows, repeated)
    portfolio = with_markdown_steps(Portfolio(rows), plan.config)
    other_lines = {}
    for table in SIDE_TABLES:
        if (lines := plan.lines(table.name, partition)) is None:
            continue
        if table.schema is PRICE_BREAKS:
            portfolio = with_price_breaks(portfolio, lines)
        elif table.schema is OPEN_ORDERS:
            portfolio = with_open_orders(portfolio, lines, plan.config)
        elif table.schema.is_recorded:
            portfolio = with_matched_lines(portfolio, lines, table.schema)
        else:
            other_lines[table.name] = lines
    other_lines |= {
        name: lines for name in (ORDER_BOOK.name, PROMISES) if (lines := plan.lines(name, partition)) is not None
    }
    return keep_stock(portfolio, other_lines, plan.config)


def valid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    """Return the valid portfolio that the stage stored, packed."""
    return plan.scratch.get_rows(chunk_name("valid", partition))


def invalid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    return plan.scratch.get(chunk_name("invalid", partition))

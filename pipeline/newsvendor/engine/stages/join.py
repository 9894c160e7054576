"""The first step in preparing a partition: types its rows, and gives them their lines from the other tables."""

from dataclasses import dataclass

import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.stages.read import DUPLICATES
from newsvendor.engine.stages.read_book import BOOK_LINES
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.side_tables.registry import SIDE_TABLES
from newsvendor.planning.portfolio.joins import with_markdown_steps, with_open_orders, with_price_breaks
from newsvendor.planning.portfolio.keeping import with_stock_settings
from newsvendor.planning.portfolio.keys import with_duplicates
from newsvendor.planning.portfolio.matching import with_matched_lines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import OPEN_ORDERS, PRICE_BREAKS, SKUS
from newsvendor.schemas.working_columns import FIRST_DAY, POSITION


@dataclass(frozen=True)
class JoinedPartition:
    """Typed rows, with their price breaks, open orders and markdown steps."""

    portfolio: Portfolio
    lines: dict[str, pl.DataFrame]  # by table, the lines about stock and demand, which later steps match to the rows


def join_side_tables(plan: PartitionPlan, partition: int, blanked: tuple[str, ...] = ()) -> JoinedPartition:
    """Return the partition, with the `blanked` columns of `skus` left empty."""
    rows = with_stock_settings(convert(plan.raw_rows(partition), plan.layout), plan.settings)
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
    other_lines |= {name: lines for name in BOOK_LINES if (lines := plan.lines(name, partition)) is not None}
    return JoinedPartition(portfolio, other_lines)

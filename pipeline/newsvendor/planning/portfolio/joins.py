"""Gives the rows of a portfolio their price breaks, open orders and markdown steps."""

import polars as pl

from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.lines import MarkdownSteps, OpenOrders, OverdueOrders, PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import OPEN_ORDERS, PRICE_BREAKS
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import OWNER, ROW, SPECIFIC


def with_price_breaks(portfolio: Portfolio, lines: pl.DataFrame) -> Portfolio:
    """Give each row its price breaks, or a problem if they contradict each other."""
    portfolio, lines = matching.matched(portfolio, lines, PRICE_BREAKS)
    lines = matching.most_specific(lines, "min_quantity").sort(OWNER, "min_quantity", ROW)

    # The rules are slow to apply, and breaks that only rise in quantity and fall in cost can't fail them.
    is_odd = (pl.col(OWNER).diff() == 0) & ((pl.col("min_quantity").diff() == 0) | (pl.col("unit_cost").diff() > 0))
    doubtful = lines.filter(pl.col(OWNER).is_in(pl.col(OWNER).filter(is_odd).implode()))
    for rule in PRICE_BREAKS.joint_rules:
        portfolio = portfolio.with_values(matching.joint_problems(doubtful, rule))
    return portfolio.with_lines(PriceBreakLines.from_table(lines))


def with_open_orders(portfolio: Portfolio, lines: pl.DataFrame, config: RunConfig) -> Portfolio:
    """Give each row its open orders. One that is overdue is expected in the first period."""
    portfolio, lines = matching.matched(portfolio, lines, OPEN_ORDERS)
    day, start = pl.col("date").dt.date(), as_date(config.timeline.first_day)
    lines = lines.filter(pl.col("quantity") > 0).sort(OWNER, day, "quantity")
    flags = lines.group_by(OWNER).agg(
        (day < start).any().alias(RowWarning.OVERDUE_OPEN_ORDER.column),
        ((~pl.col(SPECIFIC)).any() & (len(config.locations) > 1)).alias(Note.ORDER_WITHOUT_LOCATION.column),
    )
    orders = OpenOrders.from_table(lines.with_columns(date=pl.max_horizontal(day, pl.lit(start))))
    overdue = lines.filter(day < start).with_columns(days_late=(start - day).dt.total_days().cast(pl.Float64))
    return portfolio.with_values(flags).with_lines(orders, OverdueOrders.from_table(overdue))


def with_markdown_steps(portfolio: Portfolio, config: RunConfig) -> Portfolio:
    """Return the portfolio with the steps that its rows' plans name, in place of any that it had."""
    portfolio = portfolio.without(MarkdownSteps)
    if config.markdown_steps is None or is_blank(portfolio.rows, "markdown_plan"):
        return portfolio
    plans = portfolio.rows.select(pl.int_range(pl.len()).alias(OWNER), "markdown_plan")
    steps = plans.join(config.markdown_steps, on="markdown_plan", maintain_order="left_right")
    return portfolio.with_table(MarkdownSteps.table, steps)

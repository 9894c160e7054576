"""The validate step: separates the good rows of a portfolio from the bad ones."""

import numpy as np
import polars as pl

from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.planning.portfolio.demand_columns import describe_demand
from newsvendor.planning.portfolio.lines import MarkdownSteps
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.schedule import day_of, deliveries
from newsvendor.schemas.checking import INDEX, broken_rules, is_blank
from newsvendor.schemas.cross_table_rules import LINE_SUMMARIES, forecast_too_short, rules_for
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import RowWarning
from newsvendor.schemas.working_columns import FORECAST_PERIODS, OWNER, POSITION, REPEAT, ROW


def validate(portfolio: Portfolio, period: str) -> tuple[Portfolio, pl.DataFrame]:
    """Return the good rows with their demand described, and the `refusals` of the others."""
    portfolio = summarised = describe_demand(portfolio.with_rows(_without_negative_stock(portfolio.rows)))
    if not is_blank(portfolio.rows, "markdown_plan"):  # Its rule needs this column even if no plan has a line.
        blanks = (pl.lit(None, pl.UInt32).alias(name) for name in LINE_SUMMARIES[MarkdownSteps.table])
        summarised = summarised.with_rows(summarised.rows.with_columns(blanks))
    for name in LINE_SUMMARIES.keys() & portfolio.tables.keys():
        summarised = summarised.with_values(portfolio.tables[name].group_by(OWNER).agg(**LINE_SUMMARIES[name]))
    portfolio, refused = refusals(portfolio, broken_rules(summarised.rows, SKUS, rules_for(summarised.rows, period)))
    if FORECAST_PERIODS in (rows := portfolio.rows):
        # Only a valid row's cover can be worked out.
        ends = deliveries(rows, period).select(pl.col("lead") + pl.min_horizontal("cover", rows["shelf_periods"]))
        rule = forecast_too_short(period, pl.lit(ends.to_series()), day_of(pl.col(FORECAST_PERIODS), period))
        broken = rows.select(pl.int_range(pl.len()).alias(INDEX), rules=pl.lit(rule.code), message=rule.message)
        portfolio, short = refusals(portfolio, broken.filter(rows.select(rule.broken).to_series()))
        refused = pl.concat([refused, short]).sort(POSITION)
    return portfolio, refused


def validate_without_demand(portfolio: Portfolio, period: str) -> tuple[Portfolio, pl.DataFrame]:
    """Validate rows for a backtest, in which demand differs from one period to the next."""
    return validate(portfolio.with_rows(portfolio.rows.with_columns(demand_mean=0.0, demand_std=0.0)), period)


def _without_negative_stock(rows: pl.DataFrame) -> pl.DataFrame:
    """Set negative opening stock to 0, with a warning. It arises when a till sells goods that were never booked in."""
    if is_blank(rows, "opening_stock"):
        return rows
    negative = pl.col("opening_stock").is_between(-MAX_MAGNITUDE, 0, closed="left")
    warning = RowWarning.NEGATIVE_STOCK.column  # A negative count has already raised it.
    return rows.with_columns(
        (negative | (pl.col(warning) if warning in rows else False)).alias(warning),
        *(pl.when(negative).then(0.0).otherwise(name).alias(name) for name in ("opening_stock", "opening_stock_std")),
    )


def refusals(portfolio: Portfolio, broken: pl.DataFrame) -> tuple[Portfolio, pl.DataFrame]:
    """Return the portfolio without the `broken` rows, and for each of those its key, `rules` and `message`."""
    rows = portfolio.rows
    repeat = pl.col(REPEAT) if REPEAT in rows else pl.lit(None, pl.Boolean).alias(REPEAT)
    refused = rows.select(POSITION, ROW, *KEY, repeat)[broken[INDEX]].with_columns(broken["rules"], broken["message"])
    if broken.is_empty():
        return portfolio, refused
    kept = np.ones(rows.height, dtype=bool)
    kept[broken[INDEX].to_numpy()] = False
    return portfolio.take(np.flatnonzero(kept)), refused

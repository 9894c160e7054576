"""Gives rows the demand that the user supplies, in `demand_tables` or as a forecaster's quantiles in `forecasts`."""

import polars as pl

from newsvendor.inputs.run_config import RunConfig
from newsvendor.maths.demand.bins import EDGES, bin_means
from newsvendor.planning.forecast.sources import assign_source, check_lines, with_points
from newsvendor.planning.portfolio import matching, schedule
from newsvendor.planning.portfolio.lines import DemandForecast, DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms
from newsvendor.schemas.inputs import DEMAND_TABLES, FORECASTS
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import FIRST_DAY, FORECAST_PERIODS, LINE_PROBLEM, OWNER, TABLE_MEAN

_DATE = pl.col("date")
_STEP = pl.col("step")


def with_table_means(portfolio: Portfolio, lines: pl.DataFrame) -> Portfolio:
    """Give rows their TABLE_MEAN. A dated season needs its plan before the row is given its demand."""
    lines = matching.most_specific(matching.owned(lines, matching.keys_of(portfolio.rows)))
    mean = (pl.col("quantity").dot("probability") / pl.sum("probability")).fill_nan(None)
    return portfolio.with_values(lines.group_by(OWNER).agg(mean.alias(TABLE_MEAN)))


def with_demand_tables(portfolio: Portfolio, lines: pl.DataFrame) -> Portfolio:
    portfolio, lines = check_lines(*assign_source(portfolio, lines, DEMAND_TABLES), DEMAND_TABLES)
    possible = lines.filter(pl.col("probability") > 0).sort(OWNER, "quantity", "probability")
    return with_points(portfolio, DemandPoints.from_table(possible), DEMAND_TABLES.name)


def with_forecasts(portfolio: Portfolio, lines: pl.DataFrame, config: RunConfig) -> Portfolio:
    portfolio, lines = assign_source(portfolio, lines, FORECASTS)
    period = config.timeline.period
    if not lines["date"].count():
        return _with_first_period(portfolio, lines)
    days = portfolio.rows.select(FIRST_DAY, has_cover=sku_terms.HAS_COVER)[lines[OWNER]]
    lines = lines.hstack(days).with_columns(step=schedule.step_of(_DATE.dt.date(), period))
    chosen = pl.coalesce(_DATE.filter(_STEP >= 0).min(), _DATE.max()).over(OWNER)
    first = lines.filter(_DATE.is_null() | (chosen == _DATE))
    is_finer = (
        lines.filter(_STEP >= 0)
        .group_by(OWNER)
        .agg((_DATE.n_unique() > _STEP.n_unique()).alias(Note.FINER_FORECAST.column))
    )
    dated = (
        first.drop_nulls("step")
        .unique(OWNER)
        .select(
            OWNER,
            (_STEP < 0).alias(Note.STALE_FORECAST.column),
            pl.when(~pl.col("has_cover") & (_STEP > 0))
            .then(schedule.day_of(_STEP, period).cast(pl.Int64))
            .alias(FIRST_DAY),
        )
    )
    portfolio = _with_first_period(portfolio.with_values(is_finer).with_values(dated), first)
    is_needed = _STEP.is_between(0, config.horizon + max(config.longest_cycle, config.excess_periods))
    coming = lines.filter(is_needed, pl.col("has_cover") | config.forecasts_every_row)
    return _with_coming_periods(portfolio, coming, dated[OWNER])


def _repaired(lines: pl.DataFrame) -> pl.DataFrame:
    """Cut quantiles off at zero and sort any that cross. Sorting never moves them further from the true ones."""
    return lines.with_columns(pl.col("quantity").clip(0).sort().over(OWNER))


def _with_first_period(portfolio: Portfolio, lines: pl.DataFrame) -> Portfolio:
    portfolio, lines = check_lines(portfolio, lines, FORECASTS)
    lines = lines.sort(OWNER, "probability")
    repaired = _repaired(lines)
    changed = lines.filter(lines["quantity"] != repaired["quantity"])
    flag = pl.lit(True).alias(RowWarning.FORECAST_REPAIRED.column)
    portfolio = portfolio.with_values(changed.select(OWNER).unique().with_columns(flag))
    return with_points(portfolio, DemandPoints.from_table(repaired), FORECASTS.name)


def _with_coming_periods(portfolio: Portfolio, lines: pl.DataFrame, dated: pl.Series) -> Portfolio:
    """Give rows their forecast for the coming periods, and record how many periods it covers.

    A row's forecast stops at its first period that is missing or invalid.
    """
    faults = [
        pl.col(LINE_PROBLEM).is_not_null().any(),
        _DATE.n_unique() > 1,
        *(rule.broken for rule in FORECASTS.joint_rules),
    ]
    lines = lines.filter(~pl.any_horizontal(fault.over(OWNER, "step") for fault in faults)).sort(
        OWNER, "step", "probability"
    )
    lines = lines.filter(_STEP.rank("dense").over(OWNER) == _STEP + 1)
    periods = lines.select(OWNER, "step").unique(maintain_order=True)
    counts = periods.group_by(OWNER).agg(pl.len().cast(pl.Int64).alias(FORECAST_PERIODS))
    counts = dated.to_frame().join(counts, on=OWNER, how="left").fill_null(0)
    portfolio = portfolio.with_values(counts)
    if lines.is_empty():
        return portfolio
    # Each period is treated as a separate SKU while its distribution is built.
    each = lines.with_columns(pl.struct(OWNER, "step").rle_id().cast(pl.Int64).alias(OWNER))
    means = bin_means(DemandPoints.from_table(_repaired(each)).as_demand(FORECASTS.name), EDGES)
    return portfolio.with_lines(DemandForecast.of(periods[OWNER].to_numpy(), means))

"""Gives rows the demand that the user supplies, in `demand_tables` or as a forecaster's quantiles in `forecasts`."""

from datetime import datetime

import polars as pl

from newsvendor.inputs.run_config import RunConfig
from newsvendor.maths.demand.bins import EDGES, bin_means
from newsvendor.planning.forecast.observations import own_sales
from newsvendor.planning.forecast.past_errors import (
    ENOUGH_ERRORS,
    IS_POINT,
    past_errors,
    sales_by_period,
    with_periods,
    with_spread,
)
from newsvendor.planning.forecast.sources import assign_source, check_lines, with_points, without_demand
from newsvendor.planning.portfolio import matching, schedule
from newsvendor.planning.portfolio.lines import DemandForecast, DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms
from newsvendor.schemas.inputs import DEMAND_TABLES, FORECASTS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import FIRST_DAY, FORECAST_PERIODS, LINE_PROBLEM, OWNER, TABLE_MEAN

_DATE = pl.col("date")
_STEP = pl.col("step")
_CUTOFF = pl.col("cutoff")
_IS_SUMMED = sku_terms.HAS_COVER & (schedule.HORIZON > 1)


def with_table_means(portfolio: Portfolio, lines: pl.DataFrame) -> Portfolio:
    """Give rows their TABLE_MEAN. A dated season needs its plan before the row is given its demand."""
    lines = matching.most_specific(matching.owned(lines, matching.keys_of(portfolio.rows)))
    mean = (pl.col("quantity").dot("probability") / pl.sum("probability")).fill_nan(None)
    return portfolio.with_values(lines.group_by(OWNER).agg(mean.alias(TABLE_MEAN)))


def with_demand_tables(portfolio: Portfolio, lines: pl.DataFrame) -> Portfolio:
    portfolio, lines = check_lines(*assign_source(portfolio, lines, DEMAND_TABLES), DEMAND_TABLES)
    possible = lines.filter(pl.col("probability") > 0).sort(OWNER, "quantity", "probability")
    return with_points(portfolio, DemandPoints.from_table(possible), DEMAND_TABLES.name)


def with_forecasts(
    portfolio: Portfolio, lines: pl.DataFrame, history: pl.DataFrame | None, config: RunConfig
) -> Portfolio:
    """Give rows their forecast as it stood at the start. `history` shows a point forecast's past errors."""
    portfolio, lines = _made_by_the_start(portfolio, lines, config)
    portfolio, lines = assign_source(portfolio, lines, FORECASTS)
    period = config.timeline.period
    if not lines["date"].count():
        return with_first_period(portfolio, of_latest_cutoff(lines))
    days = portfolio.rows.select(FIRST_DAY, has_cover=sku_terms.HAS_COVER, is_summed=_IS_SUMMED)[lines[OWNER]]
    lines = lines.hstack(days).with_columns(step=schedule.step_of(_DATE.dt.date(), period))
    past = lines.filter(_STEP < 0)
    lines = of_latest_cutoff(lines)
    # A forecast with no date outranks past ones, which are then there only for their errors.
    chosen = pl.coalesce(_DATE.filter(_STEP >= 0).min(), pl.when(~_DATE.has_nulls()).then(_DATE.max())).over(OWNER)
    is_needed = _STEP.is_between(0, config.horizon + max(config.longest_cycle, config.excess_periods))
    is_coming = is_needed & (pl.col("has_cover") | config.forecasts_every_row)
    lines = lines.with_columns(is_first=_DATE.is_null() | (chosen == _DATE), is_coming=is_coming)
    is_finer = (
        lines.filter(_STEP >= 0)
        .group_by(OWNER)
        .agg((_DATE.n_unique() > _STEP.n_unique()).alias(Note.FINER_FORECAST.column))
    )
    portfolio, lines = _with_points_spread(
        portfolio, lines.filter(pl.any_horizontal("is_first", "is_coming")), past, history, config
    )
    first = lines.filter("is_first")
    is_assumed = config.settings.forecasts.correlation is None
    is_later = ~pl.col("has_cover") & (_STEP > 0)
    dated = (
        first.drop_nulls("step")
        .unique(OWNER)
        .select(
            OWNER,
            (_STEP < 0).alias(Note.STALE_FORECAST.column),
            (_STEP < 0).alias(RowWarning.STALE_FORECAST.column),
            (pl.col("is_summed") & is_assumed).alias(Note.INDEPENDENT_PERIODS.column),
            is_later.alias(Note.LATER_FORECAST.column),
            pl.when(is_later).then(schedule.day_of(_STEP, period).cast(pl.Int64)).alias(FIRST_DAY),
        )
    )
    portfolio = with_first_period(portfolio.with_values(is_finer).with_values(dated), first)
    return _with_coming_periods(portfolio, lines.filter("is_coming"), dated[OWNER], config)


def _made_by_the_start(portfolio: Portfolio, lines: pl.DataFrame, config: RunConfig) -> tuple[Portfolio, pl.DataFrame]:
    """Leave out the lines whose cutoff is after the start, and note whose they are."""
    is_later = (_CUTOFF.dt.date() > (config.start or config.today)).fill_null(False)
    later = matching.owned(lines.filter(is_later).select(KEY).unique(), without_demand(portfolio.rows))
    flags = later.select(OWNER).unique().with_columns(pl.lit(True).alias(Note.LATER_CUTOFF.column))
    return portfolio.with_values(flags), lines.filter(~is_later)


def of_latest_cutoff(lines: pl.DataFrame) -> pl.DataFrame:
    """Keep, for each row and date, the lines with the latest cutoff. A blank one is later than any."""
    if not lines["cutoff"].count():
        return lines
    cutoff = _CUTOFF.fill_null(datetime.max)
    return lines.filter(cutoff == cutoff.max().over(OWNER, "date"))


def _with_points_spread(
    portfolio: Portfolio, lines: pl.DataFrame, past: pl.DataFrame, history: pl.DataFrame | None, config: RunConfig
) -> tuple[Portfolio, pl.DataFrame]:
    """Turn the point forecasts among `lines` into quantiles, by the errors of the `past` lines, and flag their rows."""
    owners = lines.filter(IS_POINT).select(OWNER).unique()
    if owners.is_empty():
        return portfolio, lines
    period = config.timeline.period
    sales = own_sales(portfolio.rows, matching.keys_of(portfolio.rows).join(owners, on=OWNER), history, config)
    sold = sales_by_period(sales, config.calendar) if sales else None
    errors = past_errors(with_periods(past.join(owners, on=OWNER), period), sold)
    lines = with_spread(with_periods(lines, period).with_columns(pl.col("ahead").fill_null(_STEP + 1)), errors)
    fewest = lines.drop_nulls("errors").group_by(OWNER).agg(pl.min("errors"))
    flags = fewest.select(
        OWNER,
        pl.lit(True).alias(Note.POINT_FORECAST.column),
        (pl.col("errors") < ENOUGH_ERRORS).alias(RowWarning.FEW_PAST_ERRORS.column),
    )
    return portfolio.with_values(flags), lines


def _repaired(lines: pl.DataFrame) -> pl.DataFrame:
    """Cut quantiles off at zero and sort any that cross. Sorting never moves them further from the true ones."""
    return lines.with_columns(pl.col("quantity").clip(0).sort().over(OWNER))


def with_first_period(portfolio: Portfolio, lines: pl.DataFrame) -> Portfolio:
    """Give rows the demand of these lines, which are one period's quantiles. A row with a bad line gets none."""
    portfolio, lines = check_lines(portfolio, lines, FORECASTS)
    lines = lines.sort(OWNER, "probability")
    repaired = _repaired(lines)
    changed = lines.filter(lines["quantity"] != repaired["quantity"])
    flag = pl.lit(True).alias(RowWarning.FORECAST_REPAIRED.column)
    portfolio = portfolio.with_values(changed.select(OWNER).unique().with_columns(flag))
    return with_points(portfolio, DemandPoints.from_table(repaired), FORECASTS.name)


def _with_coming_periods(portfolio: Portfolio, lines: pl.DataFrame, dated: pl.Series, config: RunConfig) -> Portfolio:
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
    correlation = config.settings.forecasts.correlation or 0.0
    return portfolio.with_lines(DemandForecast.of(periods[OWNER].to_numpy(), means, correlation))

"""Gives the rows what the order plan needs: their calendars, and the mean and std of their forecasts."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import spread_out
from newsvendor.inputs.history.periods import Timeline
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.cycles.outlook import forecast_moments
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.lines import ComingNights, DemandForecast
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.closed_days import with_open_days
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.sku_terms import HAS_COVER, MAY_KEEP
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import FIRST_DAY, FORECAST_PERIODS


def with_coming_nights(portfolio: Portfolio, closures: pl.DataFrame, config: RunConfig) -> Portfolio:
    """Add each row's `ComingNights`. Tonight's closed days must not yet have been applied to the rows."""
    period, start, _ = config.timeline
    rows = portfolio.rows
    nights = pl.select(schedule.day_of(pl.int_range(config.plan_periods), period, pl.lit(start)).cast(pl.Int64))
    is_regular = closures.is_empty() and all(is_blank(rows, name) for name in ("lead_working_days", "delivery_days"))
    timings = []
    for day in nights.to_series()[: 1 if is_regular else None]:
        then = Portfolio(rows.with_columns(pl.lit(day, pl.Int64).alias(FIRST_DAY)))
        then = with_open_days(then, closures, Timeline(period, day), config.horizon - config.plan_periods)
        timings.append(schedule.deliveries(then.rows, period).select("lead", "usual_cover", "weekday", "delivered"))
    shape = (rows.height, config.plan_periods)
    figures = (np.broadcast_to(np.column_stack(each), shape).copy() for each in zip(*timings, strict=True))
    return portfolio.with_lines(ComingNights(np.arange(rows.height), *figures))


def with_forecast_moments(portfolio: Portfolio, config: RunConfig) -> Portfolio:
    """Keep the whole forecast as `ForecastMoments`, and cut `DemandForecast` to what tonight's orders need."""
    if FORECAST_PERIODS in portfolio.rows:
        is_short = (pl.col(FORECAST_PERIODS) < config.plan_periods) & MAY_KEEP
        portfolio = portfolio.with_rows(portfolio.rows.with_columns(is_short.alias(Note.PLAN_OUTRUNS_FORECAST.column)))
    if (moments := forecast_moments(portfolio)) is None:
        return portfolio
    is_needed = spread_out(moments.counts)[1] < config.horizon - config.plan_periods
    rows = portfolio.rows
    if FORECAST_PERIODS in rows:  # A user's own forecast is kept whole, as it is with no plan.
        is_needed |= rows[FORECAST_PERIODS].is_not_null().to_numpy()[moments.owner]
    is_needed &= np.isin(moments.owner, portfolio.indexes(HAS_COVER | config.scenarios_change_covers))
    kept = portfolio.tables[DemandForecast.table].filter(is_needed)
    return portfolio.without(DemandForecast).with_table(DemandForecast.table, kept).with_lines(moments)

"""Gives rows the demand that the fitted model forecasts, and the factors behind it."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.periods import first_day
from newsvendor.inputs.history.sales import Sales
from newsvendor.inputs.run_config import RunConfig
from newsvendor.maths.demand.bins import MASSES, MIDDLES
from newsvendor.planning.forecast import drivers
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.forecast.model.adjustment import Adjustment
from newsvendor.planning.forecast.model.blend import PLAIN_EFFECT
from newsvendor.planning.forecast.model.forecaster import Forecaster
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.observations import Observations
from newsvendor.planning.forecast.sources import with_points
from newsvendor.planning.portfolio.lines import DemandFactors, DemandForecast, DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.schedule import COVER, LEAD
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.sku_terms import HAS_COVER
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import OWNER

_FORECAST_SEASON = 0.8  # A seasonal index below this, on the log scale, means that last year's sales aren't forecast.
_FEWEST_UNITS = 20  # the fewest units that a run of sales needs to count as a possible season
_FAR_AHEAD = 56  # Beyond this many days after the history ends, the season may have changed.


def with_model_demand(
    portfolio: Portfolio, observed: Observations, config: RunConfig, model: FittedModel
) -> tuple[Portfolio, Flags, Adjustment]:
    """Give rows the model's forecast.

    The first period is forecast unless the method is `recent`. Rows with a cover also get every coming period. Return
    the portfolio, a flag for each observed SKU whose first period is clearly moved by a driver or a season, and the
    adjustment that was made to the sales.
    """
    assert model.parameters is not None
    sales = observed.sales
    past = config.past_periods
    values = model.drivers_of(observed)
    forecaster = Forecaster(sales, values, config.calendar, model.parameters, observed.level_std)
    forecaster.update_until(past)
    rows = portfolio.rows[sales.owner]
    is_driven = np.zeros(len(sales.owner), dtype=bool)
    if config.settings.history.method == "auto":
        portfolio, is_driven = _with_first_period(portfolio, observed, values, forecaster, config)
        flags = _assumptions(rows, observed, forecaster.adjustment, config, model)
        portfolio = portfolio.with_values(flags.filter(sales.periods_known > 0))
    wanted = rows.select(HAS_COVER | config.forecasts_every_row).to_series().to_numpy() & (sales.periods_known > 0)
    if wanted.any():
        forecast = forecast_periods(
            forecaster, sales.site, values[past : past + config.horizon], config.first_number, config, model
        )
        forecast = forecast.take(np.flatnonzero(wanted[forecast.owner]))
        portfolio = portfolio.with_lines(replace(forecast, owner=sales.owner[forecast.owner]))
    return portfolio, is_driven, forecaster.adjustment


def forecast_periods(
    forecaster: Forecaster, site: Ints, coming: Floats, first: int, config: RunConfig, model: FittedModel
) -> DemandForecast:
    """Return the forecast of every SKU, given their drivers from period `first` on. A closed day has no demand."""
    count = len(site)
    periods = len(coming)
    quantiles = np.zeros((count, periods, len(MASSES)))
    correlation, season, holiday = np.zeros((3, count, periods))
    for step, values in enumerate(coming):
        number = first + step
        is_open = config.calendar.first_open(number, site) == number
        if config.settings.history.method == "auto":
            found = forecaster.forecast(number, number - forecaster.next_number, values, values)
            quantiles[:, step] = found.quantiles * is_open[:, None]
            correlation[:, step] = found.correlation
            season[:, step] = found.season * is_open
            holiday[:, step] = found.effects[-2] * is_open
        else:
            quantiles[:, step] = np.nan_to_num(forecaster.recent_quantiles(number, model.half_life)) * is_open[:, None]
            correlation[:, step] = forecaster.correlation
    owner = np.repeat(np.arange(count), periods)
    multiplier = np.full(count * periods, model.holding_time_multiplier)
    return DemandForecast(
        owner, quantiles.reshape(len(owner), -1), correlation.ravel(), multiplier, season.ravel(), holiday.ravel()
    )


def _assumptions(
    rows: pl.DataFrame, observed: Observations, adjustment: Adjustment, config: RunConfig, model: FittedModel
) -> pl.DataFrame:
    """Flag SKUs whose order depends on a driver value, time of year or holiday that the history doesn't cover."""
    calendar = config.calendar
    past = config.past_periods
    steps = np.arange(config.coming_periods)[:, None]
    has_cover, lead, end = (each.to_numpy() for each in rows.select(a=HAS_COVER, b=LEAD, c=LEAD + COVER))
    first = calendar.first_open(config.first_number, observed.sales.site) - config.first_number
    needed = np.where(has_cover, steps < end, steps == first)  # by coming period and SKU
    numbers = config.first_number + steps[:, 0]

    days = first_day(numbers, calendar.period)
    start, stop = first_day(np.array([calendar.numbers[0], calendar.numbers[-1] + 1]), calendar.period)
    # Half a week's slack allows for a year that is not a whole number of weeks.
    is_unseen = (days - stop > _FAR_AHEAD) & ((days - start + 4) % 365.25 > stop - start + 4)
    flags = {RowWarning.SEASON_UNSEEN.column: (needed & (steps >= lead) & is_unseen[:, None]).any(axis=0)}
    may_return = _sold_only_a_year_before(observed.sales, days, calendar) & needed & (steps >= lead)
    for step in np.flatnonzero(may_return.any(axis=1)).tolist():
        may_return[step] &= adjustment.season(int(numbers[step])).mean < _FORECAST_SEASON
    flags[RowWarning.SEASONAL_OR_ENDED.column] = may_return.any(axis=0) & rows["last_sale_date"].is_null().to_numpy()
    if calendar.holidays and calendar.period == "day" and not calendar.holiday_counts(calendar.numbers)[0].any():
        was_closed = calendar.holiday_counts(np.arange(start, stop))[0].any()
        flags[Note.HOLIDAY_COUNTED_OPEN.column] = (needed & (calendar.holiday_counts(numbers)[0] > 0)[:, None]).any(
            axis=0
        ) & was_closed
    if config.drivers and model.driver_range is not None:
        is_new = drivers.never_seen(observed.drivers[:past], observed.drivers[past:], model.driver_range)
        for index, each in enumerate(config.drivers):
            flags[Note.DRIVER_MISSING.about(each.name)] = (needed & ~observed.is_given[:, index]).any(axis=0)
            flags[Note.DRIVER_UNSEEN.about(each.name)] = (needed & is_new[:, index]).any(axis=0)
    return pl.DataFrame({OWNER: observed.sales.owner, **flags})


def _sold_only_a_year_before(sales: Sales, days: Ints, calendar: Calendar) -> Flags:
    """Flag items that may be seasonal or may have ended, by coming day and SKU.

    A day is flagged if the item's only sales were one steady run from its launch, shorter than half a year, and the
    same day last year fell in that run. For example, an item that sold only last June and July is flagged for this June
    and July.
    """
    selling, starts, week = sales.units > 0, calendar.starts, 6  # a week's slack, for a year of 52 weeks and a day
    first = selling.argmax(axis=1)
    last = len(starts) - 1 - selling[:, ::-1].argmax(axis=1)
    is_steady = (selling.sum(axis=1) > np.maximum(last - first, 2) / 2) & (
        np.nansum(sales.units, axis=1) >= _FEWEST_UNITS
    )
    is_one_run = is_steady & (first == np.isnan(sales.units).argmin(axis=1)) & (starts[last] - starts[first] < 182)
    year_before = days[:, None] - 365
    return np.asarray(is_one_run & (year_before >= starts[first] - week) & (year_before <= starts[last] + week))


def _with_first_period(
    portfolio: Portfolio, observed: Observations, values: Floats, forecaster: Forecaster, config: RunConfig
) -> tuple[Portfolio, Flags]:
    calendar = config.calendar
    sales = observed.sales
    named = len(config.drivers)
    past = config.past_periods
    usual_drivers = drivers.usual(values[:past], SMOOTHING[calendar.period])
    steps = calendar.first_open(config.first_number, sales.site) - config.first_number
    names = ["usual level", *(each.name for each in config.drivers), "public holiday", "weekday", "strong season"]
    quantiles = np.empty((len(steps), len(MIDDLES)))
    factors = np.empty((len(steps), len(names)))
    for step in np.unique(steps).tolist():
        horizon = max(config.first_number - calendar.next_number, 0)
        found = forecaster.forecast(config.first_number + step, horizon, values[past + step], usual_drivers)
        # A driver's effect includes that of the same driver on the location's other SKUs.
        own = found.effects[:named] + (found.effects[named : 2 * named] if values.shape[1] > named else 0)
        quantiles[steps == step] = found.quantiles[steps == step]
        factors[steps == step] = np.vstack([found.usual, own, found.effects[-2:], found.season]).T[steps == step]

    is_driven = np.abs(factors[:, 1:].sum(axis=1) - factors[:, -2]) > PLAIN_EFFECT * factors[:, 0]
    factors = np.column_stack([factors, (quantiles * MASSES).sum(axis=1) - factors.sum(axis=1)])
    is_shown = np.ones(factors.shape, dtype=bool)
    is_shown[:, -4:-1] = factors[:, -4:-1] != 0
    is_shown[:, -3] = calendar.period == "day"
    kept = sales.periods_known > 0
    skus, columns = np.nonzero(is_shown & kept[:, None])
    labels = np.array([*names, "recent sales and season"], dtype=object)
    portfolio = portfolio.with_lines(DemandFactors(sales.owner[skus], labels[columns], factors[skus, columns]))
    return with_points(
        portfolio, DemandPoints.from_bins(sales.owner[kept], quantiles[kept], MASSES), HISTORY.name
    ), is_driven

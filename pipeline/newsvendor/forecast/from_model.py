"""Gives rows the demand that the fitted model forecasts, and the factors behind it."""

import numpy as np
import polars as pl

from newsvendor.arrays import Flags, Floats, Ints
from newsvendor.demand.bins import MASSES, MIDDLES
from newsvendor.forecast import drivers
from newsvendor.forecast.fitted_model import FittedModel
from newsvendor.forecast.model.forecaster import PLAIN_EFFECT, Forecaster
from newsvendor.forecast.model.smoothing import SMOOTHING
from newsvendor.forecast.observations import Observations
from newsvendor.forecast.sources import with_points
from newsvendor.portfolio.lines import DemandFactors, DemandForecast, DemandPoints
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.portfolio.schedule import LEAD
from newsvendor.run_config import RunConfig
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.sku_terms import HAS_COVER, value
from newsvendor.schemas.working_columns import OWNER, note


def with_model_demand(
    portfolio: Portfolio, observed: Observations, config: RunConfig, model: FittedModel
) -> tuple[Portfolio, Flags]:
    """Forecast the first period, unless the method is `recent`, and every coming period for rows with a cover.

    Also return, for each observed SKU, whether its drivers plainly move its first period.
    """
    assert model.parameters is not None
    sales, past, values = observed.sales, config.past_periods, model.drivers_of(observed)
    forecaster, is_driven = Forecaster(sales, values, config.calendar, model.parameters), sales.owner < 0
    forecaster.update_until(past)
    if config.settings.history.method == "auto":
        portfolio, is_driven = _with_first_period(portfolio, observed, values, forecaster, config)
    rows = portfolio.rows[sales.owner]
    wanted = rows.select(HAS_COVER | config.scenarios_change_covers).to_series().to_numpy()
    if not (kept := np.flatnonzero(wanted & (sales.periods_known > 0))).size:
        return portfolio, is_driven
    coming = values[past : past + config.horizon]
    quantiles = forecast_periods(forecaster, sales.site, coming, config.first_number, config, model.half_life)
    correlation = model.parameters.by_horizon[past].correlation
    forecast = DemandForecast.of(sales.owner[kept], quantiles[kept], correlation, model.holding_time_multiplier)
    # A driver is missed in any period of the lead and the cover.
    needed = np.arange(len(observed.is_given))[:, None] < rows.select(LEAD + value("cover_periods")).to_numpy().T
    missed = np.asarray((needed[:, None] & ~observed.is_given).any(axis=0))
    return portfolio.with_values(_missed_drivers(sales.owner, missed, config)[kept]).with_lines(forecast), is_driven


def _missed_drivers(owner: Ints, missed: Flags, config: RunConfig) -> pl.DataFrame:
    """Return the notes for drivers with no coming value, from flags that are by driver and SKU."""
    notes = {note(f"driver {each.name}"): flags for each, flags in zip(config.drivers, missed, strict=True)}
    return pl.DataFrame({OWNER: owner, **notes})


def forecast_periods(
    forecaster: Forecaster, site: Ints, coming: Floats, first: int, config: RunConfig, half_life: float
) -> Floats:
    """Return quantiles by SKU, period and bin, given the drivers from period `first` on. A closed day has none."""
    calendar, periods = config.calendar, []
    for number, values in enumerate(coming, first):
        if config.settings.history.method == "auto":
            quantiles = forecaster.forecast(number, number - forecaster.next_number, values, values).quantiles
        else:
            quantiles = np.nan_to_num(forecaster.recent_quantiles(number, half_life))
        periods.append(quantiles * (calendar.first_open(number, site) == number)[:, None])
    return np.stack(periods, axis=1)


def _with_first_period(
    portfolio: Portfolio, observed: Observations, values: Floats, forecaster: Forecaster, config: RunConfig
) -> tuple[Portfolio, Flags]:
    calendar, sales, named = config.calendar, observed.sales, len(config.drivers)
    past, count = len(calendar.numbers), len(sales.owner)
    usual_drivers = drivers.usual(values[:past], SMOOTHING[calendar.period])
    steps = calendar.first_open(config.first_number, sales.site) - config.first_number
    names = ["usual level", *(each.name for each in config.drivers), *["weekday"] * (calendar.period == "day")]
    quantiles, factors = np.empty((count, len(MIDDLES))), np.empty((count, len(names)))
    for step in np.unique(steps).tolist():
        horizon = max(config.first_number - calendar.next_number, 0)
        found = forecaster.forecast(config.first_number + step, horizon, values[past + step], usual_drivers)
        # A driver's effect includes that of the same driver on the location's other SKUs.
        own = found.effects[:named] + (found.effects[named : 2 * named] if values.shape[1] > named else 0)
        quantiles[steps == step] = found.quantiles[steps == step]
        factors[steps == step] = np.vstack([found.usual, own, found.effects[values.shape[1] :]]).T[steps == step]

    kept = np.flatnonzero(sales.periods_known)
    rest = (quantiles * MASSES).sum(axis=1) - factors.sum(axis=1)
    lines = DemandFactors(
        np.repeat(sales.owner[kept], len(names) + 1),
        np.tile(np.array([*names, "recent sales and season"], dtype=object), len(kept)),
        np.column_stack([factors, rest])[kept].ravel(),
    )
    missed = _missed_drivers(sales.owner, ~observed.is_given[steps, :, np.arange(count)].T, config)
    points = DemandPoints.from_bins(sales.owner[kept], quantiles[kept], MASSES)
    is_driven = np.abs(factors[:, 1 : 1 + named].sum(axis=1)) > PLAIN_EFFECT * factors[:, 0]
    return with_points(portfolio.with_values(missed[kept]).with_lines(lines), points, HISTORY.name), is_driven

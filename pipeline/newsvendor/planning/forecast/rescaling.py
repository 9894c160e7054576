"""Stretches the demand that a table gave a row, when a scenario changes its mean or its std."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors, ratio
from newsvendor.maths.demand.bins import MASSES
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.demand_columns import POINT_FAMILIES
from newsvendor.planning.portfolio.lines import DemandForecast, DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.working_columns import SOURCE


@ignore_float_errors
def with_new_moments(portfolio: Portfolio, before: pl.DataFrame) -> Portfolio:
    """Shift and stretch each row's demand from its mean and std in `before` to its current ones.

    Quantities are cut off at zero and then rescaled to the mean. So the mean is always met, but the std may not be.
    """
    moments = np.array(
        [numbers(rows, name) for rows in (portfolio.rows, before) for name in ("demand_mean", "demand_std")]
    )
    points = portfolio.get(DemandPoints)
    forecast = portfolio.get(DemandForecast)
    portfolio = portfolio.without(DemandPoints, DemandForecast)
    if forecast:
        portfolio = portfolio.with_lines(_stretched_forecast(forecast, *moments[:, forecast.owner, None]))
    for source in POINT_FAMILIES if points else ():
        assert points is not None
        # A single point can't be stretched. If it now has a std, it is dropped and the row uses a demand family.
        wanted = before[SOURCE].eq_missing(source).to_numpy() & ~((moments[3] == 0) & (moments[1] > 0))
        if (own := points.take(np.flatnonzero(wanted[points.owner]))).owner.size:
            portfolio = portfolio.with_lines(_stretched_points(own, source, *moments[:, own.owner]))
    return portfolio


def _stretched_points(
    points: DemandPoints, source: str, mean: Floats, std: Floats, old_mean: Floats, old_std: Floats
) -> DemandPoints:
    points = replace(points, quantity=np.maximum((points.quantity - old_mean) * ratio(std, old_std, 1.0) + mean, 0))
    factor = ratio(mean, np.repeat(points.as_demand(source).mean, points.counts), 1.0)
    return replace(points, quantity=points.quantity * factor)


def _stretched_forecast(
    forecast: DemandForecast, mean: Floats, std: Floats, old_mean: Floats, old_std: Floats
) -> DemandForecast:
    """Return the forecast with its first period moved to the new moments, and the others moved in proportion."""
    means = (forecast.quantiles * MASSES).sum(axis=1, keepdims=True)
    moved = np.where(old_mean > 0, means * ratio(mean, old_mean), means + mean)
    stretched = np.maximum(moved + (forecast.quantiles - means) * ratio(std, old_std, 1.0), 0)
    stretched *= ratio(moved, (stretched * MASSES).sum(axis=1, keepdims=True), 1.0)
    return replace(forecast, quantiles=np.where((mean != old_mean) | (std != old_std), stretched, forecast.quantiles))

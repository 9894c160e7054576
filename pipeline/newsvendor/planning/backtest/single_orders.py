"""Decides past periods from the history before them, and scores each order against the actual sales."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors
from newsvendor.inputs.history.sales import Sales
from newsvendor.inputs.run_config import RunConfig
from newsvendor.maths.demand.bins import MASSES
from newsvendor.maths.demand.certain import Certain
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.backtest.own_forecasts import OwnForecasts
from newsvendor.planning.forecast.empirical import Ranked
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.forecast.model.forecaster import Forecaster
from newsvendor.planning.forecast.observations import Observations
from newsvendor.planning.forecast.sources import with_points
from newsvendor.planning.portfolio.batches import batches_of
from newsvendor.planning.portfolio.demand_columns import describe_demand
from newsvendor.planning.portfolio.lines import DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.outputs import BACKTEST, CALIBRATED
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import POSITION

METHODS = ("policy", "recent", "sample_quantile", "normal", "distribution_free", "mean")
OWN_METHOD = "forecasts"  # It is scored only where the user has a forecast.

# The demand columns, and the two models that a sales history can't score: it shows no bookings and no forecasts.
IGNORED_COLUMNS = (
    *("distribution", "demand_mean", "demand_std", "demand_min", "demand_mode", "demand_max", "demand_df"),
    *("reservation_curve", "purchase_window", "like_sku", "like_location", "launch_mean", "last_sale_date"),
    *("opening_stock", "opening_stock_std", "opening_stock_distribution"),  # tonight's stock wasn't there in the past
    *("markdown_plan", "second_unit_cost", "sold_so_far", "share_so_far", "booked_so_far"),
    *("demand_from", "demand_until"),
)
_SCORES = (
    "order_quantity",
    "realised_profit",
    "mismatch_cost",
    "sales",
    "expected_demand",
    "expected_sales",
    *(f"{kind}_{level}" for kind in ("quantile", "promised", "achieved") for level in CALIBRATED),
)
_UNPUBLISHED = tuple(name for name in _SCORES if name not in BACKTEST.dtypes)
NO_SCORES = BACKTEST.empty().with_columns(pl.lit(0.0).alias(name) for name in _UNPUBLISHED)


def _by_method(portfolio: Portfolio, earlier: Sales, half_life: float, forecast: Floats | None) -> dict[str, Portfolio]:
    """Return the rows with each method's demand. Only `policy` and `recent` weight periods or correct for sell-outs."""
    earlier = replace(earlier, owner=np.arange(portfolio.rows.height))
    as_sold = replace(earlier, sold_out=np.zeros_like(earlier.sold_out))
    count = earlier.periods_known
    mean = np.nanmean(earlier.units, axis=1)
    std = np.nanstd(earlier.units, axis=1) * np.sqrt(count / np.maximum(count - 1, 1))
    moments = portfolio.rows.with_columns(demand_mean=mean, demand_std=std)
    recent = Ranked.of(earlier).points(half_life)
    points = {
        "policy": recent if forecast is None else DemandPoints.from_bins(earlier.owner, forecast, MASSES),
        "recent": recent,
        "sample_quantile": Ranked.of(as_sold).points(np.inf),
    }
    return {method: with_points(portfolio, each, "history") for method, each in points.items()} | {
        "normal": portfolio.with_rows(moments.with_columns(distribution=pl.lit("normal"))),
        "distribution_free": portfolio.with_rows(moments.with_columns(distribution=pl.lit("distribution_free"))),
        "mean": portfolio.with_rows(moments.with_columns(demand_std=0.0)),
    }


def _scored(portfolio: Portfolio, actual: Floats) -> Floats:
    """Decide each row, and return its scores against the `actual` demand, by name in _SCORES and by row."""
    scores = np.empty((len(_SCORES), len(actual)))
    for batch in batches_of(describe_demand(portfolio)):
        model = model_of(batch.items)
        items = batch.items
        order = model.solve_in_packs(items)[1]
        promised = model.evaluate(items, order, capped=True)
        realised = model.evaluate(replace(items, demand=Certain.of(actual[batch.rows])), order, capped=True)
        quantiles = [items.demand.inverse_survival(np.full(len(items), 1 - level / 100)) for level in CALIBRATED]
        scores[:, batch.rows] = (
            *(order.quantity, realised.profit, realised.mismatch_cost, realised.sales),
            *(items.demand.mean, promised.sales),
            *quantiles,
            # A quantile of whole units promises more than its own level.
            *(1 - items.demand.survival(each) for each in quantiles),
            *(actual[batch.rows] <= each for each in quantiles),
        )
    return scores + 0.0


@ignore_float_errors
def backtest_table(
    portfolio: Portfolio,
    observed: Observations,
    config: RunConfig,
    model: FittedModel,
    half_lives: Mapping[int, float],
    own: OwnForecasts | None,
) -> pl.DataFrame:
    """Score valid rows that line up with `observed`. `half_lives` is by the index of each period to test."""
    rows = portfolio.rows
    sales = observed.sales
    calendar = config.calendar
    drivers = model.drivers_of(observed)
    forecaster = Forecaster(sales, drivers, calendar, model.parameters) if model.parameters else None
    frames = [NO_SCORES.with_columns(rows[POSITION].clear())]
    for target, half_life in half_lives.items():
        earlier = sales.in_periods(calendar.like(calendar.numbers[target]))
        actual = sales.units[:, target]
        tested = np.flatnonzero(~np.isnan(actual) & (earlier.periods_known > 0))
        if not tested.size:
            continue
        forecast = None
        number = int(calendar.numbers[target])
        if forecaster and config.settings.history.method == "auto":
            forecaster.update_until(target)
            forecast = forecaster.forecast(number, 0, drivers[target], drivers[target]).quantiles[tested]
        by_method = _by_method(portfolio.take(tested), earlier.take(tested), half_life, forecast)
        scores = {method: _scored(by_method[method], actual[tested]) for method in METHODS}
        comparable = np.logical_and.reduce([np.isfinite(score).all(axis=0) for score in scores.values()])
        scores[OWN_METHOD] = np.full((len(_SCORES), len(tested)), np.nan)
        if own:
            with_own, covered = own.demand(portfolio, number)
            if (places := np.flatnonzero(np.isin(tested, covered))).size:
                scores[OWN_METHOD][:, places] = _scored(with_own.take(tested[places]), actual[tested[places]])
        has_own = np.asarray(np.isfinite(scores[OWN_METHOD]).all(axis=0))
        known = rows.select(POSITION, *KEY)[tested].with_columns(
            period=pl.lit(int(calendar.starts[target])).cast(pl.Date),
            demand=actual[tested],
            sold_out=sales.sold_out[tested, target],
            has_own_forecast=has_own,
        )
        for method, score in scores.items():
            found = known.with_columns(*map(pl.Series, _SCORES, score), method=pl.lit(method))
            is_scored = comparable & has_own if method == OWN_METHOD else comparable
            frames.append(BACKTEST.conform(found.filter(is_scored), *_UNPUBLISHED, POSITION))
    return pl.concat(frames).sort(POSITION, maintain_order=True).drop(POSITION)

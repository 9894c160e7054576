"""Learns the parameters, in one pass through the sales of a sample of SKUs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newsvendor.arrays import Flags, Floats
from newsvendor.demand.bins import quantile_at
from newsvendor.forecast import recency
from newsvendor.forecast.model.forecaster import least_model_weight
from newsvendor.forecast.model.parameters import HORIZONS, Blend, HorizonParameters, ModelParameters
from newsvendor.forecast.model.seasons import Seasons
from newsvendor.forecast.model.shape import Shape
from newsvendor.forecast.model.smoothing import SMOOTHING, PooledRegression, SmoothingParameters
from newsvendor.forecast.model.tracker import Features, Tracker, Weights
from newsvendor.history.calendar import Calendar
from newsvendor.history.sales import Sales

_MODEL_WEIGHTS = np.array([0.5, 1.0, 0.0])
_HANDICAPS = np.array([1.0, 1.0, 1.03])  # a difference that may be luck doesn't drop the model
_VOLUME_POWER = 0.75
_SHRINKAGE = 5e-3  # for each observation, since SKUs that all move together are really one
_SHAPE_WEEKS, _SHAPE_HALF_LIFE = 26, 8
_FEWEST_TRIALS = 8  # orders, in three or more periods, before the model has any weight
_FEWEST_ERRORS = 3_000  # a small portfolio looks further back for so many
_USUAL_CORRELATION, _ITS_WEIGHT = 0.2, 50  # what a history that is too short to show one is given


class _Forecaster:
    """Forecasts at one horizon, and learns from how they turn out. Its records are by the period forecast."""

    def __init__(self, features: Features, periods: int, smoothing: SmoothingParameters) -> None:
        self._centre, self._spread = (
            PooledRegression(len(each), smoothing.kept) for each in (features.for_centre, features.for_spread)
        )
        self._smoothing, shape = smoothing, (periods, len(features.baseline))
        self._waiting: dict[int, tuple[Features, Floats, Floats, Flags]] = {}
        self._forecasts, self.errors, self.scored = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)

    def weights(self) -> Weights:
        return Weights(
            self._centre.weights(0.01, 1 + _SHRINKAGE * self._centre.count),
            self._spread.weights(0.001, 1e-3),
            0.3 * self._spread.mean_outcome + 1e-3,
        )

    def forecast(self, index: int, features: Features, weights: Weights, has_level: Flags) -> tuple[Floats, Floats]:
        centre, spread = weights.applied(features)
        self._waiting[index] = features, centre, spread, has_level
        return centre, spread

    def learn(self, index: int, value: Floats, scored: Flags, tracker: Tracker) -> None:
        if index in self._waiting:
            features, centre, spread, had_level = self._waiting.pop(index)
            scored = self.scored[index] = scored & had_level
            if self._spread.count == 0 and scored.any():
                spread = spread + np.abs(value - centre)[scored].mean()  # there was no error yet to expect a size from
            # An error costs more where more sells.
            weight = np.exp(_VOLUME_POWER * features.baseline * scored / 2) * scored
            weight /= max(np.sqrt((weight**2).sum() / max(scored.sum(), 1)), 1e-300)
            self._centre.add(features.for_centre * weight, (value - features.baseline) * weight, scored)
            self._spread.add(features.for_spread, np.abs(value - centre), scored)
            self._forecasts[index] = np.exp(centre) - tracker.offset
            self.errors[index] = (np.log(np.nan_to_num(tracker.units[index]) + tracker.offset) - centre) / spread

    def window(self, origin: int) -> slice:
        length = max(_SHAPE_WEEKS * self._smoothing.week, _FEWEST_ERRORS // self.scored.shape[1])
        return slice(max(origin - length, min(4, origin - 1), 1), origin)

    def shape(self, origin: int, sold_out: Flags) -> Shape:
        window = self.window(origin)
        scored = self.scored[window]
        half_life = max(_SHAPE_HALF_LIFE * self._smoothing.week, _FEWEST_ERRORS / 2 / scored.shape[1])
        weights = np.exp2((np.nonzero(scored)[0] - len(scored)) / half_life)
        return Shape.of(self._forecasts[window][scored], self.errors[window][scored], weights, sold_out[window][scored])


def _correlation(forecasters: list[_Forecaster], origin: int) -> float:
    """Between the errors of forecasts that were made together, for the next period and for those just after."""
    first, pairs = forecasters[0], [np.zeros((2, 0))]
    for horizon, other in zip(HORIZONS[1:4], forecasters[1:], strict=False):
        made = np.arange(first.window(origin).start, origin - horizon)
        both = first.scored[made] & other.scored[made + horizon]
        pairs.append(np.clip([first.errors[made][both], other.errors[made + horizon][both]], -3, 3))
    errors = np.hstack(pairs)
    count = errors.shape[1]
    seen = np.asarray(np.corrcoef(errors))[0, 1] if count > 2 and errors.std(axis=1).min() > 1e-6 else 0.0
    return float(np.clip((count * seen + _ITS_WEIGHT * _USUAL_CORRELATION) / (count + _ITS_WEIGHT), 0, 0.9))


def train(
    sales: Sales, drivers: Floats, costs: recency.MismatchCosts, calendar: Calendar, origins: range, furthest: int
) -> ModelParameters:
    """For forecasts from these origins, up to `furthest` periods ahead. `drivers` is by period, driver and SKU."""
    smoothing, numbers = SMOOTHING[calendar.period], calendar.numbers
    tracker = Tracker(sales, drivers.shape[1], calendar, origins.start)
    parameters = ModelParameters(origins.start, Seasons(numbers, 1, calendar.period, smoothing.season_width))
    trials = range(max(origins.start - smoothing.trial, 0), origins.stop - 1)
    orders, least_weights, actual = np.full((3, len(trials), len(sales.owner)), np.nan)
    forecasters: list[_Forecaster] = []
    shapes: list[Shape] = []
    observed, portfolio_level = 0.0, np.zeros(1)
    for origin in range(origins.stop):
        if len(tracker.products) and (origin % smoothing.week == 0 or origin in origins):
            parameters.products[origin] = tracker.products.sum(axis=-1) / max(observed, 1)
            tracker.fit_effects(parameters.products[origin])
        targets = [origin + each for each in HORIZONS if each <= furthest]
        features = [
            tracker.features(
                int(numbers[target]), drivers[target], parameters.seasons.shifts(origin, int(numbers[target]))
            )
            for target in targets
            if target < len(numbers)
        ]
        forecasters = forecasters or [_Forecaster(features[0], len(numbers), smoothing) for _ in targets]
        weights = [each.weights() for each in forecasters]
        parameters.weights.append(weights[0])
        if origin in origins or (origin in trials and (origin - trials.start) % smoothing.week == 0):
            shapes = [each.shape(origin, tracker.sold_out) for each in forecasters[: None if origin in origins else 1]]
        if origin in origins:
            parameters.by_horizon[origin] = HorizonParameters(weights, shapes, _correlation(forecasters, origin))
        if origin == origins.stop - 1:
            break

        (centre, spread), *_ = [
            forecasters[index].forecast(targets[index], each, weights[index], tracker.has_level)
            for index, each in enumerate(features)
        ]
        if origin in trials:
            quantiles = shapes[0].quantiles(centre, spread, tracker.offset, tracker.highest)
            orders[origin - trials.start] = quantile_at(quantiles, 1 - costs.tail)
            least_weights[origin - trials.start] = least_model_weight(
                tracker, features[0], weights[0], drivers.shape[1]
            )
        level = tracker.level.mean[0].copy()
        value, scored = tracker.observe(int(numbers[origin]), features[0], centre, spread)
        if origin in trials:
            actual[origin - trials.start] = np.where(scored, np.exp(value) - tracker.offset, np.nan)
        for each in forecasters:
            each.learn(origin, value, scored, tracker)
        observed = observed * smoothing.kept + scored.sum()
        mean_error, mean_move = (
            np.sum(each * scored) / (scored.sum() + 1)
            for each in (value - features[0].baseline, tracker.level.mean[0] - level)
        )
        parameters.seasons.record(
            origin, portfolio_level, portfolio_level + mean_error, np.ones(1, bool), np.ones(1, bool)
        )
        portfolio_level = portfolio_level + mean_move

    recent = recency.trial_orders(sales, costs, calendar, trials)
    for origin in origins:
        window = slice(max(origin - smoothing.trial - trials.start, 0), origin - trials.start)
        parameters.blends[origin] = _best_blend(
            orders[window], least_weights[window], recent[window], actual[window], costs
        )
    return parameters


def _best_blend(
    orders: Floats, least_weights: Floats, recent: Floats, actual: Floats, costs: recency.MismatchCosts
) -> Blend:
    """Picks the half-life, then the blend, that would have cost least. A sell-out counts at its likely demand."""
    best = int(np.nansum(costs.cost(recent, actual[:, None]), axis=(0, 2)).argmin())
    blended = recent[:, best] + np.maximum(_MODEL_WEIGHTS[:, None, None], least_weights) * (orders - recent[:, best])
    mismatch = costs.cost(blended, actual)
    blend = Blend(
        recency.HALF_LIVES[best], float(_MODEL_WEIGHTS[(_HANDICAPS * np.nansum(mismatch, axis=(1, 2))).argmin()])
    )
    compared = ~np.isnan(mismatch[0])
    return (
        blend
        if compared.sum() >= _FEWEST_TRIALS and compared.any(axis=1).sum() > 2
        else replace(blend, model_weight=0.0)
    )

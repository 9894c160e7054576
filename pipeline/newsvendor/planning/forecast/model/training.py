"""Fits the model's parameters, in one pass through the sales of a sample of SKUs."""

from __future__ import annotations

import numpy as np

from newsvendor.common.arrays import Flags, Floats, ratio
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.sales import Sales
from newsvendor.maths.demand.bins import quantile_at
from newsvendor.planning.forecast import recency
from newsvendor.planning.forecast.model.adjustment import Adjustment
from newsvendor.planning.forecast.model.blend import cap_of, fit_blend, least_model_weight
from newsvendor.planning.forecast.model.parameters import HORIZONS, HorizonParameters, ModelParameters
from newsvendor.planning.forecast.model.shape import USUAL_SHAPE, Shape
from newsvendor.planning.forecast.model.shared_errors import mean_correlation
from newsvendor.planning.forecast.model.smoothing import SMOOTHING, Ewma, PooledRegression, SmoothingParameters
from newsvendor.planning.forecast.model.tracker import Features, Tracker, Weights, latest_sales_rows
from newsvendor.planning.forecast.model.year_ago import PORTFOLIO_YEAR_AGO, SEASONAL_FEATURES, YearAgo

_USUAL_ERROR = 0.25  # the typical error on z for which the ridge penalty was tuned
_VOLUME_POWER = 0.75
# The penalty grows by this per observation, since correlated SKUs tell less than their count suggests.
_SHRINKAGE = 5e-3
# The portfolio's mild seasons are small on z but have little noise, so the usual penalty would all but erase them.
_PORTFOLIO_SHRINKAGE = 5e-4
_PRIOR_ERRORS = 35  # A regression's prior has the weight of this many errors.
_DEEPEST_FALL = 6  # The regressions count a fall in sales as at most this many times the expected error.
_SHAPE_WEEKS = 26
_SHAPE_HALF_LIFE = 8
_SHARED_ERROR_WEEKS = 104  # the weeks (or months, for monthly sales) over which SKUs' errors are compared
_ORIGINS_OF_A_SHAPE = 7
_FEWEST_ERRORS = 3_000  # A small portfolio looks further back, until it has this many errors.
_USUAL_CORRELATION, _ITS_WEIGHT = 0.2, 50  # the prior correlation, and its weight in pairs of errors
# The prior stds of a holiday and of its eve, and the prior's weight in days.
_USUAL_HOLIDAY_STDS, _THEIR_WEIGHT = np.array([0.35, 0.15]), 2


class _HorizonFit:
    """Makes forecasts at one horizon and learns from their errors. Its arrays are indexed by target period.

    A short history has few errors at a far horizon, so each estimate is shrunk towards that of the nearer horizon.
    """

    def __init__(
        self, features: Features, periods: int, smoothing: SmoothingParameters, nearer: _HorizonFit | None
    ) -> None:
        # `features` has no seasonal rows yet, so room is added for them.
        sizes = SEASONAL_FEATURES + len(features.for_centre), len(features.for_spread)
        shape = periods, len(features.baseline)
        self._centre, self._spread = (PooledRegression(size, smoothing.kept) for size in sizes)
        self._influence = Ewma(shape[1:], 52 * smoothing.week)
        self._smoothing = smoothing
        self._follows_sales = latest_sales_rows(sizes[0], daily=smoothing.week > 1)
        self._nearer = nearer
        self._waiting: dict[int, tuple[Features, Floats, Floats, Flags]] = {}
        self._forecasts = np.zeros(shape)
        self.errors = np.zeros(shape)
        self._spreads = np.ones(shape)
        self.scored = np.zeros(shape, dtype=bool)
        # Both are means over SKUs, with each SKU's value divided by its spread.
        self._mean_features, self._mean_correction = np.zeros((periods, sizes[0])), np.zeros(periods)
        self.weights = Weights(np.zeros(sizes[0]), np.zeros(sizes[1]), 0.0)
        self.shape = USUAL_SHAPE

    def fit_weights(self) -> Weights:
        usual = self._spread.mean_absolute_outcome
        # The nearest horizon's prior is the baseline, with each SKU's own error size shrunk towards the portfolio's.
        centre = np.zeros_like(self.weights.centre)
        spread = np.zeros_like(self.weights.spread)
        spread[1:3] = 1, usual
        if self._nearer:
            centre = self._nearer.weights.centre
            spread = self._nearer.weights.spread
        # Steady sales have small features, so the penalty is scaled down to avoid shrinking them to nothing.
        scale = min(self._centre.mean_absolute_outcome / _USUAL_ERROR, 1) ** 2 + 1e-6
        share = _PRIOR_ERRORS / max(self._centre.count, 1)
        shrinkage = np.full(len(centre), _SHRINKAGE)
        shrinkage[PORTFOLIO_YEAR_AGO] = _PORTFOLIO_SHRINKAGE
        floor = (1 + shrinkage * self._centre.count) * scale
        # A lower sale must not raise the centre, nor a larger error narrow the spread. Weights of the wrong sign come
        # from noise, and one unusual period would multiply them.
        self.weights = Weights(
            self._centre.coefficients(centre, 0.01 + share, floor, never_negative=self._follows_sales),
            self._spread.coefficients(spread, 0.001 + share, 1e-6, never_negative=True),
            0.3 * usual + 1e-3,
        )
        return self.weights

    def forecast(self, index: int, features: Features, is_ready: Flags) -> tuple[Floats, Floats]:
        centre, spread = self.weights.applied(features)
        self._waiting[index] = features, centre, spread, is_ready
        return centre, spread

    def learn(self, index: int, value: Floats, scored: Flags, sold: Floats, offset: Floats) -> None:
        """Take in a period's z. `sold` is the z of its sales, which is lower where they sold out."""
        if index in self._waiting:
            features, centre, spread, was_ready = self._waiting.pop(index)
            scored = self.scored[index] = scored & was_ready
            count = int(np.count_nonzero(scored))
            if self._spread.count == 0 and count:
                # No earlier error exists to predict the spread from, so this period's mean error is used.
                spread = spread + np.abs(value - centre)[scored].mean()
            # On z, one 0 among steady sales is an error so large that it would decide both regressions alone.
            value = np.maximum(value, centre - _DEEPEST_FALL * spread)
            surprise = value - features.baseline
            # An error costs more where more sells.
            weight = np.exp(_VOLUME_POWER * features.baseline * scored / 2) * scored
            # A large or an erratic SKU must not outweigh many others.
            self._influence.add(weight**2 * (surprise**2 + (features.for_centre**2).sum(axis=0)), scored)
            influence = np.sqrt(self._influence.mean)
            weight *= np.minimum(ratio(np.full(1, cap_of(influence)), influence, 1.0), 1)
            weight /= max(np.sqrt((weight**2).sum() / max(count, 1)), 1e-300)
            self._centre.add(features.for_centre * weight, surprise * weight, scored)
            self._spread.add(features.for_spread, np.abs(value - centre) / features.uncertainty, scored)
            self._forecasts[index] = np.exp(centre) - offset
            self.errors[index] = (sold - centre) / spread
            self._spreads[index] = spread
            share = scored / spread / max(count, 1)
            self._mean_features[index, -len(features.for_centre) :] = np.einsum("is,s->i", features.for_centre, share)
            self._mean_correction[index] = ((centre - features.baseline) * share).sum()

    def window(self, origin: int) -> slice:
        length = max(_SHAPE_WEEKS * self._smoothing.week, _FEWEST_ERRORS // self.scored.shape[1])
        return slice(max(origin - length, min(3 + self._smoothing.week, origin - 1), 1), origin)

    def fit_shape(self, origin: int, sold_out: Flags) -> Shape:
        window = self.window(origin)
        prior = self._nearer.shape if self._nearer else USUAL_SHAPE
        scored = self.scored[window]
        half_life = max(_SHAPE_HALF_LIFE * self._smoothing.week, _FEWEST_ERRORS / 2 / scored.shape[1])
        weights = np.exp2((np.nonzero(scored)[0] - len(scored)) / half_life)
        # A bias that the regression has since learnt to correct must not be corrected again by the shape.
        learnt = (self._mean_features[window] * self.weights.centre).sum(axis=1) - self._mean_correction[window]
        forecasts = self._forecasts[window][scored]
        errors = (self.errors[window] - learnt[:, None])[scored]
        # While sales never varied the spread was next to 0, and errors in such units would be absurd in today's.
        errors *= np.minimum(self._spreads[window][scored] / self.weights.least_spread, 1)
        self.shape = Shape.of(forecasts, errors, weights, sold_out[window][scored], prior)
        return self.shape


def _correlation(fits: list[_HorizonFit], origin: int) -> float:
    """Return the correlation of errors in forecasts that were made together, for the next period and those after."""
    first = fits[0]
    pairs = [np.zeros((2, 0))]
    for horizon, other in zip(HORIZONS[1:4], fits[1:], strict=False):
        made = np.arange(first.window(origin).start, origin - horizon)
        both = first.scored[made] & other.scored[made + horizon]
        pairs.append(np.clip([first.errors[made][both], other.errors[made + horizon][both]], -3, 3))
    errors = np.hstack(pairs)
    count = errors.shape[1]
    seen = np.asarray(np.corrcoef(errors))[0, 1] if count > 2 and errors.std(axis=1).min() > 1e-6 else 0.0
    return float(np.clip((count * seen + _ITS_WEIGHT * _USUAL_CORRELATION) / (count + _ITS_WEIGHT), 0, 0.9))


def _holiday_stds(squared_errors: Floats, calendar: Calendar) -> Floats:
    """Return what a holiday and its eve add to a day's relative std, given each past day's mean squared error."""
    is_known = ~np.isnan(squared_errors)
    counts = calendar.holiday_counts(calendar.numbers[: len(is_known)][is_known])
    squares = squared_errors[is_known]
    if not counts.size or (is_special := counts.any(axis=0)).all():
        return _USUAL_HOLIDAY_STDS
    excess = np.maximum(counts @ (squares - squares[~is_special].mean()), 0)
    return np.asarray(np.sqrt((excess + _THEIR_WEIGHT * _USUAL_HOLIDAY_STDS**2) / (counts.sum(axis=1) + _THEIR_WEIGHT)))


def train(
    sales: Sales,
    drivers: Floats,
    costs: recency.MismatchCosts,
    calendar: Calendar,
    origins: range,
    furthest: int,
    *,
    correlate_skus: bool = False,
    reuse_shapes: bool = False,
) -> ModelParameters:
    """Return the parameters for forecasts from these origins, up to `furthest` periods ahead.

    With `reuse_shapes`, only every few origins get a shape of their own. `drivers` is by period, driver and SKU.
    """
    smoothing = SMOOTHING[calendar.period]
    numbers = calendar.numbers
    sold = sales.units.T
    adjustment = Adjustment(sales, drivers, calendar, origins.start)
    tracker = Tracker(adjustment, drivers.shape[1], calendar)
    sales = adjustment.sales
    parameters = ModelParameters(
        origins.start, adjustment.portfolio, YearAgo(numbers, 1, calendar.period, smoothing.season_width)
    )
    trials = range(max(origins.start - smoothing.trial, 0), origins.stop - 1)
    orders, least_weights, actual = np.full((3, len(trials), len(sales.owner)), np.nan)
    fits: list[_HorizonFit] = []
    horizons = HORIZONS[: np.searchsorted(HORIZONS, furthest) + 1]
    observed = 0.0
    portfolio_level = np.zeros(1)
    squared_errors = np.full(len(numbers), np.nan)
    for origin in range(origins.stop):
        if len(tracker.products) and (origin % smoothing.week == 0 or origin in origins):
            parameters.products[origin] = tracker.products.sum(axis=-1) / max(observed, 1)
            tracker.fit_effects(parameters.products[origin])
        targets = [origin + each for each in horizons if origin + each < len(numbers)]
        features = tracker.features(numbers[targets].tolist(), [drivers[each] for each in targets], parameters.year_ago)
        while len(fits) < len(horizons):
            fits.append(_HorizonFit(features[0], len(numbers), smoothing, fits[-1] if fits else None))
        weights = [each.fit_weights() for each in fits]
        parameters.weights.append(weights[0])
        if origin in origins:
            is_reused = reuse_shapes and (origin - origins.start) % _ORIGINS_OF_A_SHAPE > 0
            shapes = [each.shape if is_reused else each.fit_shape(origin, tracker.sold_out) for each in fits]
            parameters.by_horizon[origin] = HorizonParameters(
                weights, shapes, _correlation(fits, origin), _holiday_stds(squared_errors[:origin], calendar)
            )
        elif origin in trials and (origin - trials.start) % smoothing.week == 0:
            fits[0].fit_shape(origin, tracker.sold_out)
        if origin == origins.stop - 1:
            break

        # Until every weekday has been seen, an error shows the weekday's effect and not chance.
        is_ready = tracker.has_level & (origin >= smoothing.week)
        (centre, spread), *_ = [
            fits[index].forecast(targets[index], each, is_ready) for index, each in enumerate(features)
        ]
        if origin in trials:
            quantiles = fits[0].shape.quantiles(centre, spread, tracker.offset, tracker.highest)
            orders[origin - trials.start] = quantile_at(quantiles, 1 - costs.tail)
            least_weights[origin - trials.start] = least_model_weight(tracker, features[0], weights[0])
        level = tracker.level
        value, scored = tracker.observe(features[0], centre, spread)
        if origin in trials:
            actual[origin - trials.start] = np.where(scored, np.exp(value) - tracker.offset, np.nan)
        if (counted := scored & is_ready).any():
            squared_errors[origin] = np.average(
                np.expm1((value - centre)[counted].clip(max=1)) ** 2, weights=np.exp(centre[counted])
            )
        sold_z = np.log(np.nan_to_num(tracker.units[origin]) + tracker.offset)
        for each in fits:
            each.learn(origin, value, scored, sold_z, tracker.offset)
        observed = observed * smoothing.kept + scored.sum()
        mean_error, mean_move = (
            np.sum(each * scored) / (scored.sum() + 1) for each in (value - features[0].baseline, tracker.level - level)
        )
        parameters.year_ago.record(
            origin, portfolio_level, portfolio_level + mean_error, np.ones(1, bool), np.ones(1, bool)
        )
        portfolio_level = portfolio_level + mean_move

    if correlate_skus:
        # The first errors are left out, since every forecast is then still finding its level.
        past = slice(max(origins.start - _SHARED_ERROR_WEEKS * smoothing.week, 3 + smoothing.week), origins.start)
        parameters.error_correlation = mean_correlation(fits[0].errors[past], fits[0].scored[past], sold[past])
    recent = recency.trial_orders(sales, costs, calendar, trials)
    for origin in origins:
        window = slice(max(origin - smoothing.trial - trials.start, 0), origin - trials.start)
        parameters.blends[origin] = fit_blend(
            orders[window], least_weights[window], recent[window], actual[window], costs
        )
    return parameters

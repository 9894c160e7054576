"""Weighs the model against the `recent` method, by what each would have cost in the last few periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, ratio
from newsvendor.planning.forecast.model.tracker import Features, Tracker, Weights
from newsvendor.planning.forecast.recency import HALF_LIVES, MismatchCosts

PLAIN_EFFECT, _STRONG_EFFECT = 0.15, 0.35  # the sizes, on z, from which an effect counts as clear and as strong
_SEASON_SHARE = 0.5  # a mild season is less sure than a driver
_HOLIDAY_SHARE = 2.0  # A holiday's effect is already shrunk towards 0, and is too rare to sway the trial orders.
_MODEL_WEIGHTS, _PRIOR_SHARES = np.array([[0.0, 0.5, 1.0], [0.3, 1.0, 1.0]])
_FEWEST_TRIALS = 8  # The model gets no weight until there are this many trial orders, in three or more periods.


@dataclass(frozen=True)
class Blend:
    half_life: float  # of the `recent` method
    model_weight: float  # the weight of the model's quantiles against that method's


def least_model_weight(tracker: Tracker, features: Features, weights: Weights) -> Floats:
    """Return the minimum weight that each SKU's blend gives the model.

    The `recent` method can't foresee a promotion or a holiday, so the minimum rises with the size of those effects. It
    is 1 for an item that has just started to sell again after a long pause.
    """
    *of_drivers, of_holidays, _ = tracker.effects(features)
    effect = np.abs(sum(of_drivers, _HOLIDAY_SHARE * of_holidays + _SEASON_SHARE * weights.season(features)))
    least = np.clip((effect - PLAIN_EFFECT) / (_STRONG_EFFECT - PLAIN_EFFECT), 0, 1)
    return np.where(tracker.since_comeback < tracker.smoothing.trial, 1.0, least)


def cap_of(sizes: Floats) -> float:
    """Return a cap on any one SKU's weight in a pooled figure, so that the largest SKUs can't dominate it."""
    rank = int(0.95 * (len(sizes) - 1))
    return 1.5 * float(np.partition(sizes, rank)[rank])


def fit_blend(orders: Floats, least_weights: Floats, recent: Floats, actual: Floats, costs: MismatchCosts) -> Blend:
    """Fit the half-life and the model's weight, from what trial orders would have cost.

    `orders` (the model's) and `actual` (the sales) are by period and SKU. `recent` holds that method's orders by
    period, half-life and SKU. The candidates are averaged, with more weight on the cheaper ones. Unlike picking the
    best, this keeps the blend stable under small changes in sales.
    """
    compared = ~np.isnan(orders + recent[:, 0] + actual + costs.overage)
    if compared.sum() < _FEWEST_TRIALS or compared.any(axis=1).sum() < 3:
        return Blend(np.inf, 0.0)
    luck = 0.005 + 0.1 / np.sqrt(compared.sum())  # the difference in cost, as a share, that chance can make

    def shares(candidates: Floats, prior: Floats | float) -> Floats:
        by_sku = np.nansum(costs.cost(candidates, actual[:, None]) * compared[:, None], axis=0)
        size = by_sku.mean(axis=0)
        total = (by_sku * np.minimum(ratio(np.full(1, cap_of(size[compared.any(axis=0)])), size, 1.0), 1)).sum(axis=1)
        found = prior * np.exp((total.min() - total) / max(total.mean(), 1e-300) / luck)
        return np.asarray(found / found.sum())

    of_half_lives = shares(recent, 1.0)
    averaged = (recent * of_half_lives[:, None]).sum(axis=1, keepdims=True)
    blended = averaged + np.maximum(_MODEL_WEIGHTS[:, None], least_weights[:, None]) * (orders[:, None] - averaged)
    fading = float((of_half_lives / HALF_LIVES).sum())
    weight = float((shares(blended, _PRIOR_SHARES) * _MODEL_WEIGHTS).sum())
    return Blend(round(1 / fading, 1) if fading > 1e-4 else np.inf, round(weight, 2))

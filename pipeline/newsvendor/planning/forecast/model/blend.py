"""Weighs the model against the `recent` method, by what each would have cost in the last few periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, ratio
from newsvendor.planning.forecast.model.tracker import Features, Tracker, Weights
from newsvendor.planning.forecast.recency import HALF_LIVES, MismatchCosts

PLAIN_EFFECT, _STRONG_EFFECT = 0.15, 0.35  # on z
_SEASON_SHARE = 0.5  # a mild season is less sure than a driver
_MODEL_WEIGHTS, _PRIOR_SHARES = np.array([[0.0, 0.5, 1.0], [0.3, 1.0, 1.0]])
_FEWEST_TRIALS = 8  # orders, in three or more periods, before the model has any weight


@dataclass(frozen=True)
class Blend:
    half_life: float  # of the `recent` method
    model_weight: float  # the weight of the model's quantiles against that method's


def least_model_weight(tracker: Tracker, features: Features, weights: Weights) -> Floats:
    """Return each SKU's least weight for the model. Recent sales can't know of a promotion, holiday or comeback."""
    effect = np.abs(sum(tracker.effects(features)[:-1], _SEASON_SHARE * weights.season(features)))
    least = np.clip((effect - PLAIN_EFFECT) / (_STRONG_EFFECT - PLAIN_EFFECT), 0, 1)
    return np.where(tracker.since_comeback < tracker.smoothing.trial, 1.0, least)


def cap_of(sizes: Floats) -> float:
    """Return the most that a SKU may weigh in a pooled figure, so that the largest few can't decide for all."""
    rank = int(0.95 * (len(sizes) - 1))
    return 1.5 * float(np.partition(sizes, rank)[rank])


def fit_blend(orders: Floats, least_weights: Floats, recent: Floats, actual: Floats, costs: MismatchCosts) -> Blend:
    """Return the blend, given the model's trial orders and the actual sales by period and SKU.

    `recent` holds that method's orders by period, half-life and SKU. Candidates are averaged by how little they cost,
    and not picked, so a small change in the sales makes a small change in the blend.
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

"""Revises demand given information about its score, which is the standard normal z for which D = F⁻¹(Φ(z))."""

from collections.abc import Callable

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.quantiles import Quantiles
from newsvendor.maths.demand.special import normal_survival

_REACH = 4.5  # in stds of the score, beyond which a table has no weight
_LEAST_TAIL = 1e-15
_LEAST_SPREAD = 1e-6
_LEAST_WEIGHT = 1e-12  # Where no score has any weight, they all count alike.


def score_of(tail: Floats) -> Floats:
    """Return the standard normal score that is exceeded with probability `tail`."""
    return -special.ndtri(tail)


def quantiles_at(demand: Demand, scores: Floats) -> Floats:
    """Return the demand at each score, cut off at zero. `scores` has one row per SKU, or a single row for all."""
    tails = np.clip(normal_survival(scores), _LEAST_TAIL, 1 - _LEAST_TAIL)
    tails = np.broadcast_to(tails, (len(demand.mean), scores.shape[1]))
    return np.maximum(demand.repeated(scores.shape[1]).inverse_survival(tails.ravel()), 0).reshape(tails.shape)


def reweighted(demand: Demand, scores: Floats, tails: Floats, tail_at: Callable[[Floats], Floats]) -> Quantiles:
    """Return the demand revised so that its score exceeds each of the ascending `scores` with probability `tails`.

    A stepwise demand keeps its steps. Their probabilities come from `tail_at`, which gives the revised tail probability
    at any score.
    """
    knots = np.maximum.accumulate(quantiles_at(demand, scores), axis=1)
    if demand.stepwise:
        knots = knots.repeat(2, axis=1)
        sides = 1e-9 * (knots + demand.std[:, None] + 1e-9) * np.resize([-1, 1], knots.shape[1])
        own = demand.repeated(knots.shape[1]).survival((knots + sides).ravel()).reshape(knots.shape)
        tails = np.minimum.accumulate(tail_at(score_of(np.clip(own, 0, 1))), axis=1)
    else:
        # Straight pieces lie above a convex curve and would raise the mean, so the knots are lowered to compensate.
        is_zero = knots == 0
        knots[:, 1:-1] -= np.diff(knots, 2) / 12 * ~is_zero[:, :-2]
        knots = np.maximum.accumulate(np.maximum(knots, 0), axis=1)
        if is_zero.any():  # Demand that is cut off at zero keeps its whole chance of being zero.
            above_zero = tail_at(score_of(np.clip(demand.survival(np.zeros(len(knots))), 0, 1))[:, None])
            tails = np.minimum.accumulate(np.where(is_zero, above_zero, tails), axis=1)
    survival = np.broadcast_to(tails, knots.shape).copy()
    survival[:, 0] = 1
    survival[:, -1] = 0
    return Quantiles.from_knots(knots, survival)


def with_normal_score(demand: Demand, mean: Floats, std: Floats, step: float) -> Quantiles:
    """Return the demand revised so that its score is normal with this mean and std. Knots are `step` stds apart."""
    offsets = np.linspace(-_REACH, _REACH, round(2 * _REACH / step) + 1)
    mean = mean[:, None]
    std = np.maximum(std, _LEAST_SPREAD)[:, None]
    # Spreading each step's weight evenly adds step²/6 to the variance. Moving the knots closer cancels that.
    scores = mean + std * offsets / np.sqrt(1 + step**2 / 6)
    return reweighted(demand, scores, normal_survival(offsets), lambda at: normal_survival((at - mean) / std))


def with_weights(demand: Demand, weight_at: Callable[[Floats], Floats], step: float) -> Quantiles:
    """Return the demand revised by multiplying its score's density by a weight.

    `weight_at(scores)` returns one row of weights per SKU, or a single row for all. The scores are `step` apart.
    """
    scores = np.linspace(-_REACH - 1, _REACH, round((2 * _REACH + 1) / step) + 1)
    own = normal_survival(scores)
    masses = -np.diff(own) * (weight_at((scores[:-1] + scores[1:]) / 2) + _LEAST_WEIGHT)
    tails = np.column_stack([masses[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros(len(masses))])
    tails /= tails[:, :1]

    def tail_at(at: Floats) -> Floats:
        place = np.interp(-normal_survival(at), -own, np.arange(len(own)))
        piece = np.minimum(place.astype(np.int64), len(own) - 2)
        start, end = (np.take_along_axis(tails, each, axis=1) for each in (piece, piece + 1))
        return np.asarray(start + (place - piece) * (end - start))

    return reweighted(demand, scores[None], tails, tail_at)

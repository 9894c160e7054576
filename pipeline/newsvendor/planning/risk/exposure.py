"""Summarises SKUs' profits for portfolio risk, in a size that doesn't grow with the number of SKUs.

Given the shock that they share, SKUs are independent, so their means and variances add. A normal distribution then
approximates the sum of many small SKUs well. It approximates the few largest poorly, so those keep their whole profit
curves.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
import polars as pl
from scipy import sparse

from newsvendor.common.arrays import Floats, Ints, RowArrays, concatenated, spread_out
from newsvendor.maths.demand.special import normal_density
from newsvendor.planning.risk.profit_curves import REACH, ProfitCurves

SHOCKS = np.linspace(-REACH, REACH, 21)
CURVE_SCORES = np.linspace(-REACH, REACH, 161)
WHOLE = -1  # the group number that stands for the whole portfolio
LARGEST_OF_WHOLE = 24
LARGEST_OF_GROUP = 12
_OWN_NOISE = np.linspace(-5, 5, 1001)


def correlations(assumed: float) -> list[float]:
    """Return the correlations at which risk is reported, ascending."""
    return sorted({0.0, assumed, 1.0})


def demand_score(correlation: float, shock: Floats, own_noise: Floats) -> Floats:
    """Return the score of a SKU's demand, given the shock that all share. All three are standard normal."""
    score: Floats = correlation**0.5 * shock + (1 - correlation) ** 0.5 * own_noise
    return score


def rounded(values: Floats) -> Floats:
    """Drop the last digits, which depend on how the SKUs were split into partitions."""
    return values.astype(np.float32).astype(np.float64)


def _interpolation(points: Floats, count: int) -> Floats:
    """Return the matrix that interpolates linearly from `count` evenly spaced scores to these points."""
    place = np.interp(points, (-REACH, REACH), (0, count - 1))
    return np.asarray(np.maximum(1 - np.abs(place[..., None] - np.arange(count)), 0))


@cache
def _to_curve(count: int) -> Floats:
    return _interpolation(CURVE_SCORES, count).T


@cache
def _averages(count: int, assumed: float) -> Floats:
    """Return the matrix that turns values at `count` scores into their means at each correlation and shock."""
    chances = normal_density(_OWN_NOISE) / normal_density(_OWN_NOISE).sum()
    return np.array(
        [
            chances @ _interpolation(demand_score(each, shock, _OWN_NOISE), count)
            for each in correlations(assumed)
            for shock in SHOCKS
        ]
    ).T


@dataclass(frozen=True)
class Moments(RowArrays):
    """The moments of profit, for single SKUs or for sums of SKUs.

    `mean` and `variance` have one column for each pair of a correlation and a shock.
    """

    group: Ints
    count: Floats
    expected: Floats
    mean: Floats
    variance: Floats
    curve: Floats  # the mean profit at each of CURVE_SCORES; at a correlation of 1, all SKUs have the same score

    def summed(self) -> Moments:
        groups, index = np.unique(self.group, return_inverse=True)
        adds = sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
        return Moments(groups, *(adds @ getattr(self, each.name) for each in fields(Moments)[1:]))


@dataclass(frozen=True)
class Largest(Moments):
    """Single SKUs, with the variance of their profit at each of CURVE_SCORES."""

    position: Ints
    size: Floats  # the variance of profit
    curve_variance: Floats


def _largest(group: Ints, size: Floats, position: Ints) -> Ints:
    """Return the indexes of the SKUs with the most variance in each group. Ties go to the earlier."""
    order = np.lexsort((position, -size, group))
    rank = spread_out(np.unique(group, return_counts=True)[1])[1]
    return order[rank < np.where(group[order] == WHOLE, LARGEST_OF_WHOLE, LARGEST_OF_GROUP)]


@dataclass(frozen=True)
class Exposure:
    """The summary from which the risk of a set of SKUs is computed. Summaries of separate sets can be merged."""

    sums: Moments  # of each group, its largest SKUs included
    largest: Largest

    @classmethod
    def of(cls, curves: ProfitCurves, group: Ints | None, position: Ints, correlation: float) -> Exposure:
        """Return the exposure of one block of SKUs, for the whole portfolio and for each group if `group` is given."""
        values, chances = curves.profits
        count = len(curves.rows)
        expected = curves.expected
        curve = values[:, 0] if chances is None else (values * chances).sum(axis=1)
        spread = 0 * curve if chances is None else ((values - curve[:, None]) ** 2 * chances).sum(axis=1)
        averages = _averages(len(curves.scores), correlation)
        # The curve is centred, and then takes the exact expected profit as its mean.
        curve = curve - curve @ averages[:, :1]
        mean = curve @ averages
        variance = (curve**2 + spread) @ averages - mean**2
        mean += expected[:, None]

        rows = np.tile(np.arange(count), 1 if group is None else 2)
        labels = np.concatenate([np.full(count, WHOLE), *([] if group is None else [group])])
        each = Moments(np.full(count, WHOLE), np.ones(count), expected, mean, variance, curve + expected[:, None])
        each = each if group is None else Moments(**vars(each.take(rows)) | {"group": labels})
        size = rounded(variance[:, 0])  # Rounding makes identical SKUs tie exactly.
        kept = _largest(labels, size[rows], position[rows])
        own = rows[kept]
        finer = _to_curve(len(curves.scores))
        sums, chosen = (replace(some, curve=some.curve @ finer) for some in (each.summed(), each.take(kept)))
        largest = Largest(
            **vars(chosen),
            position=position[own],
            size=size[own],
            curve_variance=spread[own] @ finer,
        )
        return cls(sums, largest)

    @classmethod
    def merged(cls, exposures: list[Exposure]) -> Exposure:
        largest = concatenated([each.largest for each in exposures])
        kept = _largest(largest.group, largest.size, largest.position)
        return cls(concatenated([each.sums for each in exposures]).summed(), largest.take(kept))

    def to_frame(self) -> pl.DataFrame:
        return pl.concat((pl.DataFrame(vars(each)) for each in (self.sums, self.largest)), how="diagonal")

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> Exposure:
        sums = frame.filter(pl.col("position").is_null())
        largest = frame.drop_nulls("position")
        return cls(
            Moments(*(sums[each.name].to_numpy() for each in fields(Moments))),
            Largest(*(largest[each.name].to_numpy() for each in fields(Largest))),
        )

"""Summarises SKUs' profits for portfolio risk, in a size that doesn't grow with the number of SKUs.

Given the shock that they share, SKUs are independent, so their means and variances add. A normal distribution then
approximates the sum of many small SKUs well. It approximates the few largest poorly, so those keep their whole profit
curves. The rows of a `[season] by` group share a second shock, so they are added up first, and count as one SKU.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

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
def _averages(count: int, assumed: float, within: float = 1) -> Floats:
    """Return the matrix that turns values at `count` scores into their means at each correlation and shock.

    With `within`, the scores are those of a style's own shock, of which the portfolio's is a part.
    """
    return np.hstack([_smoothing(count, min(each / within, 1), SHOCKS) for each in correlations(assumed)])


@cache
def _given_shock(count: int, within: float) -> Floats:
    return _smoothing(count, within, CURVE_SCORES)


def _smoothing(count: int, correlation: float, shocks: Floats) -> Floats:
    chances = normal_density(_OWN_NOISE) / normal_density(_OWN_NOISE).sum()
    return np.array([chances @ _interpolation(demand_score(correlation, each, _OWN_NOISE), count) for each in shocks]).T


def _adder(index: Ints) -> sparse.csr_array:
    """Return the matrix that adds up the rows with the same index."""
    shape = index.max(initial=-1) + 1, len(index)
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), shape=shape)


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
        adds = _adder(index)
        return Moments(groups, *(adds @ getattr(self, each.name) for each in fields(Moments)[1:]))


@dataclass(frozen=True)
class Curves(RowArrays):
    """The mean and variance of profit by score, for single SKUs or for styles.

    A style stands for those rows of one `[season] by` group that are in one `group` here. Its `curve` holds if all its
    rows have the same score, and its `shared_curve` at each value of the shock that they share. For a single SKU the
    two are the same.
    """

    group: Ints
    position: Ints
    count: Floats  # of SKUs
    expected: Floats
    curve: Floats
    curve_variance: Floats
    shared_curve: Floats
    shared_variance: Floats

    @classmethod
    def of(cls, curves: ProfitCurves, position: Ints) -> Curves:
        values, chances = curves.profits
        curve = values[:, 0] if chances is None else (values * chances).sum(axis=1)
        spread = 0 * curve if chances is None else ((values - curve[:, None]) ** 2 * chances).sum(axis=1)
        # The curve is centred, and its mean is the exact `expected` profit.
        curve = curve - curve @ _averages(len(curves.scores), 0.0)[:, :1]
        whole = np.full(len(position), WHOLE)
        return cls(whole, position, np.ones(len(position)), curves.expected, curve, spread, curve, spread)

    def in_groups(self, group: Ints | None) -> Curves:
        """Return these SKUs once for the whole portfolio, and once more for their groups."""
        return self if group is None else concatenated([self, replace(self, group=group)])


@dataclass(frozen=True)
class Styles(Curves):
    style: Ints  # a hash of its name

    @classmethod
    def of_rows(cls, rows: Curves, style: Ints, within: float) -> Styles:
        """Add up SKUs whose scores have this correlation within each style."""
        given_shock = _given_shock(rows.curve.shape[1], within)
        mean = rows.curve @ given_shock
        variance = (rows.curve**2 + rows.curve_variance) @ given_shock - mean**2
        finer = _to_curve(rows.curve.shape[1])
        rows = replace(rows, curve=rows.curve @ finer, curve_variance=rows.curve_variance @ finer)
        return cls(**vars(replace(rows, shared_curve=mean, shared_variance=variance)), style=style).summed()

    def summed(self) -> Styles:
        (group, style), index = np.unique([self.group, self.style], axis=1, return_inverse=True)
        position = np.full(len(group), np.iinfo(np.int64).max)
        np.minimum.at(position, index, self.position)
        adds = _adder(index)
        sums = {each.name: adds @ getattr(self, each.name) for each in fields(Curves)[2:]}
        return Styles(group, position, style=style, **sums)


@dataclass(frozen=True)
class Largest(Moments):
    """Single SKUs or styles, with their `Curves` at each of CURVE_SCORES."""

    position: Ints
    size: Floats  # the variance of profit
    curve_variance: Floats
    shared_curve: Floats
    shared_variance: Floats
    within: Floats  # the correlation of a style's rows; 1 for a single SKU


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
    styles: Styles | None = None  # These may span partitions, so they join the rest only once all are known.

    @classmethod
    def of(cls, each: Curves, correlation: float, within: float = 1) -> Exposure:
        """Return the exposure of single SKUs, or of whole styles whose rows have the correlation `within`."""
        count = each.curve.shape[1]
        averages = _averages(count, correlation, within)
        mean = each.shared_curve @ averages
        variance = (each.shared_curve**2 + each.shared_variance) @ averages - mean**2
        if within < 1:  # At a correlation of 1, a style's rows keep no luck of their own.
            last = slice(-len(SHOCKS), None)
            mean[:, last] = each.curve @ averages[:, last]
            variance[:, last] = each.curve_variance @ averages[:, last]
        expected = each.expected[:, None]
        moments = Moments(
            each.group, np.ones(len(mean)), each.expected, mean + expected, variance, each.curve + expected
        )
        size = rounded(variance[:, 0])  # Rounding makes identical SKUs tie exactly.
        kept = _largest(each.group, size, each.position)
        finer = _to_curve(count)
        sums, chosen = (replace(some, curve=some.curve @ finer) for some in (moments.summed(), moments.take(kept)))
        largest = Largest(
            **vars(chosen),
            position=each.position[kept],
            size=size[kept],
            curve_variance=each.curve_variance[kept] @ finer,
            shared_curve=(each.shared_curve + expected)[kept] @ finer,
            shared_variance=each.shared_variance[kept] @ finer,
            within=np.full(len(kept), within),
        )
        return cls(sums, largest)

    @classmethod
    def merged(cls, exposures: list[Exposure]) -> Exposure:
        largest = concatenated([each.largest for each in exposures])
        kept = _largest(largest.group, largest.size, largest.position)
        styles = [each.styles for each in exposures if each.styles]
        sums = concatenated([each.sums for each in exposures]).summed()
        return cls(sums, largest.take(kept), concatenated(styles).summed() if styles else None)

    def with_styles_settled(self, correlation: float, within: float) -> Exposure:
        """Return the exposure with each style counted like one large SKU. A style of one row is just that SKU."""
        if (styles := self.styles) is None:
            return self
        alone = styles.take(np.flatnonzero(styles.count == 1))
        alone = replace(alone, shared_curve=alone.curve, shared_variance=alone.curve_variance)
        several = styles.take(np.flatnonzero(styles.count > 1))
        found = [Exposure.of(alone, correlation), Exposure.of(several, correlation, within)]
        return Exposure.merged([replace(self, styles=None), *found])

    def to_frame(self) -> pl.DataFrame:
        parts = {name: each for name, each in vars(self).items() if each is not None}
        frames = (pl.DataFrame(vars(each)).with_columns(part=pl.lit(name)) for name, each in parts.items())
        return pl.concat(frames, how="diagonal")

    @classmethod
    def from_frame(cls, frame: pl.DataFrame) -> Exposure:
        def arrays(part: str, kind: type[Moments | Curves]) -> list[Any]:
            return [frame.filter(part=part)[each.name].to_numpy() for each in fields(kind)]

        styles = Styles(*arrays("styles", Styles)) if "style" in frame else None
        return cls(Moments(*arrays("sums", Moments)), Largest(*arrays("largest", Largest)), styles)

"""Demand from a forecaster's quantiles.

Between two quantiles the weight is spread evenly. Beyond the outermost, demand follows the normal curve through
the outer quantile and its neighbour, cut at zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, Ints, ratio, spread_out, sum_by_row
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.discrete import Points, first_where, spans, sums_of_later

# A tail is approximated by straight pieces. Each piece ends where this share of the tail's probability remains.
_TAIL_SHARES = np.array([0.7, 0.5, 0.3, 0.15, 0.07, 0.03, 0.01, 0.003, 1e-3, 1e-4, 1e-5])
_MOST_KINKS = 32


def _tail(outer: Floats, inner: Floats, outer_tail: Floats, inner_tail: Floats) -> tuple[Floats, Floats]:
    """Extrapolate a normal tail from the two outermost quantiles.

    Return quantities from the inside out, and the probability beyond each. A quantile at probability 0 or 1 has no
    tail.
    """
    left = np.outer(outer_tail, _TAIL_SHARES)
    inside = np.clip(np.column_stack([inner_tail, outer_tail, left]), 1e-300, 1 - 1e-9)
    scores = special.ndtri(inside)
    slope = ratio(outer - inner, scores[:, 0] - scores[:, 1], 0.0)
    left[:, -1] = 0
    return outer[:, None] + slope[:, None] * (scores[:, 1:2] - scores[:, 2:]), left


@dataclass(frozen=True)
class Quantiles(Demand):
    points: Points
    start: Ints
    stop: Ints
    width: int = 0  # the number of knots in every row, or 0 if rows differ

    @classmethod
    def from_points(cls, counts: Ints, quantity: Floats, probability: Floats) -> Quantiles:
        """Return the demand in which row i has the next `counts[i]` quantiles: two or more, in ascending order."""
        first, stop = spans(counts)
        last = stop - 1
        extra = len(_TAIL_SHARES)
        lower, below = _tail(quantity[first], quantity[first + 1], probability[first], probability[first + 1])
        upper, above = _tail(quantity[last], quantity[last - 1], 1 - probability[last], 1 - probability[last - 1])

        counts = counts + 2 * extra
        rows, indices = spread_out(counts)
        in_lower = indices < extra
        in_upper = indices >= counts[rows] - extra
        knots = np.empty(len(rows))
        survival = np.empty(len(rows))
        knots[in_lower] = np.maximum(lower[:, ::-1], 0).ravel()
        survival[in_lower] = 1 - below[:, ::-1].ravel()
        knots[in_upper] = upper.ravel()
        survival[in_upper] = above.ravel()
        knots[~in_lower & ~in_upper] = quantity
        survival[~in_lower & ~in_upper] = 1 - probability

        width = np.where(indices > 0, np.diff(knots, prepend=0.0), 0.0)
        mass = np.where(indices > 0, -np.diff(survival, prepend=1.0), 0.0)
        middle = knots - width / 2
        mean = sum_by_row(rows, mass * middle, len(counts))
        variance = sum_by_row(rows, mass * ((middle - mean[rows]) ** 2 + width**2 / 12), len(counts))
        shortfall = sums_of_later(width * (survival + mass / 2), counts)
        return cls(mean, np.sqrt(variance), Points(knots, survival, shortfall, mass), *spans(counts))

    @classmethod
    def from_knots(cls, knots: Floats, survival: Floats) -> Quantiles:
        """Build demand from matrices by SKU and knot. Along a row, `knots` ascend and `survival` falls from 1 to 0."""
        width = np.diff(knots, prepend=knots[:, :1])
        mass = -np.diff(survival, prepend=1.0)
        shortfall = np.zeros_like(knots)
        shortfall[:, :-1] = np.cumsum((width * (survival + mass / 2))[:, :0:-1], axis=1)[:, ::-1]
        mean = knots[:, 0] + shortfall[:, 0]
        variance = (mass * ((knots - width / 2 - mean[:, None]) ** 2 + width**2 / 12)).sum(axis=1)
        points = Points(knots.ravel(), survival.ravel(), shortfall.ravel(), mass.ravel())
        return cls(mean, np.sqrt(variance), points, *spans(np.full(len(knots), knots.shape[1])), knots.shape[1])

    def _next_knot(self, x: Floats) -> Ints:
        """Return the index of each row's first knot above x, or else of its last."""
        knots = self.points.quantity
        if not self.width:
            return first_where(lambda indices: knots[indices] > x, self.start, self.stop - 1)
        # Where rows are alike, bisection needs no check of its bounds, and takes half the time.
        end = np.broadcast_to(self.start, x.shape).copy()
        left = self.width
        while left > 1:
            half = left // 2
            end += (knots[half - 1 :].take(end) <= x) * np.int16(half)
            left -= half
        return end

    def _piece(self, x: Floats) -> tuple[Ints, Floats, Floats]:
        """Locate x. Return the index of the next knot, the distance to it, and the probability between x and it."""
        end = self._next_knot(x)
        knot = self.points.quantity.take(end)
        gap = np.maximum(knot - x, 0)
        return end, gap, self.points.mass.take(end) * ratio(gap, knot - self.points.quantity.take(end - 1), 0.0)

    def shortfall(self, x: Floats) -> Floats:
        end, gap, weight = self._piece(x)
        return self.points.shortfall.take(end) + gap * (self.points.survival.take(end) + weight / 2)

    def survival(self, x: Floats) -> Floats:
        end, _, weight = self._piece(x)
        return self.points.survival.take(end) + weight

    def inverse_survival(self, tail: Floats) -> Floats:
        points = self.points
        end = first_where(lambda indices: points.survival[indices] <= tail, self.start + 1, self.stop - 1)
        share = ratio(tail - points.survival[end], points.mass[end], 0.0)
        return points.quantity[end] - share * (points.quantity[end] - points.quantity[end - 1])

    def kinks(self) -> Floats:
        indices = np.rint(np.outer(self.stop - 1 - self.start, np.linspace(0, 1, _MOST_KINKS))).astype(np.int64)
        return self.points.quantity.take(self.start[:, None] + indices)

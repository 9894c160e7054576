"""A discrete distribution of the SKU's own, from a demand table or a sales history."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, spread_out, sum_by_row
from newsvendor.maths.demand.discrete import Discrete, Points, first_where, spans, sums_of_later


@dataclass(frozen=True)
class Tabled(Discrete):
    points: Points
    start: Ints
    stop: Ints

    @classmethod
    def from_points(cls, counts: Ints, quantity: Floats, probability: Floats) -> Tabled:
        """Return the demand in which row i has the next `counts[i]` points, in ascending order of quantity."""
        rows, _ = spread_out(counts)
        mass = probability / sum_by_row(rows, probability, len(counts))[rows]
        survival = sums_of_later(mass, counts)
        strips = np.diff(quantity, prepend=0.0) * (survival + mass)
        mean = sum_by_row(rows, mass * quantity, len(counts))
        std = np.sqrt(sum_by_row(rows, mass * (quantity - mean[rows]) ** 2, len(counts)))
        return cls(mean, std, Points(quantity, survival, sums_of_later(strips, counts), mass), *spans(counts))

    def _first_above(self, x: Floats) -> Ints:
        x = x + 1e-14 * np.abs(x)
        return first_where(lambda indices: self.points.quantity[indices] > x, self.start, self.stop)

    def shortfall(self, x: Floats) -> Floats:
        points = self.points
        above = np.minimum(self._first_above(x), self.stop - 1)
        gap = np.maximum(points.quantity[above] - x, 0)
        return points.shortfall[above] + gap * (points.survival[above] + points.mass[above])

    def survival(self, x: Floats) -> Floats:
        above = self._first_above(x)
        return np.where(above > self.start, self.points.survival[above - 1], 1.0)

    def inverse_survival(self, tail: Floats) -> Floats:
        # Round probabilities often tie with the critical ratio, and a tie goes to the smaller order.
        tail = tail * (1 + 1e-12)
        return self.points.quantity[first_where(lambda at: self.points.survival[at] <= tail, self.start, self.stop - 1)]

    def first_value_where(self, holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
        first = first_where(lambda indices: holds(self.points.quantity[indices]), self.start, self.stop)
        return np.where(first < self.stop, self.points.quantity[np.minimum(first, self.stop - 1)], np.inf)

    def atoms_within(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        first = self._first_above(low)
        return first, self._first_above(high) - first

    def atom(self, number: Ints) -> tuple[Floats, Floats]:
        return self.points.quantity[number], self.points.mass[number]

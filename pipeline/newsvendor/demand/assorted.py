"""Rows of several families in one batch, so that a few rows of each share the fixed cost of a search."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from newsvendor.arrays import Floats, Ints
from newsvendor.demand.base import Demand


@dataclass(frozen=True)
class Assorted(Demand):
    """Gives each row exactly what its family would. That must be a smooth one, which averages noise by quadrature."""

    families: tuple[Demand, ...]  # shared: taking rows takes only the numbers below
    family: Ints
    place: Ints  # among the rows of that family
    kink_points: Floats
    length: Floats

    @classmethod
    def of(cls, families: Sequence[Demand], family: Ints) -> Assorted:
        """`family` gives each row's number in `families`, each of which holds its own rows in order."""
        own_kinks, count = [demand.kinks() for demand in families], len(family)
        (mean, std, length), place = np.empty((3, count)), np.empty(count, dtype=np.int64)
        kinks = np.full((count, max(each.shape[1] for each in own_kinks)), np.inf)
        for number, demand in enumerate(families):
            rows = np.flatnonzero(family == number)
            mean[rows], std[rows], length[rows] = demand.mean, demand.std, demand.smooth_length()
            place[rows], kinks[rows, : own_kinks[number].shape[1]] = np.arange(len(rows)), own_kinks[number]
        return cls(mean, std, tuple(families), family, place, kinks, length)

    def _by_family(self, call: Callable[[Demand, Floats], Floats], x: Floats) -> Floats:
        found = np.empty(x.shape)
        for number, demand in enumerate(self.families):
            if (rows := np.flatnonzero(self.family == number)).size:
                found[..., rows] = call(demand.take(self.place[rows]), x.take(rows, axis=-1))
        return found

    def shortfall(self, x: Floats) -> Floats:
        return self._by_family(lambda demand, at: demand.shortfall(at), x)

    def survival(self, x: Floats) -> Floats:
        return self._by_family(lambda demand, at: demand.survival(at), x)

    def inverse_survival(self, tail: Floats) -> Floats:
        return self._by_family(lambda demand, at: demand.inverse_survival(at), tail)

    def kinks(self) -> Floats:
        return self.kink_points

    def smooth_length(self) -> Floats:
        return self.length

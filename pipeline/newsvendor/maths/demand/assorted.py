"""Combines rows of several demand families in one batch, so that they share the fixed cost of a search."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, Ints
from newsvendor.maths.demand.base import Demand


@dataclass(frozen=True)
class _Families:
    """The demands that an `Assorted` combines. `take` copies only the row numbers and shares this record."""

    demands: Sequence[Demand]
    family: Ints
    index: Ints  # each row's position among the rows of its family
    kinks: Floats
    smooth_length: Floats


@dataclass(frozen=True)
class Assorted(Demand):
    """A batch in which each row has its own demand family, and gets exactly that family's results.

    Every family must be continuous and must average over the shelf's noise by quadrature.
    """

    families: _Families
    row: Ints

    @classmethod
    def of(cls, demands: Sequence[Demand], family: Ints) -> Assorted:
        """Return a batch whose row i comes from `demands[family[i]]`. Each demand lists its own rows in order."""
        own_kinks = [demand.kinks() for demand in demands]
        count = len(family)
        mean, std, length = np.empty((3, count))
        index = np.empty(count, dtype=np.int64)
        kinks = np.full((count, max(each.shape[1] for each in own_kinks)), np.inf)
        for number, demand in enumerate(demands):
            rows = np.flatnonzero(family == number)
            mean[rows] = demand.mean
            std[rows] = demand.std
            length[rows] = demand.smooth_length()
            index[rows] = np.arange(len(rows))
            kinks[rows, : own_kinks[number].shape[1]] = own_kinks[number]
        return cls(mean, std, _Families(demands, family, index, kinks, length), np.arange(count))

    def _by_family(self, call: Callable[[Demand, Floats], Floats], x: Floats) -> Floats:
        family = self.families.family[self.row]
        order = np.argsort(family.astype(np.int8), kind="stable")
        ends = np.cumsum(np.bincount(family)).tolist()
        indices = self.families.index[self.row[order]]
        x = x.take(order, axis=-1)
        for demand, start, stop in zip(self.families.demands, [0, *ends], ends, strict=False):
            if start < stop:
                x[..., start:stop] = call(demand.take(indices[start:stop]), x[..., start:stop])
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        return x.take(back, axis=-1)

    def shortfall(self, x: Floats) -> Floats:
        return self._by_family(lambda demand, at: demand.shortfall(at), x)

    def survival(self, x: Floats) -> Floats:
        return self._by_family(lambda demand, at: demand.survival(at), x)

    def inverse_survival(self, tail: Floats) -> Floats:
        return self._by_family(lambda demand, at: demand.inverse_survival(at), tail)

    def kinks(self) -> Floats:
        return self.families.kinks.take(self.row, axis=0)

    def smooth_length(self) -> Floats:
        return self.families.smooth_length[self.row]

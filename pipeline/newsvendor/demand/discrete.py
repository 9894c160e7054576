"""Demand that takes separate values, whose average over the shelf's noise is a finite sum."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from newsvendor.arrays import Floats, Ints, blocks_of_weight, spread_out, sum_by_row
from newsvendor.demand.base import Demand, Slopes
from newsvendor.demand.noise import Noise

_BLOCK_TERMS = 2**15


@dataclass(frozen=True)
class Discrete(Demand):
    @property
    def stepwise(self) -> bool:
        return True

    @abstractmethod
    def atoms_within(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """The number of the first value in (low, high], and how many values lie there."""

    @abstractmethod
    def atom(self, number: Ints) -> tuple[Floats, Floats]:
        """That value and its probability."""

    def blurred_shortfall(self, x: Floats, noise: Noise) -> Floats:
        # Beyond the noise's reach a value is short by its whole distance from x.
        top = x + noise.reach()[1]
        shortfall = self.shortfall(top) + (top - x) * self.survival(top)
        for block, rows, gaps, masses in self._terms(x, noise):
            terms = masses * noise.take(block).take(rows).undershoot(gaps)
            shortfall[block] += sum_by_row(rows, terms, block.stop - block.start)
        return shortfall

    def blurred_slopes(self, x: Floats, noise: Noise) -> Slopes:
        survival, density = self.survival(x + noise.reach()[1]), np.zeros_like(x)
        for block, rows, gaps, masses in self._terms(x, noise):
            at_terms, count = noise.take(block).take(rows), block.stop - block.start
            survival[block] += sum_by_row(rows, masses * at_terms.chance_below(gaps), count)
            if noise.is_normal:
                density[block] += sum_by_row(rows, masses * at_terms.normal_density(gaps), count)
        return Slopes(survival, density)

    def _terms(self, x: Floats, noise: Noise) -> Iterator[tuple[slice, Ints, Floats, Floats]]:
        down, up = noise.reach()
        first, counts = self.atoms_within(x + down, x + up)
        for block in blocks_of_weight(counts, _BLOCK_TERMS):
            rows, places = spread_out(counts[block])
            values, masses = self.take(block).take(rows).atom(first[block][rows] + places)
            yield block, rows, values - x[block][rows], masses

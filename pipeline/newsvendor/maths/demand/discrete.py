"""Discrete demand, and helpers for lists of points that are concatenated across SKUs."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, blocks_of_weight, spread_out, sum_by_row
from newsvendor.maths.demand.base import Demand, Slopes
from newsvendor.maths.demand.noise import Noise

_BLOCK_TERMS = 2**15


@dataclass(frozen=True)
class Points:
    """The points of all rows, concatenated. `take` shares these arrays and copies only each row's start and stop."""

    quantity: Floats  # ascending within a row
    survival: Floats  # P(D > quantity)
    shortfall: Floats
    mass: Floats  # the probability above the previous point, up to and including this one


def spans(counts: Ints) -> tuple[Ints, Ints]:
    """Return where each row's points start and stop."""
    stop = np.cumsum(counts)
    return stop - counts, stop


def first_where(holds: Callable[[Ints], Flags], start: Ints, stop: Ints) -> Ints:
    """Bisect each span for the first index that meets the condition. Return the span's stop if none does."""
    first = start
    last = stop - 1
    for power in reversed(range(int((stop - start).max(initial=0)).bit_length())):
        first = first + (~holds(np.minimum(first + (2**power - 1), last))) * 2**power
    return np.minimum(first, stop)


def sums_of_later(values: Floats, counts: Ints) -> Floats:
    """Return, for each value, the sum of those after it in its row. No rounding passes from one row to another."""
    rows, indices = spread_out(counts)
    later = counts[rows] - 1 - indices
    sums = np.where(later > 0, np.roll(values, -1), 0.0)
    reach = 1
    while reach < counts.max(initial=0):
        sums[:-reach] += np.where(later[:-reach] >= reach, sums[reach:], 0.0)
        reach *= 2
    return sums


class Discrete(Demand):
    """Demand whose average over the shelf's noise is a finite sum over its values, or atoms."""

    @property
    def stepwise(self) -> bool:
        return True

    @abstractmethod
    def atoms_within(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Return the index of the first value in (low, high], and how many values lie there."""

    @abstractmethod
    def atom(self, number: Ints) -> tuple[Floats, Floats]:
        """Return the value with this index, and its probability."""

    def noisy_shortfall(self, x: Floats, noise: Noise) -> Floats:
        # Demand above the noise's range is always short, so the noise averages out there and needs no sum.
        top = x + noise.support()[1]
        shortfall = self.shortfall(top) + (top - x) * self.survival(top)
        for block, rows, gaps, masses in self._terms(x, noise):
            terms = masses * noise.take(block).take(rows).undershoot(gaps)
            shortfall[block] += sum_by_row(rows, terms, block.stop - block.start)
        return shortfall

    def noisy_slopes(self, x: Floats, noise: Noise) -> Slopes:
        survival = self.survival(x + noise.support()[1])
        density = np.zeros_like(x)
        for block, rows, gaps, masses in self._terms(x, noise):
            at_terms = noise.take(block).take(rows)
            count = block.stop - block.start
            survival[block] += sum_by_row(rows, masses * at_terms.cdf(gaps), count)
            if noise.is_normal:
                density[block] += sum_by_row(rows, masses * at_terms.normal_density(gaps), count)
        return Slopes(survival, density)

    def _terms(self, x: Floats, noise: Noise) -> Iterator[tuple[slice, Ints, Floats, Floats]]:
        down, up = noise.support()
        first, counts = self.atoms_within(x + down, x + up)
        for block in blocks_of_weight(counts, _BLOCK_TERMS):
            rows, indices = spread_out(counts[block])
            values, masses = self.take(block).take(rows).atom(first[block][rows] + indices)
            yield block, rows, values - x[block][rows], masses

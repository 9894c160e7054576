"""The interface that every demand family gives the models."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from newsvendor.arrays import Flags, Floats, Index, RowArrays
from newsvendor.demand import quadrature
from newsvendor.demand.noise import Noise
from newsvendor.demand.special import near_normal_shortfall


class Slopes(NamedTuple):
    survival: Floats
    # Twice the shortfall's slope in the variance of the noise. Holds for normal noise only.
    density: Floats


@dataclass(frozen=True)
class Demand(RowArrays, ABC):
    """`shortfall` and `survival` take one x for each row, or a matrix with a column for each."""

    mean: Floats
    std: Floats

    @abstractmethod
    def shortfall(self, x: Floats) -> Floats:
        """S(x) = E[(D − x)⁺]."""

    @abstractmethod
    def survival(self, x: Floats) -> Floats:
        """P(D > x), which is minus the slope of S."""

    @abstractmethod
    def inverse_survival(self, tail: Floats) -> Floats:
        """The smallest x with P(D > x) ≤ tail, for a tail in [0, 1)."""

    @property
    def stepwise(self) -> bool:
        """Whether `survival` is a staircase, which a root search must bisect."""
        return False

    def first_point(self, holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
        """The least of its values at which a condition that stays true holds; infinite if none. For stepwise demand.

        Counts have no last value, so they are searched only from just below `low` to just above `high`.
        """
        raise TypeError(f"{type(self).__name__} demand has no list of values")

    def for_many_calls(self) -> Demand:
        """The same demand, with any lookup table that repays a search or a grid."""
        return self

    def distinct(self, *keys: Floats) -> tuple[Index, Index]:
        """Rows that stand for all those of one SKU with the same demand and keys, and each row's place among them."""
        return slice(None), slice(None)

    def near_shortfall(self, shortfall: Floats, variance: Floats | float) -> tuple[Floats, Floats]:
        """Roughly the x with this shortfall under noise of this variance, and the survival there. For searches."""
        std = np.sqrt(self.std**2 + variance) + 1e-9 * self.mean + 1e-100
        z, survival = near_normal_shortfall(shortfall / std)
        return self.mean + std * z, survival

    def kinks(self) -> Floats:
        """For each row, the points at which S is not smooth."""
        return np.zeros((len(self.mean), 1))

    def smooth_length(self) -> Floats:
        """A distance within which S bends about as little as a normal's does within one std, kinks aside."""
        return self.std

    def has_ripples(self) -> Flags | bool:
        """Whether S has more small kinks than `kinks` could list, which only many nodes average out."""
        return False

    def narrowed(self, factor: Floats) -> Demand:
        """The same family and mean with the std scaled. Only the families of purchase timing have it."""
        raise TypeError(f"{type(self).__name__} demand has no std to set freely")

    def blurred_shortfall(self, x: Floats, noise: Noise) -> Floats:
        """E[S(x + W)], the double integral of Haji et al.'s (6)."""
        return quadrature.expected_shortfall(self, x, noise)

    def blurred_slopes(self, x: Floats, noise: Noise) -> Slopes:
        return Slopes(*quadrature.expected_slopes(self, x, noise))


@dataclass(frozen=True)
class Symmetric(Demand):
    """A family that can put weight on negative demand."""

    @abstractmethod
    def squared_shortfall(self, x: Floats) -> Floats:
        """E[((D − x)⁺)²]."""

    def negative_weight(self) -> Floats:
        return self.survival(2 * self.mean)

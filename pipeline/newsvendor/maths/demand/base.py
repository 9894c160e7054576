"""The interface that every demand gives the models, and the record that describes a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Index, RowArrays
from newsvendor.maths.demand.noise import Noise, shortfall_by_quadrature, slopes_by_quadrature
from newsvendor.maths.demand.special import normal_survival, rough_normal_inverse_shortfall


class Slopes(NamedTuple):
    survival: Floats
    # This is twice the shortfall's slope in the variance of the noise. It holds for normal noise only.
    density: Floats


@dataclass(frozen=True)
class Demand(RowArrays, ABC):
    """One distribution of demand D for each row. An x is one value for each row, or a matrix with a column for each."""

    mean: Floats
    std: Floats

    @abstractmethod
    def shortfall(self, x: Floats) -> Floats:
        """Return the loss function S(x) = E[(D − x)⁺], the expected demand beyond x."""

    @abstractmethod
    def survival(self, x: Floats) -> Floats:
        """Return P(D > x), which is minus the slope of S."""

    @abstractmethod
    def inverse_survival(self, tail: Floats) -> Floats:
        """Return the smallest x with P(D > x) ≤ tail, for a tail in [0, 1)."""

    @property
    def stepwise(self) -> bool:
        """Return whether `survival` is a staircase, which a root search must bisect."""
        return False

    def first_value_where(self, holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
        """Return the least value of a stepwise demand from which on the condition holds, or infinity.

        Counts have no last value, so they are searched only from just below `low` to just above `high`.
        """
        raise TypeError(f"{type(self).__name__} demand has no list of values")

    def at_scores(self, scores: Floats) -> Floats:
        """Return the demand, cut off at zero, at each standard normal score: a matrix by score and row."""
        tails = np.tile(normal_survival(scores), len(self.mean))
        return np.maximum(self.repeated(len(scores)).inverse_survival(tails), 0).reshape(-1, len(scores)).T

    def with_lookup_tables(self) -> Demand:
        """Return the same demand, with any lookup table that speeds up the many calls of a search or a grid."""
        return self

    def distinct(self, *keys: Floats) -> tuple[Index, Index]:
        """Return one row for each distinct SKU, demand and set of keys, and each row's index among those."""
        return slice(None), slice(None)

    def rough_inverse_shortfall(self, shortfall: Floats, variance: Floats | float) -> tuple[Floats, Floats]:
        """Return roughly the x with this shortfall under noise of this variance, and the survival there."""
        std = np.sqrt(self.std**2 + variance) + 1e-9 * self.mean + 1e-100
        z, survival = rough_normal_inverse_shortfall(shortfall / std)
        return self.mean + std * z, survival

    def kinks(self) -> Floats:
        """Return the points at which S is not smooth, by row and kink."""
        return np.zeros((len(self.mean), 1))

    def smooth_length(self) -> Floats:
        """Return a distance within which S, kinks aside, bends about as little as a normal's does within one std."""
        return self.std

    def has_many_kinks(self) -> Flags | bool:
        """Return whether S has more small kinks than `kinks` could list, which only many nodes average out."""
        return False

    def with_std_scaled(self, factor: Floats) -> Demand:
        """Return the same family and mean with the std scaled. Only a family that `has_free_std` can."""
        raise TypeError(f"{type(self).__name__} demand has no std to set freely")

    def noisy_shortfall(self, x: Floats, noise: Noise) -> Floats:
        """Return E[S(x + W)] for the shelf's noise W, which is the double integral of Haji et al.'s (6)."""
        return shortfall_by_quadrature(self, x, noise)

    def noisy_slopes(self, x: Floats, noise: Noise) -> Slopes:
        return Slopes(*slopes_by_quadrature(self, x, noise))


class Symmetric(Demand):
    """A symmetric family, which can put weight on negative demand."""

    @abstractmethod
    def squared_shortfall(self, x: Floats) -> Floats:
        """Return E[((D − x)⁺)²]."""

    def negative_weight(self) -> Floats:
        return self.survival(2 * self.mean)


# Reads one of a batch's demand columns by its last word: mean, std, min, mode, max or df.
Parameter = Callable[[str], Floats]


@dataclass(frozen=True)
class Family:
    """What the rest of the product needs to know about a demand family that users can name."""

    build: Callable[[Parameter], Demand]
    # It reads these parameters. A row must fill in `std` if it is here, and draws a warning for one that isn't.
    parameters: tuple[str, ...] = ("mean", "std")
    # Any mean and std can be matched, by `with_std_scaled`. Purchase timing and EVAI's references need this.
    has_free_std: bool = False
    # The demand is a `Symmetric`, so it can put weight below zero.
    can_be_negative: bool = False
    # It is continuous and has no closed form for a noisy shelf, so it can share a batch with others like it.
    can_be_assorted: bool = False

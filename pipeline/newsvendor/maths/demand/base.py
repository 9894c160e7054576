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
    """One distribution of demand D for each row.

    An argument x holds one value for each row, or is a matrix with one column for each row.
    """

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
        """Return the smallest value of a stepwise demand that meets the condition, or infinity if none does.

        Once met, the condition must hold for all larger values. Count distributions have no largest value, so they are
        searched only from just below `low` to just above `high`.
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
        """Find duplicate rows, so that work on them is done once.

        Rows are duplicates if they have the same SKU, demand and `keys`. Return one row of each kind, and each row's
        index among those. By default every row counts as distinct.
        """
        return slice(None), slice(None)

    def rough_inverse_shortfall(self, shortfall: Floats, variance: Floats | float) -> tuple[Floats, Floats]:
        """Estimate the x that has this shortfall when noise of this variance is added. Return (x, survival at x)."""
        std = np.sqrt(self.std**2 + variance) + 1e-9 * self.mean + 1e-100
        z, survival = rough_normal_inverse_shortfall(shortfall / std)
        return self.mean + std * z, survival

    def kinks(self) -> Floats:
        """Return the points at which S is not smooth, by row and kink."""
        return np.zeros((len(self.mean), 1))

    def smooth_length(self) -> Floats:
        """Return the length scale of S, which sets the spacing of quadrature nodes.

        Apart from its kinks, S bends about as much over this distance as a normal's does over one std.
        """
        return self.std

    def has_many_kinks(self) -> Flags | bool:
        """Return whether S has too many small kinks for `kinks` to list. Quadrature then needs more nodes."""
        return False

    def with_std_scaled(self, factor: Floats) -> Demand:
        """Return the same demand with its std multiplied by `factor`. The family must have `has_free_std`."""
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


# A function that returns a batch's demand column, given the last word of its name: mean, std, min, mode, max or df.
Parameter = Callable[[str], Floats]


@dataclass(frozen=True)
class Family:
    """What the rest of the product needs to know about a demand family that users can name."""

    build: Callable[[Parameter], Demand]
    # The parameters that the family reads. If `std` is listed, a row must fill it in. A row that fills in an unlisted
    # parameter gets a warning.
    parameters: tuple[str, ...] = ("mean", "std")
    # Any mean and std can be matched, by `with_std_scaled`. Purchase timing and EVAI's references need this.
    has_free_std: bool = False
    # The demand is a `Symmetric`, so it can put weight below zero.
    can_be_negative: bool = False
    # It is continuous and has no closed form for a noisy shelf, so it can share a batch with others like it.
    can_be_assorted: bool = False

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, distinct_rows
from newsvendor.maths.demand.base import Demand, Slopes
from newsvendor.maths.demand.noise import Noise


@dataclass(frozen=True)
class Misjudged(Demand):
    """The demand μ̂ + stretch·(D − μ), which has the true shape but a wrong mean and spread (Khanra & Soman, 7)."""

    truth: Demand
    stretch: Floats
    shift: Floats  # μ̂ − stretch·μ; stored in this form so that values are exactly unchanged when the errors are zero
    sku: Ints  # rows with the same number are one SKU: they have the same truth, shelf and order rules

    @classmethod
    def of(cls, truth: Demand, mean_error: Floats, std_error: Floats, sku: Ints) -> Misjudged:
        mean = truth.mean * (1 + mean_error)
        stretch = 1 + std_error
        return cls(mean, truth.std * stretch, truth, stretch, mean - stretch * truth.mean, sku)

    @classmethod
    def shifted(cls, truth: Demand, units: Floats, sku: Ints) -> Misjudged:
        """Return the demand with so many units more."""
        return cls(truth.mean + units, truth.std, truth, np.ones_like(units), units, sku)

    @classmethod
    def scaled(cls, truth: Demand, share: Floats) -> Misjudged:
        """Return this share of the demand."""
        share = np.maximum(share, 1e-12)
        return cls(truth.mean * share, truth.std * share, truth, share, 0 * share, np.arange(len(share)))

    @property
    def stepwise(self) -> bool:
        return self.truth.stepwise

    def _true(self, x: Floats) -> Floats:
        return (x - self.shift) / self.stretch

    def _believed(self, x: Floats) -> Floats:
        return self.shift + self.stretch * x

    def shortfall(self, x: Floats) -> Floats:
        return self.stretch * self.truth.shortfall(self._true(x))

    def survival(self, x: Floats) -> Floats:
        return self.truth.survival(self._true(x))

    def inverse_survival(self, tail: Floats) -> Floats:
        return self._believed(self.truth.inverse_survival(tail))

    def first_value_where(self, holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
        point = self.truth.first_value_where(lambda x: holds(self._believed(x)), self._true(low), self._true(high))
        return self._believed(point)

    def rough_inverse_shortfall(self, shortfall: Floats, variance: Floats | float) -> tuple[Floats, Floats]:
        x, survival = self.truth.rough_inverse_shortfall(shortfall / self.stretch, variance / self.stretch**2)
        return self._believed(x), survival

    def with_lookup_tables(self) -> Misjudged:
        return replace(self, truth=self.truth.with_lookup_tables())

    def distinct(self, *keys: Floats) -> tuple[Ints, Ints]:
        return distinct_rows(self.mean, self.stretch, self.sku, *keys)

    def with_std_scaled(self, factor: Floats) -> Misjudged:
        return replace(
            self, std=self.std * factor, truth=self.truth.with_std_scaled(factor), sku=np.arange(len(factor))
        )

    def _shared(self, x: Floats, noise: Noise) -> tuple[Demand, Floats, Noise, Ints]:
        """Drop duplicate evaluations. Return the distinct (true demand, x, noise), and each row's index among them.

        A wrong mean only shifts demand, and a sensitivity grid has few distinct spreads and cost ratios. So most of a
        SKU's grid cells evaluate the true demand at the same points, apart from rounding.
        """
        x = _rounded(self._true(x))
        noise = noise.scaled(1 / self.stretch)
        rows, indices = distinct_rows(x, noise.std, self.sku)
        return self.truth.take(rows), x[rows], noise.take(rows), indices

    def noisy_shortfall(self, x: Floats, noise: Noise) -> Floats:
        truth, x, noise, indices = self._shared(x, noise)
        return self.stretch * truth.noisy_shortfall(x, noise)[indices]

    def noisy_slopes(self, x: Floats, noise: Noise) -> Slopes:
        truth, x, noise, indices = self._shared(x, noise)
        survival, density = truth.noisy_slopes(x, noise)
        return Slopes(survival[indices], density[indices] / self.stretch)


def _rounded(x: Floats) -> Floats:
    """Return x rounded to 44 of a double's 53 bits, by Veltkamp's splitting."""
    widened = x * (2**9 + 1)
    return widened - (widened - x)

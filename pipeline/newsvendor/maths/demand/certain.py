"""Demand that is known for sure."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from newsvendor.common.arrays import Flags, Floats
from newsvendor.maths.demand.base import Demand, Slopes
from newsvendor.maths.demand.noise import Noise


class Certain(Demand):
    @classmethod
    def of(cls, quantity: Floats) -> Certain:
        return cls(quantity, np.zeros_like(quantity))

    @property
    def stepwise(self) -> bool:
        return True

    def shortfall(self, x: Floats) -> Floats:
        return np.maximum(self.mean - x, 0)

    def survival(self, x: Floats) -> Floats:
        return (x < self.mean * (1 - 1e-14)).astype(np.float64)

    def inverse_survival(self, tail: Floats) -> Floats:
        return self.mean

    def first_value_where(self, holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
        return np.where(holds(self.mean), self.mean, np.inf)

    def with_std_scaled(self, factor: Floats) -> Certain:
        return self

    def noisy_shortfall(self, x: Floats, noise: Noise) -> Floats:
        # With no demand at all, even a shelf that the noise makes negative loses no sale.
        return np.where(self.mean > 0, noise.undershoot(self.mean - x), 0.0)

    def noisy_slopes(self, x: Floats, noise: Noise) -> Slopes:
        wanted = self.mean > 0
        return Slopes(noise.cdf(self.mean - x) * wanted, noise.normal_density(self.mean - x) * wanted)

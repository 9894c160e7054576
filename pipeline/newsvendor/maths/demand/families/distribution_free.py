"""Scarf's bound: the largest shortfall of any non-negative demand with a given mean and std."""

from __future__ import annotations

import numpy as np

from newsvendor.common.arrays import TINY, Floats, ratio
from newsvendor.maths.demand.base import Demand, Family, Slopes
from newsvendor.maths.demand.noise import Noise


def _hyperbola(excess: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return (√(σ² + u²) − u)/2 (Lan et al., 6), in a form that doesn't cancel, and that square root."""
    radius = np.sqrt(variance + excess * excess) + TINY
    distance = np.abs(excess)
    return 0.5 * (variance / (radius + distance) + (distance - excess)), radius


class DistributionFree(Demand):
    @property
    def _chance_of_any(self) -> Floats:
        """Return P(D > 0) under the worst-case distribution for small x, whose demand is either 0 or (μ² + σ²)/μ."""
        return 1 / (1 + (self.std / self.mean) ** 2)

    def shortfall(self, x: Floats) -> Floats:
        chance = self._chance_of_any
        straight = self.mean - np.minimum(x, x * chance)
        return np.where(2 * x * chance < self.mean, straight, _hyperbola(x - self.mean, self.std**2)[0])

    def survival(self, x: Floats) -> Floats:
        shortfall, radius = _hyperbola(x - self.mean, self.std * self.std)
        return np.maximum(np.minimum(shortfall / radius, self._chance_of_any), x < 0)

    def inverse_survival(self, tail: Floats) -> Floats:
        unbounded = np.where(self.std > 0, np.inf, 0)
        excess = ratio(self.std * (0.5 - tail), np.sqrt(tail * (1 - tail)), unbounded)
        return np.where(tail < self._chance_of_any, self.mean + excess, 0.0)

    def rough_inverse_shortfall(self, shortfall: Floats, variance: Floats | float) -> tuple[Floats, Floats]:
        variance = self.std**2 + variance
        excess = np.minimum(variance / (4 * shortfall), 1e6 * self.mean) - shortfall
        return self.mean + excess, np.maximum(shortfall / (excess + 2 * shortfall), 1e-12)

    def with_std_scaled(self, factor: Floats) -> DistributionFree:
        return DistributionFree(self.mean, self.std * factor)

    def noisy_shortfall(self, x: Floats, noise: Noise) -> Floats:
        # Demand less noise can be negative, so only the hyperbola bounds it (Lan et al., 15).
        return _hyperbola(x - self.mean, self.std**2 + noise.std**2)[0]

    def noisy_slopes(self, x: Floats, noise: Noise) -> Slopes:
        shortfall, radius = _hyperbola(x - self.mean, self.std**2 + noise.std**2)
        return Slopes(shortfall / radius, 0.5 / radius)


FAMILY = Family(lambda of: DistributionFree(of("mean"), of("std")), has_free_std=True)

from __future__ import annotations

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, within
from newsvendor.maths.demand.base import Family, Slopes, Symmetric
from newsvendor.maths.demand.noise import Noise
from newsvendor.maths.demand.special import normal_density, normal_survival


class Normal(Symmetric):
    def shortfall(self, x: Floats) -> Floats:
        z = (x - self.mean) / self.std
        return self.std * (normal_density(z) - z * normal_survival(z))

    def squared_shortfall(self, x: Floats) -> Floats:
        z = (x - self.mean) / self.std
        return self.std**2 * ((1 + z * z) * normal_survival(z) - z * normal_density(z))

    def survival(self, x: Floats) -> Floats:
        return normal_survival((x - self.mean) / self.std)

    def inverse_survival(self, tail: Floats) -> Floats:
        return self.mean - self.std * special.ndtri(tail)

    def at_scores(self, scores: Floats) -> Floats:
        return np.maximum(self.mean + np.outer(scores, self.std), 0)

    def kinks(self) -> Floats:
        return np.empty((len(self.mean), 0))

    def with_std_scaled(self, factor: Floats) -> Normal:
        return Normal(self.mean, self.std * factor)

    def noisy_shortfall(self, x: Floats, noise: Noise) -> Floats:
        if noise.is_normal:
            # The variances add (Haji et al., 17).
            return Normal(self.mean, np.sqrt(self.std**2 + noise.std**2)).shortfall(x)
        if noise.is_exponential:
            return np.maximum(self.shortfall(x - noise.stock) - noise.stock * self._exceeds_stock(x, noise.stock), 0)
        return super().noisy_shortfall(x, noise)

    def noisy_slopes(self, x: Floats, noise: Noise) -> Slopes:
        if noise.is_normal:
            std = np.sqrt(self.std**2 + noise.std**2)
            z = (x - self.mean) / std
            return Slopes(normal_survival(z), normal_density(z) / std)
        if noise.is_exponential:
            return Slopes(self._exceeds_stock(x, noise.stock), np.zeros_like(x))
        return super().noisy_slopes(x, noise)

    def _exceeds_stock(self, x: Floats, stock: Floats) -> Floats:
        """Return P(D > x + W) for exponential stock, Φ(−z) − exp(rz + r²/2)·Φ(−z − r), without overflow."""
        z = (x - stock - self.mean) / self.std
        rate = self.std / stock
        tail = 0.5 * np.exp(-0.5 * z * z) * special.erfcx(np.abs(z + rate) * np.sqrt(0.5))
        covered = np.where(z + rate >= 0, tail, np.exp(np.minimum(rate * (z + rate / 2), 0)) - tail)
        return within(normal_survival(z) - covered, 0, 1)


FAMILY = Family(lambda of: Normal(of("mean"), of("std")), has_free_std=True, can_be_negative=True)

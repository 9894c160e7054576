from __future__ import annotations

import numpy as np
from scipy import special

from newsvendor.common.arrays import TINY, Floats
from newsvendor.maths.demand.base import Demand, Family
from newsvendor.maths.demand.special import normal_survival


class Lognormal(Demand):
    @property
    def log_std(self) -> Floats:
        return np.sqrt(np.log1p((self.std / self.mean) ** 2))

    def score(self, x: Floats) -> Floats:
        """Return the standard normal score that corresponds to x."""
        log_std = self.log_std
        return np.log(np.maximum(x / self.mean, TINY)) / log_std + log_std / 2

    def at_score(self, z: Floats) -> Floats:
        log_std = self.log_std
        return self.mean * np.exp(log_std * (z - log_std / 2))

    def shortfall(self, x: Floats) -> Floats:
        z = self.score(x)
        return self.mean * normal_survival(z - self.log_std) - x * normal_survival(z)

    def survival(self, x: Floats) -> Floats:
        return normal_survival(self.score(x))

    def inverse_survival(self, tail: Floats) -> Floats:
        return self.at_score(-special.ndtri(tail))

    def with_std_scaled(self, factor: Floats) -> Lognormal:
        return Lognormal(self.mean, self.std * factor)


FAMILY = Family(lambda of: Lognormal(of("mean"), of("std")), has_free_std=True, can_be_assorted=True)

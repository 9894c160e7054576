from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, apply_to_distinct
from newsvendor.maths.demand.base import Family, Symmetric


@dataclass(frozen=True)
class StudentT(Symmetric):
    degrees: Floats
    scale: Floats
    peak: Floats  # the standard density at 0

    @classmethod
    def from_moments(cls, mean: Floats, std: Floats, degrees: Floats) -> StudentT:
        peak = special.poch(degrees / 2, 0.5) / np.sqrt(np.pi * degrees)
        return cls(mean, std, degrees, std * np.sqrt((degrees - 2) / degrees), peak)

    def _partial_mean(self, z: Floats) -> Floats:
        """Return E[T; T > z] for the standard t."""
        decay = np.exp((1 - self.degrees) / 2 * np.log1p(z * z / self.degrees))
        return self.degrees / (self.degrees - 1) * self.peak * decay

    def shortfall(self, x: Floats) -> Floats:
        return self.scale * self._partial_mean((x - self.mean) / self.scale) - (x - self.mean) * self.survival(x)

    def squared_shortfall(self, x: Floats) -> Floats:
        z = (x - self.mean) / self.scale
        survival = self.survival(x)
        first = self._partial_mean(z)
        second = (z * (self.degrees - 1) * first + self.degrees * survival) / (self.degrees - 2)
        return self.scale**2 * (second - 2 * z * first + z * z * survival)

    def survival(self, x: Floats) -> Floats:
        # Five degrees of freedom, the default, have a closed form (Abramowitz & Stegun, 26.7.3) that is ten times
        # faster than SciPy's general one. Its terms cancel in the far tail.
        z = (x - self.mean) / self.scale
        share = 5 / (5 + z * z)
        survival: Floats = 0.5 - (np.arctan(z / 5**0.5) + z / 5**0.5 * share * (1 + 2 / 3 * share)) / np.pi
        rest = np.nonzero(~(survival > 1e-3) | (self.degrees != 5))
        survival[rest] = special.stdtr(self.degrees[rest[-1]], -z[rest])
        return survival

    def inverse_survival(self, tail: Floats) -> Floats:
        return np.where(
            tail > 0, self.mean - self.scale * apply_to_distinct(special.stdtrit, self.degrees, tail), np.inf
        )

    def kinks(self) -> Floats:
        return np.empty((len(self.mean), 0))

    def smooth_length(self) -> Floats:
        # With few degrees of freedom the peak is far narrower than the std, and it bends faster than a normal's.
        return 0.7 * self.scale

    def with_std_scaled(self, factor: Floats) -> StudentT:
        return replace(self, std=self.std * factor, scale=self.scale * factor)


FAMILY = Family(
    lambda of: StudentT.from_moments(of("mean"), of("std"), of("df")),
    ("mean", "std", "df"),
    has_free_std=True,
    can_be_negative=True,
    can_be_assorted=True,
)

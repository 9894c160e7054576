from __future__ import annotations

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, apply_to_distinct
from newsvendor.maths.demand.base import Demand, Family
from newsvendor.maths.demand.special import poisson_mass


def _standard_quantile(shape: Floats, tail: Floats) -> Floats:
    standard = special.gammaincinv(shape, 1 - tail)
    far_tail = np.flatnonzero(tail < 1e-4)
    standard[far_tail] = special.gammainccinv(shape[far_tail], tail[far_tail])
    return standard


class Gamma(Demand):
    @property
    def shape(self) -> Floats:
        return (self.mean / self.std) ** 2

    def _standard(self, x: Floats) -> Floats:
        return np.maximum(x, 0) * self.mean / self.std**2

    def shortfall(self, x: Floats) -> Floats:
        # The recurrence Q(a + 1, y) = Q(a, y) + yᵃe^(−y)/Γ(a + 1) saves a second incomplete gamma function.
        return (self.mean - x) * self.survival(x) + self.mean * poisson_mass(self.shape, self._standard(x))

    def survival(self, x: Floats) -> Floats:
        shape = self.shape
        standard = self._standard(x)
        # SciPy's upper function is slow for small arguments, where the lower one loses nothing that matters.
        survival = 1 - special.gammainc(shape, standard)
        far_tail = np.nonzero(survival < 1e-4)
        survival[far_tail] = special.gammaincc(shape[far_tail[-1]], standard[far_tail])
        return survival

    def inverse_survival(self, tail: Floats) -> Floats:
        quantile = apply_to_distinct(_standard_quantile, self.shape, tail) * self.std**2 / self.mean
        # Very lumpy demand has quantiles such as 1e-300. They are set to zero, so that nothing is ordered.
        return quantile * (quantile > 1e-9 * self.mean)

    def with_std_scaled(self, factor: Floats) -> Gamma:
        return Gamma(self.mean, self.std * factor)


FAMILY = Family(lambda of: Gamma(of("mean"), of("std")), has_free_std=True, can_be_assorted=True)

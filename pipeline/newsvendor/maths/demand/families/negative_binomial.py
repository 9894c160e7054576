import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.base import Family
from newsvendor.maths.demand.counts import Counts
from newsvendor.maths.demand.special import poisson_mass


class NegativeBinomial(Counts):
    @property
    def _size(self) -> Floats:
        return self.mean / (self._dispersion - 1)

    def mass(self, count: Floats) -> Floats:
        # The binomial term is written as a ratio of Poisson terms, which stays accurate however large the size is.
        size = self._size
        dispersion = self._dispersion
        trials = size + count
        successes = poisson_mass(size, trials / dispersion)
        failures = poisson_mass(count, trials * (dispersion - 1) / dispersion)
        return size / trials * successes * failures / poisson_mass(trials, trials)

    def _above(self, count: Floats) -> Floats:
        failure = (self._dispersion - 1) / self._dispersion
        return np.asarray(special.betainc(count + 1, self._size, failure), dtype=np.float64)


FAMILY = Family(lambda of: NegativeBinomial(of("mean"), of("std")))

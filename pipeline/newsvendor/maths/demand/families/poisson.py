import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.base import Family
from newsvendor.maths.demand.counts import Counts
from newsvendor.maths.demand.special import poisson_mass


class Poisson(Counts):
    def mass(self, count: Floats) -> Floats:
        return poisson_mass(count, self.mean)

    def _above(self, count: Floats) -> Floats:
        return special.gammainc(count + 1, self.mean)


FAMILY = Family(lambda of: Poisson(of("mean"), np.sqrt(of("mean"))), ("mean",))

import numpy as np

from newsvendor.common.arrays import TINY, Floats
from newsvendor.maths.demand.base import Demand, Family


class Exponential(Demand):
    def shortfall(self, x: Floats) -> Floats:
        return self.mean * self.survival(x) + np.maximum(-x, 0)

    def survival(self, x: Floats) -> Floats:
        return np.exp(-np.maximum(x, 0) / self.mean)

    def inverse_survival(self, tail: Floats) -> Floats:
        return np.where(tail > 0, -self.mean * np.log(np.maximum(tail, TINY)), np.inf)


FAMILY = Family(lambda of: Exponential(of("mean"), of("mean")), ("mean",), can_be_assorted=True)

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.base import Demand, Symmetric


@dataclass(frozen=True)
class Censored(Demand):
    """The demand max(D, 0), for a family that puts too much weight below zero."""

    whole: Symmetric

    @classmethod
    def of(cls, whole: Symmetric) -> Censored:
        zero = np.zeros_like(whole.mean)
        mean = whole.shortfall(zero)
        return cls(mean, np.sqrt(whole.squared_shortfall(zero) - mean**2), whole)

    def shortfall(self, x: Floats) -> Floats:
        return self.whole.shortfall(np.maximum(x, 0)) + np.maximum(-x, 0)

    def survival(self, x: Floats) -> Floats:
        return np.where(x < 0, 1.0, self.whole.survival(x))

    def inverse_survival(self, tail: Floats) -> Floats:
        return np.maximum(self.whole.inverse_survival(tail), 0)

    def kinks(self) -> Floats:
        return np.column_stack([np.zeros_like(self.mean), self.whole.kinks()])

    def smooth_length(self) -> Floats:
        return self.whole.smooth_length()

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, ratio
from newsvendor.maths.demand.base import Demand, Family


@dataclass(frozen=True)
class Triangular(Demand):
    low: Floats
    mode: Floats
    high: Floats

    @classmethod
    def from_range(cls, low: Floats, mode: Floats, high: Floats) -> Triangular:
        rise = mode - low
        fall = high - mode
        return cls((low + mode + high) / 3, np.sqrt((rise**2 + rise * fall + fall**2) / 18), low, mode, high)

    def _tails(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return (distance above `low`, P(D ≤ x), distance below `high`, P(D > x)).

        The first probability is valid only below the mode, and the second only above it.
        """
        width = self.high - self.low
        left = np.maximum(x - self.low, 0)
        right = np.maximum(self.high - x, 0)
        below = ratio(left**2, width * (self.mode - self.low), 0.0)
        above = ratio(right**2, width * (self.high - self.mode), 0.0)
        return left, below, right, above

    def shortfall(self, x: Floats) -> Floats:
        left, below, right, above = self._tails(x)
        return np.where(x < self.mode, self.mean - x + left * below / 3, right * above / 3)

    def survival(self, x: Floats) -> Floats:
        _, below, _, above = self._tails(x)
        return np.where(x < self.mode, 1 - below, above)

    def inverse_survival(self, tail: Floats) -> Floats:
        width = self.high - self.low
        rising = self.low + np.sqrt((1 - tail) * width * (self.mode - self.low))
        falling = self.high - np.sqrt(tail * width * (self.high - self.mode))
        return np.where(tail * width > self.high - self.mode, rising, falling)

    def kinks(self) -> Floats:
        return np.column_stack([self.low, self.mode, self.high])


FAMILY = Family(
    lambda of: Triangular.from_range(of("min"), of("mode"), of("max")), ("min", "mode", "max"), can_be_assorted=True
)

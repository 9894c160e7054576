from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.base import Demand, Family
from newsvendor.maths.demand.special import normal_density, normal_survival

_FAR = 38.0  # standard deviations; a double holds no weight beyond


def _weight_between(low: Floats, high: Floats) -> Floats:
    # A range below zero is mirrored, so that both terms are small and their difference keeps its precision.
    side = np.where(high < 0, -1.0, 1.0)
    return side * (normal_survival(side * low) - normal_survival(side * high))


def _density_drop(low: Floats, high: Floats) -> Floats:
    """Return φ(low) − φ(high), without cancellation when the two are close."""
    exponent = (high - low) * (high + low) / 2
    nearer = np.minimum(np.abs(low), np.abs(high))
    return np.sign(exponent) * normal_density(nearer) * -np.expm1(-np.abs(exponent))


@dataclass(frozen=True)
class TruncatedNormal(Demand):
    centre: Floats
    scale: Floats
    low: Floats  # in standard units, like `high`
    high: Floats
    weight: Floats

    @classmethod
    def from_cuts(cls, centre: Floats, scale: Floats, lowest: Floats, highest: Floats) -> TruncatedNormal:
        low = np.maximum((lowest - centre) / scale, -_FAR)
        high = np.minimum((highest - centre) / scale, _FAR)
        weight = _weight_between(low, high)
        shift = _density_drop(low, high) / weight
        variance = 1 + (low * normal_density(low) - high * normal_density(high)) / weight - shift**2
        # Over a narrow range the terms above lose precision, and a uniform distribution's variance is more accurate.
        variance = np.where(high - low < 1e-3, (high - low) ** 2 / 12, variance)
        return cls(centre + scale * shift, scale * np.sqrt(variance), centre, scale, low, high, weight)

    def shortfall(self, x: Floats) -> Floats:
        z = (x - self.centre) / self.scale
        inside = np.clip(z, self.low, self.high)
        area = _density_drop(inside, self.high) - z * _weight_between(inside, self.high)
        return self.scale * area / self.weight

    def survival(self, x: Floats) -> Floats:
        return _weight_between(np.clip((x - self.centre) / self.scale, self.low, self.high), self.high) / self.weight

    def inverse_survival(self, tail: Floats) -> Floats:
        above = normal_survival(self.high) + tail * self.weight
        below = normal_survival(-self.low) + (1 - tail) * self.weight
        z = np.where(above < below, -1, 1) * special.ndtri(np.minimum(above, below))
        return self.centre + self.scale * np.clip(z, self.low, self.high)

    def kinks(self) -> Floats:
        return np.column_stack([self.centre + self.scale * self.low, self.centre + self.scale * self.high])


FAMILY = Family(
    lambda of: TruncatedNormal.from_cuts(of("mean"), of("std"), of("min"), of("max")),
    ("mean", "std", "min", "max"),
    can_be_assorted=True,
)

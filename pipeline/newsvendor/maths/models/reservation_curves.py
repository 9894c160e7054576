"""The share g(α) of demand that books ahead for a discount α. Each rises from g(0) = 0 to g(1) = 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, RowArrays


@dataclass(frozen=True)
class Curve(RowArrays, ABC):
    shape: Floats

    @abstractmethod
    def share(self, discount: Floats) -> Floats: ...

    @abstractmethod
    def elasticity(self, discount: Floats) -> Floats:
        """Return α·g′(α)/g(α), for 0 < α < 1."""


class PowerCurve(Curve):
    def share(self, discount: Floats) -> Floats:
        return discount**self.shape

    def elasticity(self, discount: Floats) -> Floats:
        return self.shape


class SaturatingCurve(Curve):
    def share(self, discount: Floats) -> Floats:
        return -np.expm1(special.xlog1py(self.shape, -discount))

    def elasticity(self, discount: Floats) -> Floats:
        return self.shape * discount * (1 - discount) ** (self.shape - 1) / self.share(discount)


class ExponentialCurve(Curve):
    def share(self, discount: Floats) -> Floats:
        return np.expm1(-self.shape * discount) / np.expm1(-self.shape)

    def elasticity(self, discount: Floats) -> Floats:
        return 1 / special.exprel(self.shape * discount)


class SCurve(Curve):
    def share(self, discount: Floats) -> Floats:
        return special.expit(self.shape * special.logit(discount))

    def elasticity(self, discount: Floats) -> Floats:
        return self.shape * special.expit(-self.shape * special.logit(discount)) / (1 - discount)


CURVES: dict[str, type[Curve]] = {
    "power": PowerCurve,
    "saturating": SaturatingCurve,
    "exponential": ExponentialCurve,
    "s_curve": SCurve,
}

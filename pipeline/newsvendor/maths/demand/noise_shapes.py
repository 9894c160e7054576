"""The shapes that the shelf's noise can have."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import special

from newsvendor.common.arrays import TINY, Floats, Ints
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.families.exponential import Exponential
from newsvendor.maths.demand.families.gamma import Gamma
from newsvendor.maths.demand.families.lognormal import Lognormal
from newsvendor.maths.demand.families.normal import Normal
from newsvendor.maths.demand.families.uniform import Uniform
from newsvendor.maths.demand.noise import Noise, gauss_columns
from newsvendor.maths.demand.special import normal_survival

_SCORES = np.array([-7, -4.2, -2, 0, 2, 4.2, 7])
_HERMITE_NODES, _HERMITE_WEIGHTS = gauss_columns(np.polynomial.hermite_e.hermegauss)
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = gauss_columns(np.polynomial.legendre.leggauss)
_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = gauss_columns(np.polynomial.laguerre.laggauss)


class _FamilyNoise(Noise):
    """Noise that borrows the formulas of a demand family."""

    @property
    @abstractmethod
    def _distribution(self) -> Demand:
        """Return the distribution of the stock."""

    def undershoot(self, value: Floats) -> Floats:
        return np.maximum(value + self._distribution.shortfall(self._distribution.mean + value), 0)

    def cdf(self, value: Floats) -> Floats:
        return 1 - self._distribution.survival(self._distribution.mean + value)


class _ScoreNoise(_FamilyNoise):
    """Noise whose coordinate is a standard normal score."""

    def gauss_nodes(self, columns: Ints) -> tuple[Floats, Floats]:
        return self.value(_HERMITE_NODES.take(columns, axis=1)), _HERMITE_WEIGHTS.take(columns, axis=1)

    def edges(self) -> Floats:
        return np.broadcast_to(_SCORES, (len(self.std), len(_SCORES)))

    def support(self) -> tuple[Floats, Floats]:
        return self.value(_SCORES[:1]), self.value(_SCORES[-1:])

    def weight(self, coordinate: Floats) -> Floats:
        return np.exp(-0.5 * coordinate * coordinate)


class NormalNoise(_ScoreNoise):
    is_normal: ClassVar[bool] = True

    @property
    def _distribution(self) -> Demand:
        return Normal(np.zeros_like(self.std), self.std)

    def undershoot(self, value: Floats) -> Floats:
        return self._distribution.shortfall(-value)

    def cdf(self, value: Floats) -> Floats:
        return normal_survival(-value / self.std)


class LognormalNoise(_ScoreNoise):
    @property
    def _distribution(self) -> Lognormal:
        return Lognormal(self.stock, self.std)

    def value(self, coordinate: Floats) -> Floats:
        return self._distribution.at_score(coordinate) - self.stock

    def coordinate(self, value: Floats) -> Floats:
        return self._distribution.score(value + self.stock)


class UniformNoise(_FamilyNoise):
    @property
    def _distribution(self) -> Demand:
        return Uniform.from_moments(np.zeros_like(self.std), self.std)

    def gauss_nodes(self, columns: Ints) -> tuple[Floats, Floats]:
        return math.sqrt(3) * self.std * _LEGENDRE_NODES.take(columns, axis=1), _LEGENDRE_WEIGHTS.take(columns, axis=1)

    def edges(self) -> Floats:
        return np.broadcast_to([-math.sqrt(3), math.sqrt(3)], (len(self.std), 2))

    def weight(self, coordinate: Floats) -> Floats:
        return np.ones_like(coordinate)


def _laguerre(shape: Floats, count: int) -> tuple[Floats, Floats]:
    """Return each gamma distribution's Gauss rule, in stds from its mean, by Golub and Welsch's method."""
    step = np.arange(count)
    shape = shape[:, None]
    recurrence = np.zeros((len(shape), count, count))
    recurrence[:, step, step] = 2 * step / np.sqrt(shape)
    recurrence[:, step[1:], step[:-1]] = np.sqrt(step[1:] * (1 + step[:-1] / shape))
    nodes, vectors = np.linalg.eigh(recurrence)
    return nodes.T, vectors[:, 0].T ** 2


@dataclass(frozen=True)
class _GammaShapes:
    """Tables that depend only on a gamma's shape. `take` shares them, and each row stores its shape's index."""

    cuts: Floats
    lowest_mass: Floats
    nodes: Floats
    weights: Floats

    @classmethod
    def of(cls, shape: Floats) -> _GammaShapes:
        tails = normal_survival(np.array([-6, -4.2, -2.7, -1.3, 0, 1.5, 3.5, 6.5]))
        # Below a shape of 1 the quantiles underflow, so the exponential's quantiles are used as cuts instead.
        quantiles = special.gammainccinv(np.maximum(shape, 1)[:, None], tails)
        rules = gauss_columns(partial(_laguerre, np.maximum(shape, TINY)))
        return cls(np.log(quantiles / shape[:, None]), special.gammainc(shape, quantiles[:, 0]), *rules)


@dataclass(frozen=True)
class GammaNoise(_FamilyNoise):
    """Noise whose coordinate is the logarithm of the stock over its mean."""

    shapes: _GammaShapes
    number: Ints

    @classmethod
    def of(cls, stock: Floats, std: Floats) -> GammaNoise:
        shapes, number = np.unique((stock / std) ** 2, return_inverse=True)
        return cls(stock, std, _GammaShapes.of(shapes), number)

    @property
    def _distribution(self) -> Demand:
        return Gamma(self.stock, self.std)

    def gauss_nodes(self, columns: Ints) -> tuple[Floats, Floats]:
        return self.std * self.shapes.nodes[:, columns, self.number], self.shapes.weights[:, columns, self.number]

    def edges(self) -> Floats:
        return self.shapes.cuts[self.number]

    def weight(self, coordinate: Floats) -> Floats:
        return np.exp((self.stock / self.std) ** 2 * (coordinate - np.expm1(coordinate)))

    def value(self, coordinate: Floats) -> Floats:
        return self.stock * np.expm1(coordinate)

    def coordinate(self, value: Floats) -> Floats:
        return np.log(np.maximum(1 + value / self.stock, TINY))

    def mass_below_edges(self) -> Floats:
        return self.shapes.lowest_mass[self.number]

    def support(self) -> tuple[Floats, Floats]:
        return -self.stock, self.value(self.shapes.cuts[self.number, -1])


class ExponentialNoise(_FamilyNoise):
    is_exponential: ClassVar[bool] = True

    @property
    def _distribution(self) -> Demand:
        return Exponential(self.stock, self.std)

    def gauss_nodes(self, columns: Ints) -> tuple[Floats, Floats]:
        return self.std * (_LAGUERRE_NODES.take(columns, axis=1) - 1), _LAGUERRE_WEIGHTS.take(columns, axis=1)

    def edges(self) -> Floats:
        return np.broadcast_to([-1.0, 1.5, 5, 11, 23], (len(self.std), 5))

    def weight(self, coordinate: Floats) -> Floats:
        return np.exp(-coordinate)


NOISES: dict[str, Callable[[Floats, Floats], Noise]] = {
    "normal": NormalNoise,
    "uniform": UniformNoise,
    "gamma": GammaNoise.of,
    "lognormal": LognormalNoise,
    "exponential": ExponentialNoise,
}

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from newsvendor.arrays import Flags, Floats
from newsvendor.demand.base import Demand, Slopes
from newsvendor.demand.noise import Noise


@dataclass(frozen=True)
class Misjudged(Demand):
    """μ̂ + stretch·(D − μ): the true shape, with a wrong mean and spread (Khanra & Soman, 7)."""

    truth: Demand
    stretch: Floats
    shift: Floats  # μ̂ − stretch·μ, so that no error leaves a value exactly as it is

    @classmethod
    def of(cls, truth: Demand, mean_error: Floats, std_error: Floats) -> Misjudged:
        mean, stretch = truth.mean * (1 + mean_error), 1 + std_error
        return cls(mean, truth.std * stretch, truth, stretch, mean - stretch * truth.mean)

    @property
    def stepwise(self) -> bool:
        return self.truth.stepwise

    def _true(self, x: Floats) -> Floats:
        return (x - self.shift) / self.stretch

    def _believed(self, x: Floats) -> Floats:
        return self.shift + self.stretch * x

    def shortfall(self, x: Floats) -> Floats:
        return self.stretch * self.truth.shortfall(self._true(x))

    def survival(self, x: Floats) -> Floats:
        return self.truth.survival(self._true(x))

    def inverse_survival(self, tail: Floats) -> Floats:
        return self._believed(self.truth.inverse_survival(tail))

    def first_point(self, holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
        point = self.truth.first_point(lambda x: holds(self._believed(x)), self._true(low), self._true(high))
        return self._believed(point)

    def near_shortfall(self, shortfall: Floats, variance: Floats | float) -> tuple[Floats, Floats]:
        x, survival = self.truth.near_shortfall(shortfall / self.stretch, variance / self.stretch**2)
        return self._believed(x), survival

    def for_many_calls(self) -> Misjudged:
        return replace(self, truth=self.truth.for_many_calls())

    def narrowed(self, factor: Floats) -> Misjudged:
        return Misjudged(self.mean, self.std * factor, self.truth.narrowed(factor), self.stretch, self.shift)

    def blurred_shortfall(self, x: Floats, noise: Noise) -> Floats:
        return self.stretch * self.truth.blurred_shortfall(self._true(x), noise.scaled(1 / self.stretch))

    def blurred_slopes(self, x: Floats, noise: Noise) -> Slopes:
        survival, density = self.truth.blurred_slopes(self._true(x), noise.scaled(1 / self.stretch))
        return Slopes(survival, density / self.stretch)

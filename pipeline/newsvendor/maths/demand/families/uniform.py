from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, within
from newsvendor.maths.demand.base import Family, Parameter, Symmetric


@dataclass(frozen=True)
class Uniform(Symmetric):
    high: Floats
    width: Floats

    @classmethod
    def from_moments(cls, mean: Floats, std: Floats) -> Uniform:
        return cls(mean, std, mean + math.sqrt(3) * std, math.sqrt(12) * std)

    def shortfall(self, x: Floats) -> Floats:
        inside = within(self.high - x, 0, self.width)
        return inside * inside / (2 * self.width) + np.maximum(self.high - self.width - x, 0)

    def squared_shortfall(self, x: Floats) -> Floats:
        above = self.high - x
        cubes: Floats = np.maximum(above, 0) ** 3 - np.maximum(above - self.width, 0) ** 3
        return cubes / (3 * self.width)

    def survival(self, x: Floats) -> Floats:
        return np.clip((self.high - x) / self.width, 0, 1)

    def inverse_survival(self, tail: Floats) -> Floats:
        return self.high - tail * self.width

    def kinks(self) -> Floats:
        return np.column_stack([self.high - self.width, self.high])

    def with_std_scaled(self, factor: Floats) -> Uniform:
        return Uniform.from_moments(self.mean, self.std * factor)


def _uniform(of: Parameter) -> Uniform:
    return Uniform.from_moments(of("mean"), of("std"))


FAMILY = Family(_uniform, has_free_std=True, can_be_assorted=True, can_be_negative=True)

"""The shelf's own randomness W: opening stock, or good units, less their mean.

Each shape names a variable (its "position") in which its density is smooth, for quadrature to work in.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, Self

import numpy as np

from newsvendor.arrays import Floats, Ints, RowArrays
from newsvendor.demand.special import normal_density

COLUMN_NODES = 6


def gauss_columns(rule: Callable[[int], tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Nodes and weights in three columns: the short Gauss rule, then the two halves of the long one.

    `rule` gives those of a rule with so many nodes, along its first axis.
    """
    (short, short_weights), (long, long_weights) = rule(COLUMN_NODES), rule(2 * COLUMN_NODES)
    weights = [each / reduce(np.add, each) for each in (short_weights, long_weights)]
    return np.stack([short, *np.split(long, 2)], axis=1), np.stack([weights[0], *np.split(weights[1], 2)], axis=1)


@dataclass(frozen=True)
class Noise(RowArrays, ABC):
    stock: Floats  # the mean that was taken off
    std: Floats

    is_normal: ClassVar[bool] = False
    is_exponential: ClassVar[bool] = False

    @abstractmethod
    def gauss_nodes(self, columns: Ints) -> tuple[Floats, Floats]:
        """For each row, the values and the weights of that one of its `gauss_columns`."""

    @abstractmethod
    def edges(self) -> Floats:
        """For each row, ascending positions that cut the range into panels."""

    @abstractmethod
    def weight(self, position: Floats) -> Floats:
        """Proportional to the density of the position."""

    def value(self, position: Floats) -> Floats:
        return self.std * position

    def position(self, value: Floats) -> Floats:
        return value / self.std

    def mass_below_edges(self) -> Floats:
        return np.zeros_like(self.std)

    def reach(self) -> tuple[Floats, Floats]:
        edges = self.edges()
        return self.value(edges[:, 0]), self.value(edges[:, -1])

    def scaled(self, factor: Floats) -> Self:
        return replace(self, stock=self.stock * factor, std=self.std * factor)

    @abstractmethod
    def undershoot(self, value: Floats) -> Floats:
        """E[(value − W)⁺]."""

    @abstractmethod
    def chance_below(self, value: Floats) -> Floats:
        """P(W ≤ value)."""

    def normal_density(self, value: Floats) -> Floats:
        return normal_density(value / self.std) / self.std

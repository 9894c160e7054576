"""SKUs, the orders that each could place, and the groups whose totals are limited."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from newsvendor.arrays import Flags, Floats, Ints, RowArrays

ALLOWANCE = 1 + 1e-13  # 100 units at 1.10 cost 110.00000000000001, and fit a limit of 110
LENIENCE = ALLOWANCE**4  # in judging a total, which may have been added up in another order


@dataclass(frozen=True)
class Menu(RowArrays):
    """By SKU and option, in ascending order of quantity. An option that is not allowed has a profit of −∞."""

    quantity: Floats
    spend: Floats
    profit: Floats  # the textbook one, which orders are compared by
    reported: Floats
    decision: Floats  # with a last axis for `DECISION_COLUMNS`


@dataclass(frozen=True)
class Terms:
    """By group. The last is that of SKUs which a layer doesn't limit."""

    minimum: Floats
    maximum: Floats
    fee: Floats
    free_from: Floats

    def fees(self, total: Floats, orders: Flags) -> Floats:
        return self.fee * (orders & (total * LENIENCE < self.free_from))

    def is_short(self, total: Floats) -> Flags:
        return (total > 0) & (total * LENIENCE < self.minimum)

    def is_over(self, total: Floats) -> Flags:
        return total > self.maximum * LENIENCE


@dataclass(frozen=True)
class Layer(RowArrays):
    """Groups that share no SKU, so that they can all be searched at once."""

    group: Ints
    amount: Floats  # of the measure, for one unit; NaN where the measure is spend

    def use(self, quantity: Floats, spend: Floats) -> Floats:
        return np.where(np.isnan(self.amount), spend.T, quantity.T * self.amount).T


def picked(matrix: Floats, picks: Ints) -> Floats:
    return matrix[np.arange(len(picks)), picks]


@dataclass(frozen=True)
class Problem:
    """Holds whole problems: no group has a SKU outside it."""

    menu: Menu
    layers: list[Layer]
    terms: Terms
    part: Ints  # by SKU, its problem
    part_of_group: Ints

    def take(self, rows: Ints) -> Problem:
        return replace(
            self, menu=self.menu.take(rows), layers=[each.take(rows) for each in self.layers], part=self.part[rows]
        )

    @cached_property
    def uses(self) -> list[Floats]:
        """By layer, what each option adds to its group's total."""
        return [np.ascontiguousarray(each.use(self.menu.quantity, self.menu.spend)) for each in self.layers]

    def by_group(self, layer: Layer, values: Floats) -> Floats:
        return np.bincount(layer.group, values, len(self.terms.fee)).astype(np.float64, copy=False)

    def over_layers(self, values: Floats) -> Floats:
        """By group, whichever layer it is in."""
        return sum((self.by_group(layer, values) for layer in self.layers), np.zeros(len(self.terms.fee)))

    def must_order(self, value: Floats) -> Floats:
        """By SKU: 1 where ordering nothing is not on the menu, or has no `value`."""
        return np.where((self.menu.quantity[:, 0] == 0) & np.isfinite(value[:, 0]), 0.0, 1.0)

    def by_part(self, values: Floats) -> Floats:
        return np.bincount(self.part, values, self.part_of_group.max() + 1).astype(np.float64, copy=False)

    def totals(self, quantity: Floats, spend: Floats) -> tuple[Floats, Flags]:
        """By group: its total, and whether it orders anything."""
        total = np.zeros(len(self.terms.fee))
        for layer in self.layers:
            total += self.by_group(layer, layer.use(quantity, spend))
        return total, self.over_layers(quantity) > 0

    def score(self, quantity: Floats, spend: Floats, profit: Floats) -> tuple[Floats, Floats]:
        """By problem: how badly it breaks its limits, and its profit after fees. A maximum counts for more."""
        (total, orders), terms = self.totals(quantity, spend), self.terms
        broken = np.bincount(self.part_of_group, terms.is_short(total) + 1e6 * terms.is_over(total))
        return broken.astype(np.float64), self.by_part(profit) - np.bincount(
            self.part_of_group, terms.fees(total, orders)
        )

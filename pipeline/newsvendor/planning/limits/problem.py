"""SKUs, the orders that each could make, and the groups whose totals are limited.

A *component* is a set of groups that shared SKUs link, and is solved as one. A *pick* is a SKU's chosen candidate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays, sum_by_row

TOLERANCE = 1 + 1e-13  # 100 units at 1.10 cost 110.00000000000001, and fit a limit of 110
CHECK_TOLERANCE = TOLERANCE**4  # in judging a total, which may have been added up in another order
NO_TERMS = {"minimum": 0.0, "maximum": np.inf, "fee": 0.0, "free_from": np.inf}


@dataclass(frozen=True)
class Candidates(RowArrays):
    """Orders by SKU and candidate, in ascending quantity. A candidate that is not allowed has a profit of −∞."""

    quantity: Floats
    spend: Floats
    profit: Floats  # the textbook one, which orders are compared by
    reported: Floats  # the capped profit, which the tables show
    decision: Floats  # with a last axis for `DECISION_COLUMNS`

    def at(self, picks: Ints) -> Candidates:
        return self._mapped(lambda matrix: picked(matrix, picks))

    def nearest(self, quantity: Floats) -> Ints:
        """Return each SKU's candidate that is closest to this quantity."""
        return np.asarray(np.abs(self.quantity - quantity[:, None]).argmin(axis=1))


@dataclass(frozen=True)
class LimitTerms:
    """Each group's limits and fee. The last group holds the SKUs that a layer doesn't limit."""

    minimum: Floats
    maximum: Floats
    fee: Floats
    free_from: Floats
    is_tier: Flags  # the limits are the range of a group break's tier, whose discount the costs already have

    @classmethod
    def of(cls, groups: pl.DataFrame) -> LimitTerms:
        """Return the terms in a table of groups, followed by the group that has none."""
        given = {name: np.append(groups[name].fill_null(blank).to_numpy(), blank) for name, blank in NO_TERMS.items()}
        is_tier = groups["is_break"].to_numpy() if "is_break" in groups else np.zeros(groups.height, dtype=bool)
        return cls(**given, is_tier=np.append(is_tier, False))

    @property
    def has_modes(self) -> Flags:
        """Flag the groups with a minimum or a fee, which must choose whether to order at all."""
        return (self.minimum > 0) | (self.fee > 0)

    def is_free(self, total: Floats) -> Flags:
        """Return where the total earns free delivery."""
        return total * CHECK_TOLERANCE >= self.free_from

    def fees(self, total: Floats, orders: Flags) -> Floats:
        """Return the fee that each group pays, given whether it `orders` at all."""
        return self.fee * (orders & ~self.is_free(total))

    def is_short(self, total: Floats) -> Flags:
        return (total > 0) & (total * CHECK_TOLERANCE < self.minimum)

    def is_over(self, total: Floats) -> Flags:
        return total > self.maximum * CHECK_TOLERANCE


@dataclass(frozen=True)
class Layer(RowArrays):
    """Groups that share no SKU, so that they can all be searched at once."""

    group: Ints
    amount: Floats  # one unit's amount of the measure, or NaN where the measure is spend

    def use(self, quantity: Floats, spend: Floats) -> Floats:
        """Return what these orders add to their groups' totals."""
        return np.where(np.isnan(self.amount), spend.T, quantity.T * self.amount).T


def picked(matrix: Floats, picks: Ints) -> Floats:
    """Return each row's entry in the column that it picks."""
    return matrix[np.arange(len(picks)), picks]


@dataclass(frozen=True)
class Problem:
    """The SKUs of whole components, so that no group has a SKU outside it."""

    candidates: Candidates
    layers: list[Layer]
    terms: LimitTerms
    component: Ints  # by SKU
    component_of_group: Ints

    def take(self, rows: Ints) -> Problem:
        layers = [each.take(rows) for each in self.layers]
        return replace(self, candidates=self.candidates.take(rows), layers=layers, component=self.component[rows])

    @cached_property
    def uses(self) -> list[Floats]:
        """Return, for each layer, what each candidate adds to its group's total."""
        return [np.ascontiguousarray(each.use(self.candidates.quantity, self.candidates.spend)) for each in self.layers]

    def by_group(self, layer: Layer, values: Floats) -> Floats:
        return sum_by_row(layer.group, values, len(self.terms.fee))

    def over_layers(self, values: Floats) -> Floats:
        """Return the sum of the SKUs' values for each group, whichever layer it is in."""
        return sum((self.by_group(layer, values) for layer in self.layers), np.zeros(len(self.terms.fee)))

    def must_order(self, value: Floats) -> Floats:
        """Return 1 for each SKU that has no candidate of zero with a finite `value`, and 0 for the others."""
        return np.where((self.candidates.quantity[:, 0] == 0) & np.isfinite(value[:, 0]), 0.0, 1.0)

    def by_component(self, values: Floats) -> Floats:
        return sum_by_row(self.component, values, self.component_of_group.max() + 1)

    def totals(self, quantity: Floats, spend: Floats) -> tuple[Floats, Flags]:
        """Return each group's total, and whether it orders anything."""
        total = np.zeros(len(self.terms.fee))
        for layer in self.layers:
            total += self.by_group(layer, layer.use(quantity, spend))
        return total, self.over_layers(quantity) > 0

    def score(self, quantity: Floats, spend: Floats, profit: Floats) -> tuple[Floats, Floats]:
        """Return how badly each component breaks its limits, maximums above all, and its profit after fees."""
        total, orders = self.totals(quantity, spend)
        terms = self.terms
        # Outside its tier's range an order would have other costs, so nothing is worse.
        leaves_tier = terms.is_tier & (terms.is_over(total) | (orders & (total * CHECK_TOLERANCE < terms.minimum)))
        faults = terms.is_short(total) + 1e6 * terms.is_over(total) + 1e12 * leaves_tier
        broken = np.bincount(self.component_of_group, faults)
        fees = np.bincount(self.component_of_group, terms.fees(total, orders))
        return broken.astype(np.float64), self.by_component(profit) - fees

"""Applies budgets, suppliers' terms and group breaks to the orders of each period that a backtest or a plan plays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ratio, sum_by_row
from newsvendor.maths.models import packs
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.limits import order_columns
from newsvendor.planning.limits.group_breaks import DiscountTiers
from newsvendor.planning.limits.groups import HAS_FIXED_TERMS
from newsvendor.planning.limits.problem import LimitTerms, picked
from newsvendor.planning.limits.results import solve_batch
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.stock.costs import GroupCharges, Terms
from newsvendor.schemas.working_columns import POSITION


@dataclass(frozen=True)
class SharedTerms:
    """The groups that some rows are in. The frames are those of `limits.groups.numbered`."""

    positions: Ints  # of the rows, ascending
    members: pl.DataFrame
    groups: pl.DataFrame

    def placed(self, solution: Solution) -> Floats:
        """Return what a run would order for each row, given the solution of those whose turn it is."""
        orders = np.zeros(len(self.positions))
        if solution.batches:
            moved = solve_batch(solution, self.members, self.groups).orders
            placed = order_columns.with_orders(solution, moved.select(POSITION, *order_columns.ORDER))
            rows = np.searchsorted(self.positions, placed.rows[POSITION])
            orders[rows] = placed.column([batch.reported.quantity for batch in placed.batches])
        return orders

    @cached_property
    def with_fixed_terms(self) -> pl.Series:
        """The positions of the rows that share a fee, a minimum or a discount."""
        return self.members.join(self.groups.filter(HAS_FIXED_TERMS), on="number", how="semi")[POSITION]

    @cached_property
    def _memberships(self) -> tuple[Ints, Ints]:
        """The index of each member's row, and that of its group."""
        rows = np.searchsorted(self.positions, self.members[POSITION])
        return rows, np.searchsorted(self.groups["number"].to_numpy(), self.members["number"])

    def _by_group(self, by_member: Floats) -> Floats:
        return sum_by_row(self._memberships[1], by_member, self.groups.height + 1)

    def _amounts(self, unit_cost: Floats) -> Floats:
        """Return what one unit of each member adds to its group's total."""
        amount = self.members["amount"].to_numpy()
        return np.where(np.isnan(amount), unit_cost[self._memberships[0]], amount)

    def _totals(self, orders: Floats, unit_cost: Floats) -> Floats:
        """Return each group's total in its own measure."""
        return self._by_group(orders[self._memberships[0]] * self._amounts(unit_cost))

    def _in_turn(self, by_member: Floats) -> Floats:
        """Return the running total of each member's group, up to and with that member."""
        turns = pl.DataFrame({"group": self._memberships[1], "amount": by_member})
        return turns.select(pl.col("amount").cum_sum().over("group")).to_series().to_numpy()

    def scaled(self, orders: Floats, terms: Terms, skus: pl.DataFrame, targets: Floats | None = None) -> Floats:
        """Return orders scaled up to each group's minimum, or any higher target, and then down to its maximum."""
        rows, groups = self._memberships
        limits = LimitTerms.of(self.groups)
        pack_size, min_order, max_order = (
            numbers(skus, name, np.inf) for name in ("pack_size", "min_order", "max_order")
        )
        least = limits.minimum if targets is None else np.maximum(limits.minimum, np.append(targets, 0))
        unit_cost = terms.unit_cost_at(orders)
        factor = np.ones(len(orders))
        np.maximum.at(factor, rows, ratio(least, self._totals(orders, unit_cost), 1.0)[groups])
        # Rounding down leaves a gap, which the rows fill in turn with one more pack each.
        raised = packs.round_down(orders * factor, pack_size)
        more = packs.round_up(orders * factor, pack_size) - raised
        added = more[rows] * self._amounts(unit_cost)
        is_needed = self._in_turn(added) - added < (least - self._totals(raised, unit_cost))[groups] - 1e-9
        orders = np.where(np.isin(np.arange(len(orders)), rows[is_needed]), raised + more, raised)
        orders = np.minimum(orders, np.where(np.isfinite(max_order), packs.round_down(max_order, pack_size), np.inf))
        unit_cost = np.maximum(terms.unit_cost, terms.unit_cost_at(orders))
        factor = np.ones(len(orders))
        np.minimum.at(factor, rows, ratio(limits.maximum, self._totals(orders, unit_cost), 1.0)[groups])
        cut = packs.round_down(orders * factor, pack_size)
        # Rounding down leaves room, which the rows take in turn with one more pack each.
        more = packs.round_up(orders * factor, pack_size) - cut
        # A row that is cut below its minimum takes that minimum in its turn, or nothing.
        is_too_small = (factor < 1) & (orders > 0) & (cut < min_order)
        more[is_too_small] = packs.round_up(min_order, pack_size)[is_too_small]
        cut[is_too_small] = 0
        needed = self._in_turn(more[rows] * self._amounts(unit_cost))
        more[rows[needed > (limits.maximum - self._totals(cut, unit_cost))[groups]]] = 0
        return cut + more

    def charges(self, orders: Floats, terms: Terms) -> GroupCharges:
        """Return each row's group discount, and its share of its groups' fees in proportion to its units."""
        rows, groups = self._memberships
        unit_cost = terms.unit_cost_at(orders)
        tiers = DiscountTiers.of(self.groups)
        earned = picked(tiers.discount, tiers.reached(self._totals(orders, unit_cost)))
        discount = sum_by_row(rows, earned[groups], len(orders))
        units = self._by_group(orders[rows])
        fees = LimitTerms.of(self.groups).fees(self._totals(orders, unit_cost * (1 - discount)), units > 0)
        return GroupCharges(sum_by_row(rows, ratio(fees, units, 0.0)[groups], len(orders)) * orders, discount)

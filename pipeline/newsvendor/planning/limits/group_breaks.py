"""Group discount tiers, and the ordinary limits problem that results from each choice of tiers.

Once a group's tier is chosen, its SKUs have that tier's costs, and its total has a minimum and a maximum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.errors import InputError
from newsvendor.planning.analysis.discounts import at_discount
from newsvendor.planning.analysis.solution import Solution, SolvedBatch, with_fixed_orders
from newsvendor.planning.limits.allowed_orders import AllowedOrders
from newsvendor.planning.limits.problem import CHECK_TOLERANCE, Layer, LimitTerms, picked
from newsvendor.planning.limits.solver import Solver
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.schemas.working_columns import ROW

_TIER_GAP = 1e-9  # how far short of the next tier a tier ends, as a share of that tier's minimum


@dataclass(frozen=True)
class DiscountTiers:
    """Terms by group and tier. Tier 0 has no discount, and a tier that a group lacks has an infinite minimum."""

    minimum: Floats
    discount: Floats
    is_spend: Flags  # by group

    @classmethod
    def of(cls, groups: pl.DataFrame) -> DiscountTiers:
        """Build the tiers from the groups' `minimums` and `discounts`. An extra last row stands for "no group"."""
        width = int(groups["minimums"].list.len().to_numpy().max()) + 2

        def matrix(name: str, blank: float) -> Floats:
            tiers = (groups[name].list.get(tier, null_on_oob=True).fill_null(blank) for tier in range(width - 1))
            return np.column_stack([np.zeros(groups.height + 1), *(np.append(each, blank) for each in tiers)])

        discount = np.maximum.accumulate(matrix("discounts", 0.0), axis=1)
        return cls(matrix("minimums", np.inf), discount, np.append(groups["measure"] == "spend", False))

    @property
    def deepest(self) -> Ints:
        return self.reached(np.full(len(self.minimum), np.finfo(float).max / 2))

    def reached(self, total: Floats) -> Ints:
        """Return the tier that each group's total reaches. Spend is measured before the discount."""
        return np.asarray((total[:, None] * CHECK_TOLERANCE >= self.minimum[:, 1:]).sum(axis=1))

    def paid(self, tier: Ints) -> Floats:
        """Return the factor that takes the discount off each group's total. It is 1 unless the total is spend."""
        return np.where(self.is_spend, 1 - picked(self.discount, tier), 1.0)

    def within(self, terms: LimitTerms, tier: Ints) -> LimitTerms:
        """Return the terms with each group break limited to this tier's range. Spend ranges are after the discount."""
        low, high = (picked(self.minimum, each) * self.paid(tier) for each in (tier, tier + 1))
        return replace(
            terms,
            minimum=np.where(terms.is_tier, low, terms.minimum),
            maximum=np.where(terms.is_tier, high * (1 - _TIER_GAP), terms.maximum),
        )


def solved_at(solution: Solution, discount: Floats) -> Solution:
    """Return each row's own best order at this discount. A fixed order and a timed purchase stay as they are."""
    cheaper = at_discount(solution, discount)
    is_free = np.isnan(numbers(solution.rows, "fixed_order"))
    is_free &= discount > 0

    def solved(batch: SolvedBatch) -> SolvedBatch:
        if not (moves := is_free[batch.rows]).any():
            return batch
        optimum, order = batch.model.solve_in_packs(batch.items)
        if (endless := np.flatnonzero(moves & ~np.isfinite(optimum.quantity))).size:
            row = solution.rows[batch.rows].row(int(endless[0]), named=True)
            share = discount[batch.rows][endless[0]]
            raise InputError(
                f"group_breaks takes {100 * share:g}% off '{row['sku']}' on row {row[ROW]} of skus. A unit then costs "
                "no more than its salvage, so no order is large enough. Lower its salvage, or correct the discount."
            )
        if not batch.model.maximises_profit:
            return batch
        optimum = batch.optimum.overridden(moves, optimum)
        order = batch.order.overridden(moves, order)
        return replace(
            batch, optimum=optimum, order=order, reported=batch.model.evaluate(batch.items, order, capped=True)
        )

    return with_fixed_orders(Solution(cheaper.portfolio, [solved(batch) for batch in cheaper.batches]))


@dataclass(frozen=True)
class TieredProblem:
    """A limits problem with group breaks, which form its last layer. In `terms`, those groups have no limits."""

    solution: Solution  # before discounts and fixed orders
    layers: list[Layer]
    terms: LimitTerms
    component: Ints
    component_of_group: Ints
    tiers: DiscountTiers
    held: Floats | None = None  # By SKU, the order at which it is fixed because a maximum can't be met, or else NaN.

    def discounts(self, tier: Ints) -> Floats:
        """Return each SKU's discount, given each group's tier."""
        return picked(self.tiers.discount, tier)[self.layers[-1].group]

    def totals(self, quantity: Floats, spend: Floats, tier: Ints) -> Floats:
        """Return the group breaks' totals before their discounts, given orders that were costed at these tiers."""
        layer = self.layers[-1]
        return np.bincount(layer.group, layer.use(quantity, spend), len(tier)) / self.tiers.paid(tier)

    def solver(self, tier: Ints) -> Solver:
        """Return a solver of the ordinary problem in which each group is held to this tier."""
        allowed = AllowedOrders(solved_at(self.solution, self.discounts(tier)))
        if self.held is not None:
            rows = np.flatnonzero(~np.isnan(self.held))
            allowed.hold(rows, self.held[rows])
        return Solver(
            allowed, self.layers, self.tiers.within(self.terms, tier), self.component, self.component_of_group
        )

"""Gathers the terms on which each row is bought, held and sold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays, ratio, spread_out
from newsvendor.maths.models.unit_costs import overage_cost, underage_cost
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.sku_terms import HAS_ORDER_TERMS
from newsvendor.schemas.working_columns import POSITION, STEADY_ORDER, USUAL_CYCLE


@dataclass(frozen=True)
class OrderTerms(RowArrays):
    """Terms for good units, after yield. Each has one column, but `starts` and `costs` have one for each price."""

    position: Ints
    good: Floats  # the share of units that arrive good
    pack: Floats
    least: Floats
    most: Floats
    order_cost: Floats
    has_order_terms: Flags  # It has an order cost or a minimum.
    starts: Floats  # infinite where a row has fewer prices
    costs: Floats
    shelf_life: Floats  # NaN for goods that don't keep
    holding_cost: Floats
    underage_cost: Floats  # These two are at the lowest price.
    overage_cost: Floats
    balk_threshold: Floats
    balking_share: Floats
    # These are known once tonight's cycles are chosen.
    has_cycle: Flags  # It is ordered less often than once a cover.
    steady_order: Floats  # the least that each of its orders is for in the long run

    @classmethod
    def of(cls, portfolio: Portfolio) -> OrderTerms:
        rows = portfolio.rows

        def column(name: str, blank: float = np.nan) -> Floats:
            return numbers(rows, name, blank)[:, None]

        good = column("yield_rate")
        breaks = portfolio.get(PriceBreakLines)
        starts = np.full((rows.height, 1 + (breaks.counts.max() if breaks else 0)), np.inf)
        starts[:, 0] = 0
        costs = np.repeat(column("unit_cost"), starts.shape[1], axis=1)
        if breaks:
            cells = breaks.owner, 1 + spread_out(breaks.counts)[1]
            starts[cells] = breaks.min_quantity
            costs[cells] = breaks.unit_cost
        lowest = costs.min(axis=1, keepdims=True) / good
        return cls(
            position=rows[POSITION].to_numpy(),
            good=good,
            pack=column("pack_size") * good,
            least=np.maximum(column("min_order"), column("pack_size")) * good,
            most=column("max_order", np.inf) * good,
            order_cost=column("order_cost"),
            has_order_terms=rows.with_columns(HAS_ORDER_TERMS.alias(POSITION))[POSITION].to_numpy()[:, None],
            starts=starts * good,
            costs=costs / good,
            shelf_life=column("shelf_periods"),
            holding_cost=column("holding_cost") * ~np.isnan(column("shelf_periods")),
            underage_cost=np.maximum(underage_cost(column("price"), column("shortage_penalty"), lowest), 0),
            overage_cost=np.maximum(overage_cost(lowest, column("salvage")), 0),
            balk_threshold=column("balk_threshold"),
            balking_share=1 - column("balk_sale_rate"),
            has_cycle=(column(USUAL_CYCLE, 0) if USUAL_CYCLE in rows else 0 * good) > 0,
            steady_order=good * (column(STEADY_ORDER, 0) if STEADY_ORDER in rows else 0),
        )

    @property
    def keeps(self) -> Flags:
        return np.asarray(~np.isnan(self.shelf_life[:, 0]))

    @property
    def lowest_cost(self) -> Floats:
        return np.asarray(self.costs.min(axis=1, keepdims=True))

    def in_packs(self, units: Floats) -> Floats:
        """Return so many units rounded up to whole packs."""
        return np.where(self.pack > 0, np.ceil(ratio(units, self.pack, 0.0) - 1e-9) * self.pack, units)

    def prices(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the least order at each price, and that price."""
        for start, cost in zip(self.starts.T, self.costs.T, strict=True):
            yield np.maximum(start[:, None], self.least), cost[:, None]

    def on_display(self, demand: Floats) -> Floats:
        """Return the units that are worth keeping on the shelf so that nobody balks, given a period's demand."""
        pays = self.balking_share * self.underage_cost * demand > self.holding_cost * self.balk_threshold
        return np.asarray(self.balk_threshold * pays)

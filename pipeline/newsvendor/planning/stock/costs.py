"""Puts money on the units that a simulation sold, lost, wasted, held and ordered."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Floats
from newsvendor.maths.models.unit_costs import overage_cost, underage_cost
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio


@dataclass(frozen=True)
class Terms:
    """Each SKU's prices and costs."""

    price: Floats
    unit_cost: Floats  # before any price break
    salvage: Floats
    shortage_penalty: Floats
    holding_cost: Floats  # of a unit that is carried into the next period
    order_cost: Floats
    breaks: PriceBreakLines | None = None

    @classmethod
    def of(cls, portfolio: Portfolio) -> Terms:
        rows = portfolio.rows
        keeps = rows["shelf_periods"].is_not_null().to_numpy()
        return cls(
            price=numbers(rows, "price"),
            unit_cost=numbers(rows, "unit_cost"),
            salvage=numbers(rows, "salvage"),
            shortage_penalty=numbers(rows, "shortage_penalty"),
            holding_cost=numbers(rows, "holding_cost") * keeps,
            order_cost=numbers(rows, "order_cost"),
            breaks=portfolio.get(PriceBreakLines),
        )

    def unit_cost_at(self, quantity: Floats) -> Floats:
        """Return what a unit of each SKU's order costs, at the highest price break that it reaches."""
        paid = self.unit_cost.copy()
        if self.breaks:
            is_reached = self.breaks.min_quantity <= quantity[self.breaks.owner]
            paid[self.breaks.owner[is_reached]] = self.breaks.unit_cost[is_reached]
        return paid


class Units(NamedTuple):
    """What became of each SKU's stock over one or more periods, in which it had one order at most."""

    sales: Floats
    lost: Floats
    waste: Floats
    held: Floats  # the units carried into the next period, summed over the periods
    ordered: Floats


class GroupCharges(NamedTuple):
    """What each SKU's order pays or saves by being placed with others."""

    fee: Floats | float = 0.0  # its share of delivery fees
    discount: Floats | float = 0.0  # the share of its cost that a group break takes off


class Costs(NamedTuple):
    """Money by SKU. Units are valued at `unit_cost`, and whatever was paid less than that is in `discounts`."""

    sales_margin: Floats
    lost_margin: Floats  # with the shortage penalty
    waste_cost: Floats
    holding_cost: Floats
    fees: Floats
    discounts: Floats

    @property
    def _of_stocking(self) -> Floats:
        return self.waste_cost + self.holding_cost + self.fees - self.discounts

    @property
    def total(self) -> Floats:
        """The profit missed, against selling all that was wanted with no stock, fee or discount."""
        return self.lost_margin + self._of_stocking

    @property
    def margin(self) -> Floats:
        """What was earned, before shortage penalties."""
        return self.sales_margin - self._of_stocking


def cost(units: Units, terms: Terms, group: GroupCharges | None = None) -> Costs:
    """Return what these units earned and cost, with fees and price breaks."""
    group = group or GroupCharges()
    paid = terms.unit_cost_at(units.ordered) * (1 - group.discount)
    return Costs(
        sales_margin=units.sales * (terms.price - terms.unit_cost),
        lost_margin=units.lost * underage_cost(terms.price, terms.shortage_penalty, terms.unit_cost),
        waste_cost=units.waste * overage_cost(terms.unit_cost, terms.salvage),
        holding_cost=units.held * terms.holding_cost,
        fees=np.where(units.ordered > 0, terms.order_cost, 0) + group.fee,
        discounts=units.ordered * (terms.unit_cost - paid),
    )

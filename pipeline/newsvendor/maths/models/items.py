"""What a model is given: a batch of SKUs, with the features that any of them has."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from newsvendor.common.arrays import Floats, Ints, RowArrays, ratio
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.models.caution import Caution
from newsvendor.maths.models.features import (
    Balking,
    Markdowns,
    OpeningStock,
    OrderRules,
    PriceBreaks,
    PurchaseWindow,
    SeasonSoFar,
    SecondOrderTerms,
    WriteDown,
)
from newsvendor.maths.models.reservation_curves import Curve
from newsvendor.maths.models.unit_costs import overage_cost, underage_cost


@dataclass(frozen=True, kw_only=True)
class ShelfTerms(RowArrays):
    """What decides an order's lost sales. A feature that is None is absent from every row, and costs nothing."""

    demand: Demand
    balking: Balking | None = None
    yield_rate: Floats | None = None
    opening_stock: OpeningStock | None = None
    booked: Floats | None = None  # units that customers have ordered, which come off the shelf first
    unspoilt: Floats | None = None  # the share of an early purchase that reaches the shelf

    def __len__(self) -> int:
        return len(self.demand.mean)

    @property
    def good_share(self) -> Floats | float:
        share = 1.0 if self.yield_rate is None else self.yield_rate
        return share if self.unspoilt is None else share * self.unspoilt

    @property
    def has_losses(self) -> bool:
        """Return whether some of the units bought never reach the shelf."""
        return self.yield_rate is not None or self.unspoilt is not None

    @property
    def all_demand(self) -> Floats:
        """Return the mean demand, with the units that are booked."""
        return self.demand.mean if self.booked is None else self.demand.mean + self.booked

    @property
    def is_noisy(self) -> bool:
        return self.yield_rate is not None or (self.opening_stock is not None and self.opening_stock.noise is not None)

    def shelf_terms(self) -> ShelfTerms:
        """Return these terms without the costs, since a search copies all that it holds at every step."""
        return ShelfTerms(**{each.name: getattr(self, each.name) for each in fields(ShelfTerms)})


@dataclass(frozen=True, kw_only=True)
class Items(ShelfTerms):
    price: Floats
    unit_cost: Floats
    salvage: Floats
    shortage_penalty: Floats
    pack_size: Floats
    rules: OrderRules | None = None
    breaks: PriceBreaks | None = None
    reservation: Curve | None = None
    window: PurchaseWindow | None = None
    expiry: WriteDown | None = None
    holding: WriteDown | None = None  # what units cost while they wait to sell, beyond what `salvage` allows for
    spare: Floats | None = None  # other stock that will be left over whatever is ordered
    owed: Floats | None = None  # bookings that count within `demand`, and that only this order can serve
    markdowns: Markdowns | None = None
    second_order: SecondOrderTerms | None = None
    so_far: SeasonSoFar | None = None  # With it, `demand` is that of the rest of the season.
    caution: Caution | None = None
    is_mixed: bool = False  # Bookings or purchase timing meet features that their papers lack.

    @property
    def good_unit_cost(self) -> Floats:
        return self.unit_cost / self.good_share if self.has_losses else self.unit_cost

    @property
    def overage_cost(self) -> Floats:
        return overage_cost(self.good_unit_cost, self.salvage)

    @property
    def underage_cost(self) -> Floats:
        return underage_cost(self.price, self.shortage_penalty, self.good_unit_cost)

    @property
    def write_downs(self) -> tuple[WriteDown, ...]:
        return tuple(each for each in (self.expiry, self.holding) if each is not None)

    @property
    def markdown_prices(self) -> Floats:
        """Return the prices by step and row, with salvage as one more step. A step below salvage is skipped."""
        if self.markdowns is None:
            return self.salvage[None]
        return np.vstack([np.maximum(self.markdowns.price.T, self.salvage), self.salvage])

    def shortfall_costs(self) -> tuple[Floats | float, Floats]:
        """Return what a unit of shortfall costs at the balking threshold, and at the empty shelf."""
        margin = self.price - (self.salvage if self.markdowns is None else self.markdown_prices[0])
        if self.balking is None:
            return 0.0, margin + self.shortage_penalty
        rate = self.balking.sale_rate
        return (1 - rate) * (margin + self.balking.penalty), rate * (margin + self.shortage_penalty)

    def critical_ratio(self, quantity: Floats) -> Floats:
        """Return the underage cost over the sum of it and the overage cost, at this order (Chen & Chen, 3)."""
        underage = self.underage_cost
        salvage = self.salvage
        units = quantity * self.good_share
        if (term := self.expiry) is not None:
            # One too many is written down with the chance that it stays unsold, given that it is left after the cover.
            left = 1 - self.demand.survival(units + (self.opening_stock.mean if self.opening_stock else 0))
            salvage = salvage - term.loss * np.minimum(ratio(term.chance_unsold(units), left, 0.0), 1)
            if self.holding is not None:
                salvage = salvage - self.holding.loss * ratio(self.holding.chance_unsold(units), left, 0.0)
        if self.markdowns is not None:
            # One too many earns each step's premium with the chance that it sells by then, given that it is left.
            units = units + (self.opening_stock.mean if self.opening_stock else 0) - self.all_demand + self.demand.mean
            left = 1 - self.demand.survival(units)
            for premium, reach in zip(-np.diff(self.markdown_prices, axis=0), self.markdowns.reach.T, strict=True):
                salvage = salvage + premium * (1 - ratio(1 - self.demand.survival(units / reach), left, 0.0))
        both = self.price + self.shortage_penalty - salvage
        return np.clip(ratio(underage, both, (underage > 0).astype(np.float64)), 0, 1)

    def costed_at(self, quantity: Floats, rows: Ints | None = None) -> Items:
        """Return these items, or these rows of them, with the costs of the price break that holds each order."""
        breaks = self.breaks
        items = self if self.breaks is None else replace(self, breaks=None)
        items = items if rows is None else items.take(rows)
        if breaks is None:
            return items
        width = breaks.min_quantity.shape[1]
        first = width * (np.arange(len(self)) if rows is None else rows)
        reached = np.zeros_like(first)
        for column in range(width):
            reached += breaks.min_quantity.take(first + column) <= quantity
        at_a_break = np.flatnonzero(reached)
        held = (first + reached - 1)[at_a_break]

        def at_break(own: Floats, of_breaks: Floats) -> Floats:
            values = own.copy()
            values[at_a_break] = of_breaks.take(held)
            return values

        expiry = items.expiry
        if expiry is not None and breaks.expiry_loss is not None:
            expiry = replace(expiry, loss=at_break(expiry.loss, breaks.expiry_loss))
        unit_cost = at_break(items.unit_cost, breaks.unit_cost)
        salvage = at_break(items.salvage, breaks.salvage)
        return replace(items, expiry=expiry, unit_cost=unit_cost, salvage=salvage)

    def with_shadow_price(self, shadow_price: Floats, unit_price: Floats | float = 0.0) -> Items:
        """Return items whose profit is the true one less `shadow_price` × spend and `unit_price` × the order."""
        unit_cost = self.unit_cost * (1 + shadow_price) + unit_price
        breaks = self.breaks
        breaks = breaks and replace(breaks, unit_cost=(breaks.unit_cost.T * (1 + shadow_price) + unit_price).T)
        window = self.window and replace(self.window, early_discount=self.window.early_discount * (1 + shadow_price))
        return replace(self, unit_cost=unit_cost, breaks=breaks, window=window)

    def reweighted(self) -> Items:
        """Return the items with the demand whose expected profit a cautious order maximises."""
        if self.caution is None:
            return self
        expiry = self.expiry and replace(self.expiry, demand=self.caution.applied_to(self.expiry.demand))
        return replace(self, demand=self.caution.applied_to(self.demand), expiry=expiry, caution=None)

    def classical(self) -> Items:
        """Return the items with only their price, costs, demand and order rules."""
        return Items(
            price=self.price,
            unit_cost=self.unit_cost,
            salvage=self.salvage,
            shortage_penalty=self.shortage_penalty,
            pack_size=self.pack_size,
            demand=self.demand,
            rules=self.rules,
        )

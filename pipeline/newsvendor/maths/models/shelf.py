"""The one profit function: what an order puts on the shelf, what that loses and what it earns.

It is Lan et al.'s (3) for balking and (13) for random yield, with the random opening stock of Haji et al.'s (6).
With none of those it is the classical profit, Chen & Chen's (2). docs/methods/models.md gives the references.
A shelf is *thin* once it is down to the balking threshold, where some customers walk away.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import TINY, Floats, ratio, sum_by_row, within
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.noise import Noise
from newsvendor.maths.demand.noise_shapes import NormalNoise
from newsvendor.maths.models import markdowns
from newsvendor.maths.models.features import LateDelivery
from newsvendor.maths.models.items import Items, ShelfTerms
from newsvendor.maths.models.outcome import Outcome
from newsvendor.maths.models.shortfalls import shortfall_at, slopes_at


class Shelf(NamedTuple):
    units: Floats  # A, the expected good units that are not booked
    thin_at: Floats  # the demand at which customers start to balk
    empty_at: Floats  # the demand that sells the last unit
    noise: Noise | None
    unserved: Floats | None  # booked units for which there is no stock


def shelf_of(items: ShelfTerms, quantity: Floats) -> Shelf:
    """Return the shelf that this order is expected to fill, after yield and with opening stock."""
    units = quantity
    noise = items.opening_stock.noise if items.opening_stock else None
    if items.has_losses:
        units = quantity * items.good_share
    if items.yield_rate is not None:
        # Good units are binomial, with variance Qρ(1 − ρ) (Lan et al., 15).
        variance = units * (1 - items.yield_rate) + (noise.std**2 if noise else 0)
        noise = NormalNoise(units, np.sqrt(variance))
    if items.opening_stock:
        units = units + items.opening_stock.mean
    unserved = None
    if items.booked is not None:
        units, unserved = np.maximum(units - items.booked, 0), np.maximum(items.booked - units, 0)
    if items.balking is None:
        return Shelf(units, units, units, noise, unserved)
    thin = items.balking.thin_units(units)
    # When nobody buys from a thin shelf it never empties; the term that uses this then has no weight.
    return Shelf(units, units - thin, units - thin + ratio(thin, items.balking.sale_rate, 0.0), noise, unserved)


def order_for(items: ShelfTerms, units: Floats) -> Floats:
    """Return the order, perhaps negative, that puts so many expected units on the shelf."""
    needed = units - items.opening_stock.mean if items.opening_stock else units
    needed = needed if items.booked is None else needed + items.booked
    return needed / items.good_share if items.has_losses else needed


Measure = Callable[[Demand, Floats, Noise | None], tuple[Floats, ...]]


def at_empty_and_thin(
    measure: Measure, items: ShelfTerms, shelf: Shelf
) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """Evaluate `measure` at the demand that empties the shelf, and at the demand where balking starts.

    On a noisy shelf, the second result is 0 for rows in which nobody balks.
    """
    assert items.balking is not None
    if shelf.noise is None:
        return measure(items.demand, shelf.empty_at, None), measure(items.demand, shelf.thin_at, None)
    # Averaging over noise has a high fixed cost, so one call serves both.
    count = len(items)
    balks = np.flatnonzero(items.balking.sale_rate < 1)
    rows = np.concatenate([np.arange(count), balks])
    points = np.concatenate([shelf.empty_at, shelf.thin_at[balks]])
    both = measure(items.demand.take(rows), points, shelf.noise.take(rows))
    return tuple(each[:count] for each in both), tuple(sum_by_row(balks, each[count:], count) for each in both)


class _Shortfalls(NamedTuple):
    empty: Floats
    thin: Floats | None

    @classmethod
    def of(cls, items: ShelfTerms, shelf: Shelf) -> _Shortfalls:
        if items.balking is None:
            return cls(*shortfall_at(items.demand, shelf.empty_at, shelf.noise), None)
        (empty,), (thin,) = at_empty_and_thin(shortfall_at, items, shelf)
        return cls(empty, thin)

    def capped(self, mean: Floats) -> _Shortfalls:
        return _Shortfalls(within(self.empty, 0, mean), None if self.thin is None else within(self.thin, 0, mean))

    def lost(self, items: ShelfTerms) -> Floats:
        if items.balking is None or self.thin is None:
            return self.empty
        return (1 - items.balking.sale_rate) * self.thin + items.balking.sale_rate * self.empty

    def losses(self, items: Items) -> tuple[Floats, Floats]:
        """Return the expected lost sales and their penalties, from the two shortfall terms of Lan et al.'s (3)."""
        if items.balking is None or self.thin is None:
            return self.empty, items.shortage_penalty * self.empty
        short = items.balking.sale_rate * self.empty
        balked = (1 - items.balking.sale_rate) * self.thin
        return balked + short, items.balking.penalty * balked + items.shortage_penalty * short


def lost_sales(items: ShelfTerms, quantity: Floats) -> Floats:
    return _Shortfalls.of(items, shelf_of(items, quantity)).lost(items)


def _marked_down(items: Items, shelf: Shelf, sales: Floats) -> Floats | None:
    """Return the units sold at each markdown, by step and row. `sales` are the units sold at full price."""
    if items.markdowns is None:
        return None
    sold = markdowns.sold_by_each_step(items, items.markdowns.reach, shelf.units, shelf.thin_at, shelf.noise)
    steps = zip(np.diff([sales, *sold], axis=0), items.markdowns.price.T, strict=True)
    return np.array([units * (price > items.salvage) for units, price in steps])


def _gain_over_salvage(items: Items, marked_down: Floats) -> Floats:
    steps = zip(marked_down, items.markdown_prices[:-1], strict=True)
    return np.asarray(sum(units * (price - items.salvage) for units, price in steps))


def _profit(
    items: Items, quantity: Floats, shelf: Shelf, sales: Floats, penalties: Floats, marked_down: Floats | None
) -> Floats:
    profit = items.price * sales + items.salvage * (shelf.units - sales) - items.unit_cost * quantity - penalties
    if marked_down is not None:
        profit = profit + _gain_over_salvage(items, marked_down)
    if items.booked is not None and shelf.unserved is not None:
        profit = profit + items.price * items.booked - (items.price + items.shortage_penalty) * shelf.unserved
    for term in items.write_downs:
        profit = profit - term.loss * term.unsold(quantity * items.good_share)
    if items.expiry is None and items.spare is not None:
        profit = profit + items.salvage * items.spare
    return profit - items.rules.order_cost * (quantity > 0) if items.rules else profit


def profit(items: Items, quantity: Floats) -> Floats:
    """Return the textbook profit of `outcome`, for a search that needs nothing else."""
    items, shelf = items.costed_at(quantity), shelf_of(items, quantity)
    lost, penalties = _Shortfalls.of(items, shelf).losses(items)
    sales = items.demand.mean - lost
    return _profit(items, quantity, shelf, sales, penalties, _marked_down(items, shelf, sales))


def profit_scale(items: Items, quantity: Floats) -> Floats:
    """Return the size of the terms that add up to profit, which sets its rounding error."""
    worth = items.price + items.shortage_penalty + np.abs(items.salvage)
    return worth * (items.demand.mean + quantity) + items.unit_cost * quantity + TINY


def outcome(items: Items, quantity: Floats, capped: bool = False) -> Outcome:
    items, shelf = items.costed_at(quantity), shelf_of(items, quantity)
    shortfalls = _Shortfalls.of(items, shelf)
    lost, penalties = shortfalls.losses(items)
    sales = items.demand.mean - lost
    marked_down = _marked_down(items, shelf, sales)
    earned = textbook = _profit(items, quantity, shelf, sales, penalties, marked_down)
    if capped:
        lost, penalties = shortfalls.capped(items.demand.mean).losses(items)
        sales = within(items.demand.mean - lost, 0, shelf.units)
        if marked_down is not None:
            by_then = within(np.maximum.accumulate(marked_down.cumsum(axis=0)), 0, shelf.units - sales)
            marked_down = np.diff(by_then, axis=0, prepend=0.0)
        earned = _profit(items, quantity, shelf, sales, penalties, marked_down)
    leftover = shelf.units - sales
    # Khanra & Soman's (1), at the cost of a good unit.
    mismatch = items.overage_cost * leftover + (items.price - items.good_unit_cost) * lost + penalties
    expired = None
    if items.expiry is not None:
        expired = items.expiry.unsold(quantity * items.good_share)
        mismatch = mismatch + items.expiry.loss * expired
    if items.holding is not None:
        mismatch = mismatch + items.holding.loss * items.holding.unsold(quantity * items.good_share)
    if marked_down is not None:
        mismatch += markdowns.best_margin(items) - _gain_over_salvage(items, marked_down)
        leftover = np.maximum(leftover - sum(marked_down), 0)
        marked_down = marked_down.T
    if items.booked is not None and shelf.unserved is not None:
        sales = sales + items.booked - shelf.unserved
        lost = lost + shelf.unserved
        mismatch += items.underage_cost * shelf.unserved
    if items.spare is not None:
        leftover = leftover + items.spare
    unserved = shelf.unserved if items.owed is None else np.maximum(items.owed - quantity * items.good_share, 0)
    figures = quantity, items.unit_cost, earned, textbook, sales, leftover, lost, mismatch
    return Outcome(*figures, expired=expired, marked_down=marked_down, unserved=unserved)


def in_stock_probability(items: Items, quantity: Floats) -> Floats:
    shelf = shelf_of(items, quantity)
    # A best order often covers a value of stepwise demand exactly, and rounding must not leave it just short.
    covered = shelf.thin_at if isinstance(items.balking, LateDelivery) else shelf.empty_at
    covered = covered * (1 + 1e-10) if items.demand.stepwise and shelf.noise is None else covered
    chance = within(1 - slopes_at(items.demand, covered, shelf.noise)[0], 0, 1)
    if items.balking is None:
        return chance
    return np.where((items.balking.sale_rate == 0) & (shelf.thin_at < shelf.units), 1.0, chance)

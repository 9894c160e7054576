"""The one profit function: what an order puts on the shelf, what that loses and what it earns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newsvendor.arrays import TINY, Floats, ratio
from newsvendor.demand.base import Slopes
from newsvendor.demand.noise import Noise, NormalNoise
from newsvendor.models.items import Items
from newsvendor.models.model import Outcome


class Shelf(NamedTuple):
    units: Floats  # A, the expected good units
    thin_at: Floats  # the demand at which customers start to balk
    empty_at: Floats  # the demand that sells the last unit
    noise: Noise | None


def shelf_of(items: Items, quantity: Floats) -> Shelf:
    units, noise = quantity, items.opening_stock and items.opening_stock.noise
    if items.yield_rate is not None:
        units = quantity * items.yield_rate
        variance = units * (1 - items.yield_rate) + (noise.std**2 if noise else 0)
        noise = NormalNoise(units, np.sqrt(variance))
    if items.opening_stock:
        units = units + items.opening_stock.mean
    if items.balking is None:
        return Shelf(units, units, units, noise)
    thin = np.minimum(items.balking.threshold, units)
    # When nobody buys from a thin shelf it never empties; the term that uses this then has no weight.
    return Shelf(units, units - thin, units - thin + ratio(thin, items.balking.sale_rate, 0.0), noise)


def order_for(items: Items, units: Floats) -> Floats:
    """The order, perhaps negative, that puts so many expected units on the shelf."""
    return (units - items.opening_stock.mean if items.opening_stock else units) / items.good_share


def _shortfall(items: Items, x: Floats, noise: Noise | None) -> Floats:
    if noise is None:
        return items.demand.shortfall(x)
    still = noise.std == 0
    if not still.any():
        return items.demand.blurred_shortfall(x, noise)
    shortfall, noisy = items.demand.shortfall(x), np.flatnonzero(~still)
    shortfall[noisy] = items.demand.take(noisy).blurred_shortfall(x[noisy], noise.take(noisy))
    return shortfall


def slopes(items: Items, x: Floats, noise: Noise | None) -> Slopes:
    if noise is None:
        return Slopes(items.demand.survival(x), np.zeros_like(x))
    still = noise.std == 0
    if not still.any():
        return items.demand.blurred_slopes(x, noise)
    survival, density, noisy = items.demand.survival(x), np.zeros_like(x), np.flatnonzero(~still)
    survival[noisy], density[noisy] = items.demand.take(noisy).blurred_slopes(x[noisy], noise.take(noisy))
    return Slopes(survival, density)


def _losses(items: Items, shelf: Shelf, capped: bool) -> tuple[Floats, Floats]:
    """Expected lost sales, and the penalties on them."""

    def unserved(x: Floats) -> Floats:
        shortfall = _shortfall(items, x, shelf.noise)
        return np.clip(shortfall, 0, items.demand.mean) if capped else shortfall

    short = unserved(shelf.empty_at)
    if items.balking is None:
        return short, items.shortage_penalty * short
    short = items.balking.sale_rate * short
    balked = (1 - items.balking.sale_rate) * unserved(shelf.thin_at)
    return balked + short, items.balking.penalty * balked + items.shortage_penalty * short


def lost_sales(items: Items, quantity: Floats) -> Floats:
    return _losses(items, shelf_of(items, quantity), capped=False)[0]


def _profit(items: Items, quantity: Floats, sales: Floats, leftover: Floats, penalties: Floats) -> Floats:
    profit = items.price * sales + items.salvage * leftover - items.unit_cost * quantity - penalties
    return profit - items.rules.order_cost * (quantity > 0) if items.rules else profit


def profit(items: Items, quantity: Floats) -> Floats:
    """The profit of `outcome`, for a search that needs nothing else."""
    items, shelf = items.costed_at(quantity), shelf_of(items, quantity)
    lost, penalties = _losses(items, shelf, capped=False)
    sales = items.demand.mean - lost
    return _profit(items, quantity, sales, shelf.units - sales, penalties)


def profit_size(items: Items, quantity: Floats) -> Floats:
    """The size of the terms that add up to profit, which sets its rounding error."""
    worth = items.price + items.shortage_penalty + np.abs(items.salvage)
    return worth * (items.demand.mean + quantity) + items.unit_cost * quantity + TINY


def outcome(items: Items, quantity: Floats, capped: bool = False) -> Outcome:
    items, shelf = items.costed_at(quantity), shelf_of(items, quantity)
    lost, penalties = _losses(items, shelf, capped)
    sales = items.demand.mean - lost
    if capped:
        sales = np.clip(sales, 0, shelf.units)
    leftover = shelf.units - sales
    good_cost = items.unit_cost / items.good_share
    mismatch = (good_cost - items.salvage) * leftover + (items.price - good_cost) * lost + penalties
    earned = _profit(items, quantity, sales, leftover, penalties)
    return Outcome(quantity, items.unit_cost, earned, sales, leftover, lost, mismatch)


def in_stock_probability(items: Items, quantity: Floats) -> Floats:
    shelf = shelf_of(items, quantity)
    chance = np.clip(1 - slopes(items, shelf.empty_at, shelf.noise).survival, 0, 1)
    if items.balking is None:
        return chance
    return np.where((items.balking.sale_rate == 0) & (shelf.thin_at < shelf.units), 1.0, chance)

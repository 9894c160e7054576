"""The ranges of orders that a SKU's rules allow, one for each price break."""

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, Ints, RowArrays, tidy
from newsvendor.maths.models import fill_rate, packs, shelf
from newsvendor.maths.models.items import Items

_TIER_GAP = 1e-9  # how far short of the next break a tier ends, as a share of that break


@dataclass(frozen=True)
class Tiers(RowArrays):
    owner: Ints  # the SKU's row
    items: Items  # with the tier's own cost and salvage
    low: Floats
    high: Floats

    def in_packs(self, quantity: Floats) -> tuple[Floats, Floats]:
        """Return the tier's whole-pack orders on each side of a quantity, or NaN where it holds none."""
        size = self.items.pack_size
        first = packs.round_up(self.low, size)
        last = packs.round_down(self.high, size)
        # Rounding allows for floating-point error, which must not carry an order out of its tier.
        first = np.where(first <= last, np.clip(first, self.low, self.high), np.nan)
        last = np.minimum(last, self.high)
        return (
            np.maximum(np.minimum(packs.round_down(quantity, size), last), first),
            np.maximum(np.minimum(packs.round_up(quantity, size), last), first),
        )

    def orders_near(self, totals: Floats) -> tuple[Ints, Floats]:
        """Return (rows, quantities) for the whole-pack orders on both sides of each total, in every tier.

        `totals` has several totals for each row. The result is sorted and has no duplicates.
        """
        tried = self.take(np.repeat(np.arange(len(self.owner)), totals.shape[1]))
        quantity = np.concatenate(tried.in_packs(totals[self.owner].ravel()))
        owner = np.tile(tried.owner, 2)
        order = np.lexsort((quantity, owner))
        order = order[~np.isnan(quantity[order])]
        new = order[(np.diff(owner[order], prepend=-1) != 0) | (np.diff(quantity[order], prepend=-1) != 0)]
        return owner[new], quantity[new]


def allowed_tiers(items: Items, floor: Floats | None = None) -> Tiers:
    """Return each row's ranges of allowed orders, starting from `floor` if one is given.

    A SKU has no range if no allowed order serves its bookings or reaches its fill rate.
    """
    count = len(items)
    zero = np.zeros(count)
    low = zero
    high = zero + np.inf
    may_skip = np.ones(count, dtype=bool)
    if items.rules is not None:
        low = items.rules.min_order.copy()
        high = items.rules.max_order
        bound = np.flatnonzero(items.rules.min_fill_rate > 0)
        if bound.size:
            # The smallest order doesn't depend on costs, so sensitivity cells with the same demand compute it once.
            distinct, inverse = items.demand.take(bound).distinct()
            floored = items.shelf_terms().take(bound[distinct])
            rate = items.rules.min_fill_rate[bound[distinct]]
            least = fill_rate.least_order(floored, rate)[inverse]
            # If the smallest order exceeds max_order only by rounding error, max_order is accepted.
            least = np.where(least <= high[bound] * (1 + 1e-11), np.minimum(least, high[bound]), least)
            low[bound] = np.maximum(low[bound], least)
            may_skip[bound] = fill_rate.reaches(floored, np.zeros_like(rate), rate)[inverse]
    if items.booked is not None or items.owed is not None:
        needed = tidy(shelf.order_for(items, zero) if items.owed is None else items.owed / items.good_share)
        floor = needed if floor is None else np.maximum(floor, needed)
    if floor is not None:
        low = np.maximum(low, floor)
        may_skip = may_skip & (floor <= 0)

    if items.breaks is None and items.rules is None and items.yield_rate is None:
        return Tiers(np.arange(count), items, low, high)

    breaks = items.breaks
    starts = zero[None] if breaks is None else np.concatenate([zero[None], breaks.min_quantity.T])
    ends = np.concatenate([starts[1:] * (1 - _TIER_GAP), zero[None] + np.inf])
    lows = np.maximum(starts, low)
    highs = np.minimum(ends, high)
    held = np.flatnonzero(~(lows > highs) & ~np.isinf(lows) & (ends > 0))
    # Ordering nothing gets its own tier when a minimum order separates it from the other orders, or when an order cost
    # or random yield makes profit jump at 0.
    jumps = low > 0 if items.rules is None else (low > 0) | (items.rules.order_cost > 0)
    skips = np.flatnonzero(may_skip & (jumps | (items.yield_rate is not None)))
    owner = np.concatenate([np.tile(np.arange(count), len(starts))[held], skips])
    low, high = (np.concatenate([each.take(held), zero[skips]]) for each in (lows, highs))
    return Tiers(owner, items.costed_at(low, owner), low, high)


def most_allowed(items: Items, in_packs: bool) -> Floats:
    """Return the largest allowed order, which a SKU takes when it can't reach its fill rate."""
    if items.rules is None:
        return np.full(len(items), np.inf)
    most = items.rules.max_order
    if in_packs:
        most = np.minimum(packs.round_down(most, items.pack_size), most)
    return np.where(most >= items.rules.min_order, most, 0.0)

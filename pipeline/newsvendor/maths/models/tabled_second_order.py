"""The second-order model for a search that tries the same first orders at many costs.

What follows a first order doesn't depend on what that order cost. So it is worked out once, and a discount or a shadow
price only shifts the profit.
"""

from __future__ import annotations

import numpy as np

from newsvendor.common.arrays import Floats, Ints, blocks_of_weight
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision
from newsvendor.maths.models.outcome import Outcome
from newsvendor.maths.models.roots import best_of
from newsvendor.maths.models.second_order import SecondOrder, largest_first_orders
from newsvendor.maths.models.signals import BLOCK_SIGNALS, Season, first_cost, signal_counts
from newsvendor.maths.models.tiers import Tiers, most_allowed

_SCAN_STEPS = 16  # the most that the first look at a range of orders takes
_MOST_KEPT_SIGNALS = 100_000  # Their revised demands take 70 MB. Those of a larger batch are made as they are needed.


class TabledSecondOrder(SecondOrder):
    """Keeps the earnings of each first order that it is asked about.

    It takes any rows of the items that it was made from, with other costs or limits for the first order. Of an outcome
    it gives only the profits, the cost and the second order.
    """

    def __init__(self, items: Items) -> None:
        assert items.second_order is not None
        self._items = items
        self._signals = signal_counts(items)
        self._season = Season.of(items) if self._signals.sum() <= _MOST_KEPT_SIGNALS else None
        self._skus = items.second_order.sku
        # A key is a row plus i times an order, since NumPy sorts complex numbers by the real part and then the other.
        self._keys = np.array([np.inf + 0j])
        self._earnings = np.full((1, 4), np.nan)

    def _worked_out(self, rows: Ints, first: Floats) -> Floats:
        if self._season:
            return self._season.earnings(rows, first)
        return Season.of(self._items.take(rows)).earnings(np.arange(len(rows)), first)

    def _looked_up(self, items: Items, first: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the reported, textbook and cautious profits of these first orders, and their second orders."""
        assert items.second_order is not None
        keys = np.searchsorted(self._skus, items.second_order.sku) + 1j * first
        new = np.unique(keys[self._keys[np.searchsorted(self._keys, keys)] != keys])
        if new.size:
            rows = new.real.astype(np.int64)
            blocks = blocks_of_weight(self._signals[rows], BLOCK_SIGNALS)
            earnings = np.concatenate([self._worked_out(rows[at], new.imag[at]) for at in blocks])
            places = np.searchsorted(self._keys, new)
            self._keys = np.insert(self._keys, places, new)
            self._earnings = np.insert(self._earnings, places, earnings, axis=0)
        reported, textbook, cautious, second = self._earnings[np.searchsorted(self._keys, keys)].T
        cost = first_cost(items.costed_at(first), first)
        return reported - cost, textbook - cost, cautious - cost, second

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        first = decision.quantity
        reported, textbook, _, second = self._looked_up(items, first)
        paid = items.costed_at(first).unit_cost
        unknown = np.full(len(items), np.nan)
        return Outcome(first, paid, reported, textbook, unknown, unknown, unknown, unknown, second_order=second)

    def cautious_profit(self, items: Items, decision: Decision, outcome: Outcome) -> Floats:
        return self._looked_up(items, decision.quantity)[2]

    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        """Return the best order in whole packs as both decisions. A row with no packs is searched as usual."""
        order = np.empty(len(items))
        if (loose := np.flatnonzero(items.pack_size == 0)).size:
            order[loose] = super().solve_in_packs(items.take(loose))[1].quantity
        if (packed := np.flatnonzero(items.pack_size)).size:
            order[packed] = self._best_in_packs(items.take(packed))
        return Decision(order), Decision(order)

    def _best_in_packs(self, items: Items) -> Floats:
        tiers = self.allowed_tiers(items, Decision(np.zeros(len(items))))
        top = largest_first_orders(tiers)
        is_endless = np.bincount(tiers.owner, np.isinf(top), len(items)) > 0
        held = np.flatnonzero(np.isfinite(top) & np.isfinite(tiers.in_packs(tiers.low)[0]))
        tiers = tiers.take(held)
        # The revised demands are approximate, so the best order may lie a pack above that bound.
        quantity, profit = self._searched(tiers, tiers.in_packs(top[held] + tiers.items.pack_size)[1])
        best = best_of(tiers.owner, quantity, profit, np.zeros_like(profit), len(items))
        best = np.where(np.bincount(tiers.owner, minlength=len(items)), best, most_allowed(items, in_packs=True))
        return np.where(is_endless, np.inf, best)

    def _searched(self, tiers: Tiers, top: Floats) -> tuple[Floats, Floats]:
        """Return each tier's best order up to `top`, and its profit. The range is scanned, and the step then halved.

        A step is a power of two packs, and the scan is of its multiples. Most of those are in the table already.
        """
        pack = tiers.items.pack_size
        halvings = np.ceil(np.log2(np.maximum((top - tiers.low) / pack / _SCAN_STEPS, 1)))
        step = pack * 2**halvings
        best = np.floor(tiers.low / step) * step
        profit = np.empty(len(top))
        rows: Ints = np.arange(len(top))
        offsets = np.arange(_SCAN_STEPS + 2)
        while rows.size:
            tried = tiers.take(rows.repeat(len(offsets)))
            wanted = np.clip(best[rows, None] + step[rows, None] * offsets, 0, top[rows, None])
            orders = tried.in_packs(wanted.ravel())[0]
            profits = self._looked_up(tried.items, orders)[2].reshape(wanted.shape)
            chosen = np.arange(len(rows)), profits.argmax(axis=1)
            best[rows], profit[rows] = orders.reshape(wanted.shape)[chosen], profits[chosen]
            rows = rows[step[rows] > pack[rows]]
            step, offsets = step / 2, np.arange(-1, 2)
        return best, profit

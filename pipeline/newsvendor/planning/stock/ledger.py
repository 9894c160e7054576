"""Follows each SKU's stock from day to day, by its counts, receipts, sales and expiry."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays
from newsvendor.planning.portfolio.lines import lines_of_rows
from newsvendor.planning.stock.simulator import Policy, Stock, simulate

MOST_DAYS = 400  # back to a count, and ahead to an expiry
_TOLERANCE = 1e-9
_DOUBTFUL_DAYS = 7  # after a SKU sold more than it should have had, an empty shelf on paper shows nothing


@dataclass(frozen=True)
class CountedLots(RowArrays):
    """Lots that were counted, in order of SKU. Days are counted from the ledger's first."""

    sku: Ints
    day: Ints
    quantity: Floats
    expires: Floats  # the last day on which the lot sells; NaN if unknown

    def of_skus(self, skus: Ints, last_day: Ints) -> CountedLots:
        """Return the lots of these SKUs up to each one's last day, with the SKUs numbered as in `skus`."""
        lots, sku = lines_of_rows(self.sku, skus)
        return replace(self.take(lots), sku=sku).take(np.flatnonzero(self.day[lots] <= last_day[sku]))


@dataclass(frozen=True)
class Movements:
    """What happened, by SKU and day. The day after the last is today."""

    received: Floats
    sold: Floats
    is_salvaged: Flags  # all that is left goes that night
    at_closing: CountedLots  # taken before that night's expired goods go
    at_opening: CountedLots  # taken before that day's deliveries, and so also today
    shelf_life: Floats  # by SKU, in days from arrival; infinite for no limit
    usual_life: Floats  # by SKU, the days for which stock of unknown age still sells, from the morning


class Ledger(Policy):
    """Each SKU's stock by day, as the recorded movements give it.

    By SKU and day it has the `opening` stock, what was `left` at closing, the `waste` of that, and whether the SKU
    `sold_out`. `lots` is today's stock by SKU and days to its last day of sale. Its last column has no known expiry.
    """

    def __init__(self, movements: Movements) -> None:
        self._movements = movements
        count, self._today = movements.sold.shape
        self.opening, self.left, self.waste = np.zeros((3, count, self._today))
        self.sold_out = np.zeros((count, self._today), dtype=bool)
        self.is_known = np.zeros(count, dtype=bool)  # the SKU has had a count
        self._counted_tonight = np.empty(0, dtype=np.int64)
        lives = np.concatenate([movements.shelf_life, movements.at_closing.expires, movements.at_opening.expires])
        days_ahead = int(min(lives[np.isfinite(lives)].max(initial=0), MOST_DAYS)) + 1
        stock = Stock.empty(movements.received, movements.shelf_life, days_ahead)
        last_oversold = np.full(count, -np.inf)
        for day, flows in enumerate(simulate(stock, movements.sold.T[..., None], self)):
            self.opening[:, day] = flows.opening[:, 0]
            self.left[:, day] = flows.left[:, 0]
            self.waste[:, day] = flows.waste[:, 0]
            last_oversold[flows.lost[:, 0] > 1 + 0.05 * movements.sold[:, day]] = day
            last_oversold[self._counted_tonight] = -np.inf
            is_trusted = self.is_known & (day - last_oversold > _DOUBTFUL_DAYS)
            self.sold_out[:, day] = is_trusted & (self.left[:, day] < _TOLERANCE)
        self.at_opening(self._today, stock)
        self.lots: Floats = np.round(stock.lots_on_hand(self._today), 9)

    def at_opening(self, period: int, stock: Stock) -> None:
        """Take in a morning's counts, which also show what really happened the day before."""
        # Today's stock of unknown age is left undated, for the projection to judge.
        usual_last_day = period + self._movements.usual_life - 1 + (np.inf if period == self._today else 0)
        counted = self._count(stock, self._movements.at_opening, period, usual_last_day)
        if period:
            before = counted, period - 1
            on_hand = stock.on_hand[counted, 0]
            waste = self.waste[before]
            ran_out = self.sold_out[before] | (stock.lots[before] == 0)
            self.sold_out[before] = (on_hand == 0) & (waste < _TOLERANCE) & ran_out
            self.waste[before] = np.clip(self.left[before] - on_hand, 0, waste)

    def at_closing(self, period: int, stock: Stock) -> None:
        """Take in an evening's counts, and mark for tonight's expiry whatever is salvaged."""
        movements = self._movements
        usual_last_day = period + movements.usual_life * (movements.shelf_life > 1)
        self._counted_tonight = self._count(stock, movements.at_closing, period, usual_last_day)
        salvaged = np.flatnonzero(movements.is_salvaged[:, period])
        stock.lots[salvaged, period:] = 0
        stock.lots[salvaged, period] = stock.on_hand[salvaged, 0]

    def _count(self, stock: Stock, counts: CountedLots, day: int, usual_last_day: Floats) -> Ints:
        """Set the stock of the SKUs that were counted on this day, and return them."""
        lots = counts.take(np.flatnonzero(counts.day == day))
        counted = np.unique(lots.sku)
        stock.on_hand = stock.on_hand.copy()
        stock.on_hand[counted, 0] = np.maximum(np.bincount(lots.sku, lots.quantity)[counted], 0)
        self.is_known[counted] = True
        dated = lots.take(np.flatnonzero(~np.isnan(lots.expires)))
        stock.lots[dated.sku, day:] = 0
        stock.add_lots(dated.sku, np.maximum(dated.expires, day), np.maximum(dated.quantity, 0))
        unexplained = stock.on_hand[counted, 0] - stock.lots[counted, day:].sum(axis=1)
        stock.add_lots(counted, usual_last_day[counted], np.maximum(unexplained, 0))
        return counted

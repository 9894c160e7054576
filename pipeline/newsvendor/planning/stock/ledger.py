"""Follows each SKU's stock from day to day, by its counts, receipts, sales and expiry. The oldest stock goes first."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints

MOST_DAYS = 400  # back to a count, and ahead to an expiry
_TOLERANCE = 1e-9
_DOUBTFUL_DAYS = 7  # after a SKU sold more than it should have had, an empty shelf on paper shows nothing


@dataclass(frozen=True)
class Counts:
    """Lots that were counted. Days are counted from the ledger's first."""

    sku: Ints
    day: Ints
    quantity: Floats
    expires: Floats  # the last day on which the lot sells; NaN if unknown


@dataclass(frozen=True)
class Movements:
    """What happened, by SKU and day. The day after the last is today."""

    received: Floats
    sold: Floats
    is_salvaged: Flags  # all that is left goes that night
    at_closing: Counts  # taken before that night's expired goods go
    at_opening: Counts  # taken before that day's deliveries, and so also today
    shelf_life: Floats  # by SKU, in days from arrival; infinite for no limit
    usual_life: Floats  # by SKU, the days for which stock of unknown age still sells, from the morning


class Ledger:
    """The stock by SKU and day: what was `left` at closing, the `waste` of it, and whether the SKU `sold_out`.

    `lots` is today's stock by SKU and the days to its last day of sale. Its last column has no known expiry.
    """

    def __init__(self, movements: Movements, days_ahead: int) -> None:
        count, self._today = movements.sold.shape
        self.left, self.waste = np.zeros((2, count, self._today))
        self.sold_out = np.zeros((count, self._today), dtype=bool)
        # With the oldest sold first, the stock is the newest of all that came and has not expired.
        self._expiring = np.zeros((count, self._today + days_ahead + 1))
        self._stock, self._unexpired = np.zeros((2, count))
        self._usual_life = movements.usual_life
        self.is_known = np.zeros(count, dtype=bool)
        oversold = np.full(count, -np.inf)
        every = np.arange(count)
        for day in range(self._today):
            self._open(movements.at_opening, day)
            self._add(every, day + movements.shelf_life - 1, movements.received[:, day])
            self._stock += movements.received[:, day] - movements.sold[:, day]
            oversold[self._stock < -1 - 0.05 * movements.sold[:, day]] = day
            self.sold_out[:, day] = self.is_known & (self._stock < _TOLERANCE) & (day - oversold > _DOUBTFUL_DAYS)
            self._stock = np.maximum(self._stock, 0)
            counted = self._count(movements.at_closing, day, day + self._usual_life * (movements.shelf_life > 1))
            self.sold_out[counted, day] = self._stock[counted] == 0
            oversold[counted] = -np.inf
            self._unexpired = np.maximum(self._unexpired - self._expiring[:, day], 0)
            kept = np.minimum(self._stock, self._unexpired) * ~movements.is_salvaged[:, day]
            self.left[:, day] = self._stock
            self.waste[:, day] = self._stock - kept
            self._stock = kept
        self._open(movements.at_opening, self._today)
        newest_first = np.minimum(self._expiring[:, : self._today - 1 : -1].cumsum(axis=1), self._stock[:, None])
        self.lots: Floats = np.round(np.diff(newest_first, axis=1, prepend=0)[:, ::-1], 9)

    def _add(self, skus: Ints, last_day: Floats, quantity: Floats) -> None:
        column = np.minimum(last_day, self._expiring.shape[1] - 1).astype(np.int64)
        np.add.at(self._expiring, (skus, column), quantity)
        np.add.at(self._unexpired, skus, quantity)

    def _open(self, counts: Counts, day: int) -> None:
        """Take in a morning's counts, which also show what really happened the day before."""
        # Today's stock of unknown age is left undated, for the projection to judge.
        counted = self._count(counts, day, day + self._usual_life - 1 + (np.inf if day == self._today else 0))
        if day:
            stock = self._stock[counted]
            waste = self.waste[counted, day - 1]
            self.sold_out[counted, day - 1] = (
                (stock == 0)
                & (waste < _TOLERANCE)
                & (self.sold_out[counted, day - 1] | (self._expiring[counted, day - 1] == 0))
            )
            self.waste[counted, day - 1] = np.clip(self.left[counted, day - 1] - stock, 0, waste)

    def _count(self, counts: Counts, day: int, usual_last_day: Floats) -> Ints:
        """Set the stock of the SKUs that were counted on this day, and return them."""
        lots = np.flatnonzero(counts.day == day)
        sku = counts.sku[lots]
        quantity = counts.quantity[lots]
        expires = counts.expires[lots]
        counted = np.unique(sku)
        is_dated = ~np.isnan(expires)
        self._stock[counted] = np.maximum(np.bincount(sku, quantity)[counted], 0)
        self.is_known[counted] = True
        self._expiring[sku[is_dated], day:] = self._unexpired[sku[is_dated]] = 0
        self._add(sku[is_dated], np.maximum(expires[is_dated], day), np.maximum(quantity[is_dated], 0))
        self._add(counted, usual_last_day[counted], np.maximum(self._stock - self._unexpired, 0)[counted])
        return counted

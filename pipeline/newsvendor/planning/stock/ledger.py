"""Follows each SKU's stock from day to day, through its dated movements and counts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays, sum_by_row
from newsvendor.planning.portfolio.lines import lines_of_rows
from newsvendor.planning.stock.simulator import Flows, Policy, Stock, simulate

_MOST_DAYS_AHEAD = 400  # A later expiry counts as none.
_TOLERANCE = 1e-9
_WEEK = 7


@dataclass(frozen=True)
class Lots(RowArrays):
    """Lots that were counted or that came, in order of SKU. Days are counted from the ledger's first."""

    sku: Ints
    day: Ints
    quantity: Floats
    expires: Floats  # the last day on which the lot sells; NaN if unknown

    def on(self, day: int) -> Lots:
        return self.take(np.flatnonzero(self.day == day))

    def of_skus(self, skus: Ints, last_day: Ints) -> Lots:
        """Return the lots of these SKUs up to each one's last day, with the SKUs numbered as in `skus`."""
        lots, sku = lines_of_rows(self.sku, skus)
        return replace(self.take(lots), sku=sku).take(np.flatnonzero(self.day[lots] <= last_day[sku]))


@dataclass(frozen=True)
class Movements:
    """What happened, by SKU and day. The day after the last is today."""

    received: Floats  # deliveries that have the whole shelf life
    sold: Floats
    is_estimated: Flags  # the till doesn't reach that day
    is_salvaged: Flags  # all that is left goes that night
    added: Lots  # whatever else came, including today
    removed: Lots  # adjustments down, which take the oldest stock
    written_off: Lots  # adjustments down that are for goods which have expired
    returned: Lots  # to the supplier, which takes the freshest stock
    at_closing: Lots  # counts, taken before that night's expired goods go
    at_opening: Lots  # counts, taken before that day's deliveries, and so also today
    is_real: Flags  # by SKU: some count is real, and not a figure that a run worked out
    shelf_life: Floats  # by SKU, in days from arrival; infinite for no limit
    usual_life: Floats  # by SKU, the days for which stock of unknown age still sells, from the morning
    days_summed: int = 1  # the days that one figure of sales stands for


class Ledger(Policy):
    """Each SKU's stock by day, as the recorded movements give it.

    By SKU and day it has the `opening` stock, the `inflow`, what was `left` at closing, the `waste` of that, the sales
    that found the shelf empty on paper (`oversold`), and whether the SKU `sold_out`. `lots` is today's stock by SKU and
    days to its last day of sale. Its last column has no known expiry.

    Oversold units are taken off the next delivery if it comes within a week, since its note was most likely dated late.
    """

    def __init__(self, movements: Movements) -> None:
        self._movements = movements
        count, self._today = movements.sold.shape
        self.opening, self.inflow, self.left, self.waste, self.oversold = np.zeros((5, count, self._today))
        self.corrections = np.zeros((count, self._today + 1))  # what each count changed
        self.sold_out = np.zeros((count, self._today), dtype=bool)
        self.is_known = np.zeros(count, dtype=bool)  # the SKU has had a count
        self._owed = np.zeros(count)  # oversold units that a delivery has yet to make good
        self._last_oversold = np.full(count, -np.inf)
        self._last_doubted = np.full(count, -np.inf)  # the last day on which it was oversold by more than a trifle
        self._not_written_off = np.zeros((count, _WEEK))  # the last week's waste, by day modulo 7
        self._freshest = np.zeros(count)  # the last day of sale of the freshest lot so far
        self._counted_tonight = np.empty(0, dtype=np.int64)
        dated = (each.expires for each in (movements.added, movements.at_closing, movements.at_opening))
        lives = np.concatenate([movements.shelf_life, *(each - self._today + 1 for each in dated)])
        days_ahead = int(min(lives[np.isfinite(lives)].max(initial=0), _MOST_DAYS_AHEAD)) + 1
        stock = Stock.empty(movements.received, movements.shelf_life, days_ahead)
        for day, flows in enumerate(simulate(stock, movements.sold.T[..., None], self)):
            self._record(day, flows)
        self.at_opening(self._today, stock)
        self._take_away(stock, self._today)
        self.lots: Floats = np.round(stock.lots_on_hand(self._today), 9)

    def _record(self, day: int, flows: Flows) -> None:
        movements = self._movements
        self.left[:, day] = flows.left[:, 0]
        self.waste[:, day] = self._not_written_off[:, day % _WEEK] = flows.waste[:, 0]
        lost = flows.lost[:, 0] * self.is_known * (flows.lost[:, 0] > _TOLERANCE)
        lost[self._counted_tonight] = 0
        self._last_doubted[lost > 1 + 0.05 * movements.sold[:, day]] = day
        lost = self.oversold[:, day] = lost * ~movements.is_estimated[:, day]
        self._last_oversold[lost > 0] = day
        # Goods that lately expired on paper may be the ones that sold.
        self._owed += lost * movements.is_real * ~self.waste[:, max(day - _WEEK, 0) : day].any(axis=1)
        # After a SKU has sold more than it should have had, an empty shelf on paper shows nothing for a while.
        is_trusted = self.is_known & (day - self._last_doubted > _WEEK)
        self.sold_out[:, day] = is_trusted & (self.left[:, day] < _TOLERANCE)

    def at_opening(self, period: int, stock: Stock) -> None:
        """Take in the morning's counts, and the lots that come with a date of their own or of unknown age."""
        movements = self._movements
        stock.on_hand = stock.on_hand.copy()
        # Today's stock of unknown age is left undated, for the projection to judge.
        usual_last_day = period + movements.usual_life - 1 + (np.inf if period == self._today else 0)
        is_telling = self.is_known | movements.is_real  # The figure that merely starts a ledger tells nothing.
        counted = self._count(stock, movements.at_opening, period, usual_last_day)
        counted = counted[is_telling[counted]]
        if period:  # A morning's count also shows what really happened the day before.
            before = counted, period - 1
            on_hand = stock.on_hand[counted, 0]
            waste = self.waste[before]
            ran_out = self.sold_out[before] | (stock.lots[before] == 0)
            self.sold_out[before] = (on_hand == 0) & (waste < _TOLERANCE) & ran_out
            self.waste[before] = np.clip(self.left[before] - on_hand, 0, waste)

        added = movements.added.on(period)
        expires = np.maximum(np.where(np.isnan(added.expires), usual_last_day[added.sku], added.expires), period)
        inflow = sum_by_row(added.sku, added.quantity, len(stock.on_hand))
        if period < self._today:
            self.opening[:, period] = stock.on_hand[:, 0]
            self.inflow[:, period] = inflow + movements.received[:, period]
            delivered = np.flatnonzero(movements.received[:, period])
            self._make_room(stock, period, delivered, stock.pipeline_expiry[delivered, period])
        self._make_room(stock, period, added.sku, expires)
        stock.add_lots(added.sku, expires, added.quantity)
        stock.on_hand[:, 0] += inflow

    def _make_room(self, stock: Stock, day: int, skus: Ints, expires: Floats) -> None:
        """Prepare for lots that may expire before some that came earlier."""
        stock.forget_sold_lots(day, np.unique(skus[expires < self._freshest[skus]]))
        np.maximum.at(self._freshest, skus, expires)

    def at_closing(self, period: int, stock: Stock) -> None:
        """Take off what left other than by sale, take in the evening's counts, and mark what is salvaged to expire."""
        movements = self._movements
        days_allowed = np.minimum(max(_WEEK, movements.days_summed), movements.shelf_life - 1)
        self._owed[period - self._last_oversold > days_allowed] = 0
        made_good = np.minimum(self._owed, np.minimum(self.inflow[:, period], stock.on_hand[:, 0]))
        stock.on_hand = stock.on_hand - made_good[:, None]
        self._owed -= made_good
        self._last_doubted[(made_good > 0) & (self._owed < _TOLERANCE)] = -np.inf
        self._take_away(stock, period)

        usual_last_day = period + movements.usual_life * (movements.shelf_life > 1)
        self._counted_tonight = self._count(stock, movements.at_closing, period, usual_last_day)
        self._last_doubted[self._counted_tonight] = -np.inf
        salvaged = np.flatnonzero(movements.is_salvaged[:, period])
        stock.lots[salvaged, period:] = 0
        stock.lots[salvaged, period] = stock.on_hand[salvaged, 0]

    def _take_away(self, stock: Stock, day: int) -> None:
        """Take the day's returns to suppliers and adjustments down off the stock, as far as it goes."""
        movements = self._movements
        returned, written_off, removed = (
            sum_by_row(lots.sku, lots.quantity, len(stock.on_hand))
            for lots in (each.on(day) for each in (movements.returned, movements.written_off, movements.removed))
        )
        skus = np.flatnonzero(returned)
        stock.forget_sold_lots(day, skus)
        kept = np.maximum(stock.on_hand[skus] - returned[skus, None], 0)
        stock.lots[skus, day:] = np.diff(np.minimum(stock.lots[skus, day:].cumsum(axis=1), kept), axis=1, prepend=0)
        # Goods that have already expired on paper are not taken off again.
        skus = np.flatnonzero(written_off)
        known = np.minimum(self._not_written_off[skus].cumsum(axis=1), written_off[skus, None])
        self._not_written_off[skus] -= np.diff(known, axis=1, prepend=0)
        written_off[skus] -= known[:, -1]
        stock.on_hand = np.maximum(stock.on_hand - (returned + written_off + removed)[:, None], 0)

    def _count(self, stock: Stock, counts: Lots, day: int, usual_last_day: Floats) -> Ints:
        """Set the stock of the SKUs that were counted on this day, and return them."""
        lots = counts.on(day)
        counted = np.unique(lots.sku)
        found = np.maximum(np.bincount(lots.sku, lots.quantity)[counted], 0)
        self.corrections[counted, day] = (found - stock.on_hand[counted, 0]) * self.is_known[counted]
        stock.on_hand[counted, 0] = found
        self.is_known[counted] = True
        self._owed[counted] = 0
        dated = lots.take(np.flatnonzero(~np.isnan(lots.expires)))
        stock.lots[dated.sku, day:] = 0
        stock.add_lots(dated.sku, np.maximum(dated.expires, day), np.maximum(dated.quantity, 0))
        np.maximum.at(self._freshest, dated.sku, dated.expires)
        unexplained = np.maximum(found - stock.lots[counted, day:].sum(axis=1), 0)
        stock.add_lots(counted, usual_last_day[counted], unexplained)
        np.maximum.at(self._freshest, counted[unexplained > 0], usual_last_day[counted[unexplained > 0]])
        return counted

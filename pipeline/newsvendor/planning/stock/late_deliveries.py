"""Draws when a late supplier's open orders, tonight's order and the next one arrive. None passes an earlier one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, Ints, RowArrays, apply_to_distinct, spread_out, sum_by_row
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.demand.bins import DRAWS, LATE_DRAWS
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import Lateness, OverdueOrders
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock import draws
from newsvendor.planning.stock.simulator import Flows, simulate
from newsvendor.planning.stock.stock_position import StockPosition

_MIDDLES = (np.arange(LATE_DRAWS) + 0.5) / LATE_DRAWS
_PATHS = DRAWS // LATE_DRAWS  # of demand, for each history of deliveries


def with_given_lateness(portfolio: Portfolio, timeline: Timeline) -> Portfolio:
    """Give `Lateness` to the rows with a `lead_periods_std`. Their lead is a gamma, so it may also be early."""
    std = numbers(portfolio.rows, "lead_periods_std")
    if not (given := np.flatnonzero(~np.isnan(std))).size:
        return portfolio
    rows = np.flatnonzero(std > 0)
    lead = numbers(portfolio.rows, "lead_periods")[rows]
    mean = np.where(lead > 0, lead, std[rows])  # A lead of 0 can only be passed.
    shape = np.minimum((mean / std[rows]) ** 2, 1e12)
    standard = apply_to_distinct(special.gammaincinv, shape.repeat(LATE_DRAWS), np.tile(_MIDDLES, len(rows)))
    periods = standard.reshape(-1, LATE_DRAWS) * (mean / shape)[:, None] - lead[:, None]
    return portfolio.without_lines_of(given, Lateness).with_lines(Lateness(rows, periods * timeline.mean_days))


@dataclass(frozen=True)
class LateDeliveries(RowArrays):
    """Times are in periods from the start, by SKU and by each of LATE_DRAWS histories."""

    arrivals: Floats  # the units of open orders, by SKU, history and period
    tonight: Floats  # when tonight's order arrives
    following: Floats  # when the next order does

    @classmethod
    def of(cls, batch: Portfolio, due: Floats, lead: int, cover: Ints, timeline: Timeline) -> LateDeliveries:
        """Return the deliveries of rows that all have `Lateness`. `due` has their open orders by row and period."""
        lateness = batch.get(Lateness)
        assert lateness is not None
        count, periods = due.shape
        observed = lateness.days / timeline.mean_days
        unhindered = _before_waiting(observed, cover)
        ranks = draws.delivery_ranks()
        owner, due_at, quantity = _open_orders(batch, due, timeline)
        place = spread_out(np.bincount(owner, minlength=count))[1]
        arrivals = np.zeros((count, LATE_DRAWS, periods + 1))
        latest = np.zeros((count, LATE_DRAWS))
        for turn in range(place.max(initial=-1) + 1):
            lines = np.flatnonzero(place == turn)
            rows = owner[lines]
            times = due_at[lines, None] + (unhindered if turn else observed)[rows]
            # An order that is still open has not come before the start.
            passed = (times < -1e-9).sum(axis=1, keepdims=True)
            drawn = passed + ranks[2 + turn % (len(ranks) - 2)] * (LATE_DRAWS - passed) // LATE_DRAWS
            time = np.maximum(np.take_along_axis(times, drawn.clip(max=LATE_DRAWS - 1), axis=1), latest[rows])
            latest[rows] = np.where(due_at[lines, None] <= lead, time, latest[rows])
            period = np.minimum(time + 1e-9, periods).astype(np.int64)
            arrivals[rows[:, None], np.arange(LATE_DRAWS), period] += quantity[lines, None]
        is_behind = np.isin(np.arange(count), owner[due_at <= lead])[:, None]
        tonight = np.maximum(lead + np.where(is_behind, unhindered, observed)[:, ranks[0]], latest)
        following = np.maximum((lead + cover)[:, None] + unhindered[:, ranks[1]], tonight)
        return cls(arrivals[..., :periods], tonight, following)

    def times_by_path(self) -> tuple[Floats, Floats]:
        """Return `tonight` and `following` for each path of demand."""
        return self.tonight.repeat(_PATHS, axis=1), self.following.repeat(_PATHS, axis=1)

    def simulated(self, position: StockPosition, demand: Iterable[Floats]) -> Iterator[Flows]:
        """Yield the flows by SKU and path. Each history is simulated as a SKU of its own, on its share of the paths."""
        count = len(self.arrivals)
        copies = replace(
            position.repeated(LATE_DRAWS),
            on_hand=np.broadcast_to(position.on_hand, (count, DRAWS)).reshape(-1, _PATHS),
            arrivals=self.arrivals.reshape(count * LATE_DRAWS, -1),
        )
        for flows in simulate(copies.stock(), (each.reshape(-1, _PATHS) for each in demand)):
            yield Flows(*(each.reshape(count, DRAWS) for each in flows))


def _open_orders(batch: Portfolio, due: Floats, timeline: Timeline) -> tuple[Ints, Floats, Floats]:
    """Return the row, the time due and the units of each open order, in that order. An overdue time is below 0."""
    overdue = batch.get(OverdueOrders) or OverdueOrders(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))
    due = due.copy()
    due[:, 0] -= sum_by_row(overdue.owner, overdue.quantity, len(due))
    rows, period = np.nonzero(due > 1e-9)
    owner = np.concatenate([overdue.owner, rows], dtype=np.int64)
    time = np.concatenate([-overdue.days_late / timeline.mean_days, period], dtype=np.float64)
    order = np.lexsort((time, owner))
    return owner[order], time[order], np.concatenate([overdue.quantity, due[rows, period]])[order]


def _before_waiting(observed: Floats, gap: Ints) -> Floats:
    """Return the delays that orders would have if none waited behind the one placed `gap` periods before it.

    An order is at most k late only if its own delay is, and the one before it was at most k + gap late. So its own
    delay has the distribution F(k) / F(k + gap), where F is that of the `observed` delays.
    """
    distinct, index = np.unique(np.column_stack([gap, observed]), axis=0, return_inverse=True)
    delays = distinct[:, 1:]
    # The ratio is least just before the next delay that was observed.
    reach = np.column_stack([delays[:, 1:], delays[:, -1]]) + distinct[:, :1]
    own = (delays[:, None] <= delays[..., None]).sum(axis=2)
    earlier = (delays[:, None] < reach[..., None]).sum(axis=2)
    chance = np.minimum.accumulate((own / earlier)[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(delays, (chance[:, None] < _MIDDLES[:, None]).sum(axis=2), axis=1)[index]

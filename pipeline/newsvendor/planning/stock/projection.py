"""Follows the stock that is on hand and on its way, without tonight's order, along every path of demand.

What is left at delivery is the random opening stock of Haji et al.'s (6), with its distribution derived rather than
given.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.maths.demand.bins import DRAWS, HOLDING_EDGES
from newsvendor.planning.portfolio.schedule import LOOK_BEYOND
from newsvendor.planning.stock import draws
from newsvendor.planning.stock.late_deliveries import LateDeliveries
from newsvendor.planning.stock.simulator import Flows, simulate
from newsvendor.planning.stock.stock_position import StockPosition
from newsvendor.schemas.sku_terms import UNLIMITED_SHELF


class Timing(NamedTuple):
    """The timing that the rows of a batch share, in periods. Periods count from 0."""

    lead: int
    served: int  # periods of the cover that the order lives for
    followed: int  # periods from its arrival that are simulated one by one
    keeps: bool  # the goods have a shelf life, so a leftover can sell later
    extended: int  # periods that an order cycle adds to the usual cover
    late: int  # periods that are simulated beyond `followed`, because deliveries may be late

    @property
    def periods(self) -> int:
        return self.lead + self.followed + self.late


class Projection(NamedTuple):
    """What tonight's order is set against, by SKU. Other stock is what is already on hand or on order."""

    cover_demand: Floats  # ascending points of the cover's demand that other stock can't serve, plus `cover_stock`
    shelf_demand: Floats  # ascending points of the demand that other stock can't serve before the order expires
    cover_stock: Floats  # the units of other stock that the cover is expected to sell
    spare_stock: Floats  # other stock left over that `cover_stock` doesn't account for
    flows: Floats  # by SKU, period to the cover's end, and (stock, arrivals, demand, sales, expired)
    lost_while_late: Floats  # the sales that are lost after tonight's order is due, and before it comes
    to_expire: Floats  # the units of other stock that expire, then or later
    # As `shelf_demand`, but up to a period picked from the first `extended` ones, and in the bins of HOLDING_EDGES.
    holding_demand: Floats
    # With late deliveries, covers differ in length. These are the cover's demand that other stock can't serve, in
    # ascending bins, and each bin's share of the mean cover and of the chance that there is a cover at all.
    late_covers: Floats  # by SKU, (demand, periods, chance) and bin


def _points(paths: Floats, edges: Ints) -> Floats:
    """Sort each SKU's paths in place, and return their mean within each bin."""
    paths.sort(axis=1)
    return np.asarray(np.add.reduceat(paths, edges[:-1], axis=1) / np.diff(edges))


def _by_length(needed: Floats, periods: Floats, edges: Ints) -> Floats:
    """Return `Projection.late_covers`, given each path's unserved demand and the length of its cover."""
    order = needed.argsort(axis=1, kind="stable")
    needed, periods = (np.take_along_axis(each, order, axis=1) for each in (needed, periods))
    shares = (np.add.reduceat(each, edges[:-1], axis=1) / DRAWS for each in (periods, 1.0 * (periods > 0)))
    return np.stack([np.round(_points(needed, edges), 9), *shares], axis=1)


class _LostSales:
    """Adds up, by SKU and path, the sales that are lost from one time to another. Times may differ by path."""

    def __init__(self, count: int, start: int | Floats, stop: int | Floats) -> None:
        self.units = np.zeros((count, DRAWS))
        self._start = start
        self._stop = stop

    def add(self, period: int, flows: Flows) -> None:
        if isinstance(self._start, int):
            if self._start <= period < self._stop:
                self.units += flows.lost
            return
        # Demand is even within a period, so the lost sales are its last.
        before_stop, before_start = (
            np.maximum(flows.lost - np.clip(period + 1 - time, 0, 1) * flows.demand, 0)
            for time in (self._stop, self._start)
        )
        self.units += before_stop - before_start


def demand_paths(demand: Floats, edges: Ints, correlation: float) -> Iterator[Floats]:
    """Yield each period's demand by SKU and path, given the demand by SKU, period and bin."""
    bins = np.searchsorted(edges, draws.period_ranks(correlation, demand.shape[1]), "right") - 1
    return (demand[:, period].take(drawn, axis=1) for period, drawn in enumerate(bins))


def _mean(by_path: Floats) -> Floats:
    return np.asarray(np.broadcast_to(by_path, (len(by_path), DRAWS)).mean(axis=1))


def project(
    demand: Floats,
    position: StockPosition,
    nets_stock: Flags,
    last_period: Floats,
    timing: Timing,
    edges: Ints,
    correlation: float,
    late: LateDeliveries | None = None,
) -> Projection:
    """Return the projection of a demand that is by SKU, period and bin.

    `edges` divide the draws into those bins, and into the points that are returned. Where `nets_stock` is set, other
    stock that outlasts the demand counts as negative demand. That is needed where the size of the whole shelf matters:
    to balking, and to a salvage that differs by price break. Nothing sells after a SKU's `last_period`.

    With `late` deliveries, the cover on each path runs from the arrival of tonight's order to that of the next.
    """
    count, periods, _ = demand.shape
    end = timing.lead + timing.served
    masses = np.diff(edges) / DRAWS
    means = (demand * masses).sum(axis=2)
    flows = np.zeros((count, end, 5))
    to_expire = np.zeros(count)
    paths = demand_paths(demand, edges, correlation)
    if late is None:
        arrivals = position.arrivals
        arrival: Floats | int = timing.lead
        in_cover = _LostSales(count, timing.lead, end)
        on_shelf = _LostSales(count, timing.lead, periods)
        simulated = simulate(position.stock(), paths)
        while_late = _LostSales(count, 0, 0)
        wanted_in_cover = means[:, timing.lead : end].sum(axis=1)
    else:
        arrivals = late.arrivals.mean(axis=1)
        arrival = late.tonight.mean(axis=1)
        start, following = late.times_by_path()
        expires = start + (position.shelf_life[:, None] if timing.keeps else timing.served)
        # Goods that are cleared after their cover are on sale for all of it, whenever the next order comes.
        stop = (np.minimum(following, expires) if timing.keeps else expires).clip(max=periods)
        in_cover = _LostSales(count, start, stop)
        on_shelf = _LostSales(count, start, expires)
        simulated = late.simulated(position, paths)
        while_late = _LostSales(count, np.minimum(start, timing.lead), start)
        wanted_in_cover = np.zeros(count)
    left = np.zeros((count, DRAWS))  # as the cover ends
    # Each of the extended periods gets an equal share of the paths.
    shares = np.arange(timing.extended + 1) * DRAWS // max(timing.extended, 1)
    until_held = np.zeros((count, DRAWS * (timing.extended > 0)))
    for period, found in enumerate(simulated):
        in_cover.add(period, found)
        on_shelf.add(period, found)
        while_late.add(period, found)
        expired = np.zeros(count) if found.carried is found.left else _mean(found.left) - _mean(found.carried)
        to_expire += expired
        if period < end:
            opening = _mean(found.opening)
            sales = opening + arrivals[:, period] - _mean(found.left)
            flows[:, period] = np.column_stack([opening, arrivals[:, period], means[:, period], sales, expired])
        if late is not None:
            left = np.where(period < stop, found.left, left)
            share_covered = np.clip(stop - period, 0, 1) - np.clip(start - period, 0, 1)
            wanted_in_cover += (share_covered.clip(0) * found.demand).mean(axis=1)
        elif period == end - 1:
            left = found.left
        if 0 <= (step := period - timing.lead) < timing.extended:
            share = slice(*shares[step : step + 2])
            until_held[:, share] = on_shelf.units[:, share]

    needed = in_cover.units
    unserved = on_shelf.units
    to_expire += _expiring_later(found.carried, position, means, last_period)
    late_covers = np.empty((count, 3, 0)) if late is None else _by_length(needed, (stop - start).clip(0), edges)
    netted = left * ((needed == 0) & nets_stock[:, None])
    needed -= netted
    cover_stock = np.round(np.maximum(wanted_in_cover - needed.mean(axis=1), 0), 9)
    shelf_demand = np.empty((count, 0))
    if timing.keeps:
        rest = np.minimum(arrival + position.shelf_life, last_period + 1) - periods
        if (later := np.flatnonzero(rest > 0)).size:
            wanted = _later_demand(demand[later, periods - LOOK_BEYOND : periods], masses, rest[later], correlation)
            unserved[later] += np.maximum(wanted - found.carried[later], 0)
        shelf_demand = _points(unserved, edges)
    return Projection(
        cover_demand=np.round(_points(needed, edges), 9) + cover_stock[:, None],
        shelf_demand=np.round(shelf_demand, 9),
        cover_stock=cover_stock,
        spare_stock=(left - netted).mean(axis=1),
        flows=flows.clip(0),
        lost_while_late=while_late.units.mean(axis=1),
        to_expire=np.round(to_expire, 9 if late is None else 6).clip(0),
        holding_demand=np.round(_points(until_held, HOLDING_EDGES), 9) if timing.extended else until_held,
        late_covers=late_covers,
    )


def _expiring_later(held: Floats, position: StockPosition, means: Floats, last_period: Floats) -> Floats:
    """Return the units that expire after the simulated periods, of the stock that is then `held` by SKU and path.

    That stock goes on selling at the last week's rate, for as long as its freshest lot lasts.
    """
    periods = means.shape[1]
    arrived = np.where(position.arrivals > 0, np.arange(periods) + position.shelf_life[:, None], 0)
    life = np.minimum(np.maximum(position.last_life, arrived.max(axis=1)), last_period + 1) - periods
    ending = np.flatnonzero(life < UNLIMITED_SHELF / 2)
    later_sales = means[ending, -LOOK_BEYOND:].mean(axis=1) * np.maximum(life[ending], 0)
    expiring = np.zeros(len(held))
    expiring[ending] = np.maximum(held[ending] - later_sales[:, None], 0).mean(axis=1)
    return expiring


def _later_demand(last_week: Floats, masses: Floats, periods: Floats, correlation: float) -> Floats:
    """Return by SKU and path the total demand of so many more periods like the last ones that were simulated."""
    mean = (last_week * masses).sum(axis=2, keepdims=True)
    variance = ((last_week - mean) ** 2 * masses).sum(axis=2).mean(axis=1)
    return draws.lumped(mean[..., 0].mean(axis=1), variance, periods.clip(max=1e6), correlation)

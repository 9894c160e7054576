"""Follows the stock that is on hand and on its way, without tonight's order, along every path of demand.

Stock sells oldest first, and unmet demand is lost. What is left at delivery is the random opening stock of Haji et
al.'s (6), with its distribution derived rather than given.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.maths.demand.bins import DRAWS
from newsvendor.planning.portfolio.schedule import LOOK_BEYOND
from newsvendor.planning.stock import draws
from newsvendor.planning.stock.stock_position import StockPosition


class Timing(NamedTuple):
    """The timing that the rows of a batch share, in periods. Periods count from 0."""

    lead: int
    served: int  # periods of the cover that the order lives for
    followed: int  # periods from its arrival that are simulated one by one
    keeps: bool  # the goods have a shelf life, so a leftover can sell later


class Projection(NamedTuple):
    cover_demand: Floats  # by SKU, ascending points; the cover's demand less other stock, plus `cover_stock`
    shelf_demand: Floats  # likewise: what other stock can't serve until the order expires
    cover_stock: Floats
    spare_stock: Floats  # other stock left over that `cover_stock` doesn't account for
    flows: Floats  # by SKU, period to the cover's end, and (stock, demand, sales, expired)
    to_expire: Floats  # the units of other stock that expire, then or later


def _points(paths: Floats, edges: Ints) -> Floats:
    paths.sort(axis=1)
    return np.asarray(np.add.reduceat(paths, edges[:-1], axis=1) / np.diff(edges))


def project(
    demand: Floats,
    position: StockPosition,
    nets_stock: Flags,
    last_period: Floats,
    timing: Timing,
    edges: Ints,
    correlation: float,
) -> Projection:
    """Return the projection of a demand that is by SKU, period and bin.

    `edges` divide the draws into those bins, and into the points that are returned. Where `nets_stock` is set, other
    stock that outlasts the demand counts as negative demand. That is needed where the size of the whole shelf matters:
    to balking, and to a salvage that differs by price break. Nothing sells after a SKU's `last_period`.
    """
    count = len(position.shelf_life)
    end = timing.lead + timing.served
    masses = np.diff(edges) / DRAWS
    bins = np.searchsorted(edges, draws.period_ranks(correlation, timing.lead + timing.followed), "right") - 1
    held = np.broadcast_to(position.on_hand, (count, DRAWS)).copy()
    unserved = np.zeros((count, DRAWS))
    means = (demand * masses).sum(axis=2)
    flows = np.zeros((count, end, 4))
    flows[..., 1] = means[:, :end]
    to_expire = np.zeros(count)
    expires = timing.keeps or np.isfinite(position.lasting).any()
    for period, drawn in enumerate(bins):
        before = held.mean(axis=1) if period < end else 0
        held += position.arrivals[:, period, None]
        held -= demand[:, period].take(drawn, axis=1)
        if period >= timing.lead:
            unserved -= np.minimum(held, 0)
        np.maximum(held, 0, out=held)
        unsold = held.mean(axis=1) if period < end or expires else 0
        if period == end - 1:
            needed = unserved.copy()
            left = held.copy()
        expired: Floats | float = 0.0
        if expires:
            np.minimum(held, position.fresh_after(period), out=held)
            to_expire += (expired := unsold - held.mean(axis=1))
        if period < end:
            flows[:, period, 0] = before
            flows[:, period, 2] = before + position.arrivals[:, period] - unsold
            flows[:, period, 3] = expired

    # What is still held goes on selling at the last week's rate, for as long as its freshest lot lasts.
    arrived = np.where(position.arrivals[:, : len(bins)] > 0, np.arange(len(bins)) + position.shelf_life[:, None], 0)
    life = np.minimum(np.maximum(position.last_life, arrived.max(axis=1)), last_period + 1) - len(bins)
    if (ending := np.flatnonzero(np.isfinite(life))).size:
        later_sales = means[ending, -LOOK_BEYOND:].mean(axis=1) * np.maximum(life[ending], 0)
        to_expire[ending] += np.maximum(held[ending] - later_sales[:, None], 0).mean(axis=1)
    netted = left * ((needed == 0) & nets_stock[:, None])
    spare = (left - netted).mean(axis=1)
    needed = needed - netted
    stock = np.maximum(means[:, timing.lead : end].sum(axis=1) - needed.mean(axis=1), 0)
    rest = np.where(
        timing.keeps, np.minimum(position.shelf_life, last_period + 1 - timing.lead) - timing.followed, 0
    ).clip(max=1e6)
    if (later := np.flatnonzero(rest > 0)).size:
        last = demand[later, len(bins) - LOOK_BEYOND : len(bins)]
        mean = (last * masses).sum(axis=2, keepdims=True)
        variance = ((last - mean) ** 2 * masses).sum(axis=2).mean(axis=1)
        lumped = draws.lumped(mean[..., 0].mean(axis=1), variance, rest[later], correlation)
        unserved[later] += np.maximum(lumped - held[later], 0)
    stock = np.round(stock, 9)
    shelf_demand = _points(unserved, edges) if timing.keeps else np.empty((count, 0))
    return Projection(
        np.round(_points(needed, edges), 9) + stock[:, None],
        np.round(shelf_demand, 9),
        stock,
        spare,
        flows.clip(0),
        np.round(to_expire, 9).clip(0),
    )

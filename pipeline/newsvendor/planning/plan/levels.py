"""Works out the reorder point and the order-up-to level that come closest to the nightly policy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, ignore_float_errors
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.demand.families.lognormal import Lognormal
from newsvendor.maths.demand.families.negative_binomial import NegativeBinomial
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.cycles.terms import OrderTerms
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.batch_requirement import LATER_ORDERS

_BISECTIONS = 22
_NIGHTS = np.arange(14.0)
_USUAL_SHARE = 0.7  # of the median demand of those nights' covers
_FEW_UNITS = 50  # Below this mean, it matters that demand comes in whole units.
_ANY_AMOUNT = 0.01  # of the demand, as the least order of goods that need no packs


@ignore_float_errors
def min_max(portfolio: Portfolio, timeline: Timeline) -> tuple[Floats, Floats]:
    """Return the reorder point and the order-up-to level of rows that all keep, or 0 for both if none pays.

    The reorder point is the most stock at which an order saves more over the next cover than it costs to place a cover
    early. An order is placed at or below it, and is rounded up to whole packs.
    """
    rows = portfolio.rows
    terms = OrderTerms.of(portfolio)
    cover = schedule.deliveries(rows, timeline.period)["usual_cover"].to_numpy()[:, None] * 1.0
    outlook = _on_a_usual_night(portfolio, timeline, cover)
    in_cover = outlook.until(cover)
    until_expiry = outlook.until(terms.shelf_life)
    cover_demand = outlook.mean(cover)
    # Levels go in steps of one unit, or of one pack if that is less.
    unit = np.where(terms.pack > 0, np.minimum(terms.pack, terms.good), _ANY_AMOUNT * in_cover.mean)
    pays_each_cover = (terms.order_cost > 0) & ~terms.has_cycle
    order = np.max([terms.steady_order, terms.least, unit, cover_demand * pays_each_cover], axis=0)
    order = np.minimum(terms.in_packs(order), terms.most)
    holding = terms.holding_cost * (order * cover + LATER_ORDERS * outlook.lead * np.minimum(order, unit))
    short, short_in_lead = (_shortfall(each) for each in (in_cover, outlook.until(0 * cover)))

    def pays(stock: Floats, wanted: Flags) -> Flags:
        """Return whether an order pays at this stock. The answer holds only for the wanted rows."""
        saved = short(stock, wanted) - np.maximum(short(stock + order, wanted), short_in_lead(stock, wanted))
        expiring = np.minimum(cover_demand, order) * (1 - until_expiry.survival(stock + order - unit / 2))
        cost = holding + terms.overage_cost * expiring + terms.order_cost * pays_each_cover
        return np.asarray(terms.underage_cost * saved - cost > 0)

    # With a long lead, an order saves most while the stock is about what the lead needs.
    low = np.maximum(outlook.until(0 * cover).mean - order, 0)
    is_stocked = (order >= terms.least) & (cover_demand > 0)
    pays_there = pays(low, is_stocked)
    low = np.where(pays_there, low, 0)
    is_stocked &= pays_there | pays(low, is_stocked & ~pays_there)
    high = in_cover.mean + 10 * in_cover.std + unit
    step = unit / terms.good
    on_display = terms.on_display(cover_demand / cover)

    def in_steps(stock: Floats) -> Floats:
        return np.asarray(np.floor((stock + on_display) / step) * step)

    for _ in range(_BISECTIONS):
        # A row's search is over once both of its bounds give the same point.
        if not (is_open := is_stocked & (in_steps(low) != in_steps(high))).any():
            break
        middle = (low + high) / 2
        is_below = pays(middle, is_open)
        low = np.where(is_open & is_below, middle, low)
        high = np.where(is_open & ~is_below, middle, high)
    point = in_steps(low)
    level = point + (order - np.maximum(terms.pack - unit, 0)) / terms.good
    return np.round(point * is_stocked, 6)[:, 0], np.round(level * is_stocked, 6)[:, 0]


def _on_a_usual_night(portfolio: Portfolio, timeline: Timeline, cover: Floats) -> Outlook:
    """Return the outlook of the first coming night whose cover is not closed or unusually quiet, without bookings."""
    unbooked = portfolio.with_rows(portfolio.rows.with_columns(booked_so_far=pl.lit(None, pl.Float64)))
    outlook = Outlook.of(unbooked, timeline, int(cover.max()) + len(_NIGHTS))
    demand = replace(outlook, start=outlook.start + _NIGHTS).mean(cover)
    is_usual = demand >= _USUAL_SHARE * np.median(demand, axis=1, keepdims=True)
    return replace(outlook, start=_NIGHTS[(is_usual & (demand > 0)).argmax(axis=1), None])


def _shortfall(demand: Lognormal) -> Callable[[Floats, Flags], Floats]:
    """Return the shortfall function, which treats a small demand as a count unless it varies too little.

    Counts are slow to work out, so the function is right only on the rows that its second argument flags.
    """
    is_count = (demand.mean > 1e-6) & (demand.mean < _FEW_UNITS) & (demand.std**2 > 0.99 * demand.mean)

    def shortfall(stock: Floats, wanted: Flags) -> Floats:
        found = demand.shortfall(stock)
        rows = is_count & wanted
        mean = demand.mean[rows]
        found[rows] = NegativeBinomial(mean, np.maximum(demand.std[rows], np.sqrt(1.001 * mean))).shortfall(stock[rows])
        return found

    return shortfall

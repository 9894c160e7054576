"""Works out the reorder point and the order-up-to level that come closest to the nightly policy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from newsvendor.common.arrays import Floats, ignore_float_errors
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.demand.families.lognormal import Lognormal
from newsvendor.maths.demand.families.negative_binomial import NegativeBinomial
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.cycles.terms import OrderTerms
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.batch_requirement import LATER_ORDERS
from newsvendor.schemas.working_columns import HAS_CYCLE, STEADY_ORDER

_BISECTIONS = 22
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
    outlook = Outlook.of(portfolio, timeline, int(cover.max()))
    in_cover = outlook.until(cover)
    until_expiry = outlook.until(terms.shelf_life)
    wanted = outlook.mean(cover)
    has_cycle, steady = (
        rows[name].fill_null(0).to_numpy()[:, None] * 1.0 if name in rows else 0 * cover
        for name in (HAS_CYCLE, STEADY_ORDER)
    )
    unit = np.where(terms.pack > 0, np.minimum(terms.pack, terms.good), _ANY_AMOUNT * in_cover.mean)
    order = np.minimum(terms.in_packs(np.maximum(np.maximum(steady * terms.good, terms.least), unit)), terms.most)
    holding = terms.holding_cost * (order * cover + LATER_ORDERS * outlook.lead * np.minimum(order, unit))
    short, short_before = (_shortfall(each) for each in (in_cover, outlook.until(0 * cover)))

    def pays(stock: Floats) -> Floats:
        lacking = short(stock)
        saved = lacking - np.maximum(short(stock + order), short_before(stock))
        expiring = np.minimum(wanted, order) * (1 - until_expiry.survival(stock + order - unit / 2))
        cost = holding + terms.overage_cost * expiring + terms.order_cost * (1 - has_cycle)
        return np.asarray(terms.underage_cost * saved - cost)

    # With a long lead, an order saves most while the stock is about what the lead needs.
    low = np.maximum(outlook.until(0 * cover).mean - order, 0)
    low = np.where(pays(low) > 0, low, 0)
    is_stocked = (pays(low) > 0) & (order >= terms.least) & (wanted > 0)
    high = in_cover.mean + 10 * in_cover.std + unit
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = pays(middle) > 0
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    step = unit / terms.good
    point = np.floor((low + terms.on_display(wanted / cover)) / step) * step
    level = point + (order - np.maximum(terms.pack - unit, 0)) / terms.good
    return np.round(point * is_stocked, 6)[:, 0], np.round(level * is_stocked, 6)[:, 0]


def _shortfall(demand: Lognormal) -> Callable[[Floats], Floats]:
    """Return the demand's shortfall function, as a count where it has few units and is at least as wide as chance."""
    rows = np.flatnonzero((demand.mean > 1e-6) & (demand.mean < _FEW_UNITS) & (demand.std**2 > 0.99 * demand.mean))
    mean = demand.mean[rows, 0]
    counts = NegativeBinomial(mean, np.maximum(demand.std[rows, 0], np.sqrt(1.001 * mean)))

    def shortfall(stock: Floats) -> Floats:
        found = demand.shortfall(stock)
        found[rows, 0] = counts.shortfall(stock[rows, 0])
        return found

    return shortfall

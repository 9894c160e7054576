"""Chooses each row's cycle by its own order cost, minimum and price breaks, and tables what other cycles cost it.

The long-run cost of a period is that of the cheapest steady cycle. Tonight's cycle is the one that costs least beyond
that, from tonight's stock (after Zheng and Federgruen, 1991).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays, ratio, spread_out
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.models.unit_costs import overage_cost, underage_cost
from newsvendor.planning.analysis.solution import solve_valid, with_fixed_orders
from newsvendor.planning.cycles.lengths import at, cheapest, cycle_lengths, is_due, last_cycles_cost
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.cycles.running_costs import RunningCosts
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import CoverDemand, NetRequirement, PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.stock_position import arrivals_of
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.working_columns import POSITION

_TYPICAL_PERIODS = 28  # over which demand is averaged, to weigh a discount


@dataclass(frozen=True)
class CycleCurves(RowArrays):
    """What each row adds to a group that next orders after each candidate cycle. Money is for one period.

    The first candidate is the row's usual cover. Units are as ordered, before yield.
    """

    position: Ints
    # These are by row and candidate.
    lengths: Floats
    cost: Floats  # in the long run
    lost_margin: Floats  # if nothing is ordered tonight
    units: Floats  # of tonight's order
    early_cost: Floats  # of ordering those a period sooner
    needed: Floats  # the good units that the cycle calls for; below 0 for a surplus
    later_demand: Floats  # of a period after the cycle
    # These are by row.
    own_pick: Ints  # the candidate that its own terms call for tonight
    own_saving: Floats  # against ordering once a cover; NaN if that would not reach its minimum
    has_own_cycle: Flags
    is_due: Flags  # by its own terms
    is_forced: Flags  # A fixed order, a booking or a fill rate needs an order tonight.
    keeps: Flags
    shelf_life: Floats
    selling: Floats  # the periods from its order's arrival until selling ends
    margin: Floats  # of the whole demand of its usual cover
    demand: Floats  # in a typical period
    holding_cost: Floats
    unit_cost: Floats


@dataclass(frozen=True)
class _Offer:
    """A row's terms for its good units. Each has one column, but `starts` and `costs` have one for each price."""

    good: Floats  # the share of units that arrive good
    pack: Floats
    least: Floats
    most: Floats
    order_cost: Floats
    starts: Floats  # infinite where a row has fewer prices
    costs: Floats

    @classmethod
    def of(cls, portfolio: Portfolio) -> _Offer:
        rows = portfolio.rows
        good = _column(rows, "yield_rate")
        breaks = portfolio.get(PriceBreakLines)
        starts = np.full((rows.height, 1 + (breaks.counts.max() if breaks else 0)), np.inf)
        starts[:, 0] = 0
        costs = np.repeat(_column(rows, "unit_cost"), starts.shape[1], axis=1)
        if breaks:
            cells = breaks.owner, 1 + spread_out(breaks.counts)[1]
            starts[cells] = breaks.min_quantity
            costs[cells] = breaks.unit_cost
        pack, least, most = (_column(rows, name, np.inf) * good for name in ("pack_size", "min_order", "max_order"))
        return cls(good, pack, np.maximum(least, pack), most, _column(rows, "order_cost"), starts * good, costs / good)

    def in_packs(self, units: Floats) -> Floats:
        """Return so many units rounded up to whole packs."""
        return np.where(self.pack > 0, np.ceil(ratio(units, self.pack, 0.0) - 1e-9) * self.pack, units)

    def prices(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the least order at each price, and that price."""
        for start, cost in zip(self.starts.T, self.costs.T, strict=True):
            yield np.maximum(start[:, None], self.least), cost[:, None]


def _column(rows: pl.DataFrame, name: str, blank: float = np.nan) -> Floats:
    return numbers(rows, name, blank)[:, None]


def curves_of_keeping(portfolio: Portfolio, timeline: Timeline, longest: int) -> CycleCurves:
    """Return the curves of projected rows that all keep."""
    rows = portfolio.rows
    requirement = portfolio.get(NetRequirement)
    assert requirement is not None
    offer = _Offer.of(portfolio)
    outlook = Outlook.of(portfolio, timeline, longest)
    selling = outlook.end - outlook.lead
    lengths = cycle_lengths(rows, timeline.period, longest, selling)
    usual = lengths[:, :1]
    shelf_life = _column(rows, "shelf_periods")
    lowest = offer.costs.min(axis=1, keepdims=True)
    underage = np.maximum(underage_cost(_column(rows, "price"), _column(rows, "shortage_penalty"), lowest), 0)
    overage = np.maximum(overage_cost(lowest, _column(rows, "salvage")), 0)
    running = RunningCosts(outlook, lengths, shelf_life, _column(rows, "holding_cost"), underage, overage)
    typical_periods = np.clip(np.minimum(shelf_life, selling), 1, _TYPICAL_PERIODS)
    typical = outlook.mean(typical_periods) / typical_periods

    rate, paid = _steady(running, offer, typical)
    has_fixed_cost = rows.select(terms.HAS_ORDER_TERMS).to_numpy() | (paid < offer.costs[:, :1])
    is_allowed = ((lengths <= shelf_life) & has_fixed_cost) | (lengths == usual)
    own_rate = np.where(is_allowed, rate, np.inf)
    steady = cheapest(own_rate)
    usual_price = at(paid, steady)
    long_run = at(rate, steady) - (usual_price - lowest) * typical

    position = _positions(portfolio, requirement, outlook.lead + lengths, timeline.period)
    # Customers start to balk before the shelf is empty, so the threshold is kept in stock if that pays.
    threshold = _column(rows, "balk_threshold")
    balks = 1 - _column(rows, "balk_sale_rate")
    display = threshold * (balks * underage * typical > running.holding_cost * threshold)
    units, cost = _tonight(running, offer, position - display, usual_price)
    extra_cost = cost - long_run * lengths + last_cycles_cost(own_rate, lengths, selling)
    # A row that no cycle makes worth stocking is left to its model, for one cover.
    whole_margin = underage * running.demand / lengths
    pays = (own_rate < whole_margin).any(axis=1)
    pick = cheapest(np.where(is_allowed, extra_cost, np.inf)) * pays
    steady *= pays

    def units_lost(below: Floats) -> Floats:
        later = np.where(lengths == usual, 0, running.lost_without_order(np.maximum(position - below, 0)))
        return np.maximum(later, _short_in_cover(portfolio, requirement, below))

    lost = units_lost(0 * threshold)
    if balks.any():
        lost += balks * (units_lost(threshold) - lost)
    fixed = _column(rows, "fixed_order")
    may_order = np.isnan(fixed) & ~requirement.no_delivery[:, None] & (offer.least <= offer.most)
    lost_rate = may_order * underage * lost / lengths
    candidates = np.arange(lengths.shape[1])
    is_own_longer = candidates < pick[:, None]
    units = np.where(is_own_longer, at(units, pick), units)
    early_cost = running.of_ordering_early(units, position + units)
    is_forced = _is_forced(rows, requirement, lost[:, 0], running.demand[:, 0])
    cycle = at(lengths, np.maximum(pick, steady))
    margin = may_order * underage * running.demand[:, :1] / usual
    fixed_cost = np.maximum(offer.order_cost, running.holding_cost * typical * cycle**2 / 2)
    due = is_due(lost_rate, lengths, cycle, at(early_cost, pick), fixed_cost)
    # A shelf that is mostly empty never waits. Its model then says whether an order earns back its fixed costs.
    due |= is_forced | (lost_rate > margin / 2)[:, 0]
    has_own_cycle = (cycle > usual)[:, 0] & np.isnan(fixed[:, 0])
    # A first pack or a minimum order joins a group's order only if it saves more than it costs to hold.
    is_ordered = (lost_rate > early_cost) | (~is_own_longer & (units > offer.in_packs(offer.least)))
    is_ordered = may_order & (is_ordered | is_forced[:, None])
    reaches_minimum = running.served_demand[:, :1] >= _column(rows, "min_order") * offer.good
    return CycleCurves(
        position=rows[POSITION].to_numpy(),
        lengths=lengths,
        cost=np.where(candidates < steady[:, None], at(rate, steady), rate),
        lost_margin=lost_rate,
        units=units * is_ordered / offer.good + np.nan_to_num(fixed),
        early_cost=early_cost * is_ordered,
        needed=running.best_level + display - position,
        later_demand=running.later_demand,
        own_pick=pick * has_own_cycle,
        own_saving=np.where(
            reaches_minimum, np.minimum(rate[:, :1], at(whole_margin, steady)) - at(rate, steady), np.nan
        )[:, 0],
        has_own_cycle=has_own_cycle,
        is_due=due,
        is_forced=is_forced,
        keeps=np.ones(rows.height, dtype=bool),
        shelf_life=shelf_life[:, 0],
        selling=selling[:, 0],
        margin=margin[:, 0],
        demand=(typical * (underage > 0) / offer.good)[:, 0],
        holding_cost=(running.holding_cost * offer.good)[:, 0],
        unit_cost=(usual_price * offer.good)[:, 0],
    )


def _steady(running: RunningCosts, offer: _Offer, typical: Floats) -> tuple[Floats, Floats]:
    """Return the cost of a period if each cycle is repeated, with any discount missed, and the price then paid."""
    sold = running.served_demand
    lowest = offer.costs.min(axis=1, keepdims=True)
    rate = np.full(sold.shape, np.inf)
    paid = np.repeat(offer.costs[:, :1], sold.shape[1], axis=1)
    # With no order cost, a pack that outlasts the cycle is simply bought less often, and half of it is held.
    skips_cycles = offer.order_cost == 0
    for least, price in offer.prices():
        is_one_pack = skips_cycles & (least == offer.pack)
        extra = np.maximum(least - sold, 0)
        cost = running.at_level(running.best_level + extra / (1 + is_one_pack)) + offer.order_cost
        own = (cost + running.of_spare(extra) * ~is_one_pack) / running.lengths + (price - lowest) * typical
        is_better = (own < rate) & np.isfinite(least)
        rate = np.where(is_better, own, rate)
        paid = np.where(is_better, price, paid)
    # No order is larger than `max_order`, so a cycle that needs more loses the rest.
    return rate + running.underage_cost * np.maximum(sold - offer.most, 0) / running.lengths, paid


def _tonight(running: RunningCosts, offer: _Offer, position: Floats, usual_price: Floats) -> tuple[Floats, Floats]:
    """Return the best order for each cycle, and that cycle's cost. Any unit left is worth the `usual_price`."""
    needed = running.best_level - position
    best = np.zeros(needed.shape)
    least_cost = np.full(needed.shape, np.inf)
    for least, price in offer.prices():
        units = np.minimum(offer.in_packs(np.maximum(needed - offer.pack / 2, least)), offer.most)
        cost = running.at_level(position + units) + running.of_spare(units - needed - offer.pack / 2)
        cost += offer.order_cost + (price - usual_price) * units
        is_better = (cost < least_cost) & (least <= offer.most)
        best = np.where(is_better, units, best)
        least_cost = np.where(is_better, cost, least_cost)
    return best, least_cost


def _positions(portfolio: Portfolio, requirement: NetRequirement, ends: Floats, period: str) -> Floats:
    """Return the demand that other stock accounts for by these times, with what is lost before the order arrives."""
    periods = int(np.ceil(ends.max()))
    arrived = arrivals_of(portfolio, period, periods).cumsum(axis=1)
    arrived = np.take_along_axis(arrived, (np.ceil(ends) - 1).clip(0).astype(np.int64), axis=1)
    held = numbers(portfolio.rows, "opening_stock") + requirement.lost_before_arrival - requirement.stock_to_expire
    return np.asarray(np.maximum(held[:, None] + arrived, 0))


def _short_in_cover(portfolio: Portfolio, requirement: NetRequirement, below: Floats) -> Floats:
    """Return the usual cover's demand that finds the stock `below` a level, which the projection gives exactly."""
    cover = portfolio.get(CoverDemand)
    assert cover is not None
    return cover.as_demand().shortfall(np.maximum(requirement.cover_stock - below[:, 0], 0))[:, None]


def _is_forced(rows: pl.DataFrame, requirement: NetRequirement, short: Floats, demand: Floats) -> Flags:
    fixed = numbers(rows, "fixed_order")
    misses_fill_rate = short > (1 - numbers(rows, "min_fill_rate")) * demand
    is_needed = misses_fill_rate | (numbers(rows, "booked_so_far") > requirement.stock_at_arrival)
    return np.asarray((fixed > 0) | (is_needed & np.isnan(fixed) & ~requirement.no_delivery))


def curves_of_others(portfolio: Portfolio, timeline: Timeline, longest: int) -> CycleCurves:
    """Return the curves of rows that don't keep. Each earns its gain once for each order, whenever that is placed."""
    solution = with_fixed_orders(solve_valid(portfolio)[0])
    rows = solution.rows
    gains: list[Floats | None] = []
    for batch in solution.batches:
        nothing = batch.model.resized(batch.items, batch.order, np.zeros(len(batch.items)))
        gains.append(batch.reported.textbook_profit - batch.model.profit(batch.items, nothing))
    units = solution.column([batch.reported.quantity for batch in solution.batches])
    lengths = cycle_lengths(rows, timeline.period, longest, np.full((rows.height, 1), np.inf))
    usual = lengths[:, 0]
    margin = np.nan_to_num(solution.column(gains)).clip(0) / usual
    none = np.zeros(rows.height)
    return CycleCurves(
        position=rows[POSITION].to_numpy(),
        lengths=lengths,
        cost=margin[:, None] * (1 - usual[:, None] / lengths),
        lost_margin=0 * lengths,
        units=units[:, None] + 0 * lengths,
        early_cost=0 * lengths,
        needed=0 * lengths,
        later_demand=0 * lengths,
        own_pick=none.astype(np.int64),
        own_saving=none,
        has_own_cycle=none > 0,
        is_due=none > 0,
        is_forced=numbers(rows, "fixed_order") > 0,
        keeps=none > 0,
        shelf_life=usual,
        selling=none,
        margin=none,
        demand=none,
        holding_cost=none,
        unit_cost=numbers(rows, "unit_cost"),
    )

"""Chooses each row's cycle by its own order cost, minimum and price breaks, and tables what other cycles cost it.

The long-run cost of a period is that of the cheapest steady cycle. Tonight's cycle is the one that costs least beyond
that, from tonight's stock (after Zheng and Federgruen, 1991).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays
from newsvendor.planning.cycles.lengths import at, cheapest, is_due, last_cycles_cost
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.cycles.running_costs import RunningCosts
from newsvendor.planning.cycles.terms import OrderTerms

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
    gain: Floats  # from those over the whole cycle, before any group's terms
    early_cost: Floats  # of ordering those a period sooner
    needed: Floats  # the good units that the cycle calls for; below 0 for a surplus
    later_demand: Floats  # of a period after the cycle
    steady_units: Floats  # the least that each order is for in the long run
    # These are by row.
    own_pick: Ints  # the candidate that its own terms call for tonight
    own_steady: Ints  # the one that they call for in the long run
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
class Night:
    """How things stand on the night of an order. Matrices are by row and candidate, or have one column."""

    outlook: Outlook
    lengths: Floats
    position: Floats  # the demand that other stock accounts for by the end of each candidate
    may_order: Flags
    is_forced: Flags  # by row
    # The usual cover's demand that finds the shelf empty, and below the balking threshold, if a projection gave it.
    short: tuple[Floats, Floats] | None = None


def curves_of(terms: OrderTerms, night: Night) -> CycleCurves:
    outlook = night.outlook
    lengths = night.lengths
    usual = lengths[:, :1]
    shelf_life = np.where(terms.keeps[:, None], terms.shelf_life, usual)
    running = RunningCosts(outlook, lengths, shelf_life, terms.holding_cost, terms.underage_cost, terms.overage_cost)
    typical_periods = np.clip(np.minimum(shelf_life, outlook.selling), 1, _TYPICAL_PERIODS)
    typical = outlook.mean(typical_periods) / typical_periods

    cost, paid, least = _steady(running, terms, typical)
    has_fixed_cost = terms.has_order_terms | (paid < terms.costs[:, :1])
    is_allowed = ((lengths <= shelf_life) & has_fixed_cost) | (lengths == usual)
    allowed_cost = np.where(is_allowed, cost, np.inf)
    whole_margin = terms.underage_cost * running.demand / lengths
    # A row that no cycle makes worth stocking is left to its model, for one cover.
    pays = (allowed_cost < whole_margin).any(axis=1)
    steady = cheapest(allowed_cost) * pays
    usual_price = at(paid, steady)
    long_run = at(cost, steady) - (usual_price - terms.lowest_cost) * typical

    for_sale = night.position - terms.on_display(typical)
    units, with_order = _best_orders(running, terms, for_sale, usual_price)
    extra_cost = with_order - long_run * lengths + last_cycles_cost(allowed_cost, lengths, outlook.selling)
    pick = cheapest(np.where(is_allowed, extra_cost, np.inf)) * pays

    candidates = np.arange(lengths.shape[1])
    is_own_longer = candidates < pick[:, None]
    units = np.where(is_own_longer, at(units, pick), units)
    lost_margin = night.may_order * terms.underage_cost * _lost(running, terms, night) / lengths
    early_cost = running.of_ordering_early(units, night.position + units)
    cycle = at(lengths, np.maximum(pick, steady))
    margin = night.may_order * whole_margin[:, :1]
    fixed_cost = np.maximum(terms.order_cost, terms.holding_cost * typical * cycle**2 / 2)
    due = is_due(lost_margin, lengths, cycle, at(early_cost, pick), fixed_cost)
    # A shelf that is mostly empty never waits. Its model then says whether an order earns back its fixed costs.
    due |= night.is_forced | (lost_margin > margin / 2)[:, 0]

    # A lot that outlasts its group's cycle is ordered only if it saves more than it costs to hold until the next.
    gain = running.at_level(np.maximum(for_sale, 0)) - with_order
    gain = np.where(is_own_longer, (lost_margin - early_cost) * lengths, gain)
    is_ordered = night.may_order & ((gain > 0) | night.is_forced[:, None])
    reaches_minimum = ~terms.has_order_terms | (running.served_demand[:, :1] >= terms.least) | (least == terms.pack)
    saving = np.minimum(cost[:, :1], at(whole_margin, steady)) - at(cost, steady)
    is_own_steady = candidates < steady[:, None]
    steady_units = np.maximum(least, running.served_demand * (lengths > usual))
    return CycleCurves(
        position=terms.position,
        lengths=lengths,
        cost=np.where(is_own_steady, at(cost, steady), cost),
        lost_margin=lost_margin * terms.keeps[:, None],
        units=units * is_ordered / terms.good,
        gain=np.where(is_ordered, gain, 0),
        early_cost=early_cost * is_ordered * terms.keeps[:, None],
        needed=running.best_level - for_sale,
        later_demand=running.later_demand,
        steady_units=steady_units / terms.good,
        own_pick=pick,
        own_steady=steady,
        own_saving=np.where(reaches_minimum[:, :1], saving, np.nan)[:, 0],
        has_own_cycle=(cycle > usual)[:, 0],
        is_due=due,
        is_forced=night.is_forced,
        keeps=terms.keeps,
        shelf_life=shelf_life[:, 0],
        selling=outlook.selling[:, 0],
        margin=margin[:, 0] * terms.keeps,
        demand=(typical * (terms.underage_cost > 0) / terms.good)[:, 0],
        holding_cost=(terms.holding_cost * terms.good)[:, 0],
        unit_cost=(usual_price * terms.good)[:, 0],
    )


def _steady(running: RunningCosts, terms: OrderTerms, typical: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the cost of a period if each cycle is repeated, the price that is then paid, and the least order for it.

    The cost includes any discount that is missed.
    """
    sold = running.served_demand
    cost = np.full(sold.shape, np.inf)
    paid = terms.costs[:, :1] + 0 * sold
    smallest = terms.least + 0 * sold
    for least, price in terms.prices():
        # With no order cost, a pack that outlasts the cycle is simply bought less often, and half of it is held.
        is_one_pack = (terms.order_cost == 0) & (least == terms.pack)
        extra = np.maximum(least - sold, 0)
        of_cycle = running.at_level(running.best_level + extra / (1 + is_one_pack)) + terms.order_cost
        of_cycle += running.of_spare(extra) * ~is_one_pack
        own = of_cycle / running.lengths + (price - terms.lowest_cost) * typical
        is_better = (own < cost) & np.isfinite(least)
        cost = np.where(is_better, own, cost)
        paid = np.where(is_better, price, paid)
        smallest = np.where(is_better, least, smallest)
    # No order is larger than `max_order`, so a cycle that needs more loses the rest.
    return cost + running.underage_cost * np.maximum(sold - terms.most, 0) / running.lengths, paid, smallest


def _best_orders(
    running: RunningCosts, terms: OrderTerms, position: Floats, usual_price: Floats
) -> tuple[Floats, Floats]:
    """Return the best order for each cycle, and that cycle's cost. Any unit left is worth the `usual_price`."""
    needed = running.best_level - position
    best = np.zeros(needed.shape)
    least_cost = np.full(needed.shape, np.inf)
    for (least, price), packs_fewer in itertools.product(terms.prices(), (1, 0)):
        units = np.minimum(terms.in_packs(np.maximum(needed - packs_fewer * terms.pack, least)), terms.most)
        cost = running.at_level(position + units) + running.of_spare(units - needed - terms.pack)
        cost += terms.order_cost + (price - usual_price) * units
        is_better = (cost < least_cost) & (least <= terms.most)
        best = np.where(is_better, units, best)
        least_cost = np.where(is_better, cost, least_cost)
    return best, least_cost


def _lost(running: RunningCosts, terms: OrderTerms, night: Night) -> Floats:
    """Return the sales that each cycle loses with no order, to an empty shelf or to balking."""
    empty, thin = (
        running.lost_without_order(np.maximum(night.position - below, 0)) for below in (0, terms.balk_threshold)
    )
    if night.short:
        is_usual = night.lengths == night.lengths[:, :1]
        empty, thin = (
            np.maximum(own * ~is_usual, exact) for own, exact in zip((empty, thin), night.short, strict=True)
        )
    return empty + terms.balking_share * (thin - empty)

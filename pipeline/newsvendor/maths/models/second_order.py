"""Chooses the first order that maximises the expected profit of the first and second orders together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays, concatenated, sum_by_row
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.maths.models.outcome import Outcome, Profits
from newsvendor.maths.models.peaks import peaks
from newsvendor.maths.models.roots import BISECT, best_of, find_root, maximum
from newsvendor.maths.models.signals import Season, is_lumpy, seasons_of
from newsvendor.maths.models.tiers import Tiers, allowed_tiers, most_allowed

_SCAN = np.array([0, 0.6, 1])
_LUMPY_SCAN = np.linspace(0, 1, 9)  # A lumpy second order can give profit several peaks.
_TOLERANCE = 0.004  # as a share of the best single order
_MOST_CLIMBS = 6


@dataclass(frozen=True)
class _FillTarget(RowArrays):
    rows: Ints
    rate: Floats


def _tiers(season: Season) -> Tiers:
    """Return the ranges of allowed first orders.

    A minimum fill rate sets the smallest first order, counting the sales that the second order will serve.
    """
    items = season.items
    floor = np.zeros(len(season.items))
    if items.rules is None:
        return allowed_tiers(items)
    bound = np.flatnonzero(items.rules.min_fill_rate > 0)
    rate = items.rules.min_fill_rate
    if bound.size:

        def missing(target: _FillTarget, first: Floats) -> Floats:
            return (1 - season.outcome(target.rows, first).fill_rate) / (1 - target.rate) - 1

        mean = items.all_demand[bound]
        scale = items.demand.std[bound] + 1e-3 * items.all_demand[bound] + 1e-9
        target = _FillTarget(bound, rate[bound])
        zero = floor[bound]
        floor[bound] = find_root(missing, target, zero, zero + np.inf, mean, scale, BISECT)
    return allowed_tiers(replace(items, rules=replace(items.rules, min_fill_rate=0 * rate)), floor)


def _peak(season: Season, owner: Ints, low: Floats, high: Floats, scan: Floats) -> Floats:
    """Return the best first order in each range."""
    span = high - low
    share = maximum(
        lambda at, x: season.cautious_profit(owner[at], low[at] + x * span[at]), len(owner), scan, _TOLERANCE
    )
    return np.minimum(low + share * span, high)


def largest_first_orders(tiers: Tiers) -> Floats:
    """Return each tier's best single order. A second order only makes a large first one less useful."""
    top = tiers.low.copy()
    np.maximum.at(top, *peaks(tiers.items, tiers.low, tiers.high))
    return top


def _candidates(season: Season) -> tuple[Tiers, Floats]:
    """Return the tiers, and the best first order in each."""
    tiers = _tiers(season)
    top = largest_first_orders(tiers)
    best = top.copy()
    is_wide = (top > tiers.low) & np.isfinite(top)
    lumpy = is_lumpy(tiers.items)
    for wide, scan in ((is_wide & ~lumpy, _SCAN), (is_wide & lumpy, _LUMPY_SCAN)):
        if wide.any():
            best[wide] = _peak(season, tiers.owner[wide], tiers.low[wide], top[wide], scan)
    return tiers, best


def _best(season: Season, owner: Ints, first: Floats, *, in_packs: bool) -> Floats:
    """Return each row's best of these first orders, or the most that is allowed if it has none."""
    counts = np.bincount(owner, minlength=len(season.items))
    count = len(season.items)
    profit = np.where(np.isinf(first), np.inf, 0.0)
    contested = np.flatnonzero((counts[owner] > 1) & np.isfinite(first))
    if contested.size:
        profit[contested] = season.cautious_profit(owner[contested], first[contested])
    best = best_of(owner, first, profit, np.zeros_like(first), count)
    return np.where(counts > 0, best, most_allowed(season.items, in_packs))


def _may_peak_at_each_pack(items: Items) -> Flags:
    """Return whether profit may have a peak at each pack, since the second order comes in packs too."""
    return (items.pack_size > 0) & (is_lumpy(items) | items.demand.stepwise)


def _in_packs(season: Season, tiers: Tiers, first: Floats) -> tuple[Ints, Floats]:
    """Hill-climb from `first` to each tier's best order in whole packs.

    Return (owner rows, orders). Tiers that hold no whole-pack order are left out.
    """
    below, above = tiers.in_packs(first)
    held = np.flatnonzero(np.isfinite(below))
    tiers = tiers.take(held)
    best = below[held]
    other = above[held]
    uneven = _may_peak_at_each_pack(tiers.items)
    up = tiers.in_packs(best + tiers.items.pack_size)[0]
    other = np.where(uneven, up, other)
    climbing = np.flatnonzero((other != best) | (uneven & (tiers.high > tiers.low)))
    profit = np.zeros(len(held))
    direction = np.ones(len(held))
    if climbing.size:
        profit[climbing] = season.cautious_profit(tiers.owner[climbing], best[climbing])
    for attempt in range(_MOST_CLIMBS):
        if not climbing.size:
            break
        tried = season.cautious_profit(tiers.owner[climbing], other[climbing])
        gains = climbing[is_better := tried > profit[climbing]]
        best[gains] = other[gains]
        profit[gains] = tried[is_better]
        if attempt == 0:  # Where the upper neighbour is worse, the climb goes down instead.
            direction[climbing[~is_better]] = -1
        other = tiers.in_packs(best + direction * tiers.items.pack_size)[0]
        # With a single peak, further steps help only if a pack is about as small as the search's error.
        may_gain = uneven | (tiers.items.pack_size < 8 * _TOLERANCE * best)
        climbing = climbing if attempt == 0 else gains
        climbing = climbing[(may_gain & (other != best))[climbing]]
    return tiers.owner, best


class SecondOrder(Model):
    error_scale = 1e5

    def solve(self, items: Items) -> Decision:
        found = []
        for _, season in seasons_of(items):
            tiers, first = _candidates(season)
            found.append(_best(season, tiers.owner, first, in_packs=False))
        return Decision(np.concatenate(found))

    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        found = np.empty((2, len(items)))
        for block, season in seasons_of(items):
            tiers, first = _candidates(season)
            owner, packed = _in_packs(season, tiers, first)
            # The climb may have found a higher peak than the search did.
            uneven = _may_peak_at_each_pack(season.items)[owner]
            optimum = _best(
                season, np.append(tiers.owner, owner[uneven]), np.append(first, packed[uneven]), in_packs=False
            )
            order = _best(season, owner, packed, in_packs=True)
            found[:, block] = optimum, np.where(np.isfinite(optimum), order, optimum)
        return Decision(found[0]), Decision(found[1])

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        seasons = seasons_of(items)
        return concatenated(
            [each.outcome(np.arange(len(each.items)), decision.quantity[at], capped) for at, each in seasons]
        )

    def _cautious_profit(self, items: Items, decision: Decision) -> Floats:
        seasons = seasons_of(items)
        return np.concatenate(
            [each.cautious_profit(np.arange(len(each.items)), decision.quantity[at]) for at, each in seasons]
        )

    def profit(self, items: Items, decision: Decision) -> Floats:
        # With no caution the two profits are equal, and the cautious one is quicker to find than a whole outcome.
        return self._cautious_profit(items, decision) if items.caution is None else super().profit(items, decision)

    def cautious_profit(self, items: Items, decision: Decision, outcome: Outcome) -> Floats:
        return outcome.textbook_profit if items.caution is None else self._cautious_profit(items, decision)

    def profits_at(self, items: Items, decision: Decision, scores: Floats) -> Profits:
        return Season.of(items).profits_at(decision.quantity, scores)

    def in_stock_probability(self, items: Items, decision: Decision) -> Floats:
        found = np.empty(len(items))
        for block, season in seasons_of(items):
            later, second, owner, signals = season.second_stage(np.arange(len(season.items)), decision.quantity[block])
            in_stock = ORDER_QUANTITY.in_stock_probability(later, second)
            found[block] = sum_by_row(owner, season.chance[signals] * in_stock, len(season.items))
        return np.minimum(found, 1)

    def critical_ratio(self, items: Items, decision: Decision) -> Floats:
        """Return NaN, since no one ratio of costs decides a first order."""
        return np.full(len(items), np.nan)

    def allowed_tiers(self, items: Items, decision: Decision) -> Tiers:
        has_floor = items.rules is not None and items.rules.min_fill_rate.any()
        return _tiers(Season.of(items)) if has_floor else allowed_tiers(items)

    def orders_near(self, items: Items, decision: Decision, totals: Floats) -> tuple[Ints, Decision]:
        rows, quantity = self.allowed_tiers(items, decision).orders_near(totals)
        return rows, Decision(quantity)

"""Solves a batch of whole problems: prices first, then finer menus and exact work only where the gap is open."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from newsvendor.arrays import Flags, Floats, Ints, ratio
from newsvendor.shared_limits import exact, search
from newsvendor.shared_limits.choices import Choices
from newsvendor.shared_limits.moves import Bounds
from newsvendor.shared_limits.pricing import FREE, PAYING, fit, lowest_totals
from newsvendor.shared_limits.problem import Layer, Menu, Problem, Terms, picked

_FIRST_WIDTH, _FINE_WIDTH, _WIDEST = 16, 24, 80
_ZOOMS = (1 / 60, 1 / 500, 1 / 4_000)  # of a SKU's order, between neighbouring options
_TOP_UP_ZOOMS = (1 / 4, 1 / 16)
_NEARBY = np.arange(-6, 7)
# Gaps that are worth more work, as a share of profit.
_LONE_GAP, _OVERLAPPING_GAP, _LARGE_GAP, _FRONTIER_GAP = 5e-5, 2e-4, 1e-3, 1.5e-3
_MOST_KNAPSACK_SKUS, _MOST_INTEGER_SKUS, _FEW_SKUS, _TINY_SKUS = 1_000, 150, 60, 20


def _chosen(menu: Menu, picks: Ints) -> Menu:
    return Menu(*(picked(getattr(menu, each.name), picks) for each in fields(Menu)))


class Solver:
    """`best` holds each SKU's order. `broken`, `profit` and `bound` are by problem."""

    def __init__(self, choices: Choices, layers: list[Layer], terms: Terms, part: Ints, part_of_group: Ints) -> None:
        self._choices, self._every, nothing = choices, np.arange(len(part)), np.empty((len(part), 0))
        lows = lowest_totals(terms)
        for layer in layers:
            choices.reach(np.where(np.isfinite(lows), lows, 0).max(axis=0)[layer.group], layer.amount)
        self.problem = Problem(
            choices.menu(self._every, _FIRST_WIDTH, nothing, nothing), layers, terms, part, part_of_group
        )
        if self._hold_floors():
            self.problem = replace(self.problem, menu=choices.menu(self._every, _FIRST_WIDTH, nothing, nothing))
        self.price, self.shortfall = np.zeros((2, len(terms.fee)))
        self.sizes, self.is_lone = np.bincount(part, minlength=part_of_group.max() + 1), np.bincount(part_of_group) == 1
        self.best = _chosen(self.problem.menu, np.zeros(len(part), dtype=np.int64))
        self.broken, self.profit = self.problem.score(self.best.quantity, self.best.spend, self.best.profit)
        self.bound = np.full(len(self.profit), np.inf)

    def _hold_floors(self) -> bool:
        """Where what is forced passes a maximum by itself, it stands, and nothing else in that group is bought."""
        problem, maximum = self.problem, self.problem.terms.maximum.copy()
        for layer, use in zip(problem.layers, problem.uses, strict=True):
            least = np.where(np.isfinite(problem.menu.profit), use, np.inf).argmin(axis=1)
            over = problem.terms.is_over(problem.by_group(layer, picked(use, least)))
            rows = np.flatnonzero(over[layer.group] & (layer.amount != 0) & ~self._choices.fixed)
            self._choices.hold(rows, picked(problem.menu.quantity, least)[rows])
            maximum[over] = np.inf
        self.problem = replace(problem, terms=replace(problem.terms, maximum=maximum))
        return not np.array_equal(maximum, problem.terms.maximum)

    def _offer(self, problem: Problem, rows: Ints, picks: Ints) -> None:
        """Keeps these picks in each problem for which they are the best so far."""
        found = _chosen(problem.menu, picks)
        broken, profit = problem.score(found.quantity, found.spend, found.profit)
        better = (broken < self.broken) | ((broken == self.broken) & (profit > self.profit))
        better &= problem.by_part(np.ones(len(rows))) > 0
        self.broken[better], self.profit[better] = broken[better], profit[better]
        for each in fields(Menu):
            getattr(self.best, each.name)[rows[better[problem.part]]] = getattr(found, each.name)[better[problem.part]]

    def _search(self, problem: Problem, rows: Ints) -> None:
        found, here = search.search(problem, self.price), np.isin(problem.part_of_group, problem.part)
        self.price[here], self.shortfall[here] = found.price[here], found.shortfall[here]
        self._offer(problem, rows, found.picks)

    def _open(self) -> Flags:
        worth = np.where(
            self.is_lone, _LONE_GAP, np.where(self.sizes > _MOST_INTEGER_SKUS, _LARGE_GAP, _OVERLAPPING_GAP)
        )
        has_gap: Flags = self.bound - self.profit > worth * np.abs(self.profit) + 1e-9
        return (self.sizes > 0) & ((self.broken > 0) | has_gap)

    def _near_best(self, rows: Ints, zoom: float, width: int) -> Problem:
        """With options around the best orders so far, and those that would just use up a group's room."""
        whole, choices, held = self.problem, self._choices, self.best.quantity[rows, None]
        step = np.maximum(choices.pack[rows], zoom * np.maximum(held[:, 0], choices.own[rows]))[:, None]
        total, terms = whole.totals(self.best.quantity, self.best.spend)[0], whole.terms
        low = np.where(total >= terms.free_from, np.maximum(terms.free_from, terms.minimum), terms.minimum)
        paid, more, less = ratio(self.best.spend, self.best.quantity, choices.cheapest)[rows], [], []
        for layer in (each.take(rows) for each in whole.layers):
            amount = np.where(np.isnan(layer.amount), paid, layer.amount)
            # A hair inside, so that no way of adding it up goes over.
            more.append(ratio((terms.maximum * (1 - 1e-11) - total)[layer.group], amount, np.inf))
            less.append(ratio((total - low * (1 + 1e-11))[layer.group], amount, np.inf))
        most = np.minimum(held + np.min(more, axis=0)[:, None], choices.top[rows, None])
        near = np.minimum(held + step * _NEARBY, np.maximum(choices.top[rows, None], held))
        menu = choices.menu(rows, width, most, np.hstack([near, held - np.min(less, axis=0)[:, None]]))
        return replace(whole.take(rows), menu=menu)

    def solve(self) -> None:
        choices, part = self._choices, self.problem.part
        self._search(self.problem, self._every)
        # A top-up can lie far from the SKU's own order, where the first menu is thin.
        if (rows := np.flatnonzero(np.isin(part, self.problem.part_of_group[self.price < 0]))).size:
            for zoom in _TOP_UP_ZOOMS:
                self._search(self._near_best(rows, zoom, _FIRST_WIDTH), rows)
        wanted = self.sizes > 0
        for zoom in _ZOOMS:
            if not (rows := np.flatnonzero(wanted[part])).size:
                break
            problem = self._near_best(rows, zoom, _FINE_WIDTH)
            self._search(problem, rows)
            bound, by_mode = search.bound(problem, self.price, choices, rows)
            self.bound[wanted] = np.minimum(self.bound, bound)[wanted]
            before = self.profit.copy()
            self._settle(wanted & self._open(), zoom, by_mode)
            # The next menu is centred on the new orders, and may hold better ones still.
            has_moved = ~self.is_lone & (self.profit > before)
            # A finer menu helps only where this one stepped over whole packs.
            is_coarse = ~choices.fixed & (zoom * np.maximum(self.best.quantity, choices.own) > choices.pack)
            wanted = self._open() & (has_moved | (self.problem.by_part(is_coarse.astype(np.float64)) > 0))

    def _settle(self, wanted: Flags, zoom: float, by_mode: Floats) -> None:
        small = self.sizes <= np.where(self.is_lone, _MOST_KNAPSACK_SKUS, _MOST_INTEGER_SKUS)
        for width, sized in ((_WIDEST, self.sizes <= _FEW_SKUS), (_FINE_WIDTH, self.sizes > _FEW_SKUS)):
            if not (rows := np.flatnonzero((wanted & small & sized)[self.problem.part])).size:
                continue
            problem, is_whole = self._near_best(rows, zoom, width), self._choices.fits_whole(rows, width)
            picks = np.abs(problem.menu.quantity - self.best.quantity[rows, None]).argmin(axis=1)
            for places in _members(problem.part):
                one, number = problem.take(places), problem.part[places[0]]
                found = self._lone_picks(one, by_mode) if self.is_lone[number] else None
                if found is None:
                    found, bound = exact.integer_picks(one)
                    if is_whole[places].all():
                        self.bound[number] = min(self.bound[number], bound)
                picks[places] = picks[places] if found is None or not found.size else found
            self._offer(problem, rows, picks)

    def _lone_picks(self, problem: Problem, by_mode: Floats) -> Ints | None:
        """Empty if nothing beats the best so far. None if both of its bounds are in play, which a knapsack can't do."""
        terms, number = problem.terms, problem.part[0]
        # A SKU that adds nothing to the total is in no group, and "no group" has the highest number.
        group, place = min((each.group.min(), place) for place, each in enumerate(problem.layers))
        use, profit, high = problem.uses[place], problem.menu.profit, terms.maximum[group]
        best, worth = np.empty(0, dtype=np.int64), -np.inf if self.broken[number] else self.profit[number]
        for mode in (FREE, PAYING):
            if by_mode[mode, group] <= worth + 1e-9 * abs(self.profit[number]):
                continue
            low, fee = lowest_totals(terms)[mode, group], terms.fee[group] * (mode == PAYING)
            is_over = picked(use, profit.argmax(axis=1)).sum() > high
            found = exact.knapsack_picks(profit, use if is_over else -use, high if is_over else -low, worth + fee)
            if found is not None:
                if not low * (1 - 1e-12) <= picked(use, found).sum() <= high * (1 + 1e-12):
                    return None
                best, worth = found, picked(profit, found).sum() - fee
        return best

    def profits_at(self, levels: Floats, exactly: int) -> Floats:
        """For lone maximums on spend, in the first layer: the reported profit within each level, by group and level.

        The first `exactly` levels are settled where prices leave a gap.
        """
        whole, profits = self.problem, np.full(levels.shape, np.nan)
        wanted = ~np.isnan(levels[whole.layers[0].group]).all(axis=1)
        # In a tiny group, one order that the menu lacks would show.
        is_tiny = (self.sizes <= _TINY_SKUS)[whole.part]
        for width, sized in ((_WIDEST, is_tiny), (_FINE_WIDTH, ~is_tiny)):
            if (rows := np.flatnonzero(wanted & sized)).size:
                problem = self._near_best(rows, 2 * _ZOOMS[0], width)
                groups = np.unique(problem.layers[0].group)
                profits[groups] = _profits_within(problem, levels, exactly)[groups]
        return profits


def _profits_within(problem: Problem, levels: Floats, exactly: int) -> Floats:
    menu, layer, profits = problem.menu, problem.layers[0], np.full(levels.shape, np.nan)
    for column, level in enumerate(levels.T):
        bounds = Bounds(menu.spend, layer.group, np.zeros(len(level)), np.where(np.isnan(level), np.inf, level))
        picks, price, *_ = fit(menu.profit, bounds)
        priced = menu.profit - price[layer.group, None] * menu.spend
        found = problem.by_group(layer, picked(menu.profit, picks))
        gap = problem.by_group(layer, priced.max(axis=1)) + price * level - found
        lumpy = np.flatnonzero(np.take(gap > _FRONTIER_GAP * np.abs(found), layer.group) & (column < exactly))
        for places in (lumpy[each] for each in _members(layer.group[lumpy])):
            group = layer.group[places[0]]
            better = exact.knapsack_picks(menu.profit[places], menu.spend[places], level[group], found[group])
            picks[places] = picks[places] if better is None else better
        profits[:, column] = problem.by_group(layer, picked(menu.reported, picks)) + 0 * level
    return profits


def _members(numbers: Ints) -> list[Ints]:
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []

"""Chooses the tier of every group break, and bounds the profit of all choices.

A component with one group break tries each tier. Where limits link several, each group takes the tier that is best at
the limits' shadow prices. Near ties are then tried the other way, and a shortlist goes to the integer program.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, indices_by_value, ratio
from newsvendor.planning.limits import integer_program, search, shortlist
from newsvendor.planning.limits.group_breaks import TieredProblem
from newsvendor.planning.limits.pricing import PAYING, modes_of
from newsvendor.planning.limits.problem import Candidates, Problem, picked
from newsvendor.planning.limits.shadow_price import narrow_bracket
from newsvendor.planning.limits.solver import Solver

_WIDE = 80
_NARROW = 24
_MOST_WIDE_SKUS = 400
_BISECTIONS = 14
_TRIALS = 10
_GAP, _LARGE_GAP = 1e-4, 1e-3  # gaps that are worth more work, as a share of profit


class _Best:
    """The best orders so far, with the tiers that they reach. `broken`, `profit` and `bound` are by component."""

    def __init__(self, tiered: TieredProblem, least: Solver, tier: Ints) -> None:
        self._tiered = tiered
        self.tier = tier.copy()
        self.quantity = least.best.quantity.copy()
        self.broken = least.broken.copy()
        self.profit = least.profit.copy()
        self.bound = np.full(len(self.profit), np.inf)
        self.price = np.zeros(len(tier))

    def keep(self, rows: Ints, quantity: Floats, tier: Ints, score: tuple[Floats, Floats], price: Floats) -> None:
        """Keep these SKUs' orders in each component for which they are the best so far."""
        broken, profit = score
        component = self._tiered.component[rows]
        better = (broken < self.broken) | ((broken == self.broken) & (profit > self.profit))
        better &= np.bincount(component, minlength=len(better)) > 0
        self.broken[better] = broken[better]
        self.profit[better] = profit[better]
        groups = better[self._tiered.component_of_group]
        self.tier[groups] = tier[groups]
        self.price[groups] = price[groups]
        self.quantity[rows[better[component]]] = quantity[better[component]]


class _Choice(NamedTuple):
    """What each group break would do at some prices of the other limits."""

    worth: Floats  # by tier and group
    picks: Ints  # by tier and SKU
    price: Floats  # by tier and group: the shadow price of the tier's own range

    @property
    def tier(self) -> Ints:
        return np.asarray(self.worth.argmax(axis=0))


class _LinkedGroups:
    """The search for components with several group breaks. Every tier has the same candidates, at its own costs."""

    def __init__(self, tiered: TieredProblem, solvers: list[Solver], best: _Best, rows: Ints, width: int) -> None:
        self._tiered = tiered
        self._solvers = solvers
        self._best = best
        self._rows = rows
        self._width = width
        self._group = tiered.layers[-1].group[rows]
        self._deepest = tiered.tiers.deepest
        self._worthwhile = _GAP if width == _WIDE else _LARGE_GAP
        self._list(np.column_stack([each.allowed.own[rows] for each in solvers]))

    def _list(self, wanted: Floats) -> None:
        """List the candidates, with these orders among them."""
        rows = self._rows
        floor = _floors(self._tiered)
        found = self._solvers[-1].allowed.candidates(rows, self._width, wanted[:, :0], wanted)
        self._by_tier = []
        for solver in self._solvers:
            terms = solver.problem.terms
            terms = replace(terms, minimum=np.maximum(terms.minimum, floor))
            candidates = solver.allowed.priced(rows, found.quantity, np.isfinite(found.profit))
            self._by_tier.append(replace(solver.problem.take(rows), candidates=candidates, terms=terms))

    def _at(self, tier: Ints) -> Problem:
        """Return the problem with each group's candidates costed at this tier, but without the tier's bounds."""
        of_rows = tier[self._group]
        every = np.arange(len(self._rows))
        figures = zip(*(vars(each.candidates).values() for each in self._by_tier), strict=True)
        candidates = Candidates(*(np.array(each)[of_rows, every] for each in figures))
        return replace(self._by_tier[0], candidates=candidates, terms=self._tiered.terms)

    def _choice(self, price: Floats) -> _Choice:
        found = []
        for tier, problem in enumerate(self._by_tier):
            value = search.priced_value(problem, price, len(problem.layers) - 1)
            modes = modes_of(problem, problem.layers[-1], problem.uses[-1], value)
            picks = modes.picks[modes.best[self._group], np.arange(len(value))]
            worth = np.where(tier <= self._deepest, modes.worth.max(axis=0), -np.inf)
            found.append((worth, picks, (modes.price * modes.reachable)[PAYING]))
        return _Choice(*(np.array(each) for each in zip(*found, strict=True)))

    def _priced(self, price: Floats, index: int) -> tuple[Floats, Floats]:
        """Bisect the prices of one layer's maximums. Return (prices at which they just fit, prices just too low)."""
        problem = self._by_tier[0]
        maximum = self._tiered.terms.maximum
        layer = problem.layers[index]
        every = np.arange(len(self._rows))
        uses = np.array([each.uses[index] for each in self._by_tier])
        free = problem.candidates.profit.argmax(axis=1)
        earned, used = (np.abs(picked(each, free)) for each in (problem.candidates.profit, uses[0]))
        scale = ratio(problem.by_group(layer, earned), problem.by_group(layer, used), 1.0) + 1e-9
        here = np.isin(np.arange(len(price)), layer.group) & np.isfinite(maximum)

        def at(multiplier: Floats) -> Floats:
            return np.where(here, scale * ratio(1 - multiplier, multiplier, 2.0**_BISECTIONS), price)

        def fits(multiplier: Floats) -> Flags:
            choice = self._choice(at(multiplier))
            tier = choice.tier[self._group]
            return problem.by_group(layer, uses[tier, every, choice.picks[tier, every]]) <= maximum

        low = fits(np.ones(len(price))).astype(np.float64)
        high = np.ones(len(price))
        low, high = narrow_bracket(fits, low, high, 0 if low.all() else _BISECTIONS)
        return at(low), at(high)

    def _keep(self, tier: Ints, picks: Ints, price: Floats) -> None:
        """Keep these picks where they are best, at the tiers that they really reach."""
        tiers = self._tiered.tiers
        problem = self._at(tier)
        total = problem.by_group(problem.layers[-1], picked(problem.uses[-1], picks)) / tiers.paid(tier)
        problem = self._at(reached := tiers.reached(total))
        found = problem.candidates.at(picks)
        self._best.keep(
            self._rows, found.quantity, reached, problem.score(found.quantity, found.spend, found.profit), price
        )

    def _try(self, tier: Ints, price: Floats) -> Floats:
        """Search the orders at these tiers, and return the prices found."""
        found = search.search(replace(self._at(tier), terms=self._tiered.tiers.within(self._tiered.terms, tier)), price)
        self._keep(tier, found.picks, found.price)
        return found.price

    def _bound(self, price: Floats) -> tuple[Floats, Floats]:
        """Return the profit bound by component, and by tier and group how much choosing that tier lowers it."""
        last = len(self._tiered.layers) - 1
        found = [
            search.layer_bound(problem, price, solver.allowed, self._rows, last)
            for problem, solver in zip(self._by_tier, self._solvers, strict=True)
        ]
        worth = np.where(np.arange(len(found))[:, None] <= self._deepest, [each.of_groups for each in found], -np.inf)
        bound = np.bincount(self._tiered.component_of_group, worth.max(axis=0)) + found[0].of_others
        return bound, worth.max(axis=0) - worth

    def _gaps(self, bound: Floats) -> Floats:
        """Return how much each component might still gain, or 0 if that isn't worth more work."""
        best = self._best
        gap = np.where(best.broken > 0, np.inf, bound - best.profit)
        return np.where(gap > self._worthwhile * np.abs(best.profit), gap, 0)

    def solve(self) -> None:
        best = self._best
        terms = self._tiered.terms
        of_group = self._tiered.component_of_group
        capped = [at for at, each in enumerate(self._by_tier[0].layers) if np.isfinite(terms.maximum[each.group]).any()]
        price = too_low = np.zeros(len(of_group))
        for index in capped * (3 if len(capped) > 1 else 1):
            price, too_low = self._priced(price, index)
        # Finer candidates go around each tier's orders at these prices.
        quantity = self._by_tier[0].candidates.quantity
        pack = self._solvers[0].allowed.pack[self._rows, None]
        centres = np.column_stack([picked(quantity, picks) for picks in self._choice(price).picks])
        step = np.maximum(pack, centres / 100)
        self._list(np.hstack([centres + away * step for away in range(-2, 3)]))

        choice = self._choice(price)
        found = self._try(choice.tier, price)
        for tier in (self._choice(too_low).tier, self._choice(found).tier, np.zeros_like(choice.tier)):
            if not np.array_equal(tier, choice.tier):
                self._try(tier, price)
        bound, regret = self._bound(price)
        here = np.unique(self._tiered.component[self._rows])
        best.bound[here] = np.minimum(bound, self._bound(best.price)[0])[here]

        untried = np.where(terms.is_tier & np.isin(of_group, here), regret, np.inf)
        for _ in range(_TRIALS):
            untried[best.tier, np.arange(len(of_group))] = np.inf
            least = untried.min(axis=0)
            if not (groups := np.flatnonzero(least < self._gaps(bound)[of_group])).size:
                break
            groups = groups[np.argsort(least[groups], kind="stable")]
            groups = groups[np.unique(of_group[groups], return_index=True)[1]]
            tier = best.tier.copy()
            tier[groups] = untried.argmin(axis=0)[groups]
            untried[tier[groups], groups] = np.inf
            self._try(tier, price)
        self._settle(price, choice.price, regret, np.where(self._gaps(best.bound) > 0, self._gaps(bound), 0))

    def _settle(self, price: Floats, own_price: Floats, regret: Floats, gap: Floats) -> None:
        """Solve each component by an integer program, over a shortlist of candidates whose regret is within its gap."""
        best = self._best
        tiered = self._tiered
        first = self._by_tier[0]
        count, width = first.candidates.profit.shape
        profits = []
        regrets = []
        for tier, problem in enumerate(self._by_tier):
            value = search.priced_value(problem, np.where(tiered.terms.is_tier, own_price[tier], price), -1)
            lost = value.max(axis=1, keepdims=True) - value
            given_up = np.where(np.arange(width) > 0, lost, 0)
            # A SKU's smallest order is also needed to drop its whole group, so its regret is weighted like a group's.
            lost[:, 0] *= shortlist.GROUP_WEIGHT
            regrets.append(lost + shortlist.GROUP_WEIGHT * regret[tier, self._group, None])
            is_live = np.maximum(given_up, regret[tier, self._group, None]) <= gap[first.component, None]
            is_live &= (tier <= self._deepest[self._group])[:, None]
            profits.append(np.where(is_live, problem.candidates.profit, -np.inf))
        figures = zip(*(vars(each.candidates).values() for each in self._by_tier), strict=True)
        candidates = replace(Candidates(*(np.concatenate(each, axis=1) for each in figures)), profit=np.hstack(profits))
        whole = replace(first, candidates=candidates, terms=tiered.terms)
        low, high = (
            np.array([getattr(each.problem.terms, end) for each in self._solvers]) for end in ("minimum", "maximum")
        )
        ranges = integer_program.TierRanges(np.repeat(np.arange(len(profits)), width), low, high)
        lists_all = self._solvers[-1].allowed.lists_all(self._rows, self._width)
        picks = np.zeros(count, dtype=np.int64)
        tiers = np.zeros_like(best.tier)
        nearest = first.candidates.nearest(best.quantity[self._rows])
        held = best.tier[self._group] * width + nearest
        ranks = np.hstack(regrets)
        lengths = shortlist.lengths(best.broken, best.profit, best.bound, self._solvers[0].sizes)
        for indices in indices_by_value(first.component):
            one = whole.take(indices)
            number = first.component[indices[0]]
            few = shortlist.shortlisted(one, ranks[indices], held[indices], lengths[number])
            if gap[number] > 0 and np.isfinite(few.candidates.profit).any(axis=1).all():
                found, bound = integer_program.integer_picks(few, ranges)
                if found is not None:
                    tiers[self._group[indices]], picks[indices] = np.divmod(found, width)
                if few is one and lists_all[indices].all():
                    best.bound[number] = min(best.bound[number], max(bound, best.profit[number]))
        self._keep(tiers, picks, price)


def _floors(tiered: TieredProblem) -> Floats:
    """Return, for each group break, the highest minimum among limits with exactly the same SKUs and measure."""
    breaks = tiered.layers[-1]
    count = len(tiered.terms.fee)
    floor = np.zeros(count)
    sizes = np.bincount(breaks.group, minlength=count)
    for layer in tiered.layers[:-1]:
        other = np.full(count, count - 1)
        other[breaks.group] = layer.group
        is_alike = np.isclose(layer.amount, breaks.amount, rtol=0, atol=0, equal_nan=True)
        shared = np.bincount(breaks.group, is_alike & (layer.group == other[breaks.group]), count)
        is_same = (shared == sizes) & (np.bincount(layer.group, minlength=count)[other] == sizes)
        floor = np.maximum(floor, np.where(is_same & tiered.terms.is_tier, tiered.terms.minimum[other], 0))
    return floor


def solve_tiers(tiered: TieredProblem) -> tuple[Solver, Ints]:
    """Choose the tiers and the orders. Return (solver with the best orders, each group's tier).

    The solver's `bound` holds for every choice of tiers.
    """
    tiers = tiered.tiers
    of_group = tiered.component_of_group
    every = np.arange(len(tiered.component))
    tier = np.zeros(len(of_group), dtype=np.int64)
    least = tiered.solver(tier)
    if (tier := tiers.reached(tiered.totals(least.best.quantity, least.best.spend, tier))).any():
        least = tiered.solver(tier)
    least.hold_forced_orders()
    maximum = np.where(tiered.terms.is_tier, np.inf, least.problem.terms.maximum)
    held = np.where(least.allowed.fixed, least.allowed.held, np.nan)
    tiered = replace(tiered, terms=replace(tiered.terms, maximum=maximum), held=held)

    best = _Best(tiered, least, tier)
    deepest = tiers.deepest
    solvers = [tiered.solver(np.minimum(each, deepest)) for each in range(deepest.max() + 1)]
    breaks = np.bincount(of_group, tiered.terms.is_tier)
    bound = np.full(len(best.bound), -np.inf)
    for each, solver in reversed(list(enumerate(solvers))):
        wanted = (breaks == 1) & (np.bincount(of_group, deepest) >= each)
        solver.to_beat = np.where(best.broken > 0, -np.inf, best.profit)
        solver.solve(wanted)
        rows = every[wanted[tiered.component]]
        best.keep(
            rows, solver.best.quantity[rows], np.minimum(each, deepest), (solver.broken, solver.profit), solver.price
        )
        bound[wanted] = np.maximum(bound, solver.bound)[wanted]
    best.bound[breaks == 1] = bound[breaks == 1]
    for width, sized in ((_WIDE, least.sizes <= _MOST_WIDE_SKUS), (_NARROW, least.sizes > _MOST_WIDE_SKUS)):
        if (rows := every[((breaks > 1) & sized)[tiered.component]]).size:
            _LinkedGroups(tiered, solvers, best, rows, width).solve()

    # A group that orders nothing is feasible at every tier, but it earns no discount.
    is_empty = np.bincount(tiered.layers[-1].group, best.quantity, len(tier)) == 0
    tier = np.where(is_empty, tiers.reached(np.zeros(len(tier))), best.tier)
    solver = tiered.solver(tier)
    solver.start_from(best.quantity)
    solver.price = best.price * (breaks > 0)[of_group]
    solver.bound = best.bound.copy()
    solver.solve()
    solver.bound = np.where(breaks > 0, best.bound, solver.bound)
    is_empty = np.bincount(tiered.layers[-1].group, solver.best.quantity, len(tier)) == 0
    return solver, np.where(is_empty, tiers.reached(np.zeros(len(tier))), tier)

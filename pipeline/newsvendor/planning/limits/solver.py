"""Solves whole components: by shadow prices first, then by finer candidates and exact solvers where a gap remains."""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, indices_by_value, ratio
from newsvendor.planning.limits import group_choice, integer_program, knapsack, search, shortlist
from newsvendor.planning.limits.allowed_orders import AllowedOrders
from newsvendor.planning.limits.frontier import profits_within
from newsvendor.planning.limits.pricing import FREE, OFF, PAYING, lowest_totals, modes_of
from newsvendor.planning.limits.problem import Candidates, Layer, LimitTerms, Problem, picked

_FIRST_WIDTH = 16
_FINE_WIDTH = 24
_WIDEST = 80
_SPACINGS = (1 / 60, 1 / 500, 1 / 4_000)  # of a SKU's order, between neighbouring candidates
_TOP_UP_SPACINGS = (1 / 4, 1 / 16)
# Gaps that are worth more work, as a share of profit.
_SINGLE_GAP = 5e-5
_OVERLAPPING_GAP = 1e-3
_LEAST_GAIN = 3e-4  # as a share of profit: a round that gains less isn't repeated
_MOST_KNAPSACK_SKUS = 1_000
_FEW_SKUS = 60
_TINY_SKUS = 20
_EVERY_ORDER = 5_000  # the most orders of one SKU that are all listed in a small component


class Solver:
    """The search's state. `best` holds each SKU's order; `broken`, `profit` and `bound` are by component."""

    def __init__(
        self, allowed: AllowedOrders, layers: list[Layer], terms: LimitTerms, component: Ints, component_of_group: Ints
    ) -> None:
        self.allowed = allowed
        self._every = np.arange(len(component))
        lows = lowest_totals(terms)
        for layer in layers:
            allowed.reach(np.where(np.isfinite(lows), lows, 0).max(axis=0)[layer.group], layer.amount)
        self.problem = Problem(
            Candidates(*[np.empty((len(component), 0))] * 5), layers, terms, component, component_of_group
        )
        self.price = np.zeros(len(terms.fee))
        self.sizes = np.bincount(component, minlength=component_of_group.max() + 1)  # in SKUs
        self.is_single = np.bincount(component_of_group) == 1  # the component has one group
        self._start_from_least()
        self.bound = np.full(len(self.profit), np.inf)
        self.to_beat = np.full(len(self.profit), -np.inf)  # A component is skipped if its bound is no higher than this.

    def _start_from_least(self) -> None:
        """List the first candidates, and start from the least of them."""
        problem = self.problem
        nothing = np.empty((len(self._every), 0))
        self._is_slack = _is_slack(problem, self.allowed)
        is_slack = self._is_slack[problem.component]
        candidates = self.allowed.candidates(self._every, _FIRST_WIDTH, nothing, nothing, is_slack=is_slack)
        self.problem = replace(problem, candidates=candidates)
        self.best = self.problem.candidates.at(np.zeros(len(self._every), dtype=np.int64))
        self.broken, self.profit = self.problem.score(self.best.quantity, self.best.spend, self.best.profit)

    def start_from(self, quantity: Floats) -> None:
        """Keep these allowed orders in each component for which they are the best so far."""
        candidates = self.allowed.priced(self._every, quantity[:, None], np.ones((len(quantity), 1), dtype=bool))
        self._keep_best(replace(self.problem, candidates=candidates), self._every, np.zeros_like(self._every))

    def hold_forced_orders(self) -> None:
        """Handle groups whose smallest allowed orders already exceed a maximum.

        Their orders are fixed at those smallest values, and the maximum is removed.
        """
        problem = self.problem
        maximum = self.problem.terms.maximum.copy()
        for layer, use in zip(problem.layers, problem.uses, strict=True):
            least = np.where(np.isfinite(problem.candidates.profit), use, np.inf).argmin(axis=1)
            over = problem.terms.is_over(problem.by_group(layer, picked(use, least))) & ~problem.terms.is_tier
            rows = np.flatnonzero(over[layer.group] & (layer.amount != 0) & ~self.allowed.fixed)
            self.allowed.hold(rows, picked(problem.candidates.quantity, least)[rows])
            maximum[over] = np.inf
        if not np.array_equal(maximum, problem.terms.maximum):
            self.problem = replace(problem, terms=replace(problem.terms, maximum=maximum))
            self._start_from_least()

    def _keep_best(self, problem: Problem, rows: Ints, picks: Ints) -> None:
        """Keep these picks in each component for which they are the best so far."""
        found = problem.candidates.at(picks)
        broken, profit = problem.score(found.quantity, found.spend, found.profit)
        better = (broken < self.broken) | ((broken == self.broken) & (profit > self.profit))
        better &= problem.by_component(np.ones(len(rows))) > 0
        self.broken[better] = broken[better]
        self.profit[better] = profit[better]
        kept = better[problem.component]
        for name, values in vars(found).items():
            getattr(self.best, name)[rows[kept]] = values[kept]

    def _keep_own(self, is_slack: Flags) -> None:
        """Give each SKU of these components its own order, which no search could improve on."""
        rows = np.flatnonzero(is_slack[self.problem.component])
        problem = self.problem.take(rows)
        self._keep_best(problem, rows, problem.candidates.nearest(self.allowed.own[rows]))
        self.price[is_slack[problem.component_of_group]] = 0
        self.bound[is_slack] = self.profit[is_slack]

    def _search(self, problem: Problem, rows: Ints) -> None:
        found = search.search(problem, self.price)
        here = np.isin(problem.component_of_group, problem.component)
        self.price[here] = found.price[here]
        self._keep_best(problem, rows, found.picks)

    def has_gap(self, at_least: float = 0) -> Flags:
        """Flag the components that need more work, because they break a limit or are far from their bound.

        The gap, as a share of profit, must exceed both the usual threshold and `at_least`.
        """
        worth = np.maximum(np.where(self.is_single, _SINGLE_GAP, _OVERLAPPING_GAP), at_least)
        has_gap: Flags = self.bound - self.profit > worth * np.abs(self.profit) + 1e-9
        return (self.sizes > 0) & ((self.broken > 0) | has_gap) & ~(self.bound <= self.to_beat)

    def _near_best(self, rows: Ints, spacing: float, width: int) -> Problem:
        """Return the problem with candidates near the best orders so far, and those that just use up a group's room."""
        whole = self.problem
        allowed = self.allowed
        held = self.best.quantity[rows, None]
        around = allowed.around(rows, held[:, 0], spacing * np.maximum(held[:, 0], allowed.own[rows]))
        total = whole.totals(self.best.quantity, self.best.spend)[0]
        terms = whole.terms
        low = np.where(terms.is_free(total), np.maximum(terms.free_from, terms.minimum), terms.minimum)
        paid = ratio(self.best.spend, self.best.quantity, allowed.cheapest)[rows]
        more = []
        less = []
        for layer in (each.take(rows) for each in whole.layers):
            amount = np.where(np.isnan(layer.amount), paid, layer.amount)
            # The targets are just inside the bounds, so that rounding can't push a sum outside them.
            more.append(ratio((terms.maximum * (1 - 1e-11) - total)[layer.group], amount, np.inf))
            less.append(ratio((total - low * (1 + 1e-11))[layer.group], amount, np.inf))
        most = np.minimum(held + np.min(more, axis=0)[:, None], allowed.top[rows, None])
        near = np.minimum(around, np.maximum(allowed.top[rows, None], held))
        candidates = allowed.candidates(rows, width, most, np.hstack([near, held - np.min(less, axis=0)[:, None]]))
        return replace(whole.take(rows), candidates=candidates)

    def solve(self, wanted: Flags | bool = True) -> None:
        """Find the best orders of the wanted components, and bound their profit."""
        allowed = self.allowed
        component = self.problem.component
        wanted = (self.sizes > 0) & wanted
        self._keep_own(wanted & self._is_slack)
        wanted &= ~self._is_slack
        if not (rows := np.flatnonzero(wanted[component])).size:
            return
        self._search(self.problem if len(rows) == len(component) else self.problem.take(rows), rows)
        # A top-up can lie far from the SKU's own order, where the first candidates are sparse.
        if (rows := np.flatnonzero(np.isin(component, self.problem.component_of_group[self.price < 0]))).size:
            for spacing in _TOP_UP_SPACINGS:
                self._search(self._near_best(rows, spacing, _FIRST_WIDTH), rows)
        wanted &= ~self._solve_small(wanted)
        has_moved = wanted.copy()
        for spacing in _SPACINGS:
            if not (rows := np.flatnonzero(wanted[component])).size:
                break
            problem = self._near_best(rows, spacing, _FINE_WIDTH)
            self._search(problem, rows)
            bound, by_mode = search.bound(problem, self.price, allowed, rows)
            self.bound[wanted] = np.minimum(self.bound, bound)[wanted]
            if spacing == _SPACINGS[0]:
                self._choose_groups(wanted & ~self.is_single & self.has_gap(group_choice.LEAST_GAP))
            before = self.profit.copy()
            is_promising = self.is_single | has_moved | self.has_gap(shortlist.WIDE_GAP)
            self._settle(wanted & self.has_gap() & is_promising, spacing, by_mode)
            # The next candidates are centred on the new orders, and may include better ones still.
            has_moved = ~self.is_single & (self.profit - before > _LEAST_GAIN * np.abs(self.profit))
            # Finer candidates help only where the current spacing skipped some whole packs.
            is_coarse = ~allowed.fixed & (spacing * np.maximum(self.best.quantity, allowed.own) > allowed.pack)
            wanted &= self.has_gap() & (has_moved | (self.problem.by_component(is_coarse.astype(np.float64)) > 0))

    def _choose_groups(self, wanted: Flags) -> None:
        """Let an integer program choose which groups order, in the wanted components that it can solve quickly."""
        whole = self.problem
        rows = np.flatnonzero((wanted & group_choice.can_choose(whole, self.sizes))[whole.component])
        for own in (rows[each] for each in indices_by_value(whole.component[rows])):
            if found := group_choice.chosen_picks(whole.take(own), self.allowed, own):
                self._keep_best(found[0], own, found[1])

    def is_in_doubt(self) -> Flags:
        """Flag the components that are far from their bound, and that `_choose_groups` had to skip."""
        is_skipped: Flags = ~self.is_single & ~group_choice.can_choose(self.problem, self.sizes)
        return is_skipped & self.has_gap(group_choice.DOUBTFUL_GAP)

    def _solve_small(self, wanted: Flags) -> Flags:
        """Solve the small components with several groups over every allowed order, and return which those are."""
        whole = self.problem
        has_too_many = whole.by_component(np.where(self.allowed.lists_all(self._every, _EVERY_ORDER), 0.0, 1.0)) > 0
        is_small: Flags = wanted & ~self.is_single & (self.sizes <= shortlist.SMALL_SKUS) & ~has_too_many
        if not (rows := np.flatnonzero(is_small[whole.component])).size:
            return is_small
        bound, _ = search.bound(self._near_best(rows, _SPACINGS[0], _FINE_WIDTH), self.price, self.allowed, rows)
        self.bound[is_small] = np.minimum(self.bound, bound)[is_small]
        has_gap = (self.broken > 0) | (self.bound - self.profit > _SINGLE_GAP * np.abs(self.profit) + 1e-9)
        rows = np.flatnonzero((is_small & has_gap & (self.bound > self.to_beat))[whole.component])
        for own in (rows[each] for each in indices_by_value(whole.component[rows])):
            nothing = np.empty((len(own), 0))
            one = replace(whole.take(own), candidates=self.allowed.candidates(own, _EVERY_ORDER, nothing, nothing))
            picks, proven = integer_program.integer_picks(one, exactly=True)
            if picks is not None:
                self._keep_best(one, own, picks)
                number = one.component[0]
                self.bound[number] = min(self.bound[number], proven)
        return is_small

    def _settle(self, wanted: Flags, spacing: float, by_mode: Floats) -> None:
        """Solve each wanted component by a knapsack, or by an integer program over a shortlist of its candidates."""
        lengths = shortlist.lengths(self.broken, self.profit, self.bound, self.sizes)
        wanted = wanted & (~self.is_single | (self.sizes <= _MOST_KNAPSACK_SKUS))
        for width, sized in ((_WIDEST, self.sizes <= _FEW_SKUS), (_FINE_WIDTH, self.sizes > _FEW_SKUS)):
            if not (rows := np.flatnonzero((wanted & sized)[self.problem.component])).size:
                continue
            problem = self._near_best(rows, spacing, width)
            is_whole = self.allowed.lists_all(rows, width)
            picks = problem.candidates.nearest(self.best.quantity[rows])
            regret = None
            for indices in indices_by_value(problem.component):
                one = problem.take(indices)
                number = problem.component[indices[0]]
                found = self._single_group_picks(one, by_mode) if self.is_single[number] else None
                if found is None:
                    regret = shortlist.regrets(problem, self.price) if regret is None else regret
                    few = shortlist.shortlisted(one, regret[indices], picks[indices], lengths[number])
                    found, bound = integer_program.integer_picks(few)
                    if few is one and is_whole[indices].all():
                        self.bound[number] = min(self.bound[number], bound)
                picks[indices] = picks[indices] if found is None or not found.size else found
            self._keep_best(problem, rows, picks)

    def _single_group_picks(self, problem: Problem, by_mode: Floats) -> Ints | None:
        """Solve a component with one group as a knapsack, and return its picks.

        The result is empty if nothing beats the best so far. It is None if the picks break the group's other bound,
        since a knapsack handles only one.
        """
        terms = problem.terms
        number = problem.component[0]
        # A SKU that adds nothing to the total is in no group, and "no group" has the highest number.
        group, index = min((each.group.min(), index) for index, each in enumerate(problem.layers))
        use = problem.uses[index]
        profit = problem.candidates.profit
        high = terms.maximum[group]
        best = np.empty(0, dtype=np.int64)
        worth = -np.inf if self.broken[number] else self.profit[number]
        for mode in (FREE, PAYING):
            if by_mode[mode, group] <= worth + 1e-9 * abs(self.profit[number]):
                continue
            low = lowest_totals(terms)[mode, group]
            fee = terms.fee[group] * (mode == PAYING)
            is_over = picked(use, profit.argmax(axis=1)).sum() > high
            found = knapsack.knapsack_picks(profit, use if is_over else -use, high if is_over else -low, worth + fee)
            if found is not None:
                if not low * (1 - 1e-12) <= picked(use, found).sum() <= high * (1 + 1e-12):
                    return None
                best = found
                worth = picked(profit, found).sum() - fee
        return best

    def ordering_losses(self, wanted: Flags) -> Floats:
        """Return how much less each wanted group would earn by ordering than by not, if no other limit held.

        The loss is infinite for a group that can't meet its own limits.
        """
        whole = self.problem
        losses = np.zeros(len(wanted))
        for layer in whole.layers:
            if not (rows := np.flatnonzero(wanted[layer.group])).size:
                continue
            # The group's orders are refined as those of any component, with its other layers left out.
            alone = replace(whole, layers=[layer])
            quantity = self.allowed.own[rows]
            own = layer.take(rows)
            for spacing in (*_TOP_UP_SPACINGS, _SPACINGS[0]):
                near = np.minimum(self.allowed.around(rows, quantity, spacing * quantity), self.allowed.top[rows, None])
                found = self.allowed.candidates(rows, _FIRST_WIDTH, near[:, :0], near)
                problem = replace(alone.take(rows), candidates=found)
                modes = modes_of(problem, own, problem.uses[0], found.profit)
                ordering = PAYING + modes.worth[PAYING:].argmax(axis=0)
                quantity = picked(found.quantity, modes.picks[ordering[own.group], np.arange(len(rows))])
            losses[own.group] = (modes.worth[OFF] - modes.worth[PAYING:].max(axis=0))[own.group]
        return losses

    def profits_at(self, levels: Floats, exactly: int) -> Floats:
        """Return the reported profit by group and spending level, for first-layer budgets that overlap nothing.

        The first `exactly` levels are settled by a knapsack where shadow prices leave a gap.
        """
        whole = self.problem
        profits = np.full(levels.shape, np.nan)
        wanted = ~np.isnan(levels[whole.layers[0].group]).all(axis=1)
        # A tiny group gets more candidates, since one missing order would visibly lower its profit.
        is_tiny = (self.sizes <= _TINY_SKUS)[whole.component]
        for width, sized in ((_WIDEST, is_tiny), (_FINE_WIDTH, ~is_tiny)):
            if (rows := np.flatnonzero(wanted & sized)).size:
                problem = self._near_best(rows, 2 * _SPACINGS[0], width)
                groups = np.unique(problem.layers[0].group)
                profits[groups] = profits_within(problem, levels, exactly)[groups]
        return profits


def _is_slack(problem: Problem, allowed: AllowedOrders) -> Flags:
    """Return the components in which the SKUs' own orders meet every limit and pay no fee."""
    broken, less_fees = problem.score(allowed.own, allowed.own_spend, np.zeros(len(allowed.own)))
    is_held = problem.by_component((allowed.held != allowed.own).astype(np.float64)) > 0
    is_slack: Flags = (broken == 0) & (less_fees == 0) & ~is_held
    return is_slack

"""Exact solvers for the few SKUs where shadow prices leave a gap: a knapsack, and an integer program."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.planning.limits.problem import TOLERANCE, Problem
from newsvendor.planning.limits.shadow_price import narrow_bracket, price_of

_BISECTIONS = 30
_GAP, _WAIVED_GAP = 3e-4, 1e-6  # shares of the objective, which the cost of a waived minimum can inflate
_MOST_NODES = 500  # limits work and not time, so that results repeat


class FlatCandidates(NamedTuple):
    """The candidates of SKUs 0, 1, 2 and so on, end to end. Within a SKU, spend and profit both rise."""

    owner: Ints
    spend: Floats
    profit: Floats


def _picks_at(candidates: FlatCandidates, starts: Ints, price: float) -> tuple[Ints, Floats]:
    """Return each SKU's best candidate at this shadow price, and what every candidate gives up against it."""
    value = candidates.profit - price * candidates.spend
    regret = np.maximum.reduceat(value, starts)[candidates.owner] - value
    return np.minimum.reduceat(np.where(regret == 0, np.arange(len(value)), len(value)), starts), regret


def best_picks(
    candidates: FlatCandidates, limit: float, to_beat: float = -np.inf, most_states: int = 3000
) -> Ints | None:
    """Return the most profitable picks within the limit, or None if none earn more than `to_beat`.

    It uses dynamic programming over (spend, profit) states. The shadow price bounds what any state can still reach,
    which leaves few candidates and few states. It is exact unless a step has more than `most_states`.
    """
    starts = np.flatnonzero(np.diff(candidates.owner, prepend=-1))
    if candidates.spend[starts].sum() > limit:
        return None

    def fits(multiplier: Floats) -> Flags:
        return np.array([candidates.spend[_picks_at(candidates, starts, price_of(multiplier)[0])[0]].sum() <= limit])

    low, high = narrow_bracket(fits, np.zeros(1), np.ones(1), _BISECTIONS)
    price = price_of(low if low[0] else high)[0]
    priced, regret = _picks_at(candidates, starts, price)
    bound = candidates.profit[priced].sum() + price * (limit - candidates.spend[priced].sum())
    start = priced if low[0] else starts
    gap = bound - max(candidates.profit[start].sum(), to_beat)

    most_regret = gap + 1e-12 * abs(bound)
    found = _search(candidates, regret, price, most_regret, limit, priced, most_states) if gap > 0 else None
    best = start if found is None or candidates.profit[found].sum() < candidates.profit[start].sum() else found
    return best if candidates.profit[best].sum() > to_beat else None


def _search(
    candidates: FlatCandidates, regret: Floats, price: float, gap: float, limit: float, priced: Ints, most_states: int
) -> Ints | None:
    live = np.flatnonzero(regret <= gap)
    choices = np.split(live, np.flatnonzero(np.diff(candidates.owner[live])) + 1)
    # The widest choices go first, so that the rest soon can't make up for a state's unspent money.
    choices = sorted((each for each in choices if len(each) > 1), key=lambda each: -np.ptp(candidates.spend[each]))
    free = candidates.owner[[each[0] for each in choices]]
    least_after, most_after = (
        np.cumsum([0.0, *(candidates.spend[each[end]] for each in choices[:0:-1])])[::-1] for end in (0, -1)
    )

    spend = np.array([np.delete(candidates.spend[priced], free).sum()])
    lost = np.zeros(1)
    trail = []
    for step, indices in enumerate(choices):
        spend = np.add.outer(candidates.spend[indices], spend).ravel()
        lost = np.add.outer(regret[indices], lost).ravel()
        unspent = np.maximum(limit - spend - most_after[step], 0)
        kept = np.flatnonzero((spend + least_after[step] <= limit) & (lost + price * unspent <= gap))
        if not kept.size:
            return None
        kept = kept[np.argsort(spend[kept], kind="stable")]
        profit = price * spend[kept] - lost[kept]
        kept = kept[np.concatenate([[True], profit[1:] > np.maximum.accumulate(profit)[:-1]])]
        if len(kept) > most_states and step < len(choices) - 1:
            kept = kept[_thinned(spend[kept], lost[kept], most_states)]
        trail.append((indices, *np.divmod(kept, len(spend) // len(indices))))
        spend = spend[kept]
        lost = lost[kept]

    picks = priced.copy()
    state = len(spend) - 1
    for indices, choice, parent in reversed(trail):
        picks[candidates.owner[indices[0]]] = indices[choice[state]]
        state = parent[state]
    return picks if candidates.spend[picks].sum() <= limit + 1e-14 * abs(limit) else None


def _thinned(spend: Floats, lost: Floats, count: int) -> Ints:
    """Return the cheapest state, and the one that has given up least in each band of spend."""
    band = ((spend - spend[0]) / (spend[-1] - spend[0]) * count).astype(np.int64)
    order = np.lexsort((lost, band))
    kept = order[np.diff(band[order], prepend=-1) > 0]
    return kept if kept[0] == 0 else np.append(0, kept)


def knapsack_picks(profit: Floats, use: Floats, limit: float, to_beat: float) -> Ints | None:
    """Return `best_picks` for matrices by SKU and candidate. A minimum is a limit on the negative of `use`."""
    order = np.argsort(np.where(np.isfinite(profit), use, np.inf), axis=1, kind="stable")
    profit = np.take_along_axis(profit, order, axis=1)
    use = np.take_along_axis(use, order, axis=1)
    useful = np.isfinite(profit)
    useful[:, 1:] &= profit[:, 1:] > np.maximum.accumulate(profit, axis=1)[:, :-1]
    limit = limit * TOLERANCE if limit > 0 else limit / TOLERANCE
    # Many SKUs fill a limit in many ways that are nearly as good, so fewer need be followed.
    states = 3_000 if len(profit) <= 30 else 800
    picks = best_picks(FlatCandidates(np.nonzero(useful)[0], use[useful], profit[useful]), limit, to_beat, states)
    return None if picks is None else order[useful][picks]


class TierRanges(NamedTuple):
    """The tiers of the group breaks in a problem's last layer, whose candidates are listed once for each tier."""

    of_candidate: Ints
    low: Floats  # by tier and group: the range of the group's total
    high: Floats


def _tier_rules(
    problem: Problem, tiers: TierRanges, owner: Ints, candidate: Ints
) -> list[tuple[Any, Any, float, float]]:
    """Return rules on the candidates and on a flag for each group's tier: its SKUs all take it, within its range."""
    group = problem.layers[-1].group
    count = len(tiers.low)
    variables = len(owner)
    rows = np.flatnonzero(group < len(problem.terms.fee) - 1)
    groups = np.unique(group[rows])
    inside = np.flatnonzero(np.isin(owner, rows))
    tier = tiers.of_candidate[candidate[inside]]
    flags = len(groups) * count
    flag_of_row = (np.searchsorted(groups, group[rows])[:, None] * count + np.arange(count)).ravel()
    row_and_tier = np.searchsorted(rows, owner[inside]) * count + tier
    taking = sparse.csr_array((np.ones(len(inside)), (row_and_tier, inside)), shape=(len(flag_of_row), variables))
    flagged = sparse.eye_array(flags, format="csr")[flag_of_row]
    use = problem.uses[-1][owner, candidate][inside]
    total = sparse.csr_array((use, (flag_of_row[row_and_tier], inside)), shape=(flags, variables))
    # No total passes this, so it stands in for infinity.
    beyond = np.where(np.isfinite(problem.candidates.profit), problem.uses[-1], 0).max(axis=1).sum() + 1
    low, high = (sparse.diags_array(np.minimum(each[:, groups].T.ravel(), beyond)) for each in tiers[1:])
    return [(taking, -flagged, 0, 0), (total, -low, 0, np.inf), (total, -high, -np.inf, 0)]


def integer_picks(problem: Problem, tiers: TierRanges | None = None) -> tuple[Ints | None, float]:
    """Return the picks that HiGHS finds for groups that overlap, and its bound on profit after fees."""
    candidates = problem.candidates
    terms = problem.terms
    owner, candidate = np.nonzero(np.isfinite(candidates.profit))
    groups = np.setdiff1d(np.concatenate([each.group for each in problem.layers]), [len(terms.fee) - 1])
    variables = len(owner)
    count = len(groups)
    each_variable = np.arange(len(owner))
    totals = []
    members = []
    for layer, use in zip(problem.layers, problem.uses, strict=True):
        inside = np.flatnonzero(np.isin(layer.group[owner], groups))
        cells = np.searchsorted(groups, layer.group[owner[inside]]), inside
        totals.append(sparse.csr_array((use[owner, candidate][inside], cells), shape=(count, variables)))
        rows = np.flatnonzero(np.isin(layer.group, groups))
        members.append(np.column_stack([rows, np.searchsorted(groups, layer.group[rows])]))
    row, group = np.vstack(members).T
    minimum = terms.minimum[groups]
    maximum = terms.maximum[groups]
    fee = terms.fee[groups]
    free_from = terms.free_from[groups]
    can_go_free = np.isfinite(free_from)
    is_forced = np.bincount(group, candidates.quantity[row, 0], count) > 0
    is_forced &= ~terms.is_tier[groups]
    choosing = sparse.csr_array((np.ones(variables), (owner, each_variable)))
    ordering = sparse.csr_array(((candidates.quantity[owner, candidate] > 0) * 1.0, (owner, each_variable)))
    belongs = sparse.csr_array((np.ones(len(row)), (np.arange(len(row)), group)), shape=(len(row), count))
    same = sparse.eye_array(count)
    total = sum(totals[1:], totals[0])
    diagonal = sparse.diags_array

    # The variables: each candidate; then for each group whether it orders, goes free, and has its minimum waived.
    rules: list[tuple[list[Any], float, float | Floats]] = [
        ([choosing, None, None, None], 1, 1),
        ([ordering[row], -belongs, None, None], -np.inf, 0),
        ([total, None, None, None], 0, maximum),
        ([total, diagonal(-minimum), None, diagonal(minimum)], 0, np.inf),
        ([total, None, diagonal(-np.where(can_go_free, free_from, 0)), None], 0, np.inf),
        ([None, -same, same, None], -np.inf, 0),
    ]
    flags = 0
    if tiers is not None:  # Their flags come last.
        added = _tier_rules(problem, tiers, owner, candidate)
        rules = [([*blocks, None], low, high) for blocks, low, high in rules]
        rules += [([chosen, None, None, None, flagged], low, high) for chosen, flagged, low, high in added]
        flags = added[0][1].shape[1]
    heights = [next(block.shape[0] for block in blocks if block is not None) for blocks, _, _ in rules]
    low = np.repeat([rule[1] for rule in rules], heights)
    high = np.concatenate([np.broadcast_to(rule[2], height) for rule, height in zip(rules, heights, strict=True)])
    profit = candidates.profit[owner, candidate]
    largest = np.abs(np.where(np.isfinite(candidates.profit), candidates.profit, 0)).max(axis=1)
    waiver_cost = largest.sum() * 2 + fee.sum() + 1  # so high that a minimum is waived only as a last resort
    chosen, least_cost = _minimize(
        cost=np.concatenate([-profit, fee, -fee, np.full(count, waiver_cost), np.zeros(flags)]),
        allowed=np.concatenate([np.ones(variables + count), can_go_free, is_forced, np.ones(flags)]),
        matrix=sparse.block_array([blocks for blocks, _, _ in rules], format="csc"),
        low=low,
        high=high,
        gap=_WAIVED_GAP if is_forced.any() else _GAP,
    )
    if chosen is None:
        return None, np.inf
    waived = chosen[variables + 2 * count : variables + 3 * count].sum()
    return candidate[chosen[:variables]], float(waiver_cost * waived - least_cost)


def _minimize(
    cost: Floats, allowed: Floats, matrix: sparse.csc_array, low: Floats, high: Floats, gap: float
) -> tuple[Flags | None, float]:
    """Return the cheapest flags that HiGHS finds with `low <= matrix @ flags <= high`, and its bound on their cost.

    SciPy's `milp` is not used, since its build of HiGHS prints debugging lines that no option turns off.
    """
    import highspy  # Most runs never need it.

    model = highspy.HighsLp()
    model.num_row_ = len(low)
    model.num_col_ = len(cost)
    model.col_cost_ = cost
    model.col_lower_ = np.zeros(len(cost))
    model.col_upper_ = allowed
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(cost)
    model.row_lower_ = low
    model.row_upper_ = high
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", gap)
    solver.setOptionValue("mip_max_nodes", _MOST_NODES)
    solver.passModel(model)
    solver.run()
    found = solver.getInfo()
    if found.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, -np.inf
    return np.array(solver.getSolution().col_value) > 0.5, found.mip_dual_bound

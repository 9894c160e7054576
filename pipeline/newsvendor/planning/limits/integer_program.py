"""Solves limits that overlap as an integer program, where shadow prices leave a gap."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from newsvendor.common.arrays import TINY, Flags, Floats, Ints, sum_by_row
from newsvendor.planning.limits.problem import Problem

_ROUNDING = 1e-9
_ROOM = 0.003  # Blended orders stay inside each limit by this share of it.


class _Effort(NamedTuple):
    gap: float  # as a share of the objective
    most_nodes: int  # This limits work and not time, so that results repeat.
    has_whole_picks: bool = True


_EXACT = _Effort(1e-6, 20_000)
_USUAL = _Effort(3e-4, 500)
_BLENDED = _Effort(2e-3, 500, has_whole_picks=False)


class _Found(NamedTuple):
    picks: Ints
    quantity: Floats
    bound: float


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


def _blends(problem: Problem) -> tuple[Flags, Flags]:
    """Flag the SKUs whose candidates may be blended, and the candidates that a blend of others stands for.

    Those SKUs' candidates are evenly spaced at one unit cost, and profit is concave along them. A blend then earns no
    more than the candidate with the same quantity, so only the number of steps need be whole. Where profit is straight,
    as it is far from the mean demand, only the two ends are needed.
    """
    candidates = problem.candidates
    is_offered = np.isfinite(candidates.profit)
    is_inner = is_offered[:, 2:] & is_offered[:, 1:-1] & is_offered[:, :-2]
    figures = np.where(is_offered, [candidates.quantity, candidates.spend, candidates.profit], 0)
    quantity, spend, profit = np.diff(figures, 2) * is_inner / (np.abs(figures).max(axis=2, keepdims=True) + TINY)
    is_concave = (np.abs(quantity) < _ROUNDING) & (np.abs(spend) < _ROUNDING) & (profit < _ROUNDING)
    is_blended = is_concave.all(axis=1) & (is_offered[:, 1:] <= is_offered[:, :-1]).all(axis=1)
    is_implied = np.zeros_like(is_offered)
    is_implied[:, 1:-1] = is_inner & (profit > -_ROUNDING) & is_blended[:, None]
    return is_blended, is_implied


def integer_picks(
    problem: Problem, tiers: TierRanges | None = None, *, exactly: bool = False
) -> tuple[Ints | None, float]:
    """Return the picks that HiGHS finds for groups that overlap, and its bound on profit after fees."""
    found = _solved(problem, tiers, _EXACT if exactly else _USUAL)
    return (found.picks, found.bound) if found else (None, np.inf)


def blended_orders(problem: Problem) -> Floats | None:
    """Return the best orders if each SKU could take any blend of its candidates.

    A group still either orders or doesn't. The orders keep a little inside each limit, which leaves room to round them.
    """
    terms = problem.terms
    low, free_from = (each * (1 + _ROOM) for each in (terms.minimum, terms.free_from))
    terms = replace(terms, minimum=low, maximum=terms.maximum * (1 - _ROOM), free_from=free_from)
    found = _solved(replace(problem, terms=terms), None, _BLENDED)
    return found.quantity if found else None


def _solved(problem: Problem, tiers: TierRanges | None, effort: _Effort) -> _Found | None:
    candidates = problem.candidates
    terms = problem.terms
    is_blended, is_implied = (each & (tiers is None) for each in _blends(problem))
    owner, candidate = np.nonzero(np.isfinite(candidates.profit) & ~is_implied)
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

    steps = sparse.csr_array((candidate * 1.0, (owner, each_variable)))
    skus = len(candidates.profit)

    # The variables are each candidate's share, then each SKU's pick. For each group, they then say whether it orders,
    # goes free, and has its minimum waived.
    rules: list[tuple[list[Any], float, float | Floats]] = [
        ([choosing, None, None, None, None], 1, 1),
        ([steps, -sparse.eye_array(skus), None, None, None], 0, 0),
        ([ordering[row], None, -belongs, None, None], -np.inf, 0),
        ([total, None, None, None, None], 0, maximum),
        ([total, None, diagonal(-minimum), None, diagonal(minimum)], 0, np.inf),
        ([total, None, None, diagonal(-np.where(can_go_free, free_from, 0)), None], 0, np.inf),
        ([None, None, -same, same, None], -np.inf, 0),
    ]
    flags = 0
    if tiers is not None:  # Their flags come last.
        added = _tier_rules(problem, tiers, owner, candidate)
        rules = [([*blocks, None], low, high) for blocks, low, high in rules]
        rules += [([chosen, None, None, None, None, flagged], low, high) for chosen, flagged, low, high in added]
        flags = added[0][1].shape[1]
    heights = [next(block.shape[0] for block in blocks if block is not None) for blocks, _, _ in rules]
    low = np.repeat([rule[1] for rule in rules], heights)
    high = np.concatenate([np.broadcast_to(rule[2], height) for rule, height in zip(rules, heights, strict=True)])
    profit = candidates.profit[owner, candidate]
    largest = np.abs(np.where(np.isfinite(candidates.profit), candidates.profit, 0)).max(axis=1)
    waiver_cost = largest.sum() * 2 + fee.sum() + 1  # so high that a minimum is waived only as a last resort
    last_picks = np.full(skus, candidates.profit.shape[1] - 1)
    are_whole_picks = np.append(~is_blended[owner], np.ones(skus, dtype=bool)) & effort.has_whole_picks
    found, least_cost = _minimize(
        cost=np.concatenate([-profit, np.zeros(skus), fee, -fee, np.full(count, waiver_cost), np.zeros(flags)]),
        most=np.concatenate([np.ones(variables), last_picks, np.ones(count), can_go_free, is_forced, np.ones(flags)]),
        is_whole=np.concatenate([are_whole_picks, np.ones(3 * count + flags, dtype=bool)]),
        matrix=sparse.block_array([blocks for blocks, _, _ in rules], format="csc"),
        ranges=(low, high),
        # The cost of a waived minimum inflates the objective, and so needs the smallest gap.
        gap=_EXACT.gap if is_forced.any() else effort.gap,
        most_nodes=effort.most_nodes,
    )
    if found is None:
        return None
    picks, of_groups = np.split(np.rint(found[variables:]).astype(np.int64), [skus])
    quantity = sum_by_row(owner, found[:variables] * candidates.quantity[owner, candidate], skus)
    return _Found(picks, quantity, float(waiver_cost * of_groups[2 * count : 3 * count].sum() - least_cost))


def _minimize(
    cost: Floats,
    most: Floats,
    is_whole: Flags,
    matrix: sparse.csc_array,
    ranges: tuple[Floats, Floats],
    gap: float,
    most_nodes: int,
) -> tuple[Floats | None, float]:
    """Return the cheapest values that HiGHS finds with `matrix @ values` in its ranges, and its bound on their cost.

    SciPy's `milp` is not used, since its build of HiGHS prints debugging lines that no option turns off.
    """
    import highspy  # Most runs never need it.

    model = highspy.HighsLp()
    model.num_row_ = matrix.shape[0]
    model.num_col_ = len(cost)
    model.col_cost_ = cost
    model.col_lower_ = np.zeros(len(cost))
    model.col_upper_ = most
    model.integrality_ = [highspy.HighsVarType(int(each)) for each in is_whole]
    model.row_lower_, model.row_upper_ = ranges
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", gap)
    solver.setOptionValue("mip_max_nodes", most_nodes)
    solver.passModel(model)
    solver.run()
    found = solver.getInfo()
    if found.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, -np.inf
    return np.array(solver.getSolution().col_value), found.mip_dual_bound

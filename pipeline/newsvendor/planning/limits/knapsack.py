"""Solves a single limit exactly, as a knapsack, where shadow prices leave a gap."""

from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.planning.limits.problem import TOLERANCE
from newsvendor.planning.limits.shadow_price import narrow_bracket, price_of

_BISECTIONS = 30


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

"""Picks one option for each of a few SKUs, for the most profit within a limit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newsvendor.arrays import Flags, Floats, Ints
from newsvendor.shared_limits.shadow_price import narrow_bracket, price_of

_BISECTIONS = 30


class Options(NamedTuple):
    """The options of SKUs 0, 1, 2... in that order. Within a SKU, spend and profit both rise."""

    owner: Ints
    spend: Floats
    profit: Floats

    @property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))


def _picks_at(menu: Options, starts: Ints, price: float) -> tuple[Ints, Floats]:
    """Each SKU's best option when money has this price, and what every option gives up against it."""
    value = menu.profit - price * menu.spend
    regret = np.maximum.reduceat(value, starts)[menu.owner] - value
    return np.minimum.reduceat(np.where(regret == 0, np.arange(len(value)), len(value)), starts), regret


def best_picks(menu: Options, limit: float, to_beat: float = -np.inf, most_states: int = 3000) -> Ints | None:
    """None if nothing within the limit earns more than `to_beat`.

    Dynamic programming over (spend, profit) states. Pricing money bounds what any state can still reach, which
    leaves few options and few states. It is exact unless a step has more than `most_states`.
    """
    starts = menu.starts
    if menu.spend[starts].sum() > limit:
        return None

    def fits(multiplier: Floats) -> Flags:
        return np.array([menu.spend[_picks_at(menu, starts, price_of(multiplier)[0])[0]].sum() <= limit])

    low, high = narrow_bracket(fits, np.zeros(1), np.ones(1), _BISECTIONS)
    price = price_of(low if low[0] else high)[0]
    priced, regret = _picks_at(menu, starts, price)
    bound = menu.profit[priced].sum() + price * (limit - menu.spend[priced].sum())
    start = priced if low[0] else starts
    gap = bound - max(menu.profit[start].sum(), to_beat)

    found = _search(menu, regret, price, gap + 1e-12 * abs(bound), limit, priced, most_states) if gap > 0 else None
    best = start if found is None or menu.profit[found].sum() < menu.profit[start].sum() else found
    return best if menu.profit[best].sum() > to_beat else None


def _search(
    menu: Options, regret: Floats, price: float, gap: float, limit: float, priced: Ints, most_states: int
) -> Ints | None:
    live = np.flatnonzero(regret <= gap)
    choices = np.split(live, np.flatnonzero(np.diff(menu.owner[live])) + 1)
    # The widest choices go first, so that the rest soon can't make up for a state's unspent money.
    choices = sorted((each for each in choices if len(each) > 1), key=lambda each: -np.ptp(menu.spend[each]))
    free = menu.owner[[each[0] for each in choices]]
    least_after, most_after = (
        np.cumsum([0.0, *(menu.spend[each[end]] for each in choices[:0:-1])])[::-1] for end in (0, -1)
    )

    spend, lost, trail = np.array([np.delete(menu.spend[priced], free).sum()]), np.zeros(1), []
    for step, options in enumerate(choices):
        spend, lost = (
            np.add.outer(menu.spend[options], spend).ravel(),
            np.add.outer(regret[options], lost).ravel(),
        )
        unspent = np.maximum(limit - spend - most_after[step], 0)
        kept = np.flatnonzero((spend + least_after[step] <= limit) & (lost + price * unspent <= gap))
        if not kept.size:
            return None
        kept = kept[np.argsort(spend[kept], kind="stable")]
        profit = price * spend[kept] - lost[kept]
        kept = kept[np.concatenate([[True], profit[1:] > np.maximum.accumulate(profit)[:-1]])]
        if len(kept) > most_states and step < len(choices) - 1:
            kept = kept[_thinned(spend[kept], lost[kept], most_states)]
        trail.append((options, *np.divmod(kept, len(spend) // len(options))))
        spend, lost = spend[kept], lost[kept]

    picks, state = priced.copy(), len(spend) - 1
    for options, option, parent in reversed(trail):
        picks[menu.owner[options[0]]], state = options[option[state]], parent[state]
    return picks if menu.spend[picks].sum() <= limit + 1e-14 * abs(limit) else None


def _thinned(spend: Floats, lost: Floats, count: int) -> Ints:
    """The cheapest state, and the one that has given up least in each band of spend."""
    band = ((spend - spend[0]) / (spend[-1] - spend[0]) * count).astype(np.int64)
    order = np.lexsort((lost, band))
    kept = order[np.diff(band[order], prepend=-1) > 0]
    return kept if kept[0] == 0 else np.append(0, kept)

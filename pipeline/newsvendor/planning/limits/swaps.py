"""Moves many SKUs at once to other candidates, without taking any group outside its bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, ratio, sum_by_row
from newsvendor.planning.limits.problem import TOLERANCE, picked


class Bounds(NamedTuple):
    """The bounds on the totals of one layer's groups."""

    use: Floats  # by SKU and candidate
    group: Ints  # by SKU
    low: Floats  # by group
    high: Floats

    def total(self, picks: Ints) -> Floats:
        return sum_by_row(self.group, picked(self.use, picks), len(self.low))

    def rooms(self, picks: Ints) -> tuple[Floats, Floats]:
        """Return, by SKU, how far its group's total may fall and rise. A negative value means a bound is broken."""
        total = self.total(picks)
        return (total - self.low / TOLERANCE)[self.group], (self.high * TOLERANCE - total)[self.group]


def _running_sums(values: Floats, group: Ints) -> Floats:
    frame = pl.DataFrame({"value": values, "group": group})
    return frame.select(pl.col("value").cum_sum().over("group"))["value"].to_numpy()


class _Step:
    """The changes that some SKUs could make to each layer's totals, and those that fit if made alone."""

    def __init__(self, picks: Ints, rows: Ints, layers: Sequence[Bounds]) -> None:
        self.rows = rows
        self.groups = [each.group[rows] for each in layers]
        self.changes = [each.use[rows] - picked(each.use, picks)[rows, None] for each in layers]
        self.rooms = [tuple(room[rows] for room in each.rooms(picks)) for each in layers]

    def fitting(self) -> Flags:
        fits = np.ones(self.changes[0].shape, dtype=bool)
        for change, (down, up) in zip(self.changes, self.rooms, strict=True):
            fits &= (change <= np.maximum(up, 0)[:, None]) & (change >= -np.maximum(down, 0)[:, None])
        return fits

    def together(self, order: Ints, candidate: Ints) -> Flags:
        """Flag the moves that still fit once all earlier moves in `order` are counted. The first always fits."""
        fits = np.ones(len(order), dtype=bool)
        for change, group, rooms in zip(self.changes, self.groups, self.rooms, strict=True):
            for sign, room in zip((-1, 1), rooms, strict=True):
                taken = np.maximum(sign * change[order, candidate[order]], 0)
                if taken.any():
                    fits &= (taken == 0) | (_running_sums(taken, group[order]) <= np.maximum(room[order], 0))
        return fits


def improve(value: Floats, picks: Ints, layers: Sequence[Bounds], rounds: int) -> Ints:
    """Greedily use the remaining room, taking first the moves that gain most for the room they use."""
    picks, rows = picks.copy(), np.arange(len(picks))
    for _ in range(rounds):
        step = _Step(picks, rows, layers)
        gains = np.where(step.fitting(), value[rows] - picked(value, picks)[rows, None], 0)
        candidate = gains.argmax(axis=1)
        gain = picked(gains, candidate)
        if not (moving := np.flatnonzero(gain > 0)).size:
            break
        used = sum(
            ratio(np.abs(picked(change, candidate)), np.where(picked(change, candidate) > 0, up, down), 0.0)
            for change, (down, up) in zip(step.changes, step.rooms, strict=True)
        )
        order = moving[np.argsort((used / gain)[moving], kind="stable")]
        made = order[step.together(order, candidate)]
        picks[rows[made]] = candidate[made]
        rows = rows[moving]
    return picks


def repair(
    value: Floats, picks: Ints, layers: Sequence[Bounds], rounds: int, *, may_break_others: bool = False
) -> Ints:
    """Greedily bring groups within their bounds, taking first the moves that repair most for their cost."""
    picks = picks.copy()
    for _ in range(rounds):
        rows = np.flatnonzero(np.any([np.minimum(*each.rooms(picks)) < 0 for each in layers], axis=0))
        if not rows.size:
            break
        step = _Step(picks, rows, layers)
        # The share of its group's violation that each move would remove.
        shares = [
            np.clip(ratio(change, -down[:, None], 0.0) + ratio(-change, -up[:, None], 0.0), 0, 1)
            for change, (down, up) in zip(step.changes, step.rooms, strict=True)
        ]
        repaired = np.sum(shares, axis=0) * (may_break_others | step.fitting())
        costs = ratio(picked(value, picks)[rows, None] - value[rows], repaired, np.inf)
        candidate = costs.argmin(axis=1)
        cost = picked(costs, candidate)
        if not (moving := np.flatnonzero(cost < np.inf)).size:
            break
        order = moving[np.argsort(cost[moving], kind="stable")]
        needed = np.zeros(len(order), dtype=bool)
        for share, group in zip(shares, step.groups, strict=True):
            own = picked(share, candidate)[order]
            needed |= (own > 0) & (_running_sums(own, group[order]) - own < 1 - 1e-9)
        order = order[needed]
        made = order if may_break_others else order[step.together(order, candidate)]
        picks[rows[made]] = candidate[made]
    return picks

"""Each placed order's profit as a function of the score of its demand, a block of SKUs at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Index, Ints, blocks
from newsvendor.maths.demand.families.gamma import Gamma
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision
from newsvendor.maths.models.outcome import Profits
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.analysis.solution import Solution

REACH = 4.0  # of the scores, in stds
_SMOOTH_SCORES = np.linspace(-REACH, REACH, 41)
_FINE_SCORES = np.linspace(-REACH, REACH, 321)
_BLOCK_CELLS = 2**16
_USUAL_BRANCHES = 20


class ProfitCurves(NamedTuple):
    rows: Ints  # in the solution
    scores: Floats
    profits: Profits
    expected: Floats
    has_shape: bool  # False for distribution-free demand, for which a gamma with the same mean and std is used.


def _is_sharp(profits: Profits) -> Flags:
    """Flag rows that need a finer grid of scores.

    Their profit peaks so close to zero that linear interpolation would misjudge the chance of a loss.
    """
    values = profits.values[:, profits.values.shape[1] // 2]
    most = values.max(axis=1)
    peak = (values >= (most - 1e-9 * np.abs(most))[:, None]).argmax(axis=1)[:, None]  # the start of any plateau
    around = np.take_along_axis(values, np.clip(peak + np.arange(-2, 3), 0, values.shape[1] - 1), axis=1)
    least = around.min(axis=1)
    return np.asarray((least < 0) & (most > least - most))


def _in_blocks(items: Items, order: Decision, rows: Ints, scores: Floats) -> Iterator[tuple[Index, Floats, Profits]]:
    """Yield (rows, demand scores, profit at each score), a block at a time to bound memory."""
    cells = len(scores) * (_USUAL_BRANCHES if items.is_noisy or items.second_order else 1)
    for block in blocks(len(rows), _BLOCK_CELLS // cells):
        own = block if len(rows) == len(items) else rows[block]
        yield own, scores, model_of(items).profits_at(items.take(own), order.take(own), scores)


def _curves(items: Items, order: Decision) -> Iterator[tuple[Index, Floats, Profits]]:
    """Yield (rows, scores, profits) for a whole batch. Smooth rows use a coarse grid, and the rest a fine one."""
    rows = np.arange(len(items))
    needs_more = np.full(len(items), bool(items.demand.stepwise or items.so_far or items.second_order))
    for block, scores, profits in _in_blocks(items, order, rows[~needs_more], _SMOOTH_SCORES):
        needs_more[block] = is_sharp = _is_sharp(profits)
        if not is_sharp.any():
            yield block, scores, profits
        elif (kept := np.flatnonzero(~is_sharp)).size:
            values, chances = profits
            yield rows[block][kept], scores, Profits(values[kept], None if chances is None else chances[kept])
    yield from _in_blocks(items, order, rows[needs_more], _FINE_SCORES)


def profit_curves(placed: Solution) -> Iterator[ProfitCurves]:
    every_row = np.arange(placed.rows.height)
    for batch in placed.batches:
        own_rows = every_row[batch.rows]
        # The papers' models are special cases of the mixed ones, so the mixed ones are used. Their quantity is the
        # total order, bookings included.
        items = replace(batch.items, is_mixed=True)
        order = replace(batch.order, quantity=batch.reported.quantity)
        if batch.is_distribution_free:
            mean = np.maximum(items.demand.mean, 1e-12)
            items = replace(items, demand=Gamma(mean, np.maximum(items.demand.std, 1e-6 * mean)))
        for block, scores, profits in _curves(items, order):
            rows = own_rows[block]
            expected = batch.reported.profit[block]
            yield ProfitCurves(rows, scores, profits, expected, not batch.is_distribution_free)

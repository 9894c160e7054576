"""Each placed order's profit as a function of the score of its demand, a block of SKUs at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from newsvendor.analysis.solution import Solution
from newsvendor.arrays import Floats, Ints, blocks
from newsvendor.demand.families.gamma import Gamma
from newsvendor.models.outcome import Profits
from newsvendor.models.registry import model_of

REACH = 4.0  # of the scores, in stds
_SMOOTH_SCORES, _FINE_SCORES = np.linspace(-REACH, REACH, 41), np.linspace(-REACH, REACH, 321)
_BLOCK_CELLS = 2**16
_USUAL_BRANCHES = 20


class ProfitCurves(NamedTuple):
    rows: Ints  # in the solution
    scores: Floats
    profits: Profits
    expected: Floats
    has_shape: bool  # If not, a gamma with the same mean and std stands in for demand.


def profit_curves(placed: Solution) -> Iterator[ProfitCurves]:
    every_row = np.arange(placed.rows.height)
    for batch in placed.batches:
        own_rows = every_row[batch.rows]
        # The papers' own models are special cases of the mixed ones, which decide the whole order.
        items, order = replace(batch.items, is_mixed=True), replace(batch.order, quantity=batch.reported.quantity)
        if batch.is_distribution_free:
            mean = np.maximum(items.demand.mean, 1e-12)
            items = replace(items, demand=Gamma(mean, np.maximum(items.demand.std, 1e-6 * mean)))
        scores = _FINE_SCORES if items.demand.stepwise or items.so_far else _SMOOTH_SCORES
        cells = len(scores) * (_USUAL_BRANCHES if items.is_noisy or items.second_order else 1)
        for block in blocks(len(items), _BLOCK_CELLS // cells):
            profits = model_of(items).profits_at(items.take(block), order.take(block), scores)
            rows, expected = own_rows[block], batch.reported.profit[block]
            yield ProfitCurves(rows, scores, profits, expected, not batch.is_distribution_free)

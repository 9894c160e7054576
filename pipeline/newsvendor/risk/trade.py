"""What caution trades: the expected profit that an order gives up, against what it gains in a bad season."""

import numpy as np

from newsvendor.analysis.solution import Solution, SolvedBatch
from newsvendor.arrays import Floats
from newsvendor.models.model import Decision


def _profits(batch: SolvedBatch, decision: Decision) -> Floats:
    """Return the decision's expected profit, and its mean profit in a bad season."""
    assert batch.items.caution is not None
    outcome, aversion = batch.model.evaluate(batch.items, decision), batch.items.caution.aversion
    expected, cautious = outcome.textbook_profit, batch.model.cautious_profit(batch.items, decision, outcome)
    return np.array([expected, expected + (cautious - expected) / aversion])


def caution_trade(cautious: Solution, neutral: Solution) -> dict[str, Floats]:
    """Return the columns of `risk` that compare each SKU's own two orders. A fixed order trades nothing."""
    found = np.full((3, cautious.rows.height), np.nan)
    for ours, plain in zip(cautious.batches, neutral.batches, strict=True):
        if ours.items.caution:
            expected, in_bad_season = _profits(ours, ours.order) - _profits(ours, plain.order)
            found[:, ours.rows] = plain.reported.quantity, -expected, in_bad_season
    found[:, cautious.rows["fixed_order"].is_not_null().to_numpy()] = np.nan
    return dict(zip(("neutral_quantity", "profit_given_up", "bad_season_gain"), found, strict=True))

"""What caution trades: the expected profit that an order gives up, against what it gains in a bad season."""

from dataclasses import replace

import numpy as np

from newsvendor.analysis.solution import Solution, SolvedBatch
from newsvendor.arrays import Floats
from newsvendor.models.caution import Caution


def _profits(batch: SolvedBatch, caution: Caution) -> Floats:
    """Return the expected profit of the batch's orders, and their mean profit in a bad season."""
    # Only a second order depends on the aversion. Elsewhere the whole weight can go to the bad season at once.
    if batch.items.second_order is None:
        caution = replace(caution, aversion=np.ones_like(caution.aversion))
    items, expected = replace(batch.items, caution=caution), batch.reported.textbook_profit
    cautious = batch.model.cautious_profit(items, batch.order, batch.reported)
    return np.array([expected, expected + (cautious - expected) / caution.aversion])


def caution_trade(cautious: Solution, neutral: Solution) -> dict[str, Floats]:
    """Return the columns of `risk` that compare each SKU's own two orders. A fixed order trades nothing."""
    found = np.full((3, cautious.rows.height), np.nan)
    for ours, plain in zip(cautious.batches, neutral.batches, strict=True):
        if caution := ours.items.caution:
            expected, in_bad_season = _profits(ours, caution) - _profits(plain, replace(caution, only_judges=True))
            found[:, ours.rows] = plain.reported.quantity, -expected, in_bad_season
    found[:, cautious.rows["fixed_order"].is_not_null().to_numpy()] = np.nan
    return dict(zip(("neutral_quantity", "profit_given_up", "bad_season_gain"), found, strict=True))

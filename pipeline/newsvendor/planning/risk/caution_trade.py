"""Measures the trade-off of a cautious order: the expected profit given up, and the gain in a bad season."""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats
from newsvendor.maths.models.caution import Caution
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import CAUTION

_COLUMNS = ("neutral_quantity", "profit_given_up", "bad_season_gain")


def _in_bad_season(batch: SolvedBatch, caution: Caution) -> Floats:
    """Return the mean profit of the batch's orders in a bad season."""
    # An aversion of 1 gives the bad-season profit directly. A second order depends on the aversion, so in that case the
    # aversion is kept and the result is extrapolated.
    if batch.items.second_order is None:
        caution = replace(caution, aversion=np.ones_like(caution.aversion))
    items = replace(batch.items, caution=replace(caution, only_judges=batch.items.caution is None), is_mixed=True)
    cautious = model_of(items).cautious_profit(
        items, replace(batch.order, quantity=batch.reported.quantity), batch.reported
    )
    return batch.reported.textbook_profit + (cautious - batch.reported.textbook_profit) / caution.aversion


def _figures(solution: Solution, caution: Caution) -> Floats:
    """Return each row's order, its expected profit and its mean profit in a bad season."""
    found = np.full((3, solution.rows.height), np.nan)
    for batch in solution.batches:
        if not batch.is_distribution_free:
            bad = _in_bad_season(batch, caution.take(batch.rows))
            found[:, batch.rows] = batch.reported.quantity, batch.reported.textbook_profit, bad
    return found


def caution_trade(cautious: Solution, neutral: Solution) -> dict[str, Floats]:
    """Return the `risk` columns that compare each SKU's cautious and risk-neutral orders. Fixed orders get NaN."""
    rows = cautious.rows
    found = np.full((3, rows.height), np.nan)
    if not is_blank(rows, CAUTION["risk_aversion"]):
        caution = Caution.of(*(numbers(rows, name) for name in CAUTION.values()))
        ours = _figures(cautious, caution)
        plain = _figures(neutral, caution)
        found[:] = plain[0], plain[1] - ours[1], ours[2] - plain[2]
        found[:, rows["fixed_order"].is_not_null().to_numpy()] = np.nan
    return dict(zip(_COLUMNS, found, strict=True))

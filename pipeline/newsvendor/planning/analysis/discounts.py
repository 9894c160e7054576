"""Takes a group's discount off its SKUs' costs."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.portfolio.batches import Batch, batches_of
from newsvendor.planning.portfolio.lines import PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio


def discounted(portfolio: Portfolio, discount: Floats) -> Portfolio:
    """Return the portfolio with this share, by row, off all that a unit of tonight's order may cost.

    The rows change and not the models' items, so that what depends on cost, such as a leftover's value, follows.
    """
    if not discount.any():
        return portfolio
    paid = 1 - discount
    portfolio = portfolio.with_rows(
        portfolio.rows.with_columns(pl.col("unit_cost", "early_discount") * pl.Series(paid))
    )
    if breaks := portfolio.get(PriceBreakLines):
        breaks = replace(breaks, unit_cost=breaks.unit_cost * paid[breaks.owner])
        portfolio = portfolio.without(PriceBreakLines).with_lines(breaks)
    return portfolio


@ignore_float_errors
def at_discount(solution: Solution, discount: Floats) -> Solution:
    """Return the solution with the same decisions, and their outcomes at this discount by row. NaN is none."""
    if not (discount := np.nan_to_num(discount)).any():
        return solution
    portfolio = discounted(solution.portfolio, discount)

    def repriced(batch: SolvedBatch, cheaper: Batch) -> SolvedBatch:
        reported = batch.model.evaluate(cheaper.items, batch.order, capped=True)
        return replace(batch, items=cheaper.items, reported=reported)

    return Solution(portfolio, [repriced(*pair) for pair in zip(solution.batches, batches_of(portfolio), strict=True)])

"""What ordering too much or too little costs (Khanra & Soman, sections 4 to 6)."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from newsvendor.analysis.solution import Solution
from newsvendor.analysis.tables import labels
from newsvendor.analysis.wrong_decisions import Truth, grid, grid_frame
from newsvendor.arrays import Floats, Ints, ignore_float_errors
from newsvendor.models.shelf import profit_scale
from newsvendor.schemas.outputs import ORDER_SENSITIVITY

_SIDES = (-0.1, 0.1)  # the errors that `safer_side` compares
_FIGURES = ("quantity", "profit_loss", "profit_deviation", "cost_deviation", "fill_rate")


@ignore_float_errors
def order_errors(solution: Solution, given: Sequence[float]) -> tuple[pl.DataFrame, pl.Series | None]:
    """The `order_sensitivity` table, and the `safer_side` column of `risk`. No errors turn both off."""
    if not given:
        return ORDER_SENSITIVITY.empty(), None
    scored = list(dict.fromkeys([*given, *_SIDES]))
    errors = np.array(scored, dtype=np.float64)

    def score(truth: Truth, cells: Ints) -> tuple[Floats, ...]:
        wrong = truth.model.evaluate(truth.items, truth.optimum.scaled(1 + errors[cells]))
        loss = truth.loss(wrong.profit)
        return (
            wrong.quantity,
            loss,
            -loss / truth.profit_magnitude,
            loss / truth.mismatch_cost,  # Khanra & Soman's (4)
            wrong.fill_rate,
        )

    found, count = grid(solution, len(errors), _FIGURES, score), len(set(given))
    side = _safer_side(solution, *(found["profit_loss"][:, scored.index(error)] for error in _SIDES))
    shown = errors[:count]
    cells = {"quantity_error": shown, "eoq_cost_deviation": shown**2 / (2 * (1 + shown))}
    table = grid_frame(solution.rows, cells, {name: values[:, :count] for name, values in found.items()})
    amplifies = pl.col("cost_deviation") > pl.col("quantity_error").abs()
    return ORDER_SENSITIVITY.conform(table.with_columns(amplifies=amplifies)), side


def safer_side(solution: Solution) -> pl.Series:
    side = order_errors(solution, _SIDES)[1]
    assert side is not None
    return side


def _safer_side(solution: Solution, loss_under: Floats, loss_over: Floats) -> pl.Series:
    codes = np.zeros(solution.rows.height, dtype=np.int64)
    for batch in solution.batches:
        if batch.model.maximises_profit:
            quantity, gap = batch.optimum.quantity, loss_over[batch.rows] - loss_under[batch.rows]
            tie = np.abs(gap) <= 1e-10 * profit_scale(batch.items, quantity)
            codes[batch.rows] = np.select([quantity == 0, tie, gap > 0], [0, 1, 2], 3)
    return labels("safer_side", [None, "equal", "under", "over"], codes)

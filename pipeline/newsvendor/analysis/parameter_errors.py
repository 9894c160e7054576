"""What wrong estimates of demand and costs cost (Khanra & Soman, section 7), and the `risk` table."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.analysis.solution import Solution
from newsvendor.analysis.tables import figures, labels
from newsvendor.analysis.wrong_decisions import Truth, grid, grid_frame
from newsvendor.arrays import Floats, Ints, ignore_float_errors
from newsvendor.demand.misjudged import Misjudged
from newsvendor.models.items import Items, WriteDown, overage_cost
from newsvendor.models.model import Decision, Model
from newsvendor.schemas.outputs import PARAMETER_SENSITIVITY, RISK
from newsvendor.schemas.table import KEY

_PARAMETERS = ("mean", "std", "underage", "overage")
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=4)))
_ONE_AT_A_TIME = np.kron(np.eye(4), [[-1.0], [1.0]])
_SIGNS = np.vstack([_CORNERS, _ONE_AT_A_TIME])
_OTHER_SIGNS = np.delete(_SIGNS, _PARAMETERS.index("underage"), axis=1).tolist()
_ALIKE_BUT_FOR_UNDERAGE = np.array([_OTHER_SIGNS.index(signs) for signs in _OTHER_SIGNS])  # the first such cell


def _believed(items: Items, sku: Ints, mean: Floats, std: Floats, underage: Floats, overage: Floats) -> Items:
    """The items as a buyer with these relative errors sees them (Khanra & Soman, 7 and 8)."""
    breaks = items.breaks
    if breaks is not None:
        costs = overage_cost(breaks.unit_cost, breaks.salvage, items.good_share)
        breaks = replace(breaks, salvage=breaks.salvage - overage[:, None] * costs)
    expiry = items.expiry and WriteDown(
        Misjudged.of(items.expiry.demand, mean, std, sku), items.expiry.loss * (1 + overage)
    )
    if breaks is not None and breaks.expiry_loss is not None:
        breaks = replace(breaks, expiry_loss=breaks.expiry_loss * (1 + overage[:, None]))
    return replace(
        items,
        expiry=expiry,
        price=items.price + underage * items.underage_cost,
        salvage=items.salvage - overage * items.overage_cost,
        demand=Misjudged.of(items.demand, mean, std, sku),
        breaks=breaks,
    )


def _solved(model: Model, belief: Items, cells: Ints) -> Decision:
    if model.maximises_profit:
        return model.solve(belief)
    # A model that minimises cost never looks at the price, which is all that a wrong underage cost changes.
    distinct, places = np.unique(np.arange(len(cells)) - cells + _ALIKE_BUT_FOR_UNDERAGE[cells], return_inverse=True)
    return model.solve(belief.take(distinct)).take(places)


@ignore_float_errors
def parameter_sensitivity_table(solution: Solution, error: float) -> pl.DataFrame:
    if not error:
        return PARAMETER_SENSITIVITY.empty()
    errors = np.ascontiguousarray(error * _SIGNS.T)

    def score(truth: Truth, cells: Ints) -> tuple[Floats, ...]:
        belief = _believed(truth.items, np.arange(len(cells)) - cells, *(each[cells] for each in errors))
        decision = _solved(truth.model, belief, cells)
        quantity, loss = truth.model.total(truth.items, decision), truth.loss(truth.model.profit(truth.items, decision))
        ratio = truth.model.critical_ratio(belief, truth.optimum) / truth.critical_ratio - 1
        ratio = np.where(np.abs(ratio) < 1e-14, 0, ratio) + 0 * decision.quantity
        return ratio, quantity, quantity / truth.quantity - 1, loss, loss / truth.mismatch_cost

    names = ("ratio_deviation", "quantity", "quantity_deviation", "profit_loss", "cost_deviation")
    cells = {f"{name}_error": values for name, values in zip(_PARAMETERS, errors, strict=True)}
    return PARAMETER_SENSITIVITY.conform(grid_frame(solution.rows, cells, grid(solution, len(_SIGNS), names, score)))


def risk_table(rows: pl.DataFrame, safer_side: pl.Series | None, parameter_grid: pl.DataFrame) -> pl.DataFrame:
    """A grid that is turned off leaves its columns null. With both off the table is empty."""
    if safer_side is None and parameter_grid.is_empty():
        return RISK.empty()
    table = rows.select(KEY) if safer_side is None else rows.select(KEY).with_columns(safer_side)
    if not parameter_grid.is_empty():
        losses = parameter_grid["profit_loss"].fill_null(-np.inf).to_numpy().reshape(rows.height, len(_SIGNS))
        single = losses[:, len(_CORNERS) :]
        # Rounding mustn't choose between equal losses: the first parameter wins.
        largest = single.max(axis=1)
        first = (single >= largest[:, None] * (1 - 1e-9)).argmax(axis=1)
        table = table.with_columns(
            labels("most_sensitive_to", [None, *_PARAMETERS], np.where(largest > 0, first // 2 + 1, 0)),
            figures("worst_case_loss", losses.max(axis=1)),
        )
    return RISK.conform(table)

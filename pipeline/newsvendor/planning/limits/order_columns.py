"""Decisions as frame columns, so that they can be stored and sent between the rounds of a search."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Index, ignore_float_errors
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import DECISION_COLUMNS, Decision, Model
from newsvendor.maths.models.outcome import Outcome
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.portfolio.lines import (
    CoverDemand,
    DemandPoints,
    HoldingTime,
    MarkdownSteps,
    NetRequirement,
    PriceBreakLines,
    ShelfDemand,
    SkuLines,
)
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.working_columns import POSITION, WORKING_PREFIX

GROUP = WORKING_PREFIX + "group"  # its index among the groups that have a limit
DECISION = tuple(WORKING_PREFIX + name for name in DECISION_COLUMNS)
# The search compares textbook profit, or the cautious one; the tables show the reported one.
SPEND, PROFIT, _ = FIGURES = tuple(WORKING_PREFIX + name for name in ("spend", "profit", "reported"))
ORDER = (*DECISION, *FIGURES)


@ignore_float_errors
def order_matrix(model: Model, items: Items, decision: Decision) -> Floats:
    """Return the decision and its figures, with one row for each of `ORDER` and one column for each SKU."""
    return _matrix(model, items, decision, model.evaluate(items, decision, capped=True))


@ignore_float_errors
def _matrix(model: Model, items: Items, decision: Decision, outcome: Outcome) -> Floats:
    compared = model.cautious_profit(items, decision, outcome)
    return np.array([*decision.to_columns().values(), outcome.spend, compared, outcome.profit])


def for_solving(portfolio: Portfolio, *further: type[SkuLines]) -> pl.DataFrame:
    """Return the portfolio packed, without the carried columns, and with only the solvers' lines and these."""
    rows = portfolio.only(
        PriceBreakLines, MarkdownSteps, DemandPoints, NetRequirement, CoverDemand, ShelfDemand, HoldingTime, *further
    ).packed()
    return rows.select(name for name in rows.columns if name in SKUS.dtypes or name.startswith(WORKING_PREFIX))


def matrix_of(rows: pl.DataFrame) -> Floats:
    return np.array([rows[name].to_numpy() for name in ORDER])


def with_matrix(rows: pl.DataFrame, matrix: Floats) -> pl.DataFrame:
    return rows.with_columns(pl.Series(name, values) for name, values in zip(ORDER, matrix, strict=True))


def decision_in(matrix: Floats, rows: Index) -> Decision:
    return Decision.from_columns(dict(zip(DECISION_COLUMNS, matrix[: len(DECISION), rows], strict=True)))


def overridden(matrix: Floats, positions: pl.Series, orders: pl.DataFrame) -> Floats:
    """Return the matrix with the values from `orders`, for the SKUs whose `POSITION` is there."""
    if orders.is_empty():
        return matrix
    found = positions.to_frame().with_row_index("index").join(orders, on=POSITION)
    if found.height:
        matrix = matrix.copy()
        matrix[:, found["index"].to_numpy()] = matrix_of(found)
    return matrix


def unbudgeted_matrix(solution: Solution) -> Floats:
    matrix = np.empty((len(ORDER), solution.rows.height))
    for batch in solution.batches:
        matrix[:, batch.rows] = _matrix(batch.model, batch.items, batch.order, batch.reported)
    return matrix


@ignore_float_errors
def with_orders(solution: Solution, orders: pl.DataFrame) -> Solution:
    """Return the solution with these orders instead of its own."""
    matrix = overridden(np.full((len(ORDER), solution.rows.height), np.nan), solution.rows[POSITION], orders)

    def placed(batch: SolvedBatch) -> SolvedBatch:
        given = decision_in(matrix, batch.rows)
        if not (is_given := ~np.isnan(given.quantity)).any():
            return batch
        order = batch.order.overridden(is_given, given)
        return replace(batch, order=order, reported=batch.model.evaluate(batch.items, order, capped=True))

    return Solution(solution.portfolio, [placed(batch) for batch in solution.batches])

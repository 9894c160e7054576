"""Computes what a wrong order or a wrong estimate costs (Khanra & Soman, sections 4 to 7), and the `risk` table."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, RowArrays, blocks, ignore_float_errors
from newsvendor.maths.demand.misjudged import Misjudged
from newsvendor.maths.models.features import WriteDown
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.shelf import profit_scale
from newsvendor.maths.models.unit_costs import overage_cost
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.analysis.table_columns import float_column, keys_at, labels, zero_within_tolerance
from newsvendor.planning.portfolio.batches import BLOCK_ROWS
from newsvendor.schemas.analysis_tables import ORDER_SENSITIVITY, PARAMETER_SENSITIVITY, RISK
from newsvendor.schemas.table import KEY

_SIDES = (-0.1, 0.1)  # the errors that `safer_side` compares
_ORDER_COLUMNS = ("quantity", "profit_loss", "profit_deviation", "cost_deviation", "fill_rate")
_PARAMETERS = ("mean", "std", "underage", "overage")
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=4)))
_ONE_AT_A_TIME = np.kron(np.eye(4), [[-1.0], [1.0]])
SIGNS = np.vstack([_CORNERS, _ONE_AT_A_TIME])
_OTHER_SIGNS = np.delete(SIGNS, _PARAMETERS.index("underage"), axis=1).tolist()
# For each cell, the first cell that differs from it at most in the underage error.
_ALIKE_BUT_FOR_UNDERAGE = np.array([_OTHER_SIGNS.index(signs) for signs in _OTHER_SIGNS])


@dataclass(frozen=True)
class Baseline(RowArrays):
    """SKUs at their optimum, against which wrong decisions are scored.

    The fields from `quantity` on are used as divisors, so they are NaN where they would be about 0 or less.
    """

    model: Model
    items: Items
    optimum: Decision
    profit: Floats
    size: Floats
    quantity: Floats
    profit_magnitude: Floats
    mismatch_cost: Floats
    critical_ratio: Floats

    def loss(self, profit: Floats) -> Floats:
        return zero_within_tolerance(self.profit - profit, self.size)


def baselines(solution: Solution) -> Iterator[tuple[Ints, Baseline]]:
    every_row = np.arange(solution.rows.height)
    for batch in solution.batches:
        items = batch.items
        model = batch.model
        best = batch.at_optimum
        size = model.error_scale * profit_scale(items, batch.optimum.quantity)
        positive = [
            np.where(values > tolerance, values, np.nan)
            for values, tolerance in (
                (best.quantity, 0.0),
                (np.abs(best.profit), 1e-13 * size),
                (best.mismatch_cost, 1e-13 * size),
                (model.critical_ratio(items, batch.optimum), 0.0),
            )
        ]
        yield every_row[batch.rows], Baseline(model, items, batch.optimum, best.profit, size, *positive)


def _grid(
    solution: Solution, cells: int, names: tuple[str, ...], score: Callable[[Baseline, Ints], tuple[Floats, ...]]
) -> dict[str, Floats]:
    """Score every SKU in every cell of a grid of errors. Return a matrix of SKUs by cells for each of `names`.

    `score` gets a baseline with each SKU repeated once for each cell, and the cell index of each repeat. It returns one
    array for each name.
    """
    found = {name: np.empty((solution.rows.height, cells)) for name in names}
    for rows, baseline in baselines(solution):
        for block in blocks(len(rows), max(1, BLOCK_ROWS // cells)):
            some = baseline.take(block)
            indexes = np.arange(block.stop - block.start)
            some = replace(some, items=replace(some.items, demand=some.items.demand.with_lookup_tables()))
            scores = score(some.repeated(cells), np.tile(np.arange(cells), len(indexes)))
            first = rows[block.start]
            last = rows[block.stop - 1]
            target = slice(first, last + 1) if last - first + 1 == len(indexes) else rows[block]
            for name, values in zip(names, scores, strict=True):
                found[name][target] = values.reshape(-1, cells)
    return found


@lru_cache(maxsize=6)
def _repeated(values: tuple[float, ...], times: int) -> pl.Series:
    """Return the values tiled into a column. It is cached, because partitions of one size share it."""
    return float_column("", np.tile(values, times))


def _grid_frame(rows: pl.DataFrame, cells: dict[str, Floats], found: dict[str, Floats]) -> pl.DataFrame:
    """Return one line for each SKU and cell. `cells` holds the columns that depend on the cell alone."""
    count = len(next(iter(cells.values())))
    return keys_at(rows, np.repeat(np.arange(rows.height), count)).with_columns(
        *(_repeated(tuple(values), rows.height).alias(name) for name, values in cells.items()),
        *(float_column(name, values) for name, values in found.items()),
    )


@ignore_float_errors
def order_errors(solution: Solution, given: Sequence[float]) -> tuple[pl.DataFrame, pl.Series | None]:
    """Return the `order_sensitivity` table, and the `safer_side` column of `risk`.

    `given` has the relative errors of the order. If it is empty, the table is empty and the column is None.
    """
    if not given:
        return ORDER_SENSITIVITY.empty(), None
    scored = list(dict.fromkeys([*given, *_SIDES]))
    errors = np.array(scored, dtype=np.float64)

    def score(baseline: Baseline, cells: Ints) -> tuple[Floats, ...]:
        wrong = baseline.model.evaluate(baseline.items, baseline.optimum.scaled(1 + errors[cells]))
        loss = baseline.loss(wrong.profit)
        return (
            wrong.quantity,
            loss,
            -loss / baseline.profit_magnitude,
            loss / baseline.mismatch_cost,  # Khanra & Soman's (4)
            wrong.fill_rate,
        )

    found = _grid(solution, len(errors), _ORDER_COLUMNS, score)
    count = len(set(given))
    side = _safer_side(solution, *(found["profit_loss"][:, scored.index(error)] for error in _SIDES))
    shown = errors[:count]
    cells = {"quantity_error": shown, "eoq_cost_deviation": shown**2 / (2 * (1 + shown))}
    table = _grid_frame(solution.rows, cells, {name: values[:, :count] for name, values in found.items()})
    amplifies = pl.col("cost_deviation") > pl.col("quantity_error").abs()
    return ORDER_SENSITIVITY.conform(table.with_columns(amplifies=amplifies)), side


@ignore_float_errors
def placed_profit_changes(placed: Solution, errors: Sequence[float]) -> Floats:
    """Return, by row and error, the change in profit if the placed order were off by that relative error."""
    factors = 1 + np.array(errors)
    every_row = np.arange(placed.rows.height)
    changes = np.empty((len(every_row), len(errors)))
    for batch in placed.batches:
        model = batch.model
        own = batch.reported
        rows = every_row[batch.rows]
        for block in blocks(len(rows), max(1, BLOCK_ROWS // len(errors))):
            items = batch.items.take(block).repeated(len(errors))
            order = batch.order.take(block).repeated(len(errors))
            wrong = model.resized(items, order, np.outer(own.quantity[block], factors).ravel())
            changes[rows[block]] = (
                model.profit(items, wrong).reshape(-1, len(errors)) - own.textbook_profit[block, None]
            )
    return np.nan_to_num(changes)


def _safer_side(solution: Solution, loss_under: Floats, loss_over: Floats) -> pl.Series:
    codes = np.zeros(solution.rows.height, dtype=np.int64)
    for batch in solution.batches:
        if batch.model.maximises_profit:
            quantity = batch.optimum.quantity
            gap = loss_over[batch.rows] - loss_under[batch.rows]
            tie = np.abs(gap) <= 1e-10 * profit_scale(batch.items, quantity)
            codes[batch.rows] = np.select([quantity == 0, tie, gap > 0], [0, 1, 2], 3)
    return labels("safer_side", [None, "equal", "under", "over"], codes)


def misjudged(items: Items, sku: Ints, mean: Floats, std: Floats, underage: Floats, overage: Floats) -> Items:
    """Return the items as a buyer with these relative errors sees them (Khanra & Soman, 7 and 8)."""
    breaks = items.breaks
    if breaks is not None:
        costs = overage_cost((breaks.unit_cost.T / items.good_share).T, breaks.salvage)
        breaks = replace(breaks, salvage=breaks.salvage - overage[:, None] * costs)
    expiry = items.expiry and WriteDown(
        Misjudged.of(items.expiry.demand, mean, std, sku), items.expiry.loss * (1 + overage)
    )
    if breaks is not None and breaks.expiry_loss is not None:
        breaks = replace(breaks, expiry_loss=breaks.expiry_loss * (1 + overage[:, None]))
    holding = items.holding and WriteDown(
        Misjudged.shifted(items.holding.demand, mean * items.demand.mean, sku), items.holding.loss * (1 + overage)
    )
    steps = items.markdowns
    if steps is not None:
        # A markdown price above cost is part of the underage cost. One below cost is part of the overage cost.
        margin = steps.price - items.good_unit_cost[:, None]
        errors = np.where(margin > 0, underage[:, None], overage[:, None])
        steps = replace(steps, price=items.good_unit_cost[:, None] + margin * (1 + errors))
    return replace(
        items,
        markdowns=steps,
        expiry=expiry,
        holding=holding,
        price=items.price + underage * items.underage_cost,
        salvage=items.salvage - overage * items.overage_cost,
        demand=Misjudged.of(items.demand, mean, std, sku),
        breaks=breaks,
    )


def _solved(model: Model, wrong: Items, cells: Ints) -> Decision:
    if model.maximises_profit:
        return model.solve(wrong)
    # A wrong underage cost changes only the price, which a model that minimises cost ignores. So cells that differ only
    # in that error are solved once.
    distinct, indexes = np.unique(np.arange(len(cells)) - cells + _ALIKE_BUT_FOR_UNDERAGE[cells], return_inverse=True)
    return model.solve(wrong.take(distinct)).take(indexes)


@ignore_float_errors
def parameter_sensitivity_table(solution: Solution, error: float) -> pl.DataFrame:
    if not error:
        return PARAMETER_SENSITIVITY.empty()
    errors = np.ascontiguousarray(error * SIGNS.T)

    def score(baseline: Baseline, cells: Ints) -> tuple[Floats, ...]:
        wrong = misjudged(baseline.items, np.arange(len(cells)) - cells, *(each[cells] for each in errors))
        decision = _solved(baseline.model, wrong, cells)
        quantity = baseline.model.total(baseline.items, decision)
        loss = baseline.loss(baseline.model.profit(baseline.items, decision))
        ratio = baseline.model.critical_ratio(wrong, baseline.optimum) / baseline.critical_ratio - 1
        ratio = np.where(np.abs(ratio) < 1e-14, 0, ratio) + 0 * decision.quantity
        return ratio, quantity, quantity / baseline.quantity - 1, loss, loss / baseline.mismatch_cost

    names = ("ratio_deviation", "quantity", "quantity_deviation", "profit_loss", "cost_deviation")
    cells = {f"{name}_error": values for name, values in zip(_PARAMETERS, errors, strict=True)}
    return PARAMETER_SENSITIVITY.conform(_grid_frame(solution.rows, cells, _grid(solution, len(SIGNS), names, score)))


def risk_table(
    rows: pl.DataFrame, safer_side: pl.Series | None, parameter_grid: pl.DataFrame, further: list[pl.Series]
) -> pl.DataFrame:
    """Return the `risk` table, with these `further` columns. Whatever is turned off leaves its columns null."""
    if safer_side is None and parameter_grid.is_empty() and not further:
        return RISK.empty()
    table = rows.select(KEY) if safer_side is None else rows.select(KEY).with_columns(safer_side)
    if not parameter_grid.is_empty():
        losses = parameter_grid["profit_loss"].fill_null(-np.inf).to_numpy().reshape(rows.height, len(SIGNS))
        single = losses[:, len(_CORNERS) :]
        # Rounding mustn't choose between equal losses: the first parameter wins.
        largest = single.max(axis=1)
        first = (single >= largest[:, None] * (1 - 1e-9)).argmax(axis=1)
        table = table.with_columns(
            labels("most_sensitive_to", [None, *_PARAMETERS], np.where(largest > 0, first // 2 + 1, 0)),
            float_column("worst_case_loss", losses.max(axis=1)),
        )
    return RISK.conform(table.with_columns(further))

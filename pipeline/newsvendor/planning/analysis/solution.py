"""Solves valid rows, and sets aside those that the solver can't finish."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.outcome import Outcome
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.portfolio.batches import Batch, batches_of
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.validation import refusals
from newsvendor.schemas.checking import INDEX, NOTHING_BROKEN, is_blank
from newsvendor.schemas.cross_table_rules import ENDLESS, FILL_RATE_IMPOSSIBLE, PAID, PRICE_BELOW_ZERO, SOLVER_FAILED
from newsvendor.schemas.working_columns import CAUTION, SECOND_ORDER_PRICE


@dataclass(frozen=True)
class SolvedBatch(Batch):
    model: Model
    optimum: Decision  # before rounding to packs
    order: Decision  # in whole packs
    reported: Outcome  # the expected outcome of `order`

    @cached_property
    def at_optimum(self) -> Outcome:
        return self.model.evaluate(self.items, self.optimum)


@dataclass(frozen=True)
class Solution:
    portfolio: Portfolio
    batches: list[SolvedBatch]

    @property
    def rows(self) -> pl.DataFrame:
        return self.portfolio.rows

    @property
    def quantities(self) -> Floats:
        """Each row's order."""
        return self.column([batch.reported.quantity for batch in self.batches])

    def column(self, values: list[Floats | None]) -> Floats:
        """Return one value for each row, given an array for each batch. None stands for NaN."""
        column = np.empty(self.rows.height)
        for batch, found in zip(self.batches, values, strict=True):
            column[batch.rows] = np.nan if found is None else found
        return column


def _solved(batch: Batch) -> SolvedBatch:
    model = model_of(batch.items)
    optimum, order = model.solve_in_packs(batch.items)
    reported = model.evaluate(batch.items, order, capped=True)
    return SolvedBatch(batch.rows, batch.items, batch.models, batch.distributions, model, optimum, order, reported)


@ignore_float_errors
def solve_valid(portfolio: Portfolio) -> tuple[Solution, pl.DataFrame]:
    """Solve validated rows. Return their solution, and the refusals of any that have no finite one."""
    solution = Solution(portfolio, [_solved(batch) for batch in batches_of(portfolio)])
    is_solved = np.ones(portfolio.rows.height, dtype=bool)
    for batch in solution.batches:
        outcome = batch.reported
        is_finite = np.isfinite(batch.optimum.quantity) & np.isfinite(outcome.profit + outcome.mismatch_cost)
        is_solved[batch.rows] = is_finite & ~(outcome.unit_cost_paid < 0) if batch.items.window else is_finite
    if not (failed := np.flatnonzero(~is_solved)).size:
        return solution, refusals(portfolio, NOTHING_BROKEN)[1]
    broken = portfolio.rows[failed].with_columns(
        pl.Series(ENDLESS, np.isinf(solution.column([batch.optimum.quantity for batch in solution.batches])[failed])),
        pl.Series(PAID, solution.column([batch.reported.unit_cost_paid for batch in solution.batches])[failed]),
    )
    causes = (PRICE_BELOW_ZERO, FILL_RATE_IMPOSSIBLE, SOLVER_FAILED)
    broken = broken.select(
        pl.Series(INDEX, failed),
        rules=pl.coalesce(pl.when(rule.broken).then(pl.lit(rule.code)) for rule in causes),
        message=pl.coalesce(pl.when(rule.broken).then(rule.message) for rule in causes),
    )
    portfolio, unsolved = refusals(portfolio, broken)
    return Solution(portfolio, [_solved(batch) for batch in batches_of(portfolio)]), unsolved


@ignore_float_errors
def without_caution(solution: Solution) -> Solution:
    """Return the solution with no risk aversion, which maximises expected profit."""
    if not any(batch.items.caution for batch in solution.batches):
        return solution
    # Risk aversion can change which model a row uses, so the batches are built again.
    portfolio = solution.portfolio.with_rows(solution.rows.drop(CAUTION.values()))
    return Solution(portfolio, [_solved(batch) for batch in batches_of(portfolio)])


@ignore_float_errors
def with_fixed_orders(solution: Solution) -> Solution:
    """Return the solution with each `fixed_order` in place of the computed order."""
    if is_blank(solution.rows, "fixed_order"):
        return solution
    fixed = numbers(solution.rows, "fixed_order")

    def placed(batch: SolvedBatch) -> SolvedBatch:
        items = batch.items
        given = fixed[batch.rows]
        total = np.where(np.isnan(given), batch.reported.quantity, given)
        order = batch.model.resized(items, batch.order, total)
        order = replace(order, quantity=np.where(np.isnan(given), batch.order.quantity, order.quantity))
        reported = replace(batch.model.evaluate(items, order, capped=True), quantity=total)
        return batch if np.isnan(given).all() else replace(batch, order=order, reported=reported)

    return Solution(solution.portfolio, [placed(batch) for batch in solution.batches])


@ignore_float_errors
def at_second_order_price(solution: Solution, price: Floats) -> Solution:
    """Return the solution with the same first orders, and second orders that pay this shadow price by row."""
    if not price.any():
        return solution

    def priced(batch: SolvedBatch) -> SolvedBatch:
        if batch.items.second_order is None:
            return batch
        items = replace(batch.items, second_order=replace(batch.items.second_order, shadow_price=price[batch.rows]))
        return replace(batch, items=items, reported=batch.model.evaluate(items, batch.order, capped=True))

    rows = solution.rows.with_columns(pl.Series(SECOND_ORDER_PRICE, price))
    return Solution(solution.portfolio.with_rows(rows), [priced(batch) for batch in solution.batches])

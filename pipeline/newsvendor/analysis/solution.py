"""Solves valid rows, and sets aside those that the solver can't finish."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from newsvendor.arrays import Floats
from newsvendor.models.model import Decision, Model, Outcome
from newsvendor.models.registry import model_of
from newsvendor.portfolio.columns import numbers
from newsvendor.portfolio.groups import Group, groups_of
from newsvendor.portfolio.validation import refusals, validated
from newsvendor.schemas.checking import INDEX, NOTHING_BROKEN, is_blank
from newsvendor.schemas.cross_table_rules import ENDLESS, FILL_RATE_IMPOSSIBLE, PAID, PRICE_BELOW_ZERO, SOLVER_FAILED
from newsvendor.schemas.working_columns import POSITION

# Arithmetic runs on both sides of every `where`, and on rows with no solution. Results are checked instead.
quietly = np.errstate(all="ignore")


@dataclass(frozen=True)
class Solved:
    group: Group
    model: Model
    optimum: Decision
    order: Decision
    reported: Outcome  # at the order

    @cached_property
    def at_optimum(self) -> Outcome:
        return self.model.evaluate(self.group.items, self.optimum)


@dataclass(frozen=True)
class Solution:
    rows: pl.DataFrame
    parts: list[Solved]

    def column(self, values: list[Floats | None]) -> Floats:
        """One array for each part, put back in the order of the rows."""
        column = np.empty(self.rows.height)
        for part, found in zip(self.parts, values, strict=True):
            column[part.group.rows] = np.nan if found is None else found
        return column


def _solved(group: Group) -> Solved:
    model = model_of(group.items)
    optimum, order = model.solve_in_packs(group.items)
    return Solved(group, model, optimum, order, model.evaluate(group.items, order, capped=True))


def solve_rows(rows: pl.DataFrame) -> tuple[Solution, pl.DataFrame]:
    """Validates and solves typed rows. Also returns the refusals, in order."""
    rows, invalid = validated(rows)
    solution, unsolved = solve_valid(rows)
    return solution, pl.concat([invalid, unsolved]).sort(POSITION)


@quietly
def solve_valid(rows: pl.DataFrame) -> tuple[Solution, pl.DataFrame]:
    """The solution of rows that break no rule, and the refusals of any that have no finite one."""
    solution = Solution(rows, [_solved(group) for group in groups_of(rows)])
    checks = [
        part.optimum.quantity + 0 * (part.reported.profit + part.reported.mismatch_cost) for part in solution.parts
    ]
    checks = [
        np.where(part.reported.unit_cost_paid < 0, np.nan, check) if part.group.items.window else check
        for part, check in zip(solution.parts, checks, strict=True)
    ]
    if all(np.isfinite(check).all() for check in checks):
        return solution, refusals(rows, NOTHING_BROKEN)[1]
    failed = np.flatnonzero(~np.isfinite(solution.column(list(checks))))
    broken = rows[failed].with_columns(
        pl.Series(ENDLESS, np.isinf(solution.column([part.optimum.quantity for part in solution.parts])[failed])),
        pl.Series(PAID, solution.column([part.reported.unit_cost_paid for part in solution.parts])[failed]),
    )
    causes = (PRICE_BELOW_ZERO, FILL_RATE_IMPOSSIBLE, SOLVER_FAILED)
    broken = broken.select(
        pl.Series(INDEX, failed),
        rules=pl.coalesce(pl.when(rule.broken).then(pl.lit(rule.code)) for rule in causes),
        message=pl.coalesce(pl.when(rule.broken).then(rule.message) for rule in causes),
    )
    rows, unsolved = refusals(rows, broken)
    return Solution(rows, [_solved(group) for group in groups_of(rows)]), unsolved


@quietly
def with_fixed_orders(solution: Solution) -> Solution:
    """The solution with the buyer's own orders in place of ours."""
    if is_blank(solution.rows, "fixed_order"):
        return solution
    fixed = numbers(solution.rows, "fixed_order")

    def placed(part: Solved) -> Solved:
        items, given = part.group.items, fixed[part.group.rows]
        total = np.where(np.isnan(given), part.reported.quantity, given)
        order = part.model.resized(items, part.order, total)
        order = replace(order, quantity=np.where(np.isnan(given), part.order.quantity, order.quantity))
        reported = replace(part.model.evaluate(items, order, capped=True), quantity=total)
        return part if np.isnan(given).all() else replace(part, order=order, reported=reported)

    return Solution(solution.rows, [placed(part) for part in solution.parts])

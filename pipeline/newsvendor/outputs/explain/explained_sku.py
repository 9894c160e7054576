"""One solved SKU's model, rebuilt from what its run recorded, with the order that was published."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors
from newsvendor.errors import InputError
from newsvendor.inputs.readers.stored_types import dates_as_text, has_out_of_range_dates
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Model
from newsvendor.maths.models.outcome import Outcome
from newsvendor.orders.published import PublishedOrders
from newsvendor.outputs.explain.group_break import GroupBreak
from newsvendor.outputs.explain.lookup import FoundSku
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.portfolio.records import RECORD_TABLES

Record = dict[str, Any]


@dataclass(frozen=True)
class ExplainedSku:
    inputs: Record
    policy: Record
    breaks: list[Record]
    budget: Record | None  # its group's row of `budgets`
    published: PublishedOrders  # this SKU alone
    recent_sales: pl.DataFrame
    demand_points: pl.DataFrame
    group_break: GroupBreak | None

    @cached_property
    def solution(self) -> Solution:
        """The published order and the SKU's own best, before any group discount."""
        return self.published.solution()

    @property
    def solved(self) -> SolvedBatch:
        return self.solution.batches[0]

    @property
    def items(self) -> Items:
        return self.solved.items

    @property
    def model(self) -> Model:
        return self.solved.model

    @ignore_float_errors
    def outcomes(self, quantities: Floats, *, capped: bool = True) -> Outcome:
        """Return the expected outcome of each of these orders, at the group discount that it would earn."""
        copies = self.published.take(np.zeros(len(quantities), dtype=np.int64))
        discounts = self.group_discounts(quantities) if self.group_break else None
        ((_, outcome),) = copies.outcomes(quantities, discounts, capped=capped)
        return outcome

    @ignore_float_errors
    def group_discounts(self, quantities: Floats) -> Floats:
        """Return the discount that the SKU's group would earn with each of these orders."""
        assert self.group_break is not None
        return self.group_break.discounts(quantities, replace(self, group_break=None).outcomes(quantities).spend)

    @property
    def profit(self) -> float:
        """Return the published order's profit, worked out again."""
        return float(self.outcomes(np.array([self.policy["order_quantity"]])).profit[0])

    @property
    def is_reproduced(self) -> bool:
        """False if the run was solved by a release whose answers differ from this one's."""
        again = self.model.total(self.items, self.solved.optimum)[0], self.profit
        published = self.policy["optimal_quantity"], self.policy["expected_profit"]
        return bool(np.allclose(again, published, rtol=1e-7, atol=1e-7))


def record(lines: pl.DataFrame) -> Record:
    """Return the first line as a dict, which is empty if there is no line."""
    lines = lines.with_columns(dates_as_text(cells) for cells in lines if has_out_of_range_dates(cells))
    return lines.row(0, named=True) if lines.height else {}


def explained_sku(found: FoundSku) -> ExplainedSku:
    if found.part is None:
        raise InputError("A rejected SKU has no profit curve to draw. Mend its row and run again.")
    tables = {name: found.lines(name) for name in RECORD_TABLES}
    policies = found.lines("policies")
    policy = record(policies)
    budget = found.run.table("budgets").filter(pl.col("budget_group").eq_missing(policy["budget_group"]))
    breaks = tables["input_price_breaks"].to_dicts()
    return ExplainedSku(
        record(tables["inputs"]),
        policy,
        breaks,
        record(budget) or None,
        PublishedOrders.of(tables, policies),
        tables["recent_sales"],
        tables["input_demand"],
        GroupBreak.of(found.run, policies, tables["inputs"]),
    )

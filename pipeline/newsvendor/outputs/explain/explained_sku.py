"""One solved SKU's model, rebuilt from what its run recorded, with the order that was published."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ignore_float_errors
from newsvendor.errors import InputError
from newsvendor.inputs.readers.stored_types import dates_as_text, has_out_of_range_dates
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import DECISION_COLUMNS, Decision, Model
from newsvendor.maths.models.outcome import Outcome
from newsvendor.maths.models.registry import model_of
from newsvendor.outputs.explain.group_break import GroupBreak
from newsvendor.outputs.explain.lookup import FoundSku
from newsvendor.planning.analysis.discounts import discounted
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.portfolio.batches import batches_of
from newsvendor.planning.portfolio.demand_columns import describe_demand
from newsvendor.planning.portfolio.records import RECORD_TABLES, recorded_portfolio

Record = dict[str, Any]


@dataclass(frozen=True)
class ExplainedSku:
    inputs: Record
    policy: Record
    breaks: list[Record]
    budget: Record | None  # its group's row of `budgets`
    solution: Solution  # of this SKU alone, before any group discount
    recent_sales: pl.DataFrame
    demand_points: pl.DataFrame
    group_break: GroupBreak | None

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
        """Of other orders, at the published discount or time of purchase, and at the group discount that each earns."""
        copies = np.zeros(len(quantities), dtype=np.int64)
        items = self.items.take(copies)
        orders = self.model.resized(items, self.solved.order.take(copies), quantities)
        if self.group_break:
            items = batches_of(discounted(self.solution.portfolio.take(copies), self.group_discounts(quantities)))[
                0
            ].items
        return self.model.evaluate(items, orders, capped=capped)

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
    """The first line; empty if there is none."""
    lines = lines.with_columns(dates_as_text(cells) for cells in lines if has_out_of_range_dates(cells))
    return lines.row(0, named=True) if lines.height else {}


@ignore_float_errors
def published_solution(tables: Mapping[str, pl.DataFrame], policies: pl.DataFrame) -> Solution:
    """Return the models of the SKUs that these RECORD_TABLES hold, with their orders, before group discounts."""
    stock = policies.get_column("expected_stock_at_arrival", default=None)
    portfolio = describe_demand(recorded_portfolio(tables, stock))
    batches = []
    for batch in batches_of(portfolio):
        model = model_of(batch.items)
        own = policies.select(DECISION_COLUMNS)[batch.rows]
        published = Decision.from_columns({column.name: column.to_numpy() for column in own})
        order = model.resized(batch.items, published, published.quantity)
        reported = model.evaluate(batch.items, order, capped=True)
        optimum = model.solve(batch.items)
        batches.append(SolvedBatch(**vars(batch), model=model, optimum=optimum, order=order, reported=reported))
    return Solution(portfolio, batches)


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
        published_solution(tables, policies),
        tables["recent_sales"],
        tables["input_demand"],
        GroupBreak.of(found.run, policies, tables["inputs"]),
    )

"""Rebuilds a published run's models from its tables, to evaluate its orders at any quantity.

`explain`, `export`, `accept` and the page all start from `PublishedOrders`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ignore_float_errors
from newsvendor.maths.models.model import DECISION_COLUMNS, Decision, Model
from newsvendor.maths.models.outcome import Outcome
from newsvendor.maths.models.registry import model_of
from newsvendor.orders.tonight import tonights_policies
from newsvendor.planning.analysis.discounts import discounted
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.portfolio.batches import Batch, batches_of
from newsvendor.planning.portfolio.demand_columns import describe_demand
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.records import recorded_portfolio
from newsvendor.store.run_tables import RunTables

# The recorded tables that models and promises are rebuilt from.
_MODEL_TABLES = (
    *("inputs", "input_price_breaks", "input_demand", "input_open_orders", "input_markdown_steps"),
    *("cover_demand", "shelf_demand", "holding_time", "period_demand", "stock_projection", "stock_lots"),
)


@dataclass(frozen=True)
class PublishedOrders:
    """Some SKUs of a published run. The portfolio's costs are those before any group discount."""

    portfolio: Portfolio
    policies: pl.DataFrame  # one row for each of the portfolio's

    @classmethod
    def of(cls, tables: Mapping[str, pl.DataFrame], policies: pl.DataFrame) -> PublishedOrders:
        """Rebuild the SKUs in `policies`, from recorded tables whose `inputs` has the same rows."""
        return cls(describe_demand(recorded_portfolio(tables, policies["expected_stock_at_arrival"])), policies)

    @classmethod
    def in_part(cls, run: RunTables, part: str, rows: Ints) -> PublishedOrders:
        """Rebuild these rows of one part of a run, to price what is ordered of them tonight."""
        tables = {name: run.part(name, part) for name in _MODEL_TABLES}
        return cls.of(tables | {"inputs": tables["inputs"][rows]}, tonights_policies(run, part)[rows])

    def take(self, rows: Ints) -> PublishedOrders:
        return PublishedOrders(self.portfolio.take(rows), self.policies.select(DECISION_COLUMNS)[rows])

    def _decided(self, quantity: Floats, discount: Floats | None) -> Iterator[tuple[Batch, Model, Decision]]:
        """Yield each batch with its model and its published decisions, resized to these quantities."""
        for batch in batches_of(self.portfolio if discount is None else discounted(self.portfolio, discount)):
            model = model_of(batch.items)
            columns = self.policies.select(DECISION_COLUMNS)[batch.rows]
            published = Decision.from_columns({column.name: column.to_numpy() for column in columns})
            yield batch, model, model.resized(batch.items, published, quantity[batch.rows])

    @ignore_float_errors
    def outcomes(
        self, quantity: Floats, discount: Floats | None = None, *, capped: bool = True
    ) -> list[tuple[Batch, Outcome]]:
        """Return each batch with its expected outcome, if these quantities are ordered at these group discounts.

        The rest of each decision, such as its time of purchase, stays as it was published.
        """
        return [
            (batch, model.evaluate(batch.items, order, capped=capped))
            for batch, model, order in self._decided(quantity, discount)
        ]

    def figures(self, quantity: Floats, discount: Floats | None = None) -> pl.DataFrame:
        """Return by row some figures of `outcomes`. Those of the markdown steps are added up."""
        names = ("sales", "leftover", "expired", "unit_cost_paid", "profit", "marked_down")
        found = {name: np.zeros(len(quantity)) for name in names}
        for batch, outcome in self.outcomes(quantity, discount):
            for name, values in found.items():
                if (figure := getattr(outcome, name)) is not None:
                    values[batch.rows] = figure if figure.ndim == 1 else figure.sum(axis=1)
        return pl.DataFrame(found)

    @ignore_float_errors
    def solution(self) -> Solution:
        """Return the published orders beside each SKU's own best, which is solved again."""
        batches = [
            SolvedBatch(
                **vars(batch),
                model=model,
                optimum=model.solve(batch.items),
                order=order,
                reported=model.evaluate(batch.items, order, capped=True),
            )
            for batch, model, order in self._decided(self.policies["order_quantity"].to_numpy(), None)
        ]
        return Solution(self.portfolio, batches)

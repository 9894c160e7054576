"""The interface that every decision model gives the analyses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.outcome import Outcome, Profits
from newsvendor.maths.models.tiers import Tiers, allowed_tiers


@dataclass(frozen=True)
class Decision(RowArrays):
    """What a model decides for each row. A quantity that is not finite marks a row with no solution.

    Each variable names the column that stores it, and is None for a model that doesn't decide it.
    """

    quantity: Floats = field(metadata={"column": "order_quantity"})  # the units at risk; advance bookings come on top
    discount: Floats | None = field(default=None, metadata={"column": "reservation_discount"})
    time: Floats | None = field(default=None, metadata={"column": "purchase_time"})

    def to_columns(self) -> dict[str, Floats]:
        """Return each of `DECISION_COLUMNS`, with NaN for a variable that is None."""
        values = (getattr(self, each.name) for each in fields(self))
        absent = np.full(len(self.quantity), np.nan)
        return {name: absent if each is None else each for name, each in zip(DECISION_COLUMNS, values, strict=True)}

    @classmethod
    def from_columns(cls, columns: Mapping[str, Floats]) -> Decision:
        """Return the decision that `to_columns` stored. The rows must be of one model."""
        quantity, *others = (columns[name] for name in DECISION_COLUMNS)
        return cls(quantity, *(None if np.isnan(each).all() else each for each in others))

    def overridden(self, where: Flags, other: Decision) -> Decision:
        """Return this decision, with the flagged rows taken from `other`."""
        decided = {name: values for name, values in vars(self).items() if values is not None}
        return Decision(**{name: np.where(where, getattr(other, name), own) for name, own in decided.items()})

    def scaled(self, factor: Floats) -> Decision:
        return replace(self, quantity=self.quantity * factor)


DECISION_COLUMNS: tuple[str, ...] = tuple(each.metadata["column"] for each in fields(Decision))


class Model(ABC):
    maximises_profit = True
    # How much larger the numerical error in the best profit is for this model than for a closed formula.
    error_scale = 1.0

    @abstractmethod
    def solve(self, items: Items) -> Decision:
        """Return each row's best decision if any amount can be bought."""

    @abstractmethod
    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        """Return the decision of `solve`, and the best one in whole packs, which is the one to order."""

    @abstractmethod
    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        """Return what the decision is expected to sell, leave and earn.

        With `capped`, lost sales can't exceed demand; reports use these figures. Comparisons between orders use the
        uncapped textbook figures.
        """

    def profit(self, items: Items, decision: Decision) -> Floats:
        """Return the textbook profit of `evaluate`, which a model may find faster when nothing else is wanted."""
        return self.evaluate(items, decision).profit

    def cautious_profit(self, items: Items, decision: Decision, outcome: Outcome) -> Floats:
        """Return the profit by which decisions are chosen. With no caution, it is that of their `outcome`."""
        return outcome.textbook_profit

    def profits_at(self, items: Items, decision: Decision, scores: Floats) -> Profits:
        """Return what the decision earns if demand has each of these scores."""
        raise TypeError(f"{type(self).__name__} has no profits by score; ask the mixed model of the same decision")

    @abstractmethod
    def in_stock_probability(self, items: Items, decision: Decision) -> Floats:
        """Return the chance that the shelf never empties."""

    def critical_ratio(self, items: Items, decision: Decision) -> Floats:
        """Return the critical ratio at the costs that apply to this decision."""
        return items.costed_at(decision.quantity).critical_ratio(decision.quantity)

    def total(self, items: Items, decision: Decision) -> Floats:
        """Return all the units that the decision buys, advance bookings included."""
        return decision.quantity

    def resized(self, items: Items, decision: Decision, total: Floats) -> Decision:
        """Return the same decision with another total order."""
        return replace(decision, quantity=total)

    def best_with_total(self, items: Items, optimum: Decision, total: Floats) -> Decision:
        """Return the best decision that buys exactly `total`, given the unconstrained `optimum`."""
        return self.resized(items, optimum, total)

    def allowed_tiers(self, items: Items, decision: Decision) -> Tiers:
        """Return the ranges of totals to which a shared limit may move this decision."""
        return allowed_tiers(items)

    def orders_near(self, items: Items, decision: Decision, totals: Floats) -> tuple[Ints, Decision]:
        """Return (rows, decisions) for the allowed orders near `totals`, which has several totals for each row.

        A shared limit chooses among these candidates. A model that returns none keeps its decision under any limit.
        """
        nothing = np.empty(0, dtype=np.int64)
        return nothing, decision.take(nothing)

    def profit_ceiling(self, items: Items, optimum: Decision, order: Decision) -> Decision:
        """Return the `optimum` or the `order` of `solve_in_packs`, whichever bounds the profit of all pack orders."""
        return order

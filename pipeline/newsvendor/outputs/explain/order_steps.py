"""Solves a batch again as each feature or rule is added, to see which of them move each order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ignore_float_errors
from newsvendor.maths.models.features import LateDelivery, OrderRules
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.planning.analysis.solution import SolvedBatch

# The features in the sequence in which they are added, each with its field of `Items`.
_FEATURES = {
    "opening_stock": "opening_stock",
    "booked": "booked",
    "shelf_life": "expiry",
    "holding": "holding",
    "yield": "yield_rate",
    "balking": "balking",
    "markdowns": "markdowns",
}
_RULES = ("order_cost", "min_order", "max_order", "min_fill_rate")


@dataclass(frozen=True)
class OrderSteps:
    """The steps from the critical ratio to the placed orders. The arrays have the shape (steps, rows)."""

    names: list[str]
    quantity: Floats  # This is the best order so far, which is infinite if nothing bounds it yet.
    adjusts: Flags  # True where a step only shifts the previous step's order, and false where it overrules it.

    @property
    def moves(self) -> Flags:
        """Return which steps change the order. The first always does."""
        return np.vstack([np.ones_like(self.adjusts[:1]), ~same(self.quantity[1:], self.quantity[:-1])])

    @property
    def deciding(self) -> Ints:
        """Return the index of the step that decided each row's order: the last that overruled those before it."""
        before = np.vstack([self.quantity[:1], self.quantity[:-1]])
        # After an order of 0 or an unbounded one there is nothing to adjust, so any change overrules.
        overrules = self.moves & (~self.adjusts | (before == 0) | np.isinf(before))
        last: Ints = len(self.names) - 1 - overrules[::-1].argmax(axis=0)
        return last


_Step = tuple[str, Floats, Flags | bool]


def same(one: Floats | float, other: Floats | float) -> Flags:
    return np.isclose(one, other, rtol=1e-7, atol=1e-9)


def _best_order(items: Items) -> Floats:
    quantity = ORDER_QUANTITY.solve(items).quantity
    return np.where(np.isfinite(quantity), quantity, np.inf)


def _with_features(whole: Items) -> Iterator[_Step]:
    items = replace(whole.classical(), rules=None)
    yield "critical_ratio", _best_order(items), False
    for name, field in _FEATURES.items():
        if (terms := getattr(whole, field)) is not None:
            items = replace(items, **{field: terms})
            quantity = _best_order(items)
            yield "late_delivery" if isinstance(terms, LateDelivery) else name, quantity, quantity > 0
    if whole.breaks:
        quantity = _best_order(replace(items, breaks=whole.breaks))
        starts = whole.breaks.min_quantity
        is_at_break = (quantity > 0) & same(quantity[:, None], starts).any(axis=1)
        yield "price_breaks", quantity, ~is_at_break & (starts[:, 0] <= quantity)


def _with_rules(items: Items) -> Iterator[_Step]:
    if items.rules is not None:
        rules = OrderRules.neutral(len(items))
        for name in _RULES:
            if ((values := getattr(items.rules, name)) != getattr(rules, name)).any():
                rules = replace(rules, **{name: values})
                yield name, _best_order(replace(items, rules=rules)), False


def _before_packs(batch: SolvedBatch) -> Iterator[_Step]:
    items = batch.items
    optimum = batch.model.total(batch.items, batch.optimum)
    if items.rules and not batch.model.maximises_profit:
        yield "known_demand", items.rules.min_fill_rate * items.demand.mean, False
        yield "purchase_timing", optimum, True
        yield "min_order", np.where(optimum > 0, np.maximum(optimum, items.rules.min_order), 0), False
        return
    neutral = replace(items, caution=None)
    yield from _with_features(neutral)
    yield from _with_rules(neutral)
    own = batch.model.total(neutral, batch.model.solve(neutral)) if items.caution else optimum
    decided = {"reservation": items.reservation, "purchase_timing": items.window, "second_order": items.second_order}
    yield from ((name, own, True) for name, terms in decided.items() if terms)
    if items.caution:
        yield "caution", optimum, True


@ignore_float_errors
def order_steps(batch: SolvedBatch, unlimited: Floats, placed: Floats) -> OrderSteps:
    """Return the steps that lead to the `placed` orders.

    `unlimited` has the orders as they would be with no shared limit or fixed order.
    """
    # Rounding so small an order down to 0 doesn't count as the deciding step.
    is_trifle = batch.optimum.quantity < 0.01
    last: list[_Step] = [("packs", unlimited, (unlimited > 0) | is_trifle), ("limit", placed, False)]
    names, quantities, adjusts = zip(*_before_packs(batch), *last, strict=True)
    return OrderSteps(list(names), np.array(quantities), np.array([np.resize(each, len(placed)) for each in adjusts]))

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
_DECISIVE_CHANGE = 1 / 3  # A step that moves the order by this share of the larger quantity has decided it.
_WEIGH_DEMAND = ("critical_ratio", "shelf_life", "holding")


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
        """Return the index of the step that decided each order: the last that overruled it, or moved it far."""
        before = np.vstack([self.quantity[:1], self.quantity[:-1]])
        is_far = np.minimum(before, self.quantity) <= (1 - _DECISIVE_CHANGE) * np.maximum(before, self.quantity)
        is_far[self.names.index("packs")] = False
        overrules = self.moves & (~self.adjusts | is_far)
        last: Ints = len(self.names) - 1 - overrules[::-1].argmax(axis=0)
        return last

    def causes(self, items: Items) -> np.ndarray:
        """Return the name of each deciding step or, where that left next to no order, what lies behind it."""
        deciding = self.deciding
        names = np.array(self.names)[deciding]
        quantity = np.take_along_axis(self.quantity, deciding[None], axis=0)[0]
        mean = items.demand.mean
        is_first = names == "critical_ratio"
        is_nothing = is_first & (self.quantity[-1] == 0)
        found = {
            "no_demand": is_nothing & (mean == 0),
            "no_margin": is_nothing & (items.underage_cost <= 0),
            "low_demand": is_nothing & (mean < 1),
            "erratic_demand": np.isin(names, _WEIGH_DEMAND)
            & (items.demand.std > mean)
            & (mean >= 1)
            & (quantity < mean / 2),
            "thin_margin": is_nothing,
        }
        return np.select(list(found.values()), list(found), names)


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
    # Rounding less than one unit down to 0 doesn't count as the deciding step.
    is_trifle = batch.optimum.quantity < 1
    last: list[_Step] = [("packs", unlimited, (unlimited > 0) | is_trifle), ("limit", placed, False)]
    names, quantities, adjusts = zip(*_before_packs(batch), *last, strict=True)
    return OrderSteps(list(names), np.array(quantities), np.array([np.resize(each, len(placed)) for each in adjusts]))

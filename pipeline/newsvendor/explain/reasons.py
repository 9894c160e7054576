"""Explains an order by solving the SKU again as each feature or rule is added, to see which of them move it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from newsvendor.analysis.moves import BUDGET_PREFIX
from newsvendor.arrays import ignore_float_errors
from newsvendor.explain.explained_sku import ExplainedSku, Record
from newsvendor.models.items import Items, OrderRules
from newsvendor.models.order_quantity import ORDER_QUANTITY
from newsvendor.report.phrases import as_typed, clipped, share, units
from newsvendor.wording import count_of, money, percent, printable

_NO_RULES = {"order_cost": 0.0, "min_order": 0.0, "max_order": np.inf, "min_fill_rate": 0.0}


@dataclass(frozen=True)
class OrderStep:
    quantity: float  # This is the best order so far, which is infinite if nothing bounds it yet.
    cause: str
    reason: str
    adjusts: bool = False  # Such a step shifts the order of the step before, and doesn't overrule it.


def same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-7, abs_tol=1e-9)


def deciding_cause(steps: list[OrderStep]) -> str:
    """Return the last cause that overruled the others, with those that then adjusted it."""
    last = max(index for index, step in enumerate(steps) if not step.adjusts)
    # A step that starts from no order, or from no bound, has nothing to adjust.
    last = max([last, *(index + 1 for index, step in enumerate(steps[:-1]) if step.quantity in (0, math.inf))])
    adjustments = [step.cause for step in steps[last + 1 :] if step.cause != "whole units"]
    if not adjustments:
        return steps[last].cause
    listed = " and ".join(filter(None, (", ".join(adjustments[:-1]), adjustments[-1])))
    return f"{steps[last].cause}, adjusted for {listed}"


def _best_order(items: Items) -> float:
    quantity = float(ORDER_QUANTITY.solve(items).quantity[0])
    return quantity if math.isfinite(quantity) else math.inf


def _critical_ratio_step(explained: ExplainedSku, items: Items) -> OrderStep:
    quantity = _best_order(items)
    under, over = float(items.underage_cost[0]), float(items.overage_cost[0])
    nothing = "nothing is worth ordering"
    if items.demand.mean[0] == 0 and quantity == 0:
        return OrderStep(0, nothing, "No demand is expected.")
    if explained.items.expiry and over <= 0:
        return OrderStep(
            quantity, "the most that may sell", "A leftover costs nothing to hold, so this meets any demand."
        )
    if math.isinf(quantity) or over < 0:
        return OrderStep(quantity, "salvage", "A leftover pays back its whole cost.")
    if under <= 0:
        return OrderStep(
            quantity, nothing, "A sale, with the penalty that it avoids, earns no more than the unit costs."
        )
    if items.demand.std[0] == 0:
        return OrderStep(quantity, "certain demand", "Demand is certain, so the order matches it.")
    ratio = percent(under / (under + over))
    too_few, too_many = units(round(under, 10)), units(round(over, 10))
    costs = f"One too few costs {too_few} and one too many {too_many}: a critical ratio of {ratio}."
    if explained.policy["distribution"] == "distribution_free":
        result = (
            "This order has the best worst case." if quantity else "At this spread, no order pays in the worst case."
        )
    elif quantity:
        result = f"This is the least that meets all demand {ratio} of the time."
    else:
        result = "The chance of no demand at all is at least that."
    return OrderStep(quantity, "the critical ratio" if quantity else nothing, f"{costs} {result}")


def _price_break(explained: ExplainedSku, quantity: float) -> OrderStep:
    for each in explained.breaks:
        if quantity and same(quantity, each["min_quantity"]):
            name = f"the price break at {units(each['min_quantity'])}"
            if quantity < each["min_quantity"]:
                return OrderStep(quantity, name, f"It pays to stop just short of {name}, where salvage is lower.")
            return OrderStep(
                quantity, name, f"It pays to reach {name}, where a unit costs {as_typed(each['unit_cost'])}."
            )
    held = [each for each in explained.breaks if each["min_quantity"] <= quantity]
    if not held:
        return OrderStep(quantity, "the price breaks", "Larger orders fall under a price break's other terms.")
    name = f"the price break at {units(held[-1]['min_quantity'])}"
    terms = f"a unit costs {as_typed(held[-1]['unit_cost'])} and salvages {as_typed(held[-1]['salvage'])}"
    return OrderStep(quantity, name, f"From {name}, {terms}, which moves the critical ratio.", adjusts=True)


def _features(explained: ExplainedSku, items: Items) -> Iterator[OrderStep]:
    given, whole = explained.inputs, explained.items
    if whole.opening_stock:
        items, cause = replace(items, opening_stock=whole.opening_stock), "opening stock"
        quantity, stock = _best_order(items), f"Opening stock is expected to be {units(given['opening_stock'])}"
        if given["cover_stock"] is not None:
            cause = "other stock"
            stock = f"Stock on hand and on order is expected to give {units(given['cover_stock'])}"
        yield OrderStep(quantity, cause, f"{stock}." if quantity else f"{stock}, which is enough.", quantity > 0)
    if whole.expiry:
        items = replace(items, expiry=whole.expiry)
        quantity, life = _best_order(items), count_of(round(given["shelf_periods"]), "period")
        reason = f"A leftover can sell later, but one unsold after {life} loses {money(whole.expiry.loss[0])}."
        yield OrderStep(quantity, "shelf life", reason, quantity > 0)
    if whole.yield_rate is not None:
        items = replace(items, yield_rate=whole.yield_rate)
        quantity = _best_order(items)
        reason = f"Only {share(given['yield_rate'])} of units arrive good, and all are paid for."
        yield OrderStep(quantity, "yield", reason, quantity > 0)
    if whole.balking:
        items = replace(items, balking=whole.balking)
        quantity, leaving = _best_order(items), share(1 - given["balk_sale_rate"])
        reason = f"Once the shelf is down to {units(given['balk_threshold'])}, {leaving} of customers walk away."
        yield OrderStep(quantity, "balking", reason, quantity > 0)
    if whole.breaks:
        yield _price_break(explained, _best_order(replace(items, breaks=whole.breaks)))


def _rule(explained: ExplainedSku, name: str, quantity: float) -> OrderStep:
    value = explained.inputs[name]
    if name == "order_cost":
        return OrderStep(quantity, "the order cost", f"No order earns back the order cost of {money(value)}.")
    if name == "min_fill_rate":
        unreachable = "fill_rate_unreachable" in (explained.policy["warnings"] or "")
        if unreachable and same(quantity, explained.inputs["max_order"]):
            reason = f"This is as near as it can get to a fill rate of {share(value)}."
            return OrderStep(quantity, "the maximum order", reason)
        return OrderStep(quantity, "the fill rate", f"This is the best order that serves {share(value)} of demand.")
    rule = "the minimum order" if name == "min_order" else "the maximum order"
    if same(quantity, value):
        return OrderStep(quantity, rule, f"{rule.capitalize()} is {units(value)}.")
    left = "this is the best that is left" if quantity else "ordering nothing is the best that is left"
    return OrderStep(quantity, rule, f"{rule.capitalize()} of {units(value)} rules that out, and {left}.")


def _rules(explained: ExplainedSku) -> Iterator[OrderStep]:
    if explained.items.rules is not None:
        rules = OrderRules(**{name: np.array([neutral]) for name, neutral in _NO_RULES.items()})
        for name, neutral in _NO_RULES.items():
            value = getattr(explained.items.rules, name)
            if value[0] != neutral:
                rules = replace(rules, **{name: value})
                yield _rule(explained, name, _best_order(replace(explained.items, rules=rules)))


def _timing(explained: ExplainedSku) -> Iterator[OrderStep]:
    given, time, quantity = explained.inputs, explained.policy["purchase_time"], explained.policy["optimal_quantity"]
    rate, window = given["min_fill_rate"], given["purchase_window"]
    late = "Bought at the end of the window, when demand is known"
    if same(time, window):
        reason = f"Buying early doesn't pay. {late}, this serves {share(rate)} of it."
        yield OrderStep(quantity, "the fill rate", reason)
    else:
        yield OrderStep(
            rate * explained.policy["demand_mean"], "the fill rate", f"{late}, this serves {share(rate)} of it."
        )
        reason = f"Buying at time {units(time)} of {units(window)} costs least, but demand is less certain then."
        yield OrderStep(quantity, "buying early", reason, adjusts=True)
    if 0 < quantity < given["min_order"]:
        yield _rule(explained, "min_order", given["min_order"])


def _before_packs(explained: ExplainedSku) -> Iterator[OrderStep]:
    if explained.items.window:
        yield from _timing(explained)
        return
    plain = replace(explained.items.classical(), rules=None)
    yield _critical_ratio_step(explained, plain)
    yield from _features(explained, plain)
    yield from _rules(explained)
    if (discount := explained.solved.optimum.discount) is not None:
        reason = f"A discount of {percent(discount[0])} wins advance bookings, which carry no risk."
        yield OrderStep(explained.policy["optimal_quantity"], "bookings", reason, adjusts=True)


def _packs_and_limits(explained: ExplainedSku) -> Iterator[OrderStep]:
    size, quantity = explained.inputs["pack_size"], explained.policy["unbudgeted_quantity"]
    packs = "whole units" if size == 1 else f"packs of {as_typed(size)}"
    reason = f"Rounded up to {packs}." if explained.items.window else f"The most profitable allowed order in {packs}."
    yield OrderStep(quantity, packs, reason, adjusts=quantity > 0)
    policy = explained.policy
    if policy["moved_by"] and not policy["moved_by"].startswith(BUDGET_PREFIX):
        reason = f"{policy['move_reason'][0].upper()}{policy['move_reason'][1:]}."
        yield OrderStep(
            policy["order_quantity"], printable(policy["moved_by"]), printable(reason) + _profit_given_up(policy)
        )
    elif explained.budget:
        name = f"budget '{printable(clipped(explained.budget['budget_group']))}'"
        reason = f"The limit of {name} is {money(explained.budget['limit'])}, "
        if explained.budget["status"] == "over_limit":
            reason += "which fixed orders, fill rates and timed purchases alone pass, so nothing else is bought."
        else:
            reason += "and this order is part of the most profitable mix that was found within it."
        yield OrderStep(policy["order_quantity"], name, reason + _profit_given_up(policy))


def _profit_given_up(policy: Record) -> str:
    return "" if policy["move_cost"] is None else f" That costs this SKU {money(policy['move_cost'])} of profit."


@ignore_float_errors
def steps_of(explained: ExplainedSku) -> list[OrderStep]:
    """Return the steps from the critical ratio to the published order, without those that move nothing."""
    if explained.inputs["no_delivery"] and not explained.policy["order_quantity"]:
        days = printable(explained.inputs["delivery_days"])
        return [OrderStep(0, "no delivery", f"An order placed now would arrive on none of its delivery days, {days}.")]
    first, *later = (*_before_packs(explained), *_packs_and_limits(explained))
    steps = [first]
    for step in later:
        if not same(step.quantity, steps[-1].quantity):
            steps.append(step)
    return steps

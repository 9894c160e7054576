"""Puts into words the steps by which one SKU's order comes about."""

import math
from dataclasses import dataclass

import numpy as np

from newsvendor.common.wording import count_of, money, percent, printable
from newsvendor.outputs.explain.explained_sku import ExplainedSku, Record
from newsvendor.outputs.explain.order_steps import order_steps, same
from newsvendor.outputs.explain.phrases import CAUSES, as_typed, clipped, share, units
from newsvendor.planning.analysis.moves import BUDGET_PREFIX
from newsvendor.schemas.sku_terms import UNLIMITED_SHELF
from newsvendor.schemas.warnings import RowWarning

_Words = tuple[str, str]  # a step's cause in a few words, and its reason in a sentence


@dataclass(frozen=True)
class Reason:
    quantity: float
    cause: str
    sentence: str
    decides: bool  # It is true for the step that decided the order. Later steps only adjust it.


def deciding_cause(reasons: list[Reason]) -> str:
    """Return the last cause that overruled the others, with those that then adjusted it."""
    last = next(index for index, each in enumerate(reasons) if each.decides)
    adjustments = [each.cause for each in reasons[last + 1 :] if each.cause != "whole units"]
    if not adjustments:
        return reasons[last].cause
    listed = " and ".join(filter(None, (", ".join(adjustments[:-1]), adjustments[-1])))
    return f"{reasons[last].cause}, adjusted for {listed}"


def _critical_ratio(explained: ExplainedSku, quantity: float) -> _Words:
    items = explained.items
    under = float(items.underage_cost[0])
    over = float(items.overage_cost[0])
    nothing = "nothing is worth ordering"
    if items.demand.mean[0] == 0 and quantity == 0:
        return (nothing, "No demand is expected.")
    if items.holding and over <= 0:
        return ("the most that may sell", "Before holding is counted, this meets any demand until the next delivery.")
    if explained.items.expiry and over <= 0:
        return ("the most that may sell", "A leftover costs nothing to hold, so this meets any demand.")
    if math.isinf(quantity) or over < 0:
        return ("salvage", "A leftover pays back its whole cost.")
    if under <= 0:
        return (nothing, "A sale, with the penalty that it avoids, earns no more than the unit costs.")
    if items.demand.std[0] < 1e-6 and (explained.inputs["cover_stock"] or 0) >= quantity - 1e-6 > 0:
        return ("the expected demand", "This is the demand that is expected over the cover.")
    if items.demand.std[0] == 0:
        return ("certain demand", "Demand is certain, so the order matches it.")
    ratio = percent(under / (under + over))
    too_few = units(round(under, 10))
    too_many = units(round(over, 10))
    costs = f"One too few costs {too_few} and one too many {too_many}: a critical ratio of {ratio}."
    if explained.policy["distribution"] == "distribution_free":
        result = (
            "This order has the best worst case." if quantity else "At this spread, no order pays in the worst case."
        )
    elif quantity:
        result = f"This is the least that meets all demand {ratio} of the time."
    else:
        result = "The chance of no demand at all is at least that."
    return ("the critical ratio" if quantity else nothing, f"{costs} {result}")


def _price_break(explained: ExplainedSku, quantity: float) -> _Words:
    for each in explained.breaks:
        if quantity and same(quantity, each["min_quantity"]):
            name = f"the price break at {units(each['min_quantity'])}"
            if quantity < each["min_quantity"]:
                return (name, f"It pays to stop just short of {name}, where salvage is lower.")
            return (name, f"It pays to reach {name}, where a unit costs {as_typed(each['unit_cost'])}.")
    held = [each for each in explained.breaks if each["min_quantity"] <= quantity]
    if not held:
        return ("the price breaks", "Larger orders fall under a price break's other terms.")
    name = f"the price break at {units(held[-1]['min_quantity'])}"
    terms = f"a unit costs {as_typed(held[-1]['unit_cost'])} and salvages {as_typed(held[-1]['salvage'])}"
    return (name, f"From {name}, {terms}, which moves the critical ratio.")


def _rule(explained: ExplainedSku, name: str, quantity: float) -> _Words:
    assert explained.items.rules is not None
    value = float(getattr(explained.items.rules, name)[0])
    if name == "order_cost":
        return ("the order cost", f"No order earns back the order cost of {money(value)}.")
    if name == "min_fill_rate":
        unreachable = RowWarning.FILL_RATE_UNREACHABLE.code in (explained.policy["warnings"] or "")
        if unreachable and same(quantity, explained.inputs["max_order"]):
            reason = f"This is as near as it can get to a fill rate of {share(value)}."
            return ("the maximum order", reason)
        return ("the fill rate", f"This is the best order that serves {share(value)} of demand.")
    if name == "max_order" and explained.inputs["no_order_reason"]:
        return ("the season", explained.inputs["no_order_reason"])
    rule = "the minimum order" if name == "min_order" else "the maximum order"
    if same(quantity, value):
        return (rule, f"{rule.capitalize()} is {units(value)}.")
    left = "this is the best that is left" if quantity else "ordering nothing is the best that is left"
    return (rule, f"{rule.capitalize()} of {units(value)} rules that out, and {left}.")


def _stock(explained: ExplainedSku, quantity: float) -> _Words:
    given = explained.inputs
    ending = "." if quantity else ", which is enough."
    if given["cover_stock"] is None:
        return "opening stock", f"Opening stock is expected to be {units(given['opening_stock'])}{ending}"
    return "other stock", f"Stock on hand and on order is expected to give {units(given['cover_stock'])}{ending}"


def _shelf_life(explained: ExplainedSku, quantity: float) -> _Words:
    assert explained.items.expiry is not None
    loss = money(explained.items.expiry.loss[0])
    if explained.inputs["shelf_periods"] < UNLIMITED_SHELF:
        life = count_of(round(explained.inputs["shelf_periods"]), "period")
    elif explained.inputs["last_sale_date"]:
        life = "last_sale_date"
    else:
        return "keeping", "The goods keep, so a leftover sells later and costs only its holding."
    return "shelf life", f"A leftover can sell later, but one unsold after {life} loses {loss}."


def _holding(explained: ExplainedSku, quantity: float) -> _Words:
    cost = as_typed(float(f"{explained.inputs['holding_cost']:.3g}"))
    return "holding", f"Each unit pays {cost} a period until it sells."


def _yield(explained: ExplainedSku, quantity: float) -> _Words:
    return "yield", f"Only {share(explained.inputs['yield_rate'])} of units arrive good, and all are paid for."


def _balking(explained: ExplainedSku, quantity: float) -> _Words:
    threshold = units(explained.inputs["balk_threshold"])
    leaving = share(1 - explained.inputs["balk_sale_rate"])
    return "balking", f"Once the shelf is down to {threshold}, {leaving} of customers walk away."


def _booked(explained: ExplainedSku, quantity: float) -> _Words:
    return "booked units", f"Customers have booked {units(explained.inputs['booked_so_far'])}, which are served first."


def _late_delivery(explained: ExplainedSku, quantity: float) -> _Words:
    by_then = share(explained.inputs["share_before_order"])
    return "a late delivery", f"{by_then} of the season's demand comes before this order arrives."


def _markdowns(explained: ExplainedSku, quantity: float) -> _Words:
    plan = printable(clipped(explained.inputs["markdown_plan"]))
    return "markdowns", f"Under the markdown plan '{plan}', some leftovers fetch more than salvage."


def _second_order(explained: ExplainedSku, quantity: float) -> _Words:
    cost = as_typed(explained.inputs["second_unit_cost"])
    return "a second order", f"If the early sales are good, more can be bought at {cost}, so less is risked now."


def _caution(explained: ExplainedSku, quantity: float) -> _Words:
    weight = share(explained.inputs["risk_aversion"])
    tail = share(explained.inputs["risk_tail"])
    return "caution", f"The worst {tail} of seasons get {weight} of the weight, and all seasons the rest."


def _known_demand(explained: ExplainedSku, quantity: float) -> _Words:
    given = explained.inputs
    late = f"Bought at the end of the window, when demand is known, this serves {share(given['min_fill_rate'])} of it."
    is_late = same(explained.policy["purchase_time"], given["purchase_window"])
    return "the fill rate", f"Buying early doesn't pay. {late}" if is_late else late


def _purchase_timing(explained: ExplainedSku, quantity: float) -> _Words:
    time = explained.policy["purchase_time"]
    window = explained.inputs["purchase_window"]
    when = f"time {units(time)} of {units(window)}"
    if explained.model.maximises_profit:
        early = f"{units(window - time)} before the window ends" if time < window else "as the window ends"
        return "the time of purchase", f"Buying at {when}, {early}, earns most. The later, the better demand is known."
    return "buying early", f"Buying at {when} costs least, but demand is less certain then."


def _reservation(explained: ExplainedSku, quantity: float) -> _Words:
    assert explained.solved.optimum.discount is not None
    discount = percent(explained.solved.optimum.discount[0])
    return "bookings", f"A discount of {discount} wins advance bookings, which carry no risk."


def _packs(explained: ExplainedSku, quantity: float) -> _Words:
    size = explained.inputs["pack_size"]
    packs = "whole units" if size == 1 else f"packs of {as_typed(size)}"
    if explained.model.maximises_profit:
        return packs, f"The most profitable allowed order in {packs}."
    return packs, f"Rounded up to {packs}."


def _profit_given_up(policy: Record) -> str:
    if (cost := policy["move_cost"]) is None:
        return ""
    return f" That {'gains' if cost <= -0.005 else 'costs'} this SKU {money(abs(cost))} of profit."


def _limit(explained: ExplainedSku, quantity: float) -> _Words:
    policy = explained.policy
    is_dropped = (policy["move_reason"] or "").startswith("dropped")
    if explained.budget is None or is_dropped or not (policy["moved_by"] or BUDGET_PREFIX).startswith(BUDGET_PREFIX):
        reason = f"{policy['move_reason'][0].upper()}{policy['move_reason'][1:]}."
        return printable(policy["moved_by"]), printable(reason) + _profit_given_up(policy)
    name = f"budget '{printable(clipped(explained.budget['budget_group']))}'"
    reason = f"The limit of {name} is {money(explained.budget['limit'])}, "
    if committed := explained.budget["committed"]:
        reason += f"of which {money(committed)} was already accepted, "
    if held_back := explained.budget["held_back"]:
        reason += f"with {money(held_back)} held back for second orders, "
    if committed and explained.budget["status"] == "over_limit":
        reason += "and nothing is left for orders that aren't forced."
    elif explained.budget["status"] == "over_limit":
        reason += "which fixed orders, fill rates and timed purchases alone pass, so nothing else is bought."
    else:
        reason += "and this order is part of the most profitable mix that was found within it."
    return name, reason + _profit_given_up(policy)


_WORDS = {
    "critical_ratio": _critical_ratio,
    "opening_stock": _stock,
    "shelf_life": _shelf_life,
    "holding": _holding,
    "yield": _yield,
    "balking": _balking,
    "booked": _booked,
    "late_delivery": _late_delivery,
    "markdowns": _markdowns,
    "second_order": _second_order,
    "price_breaks": _price_break,
    "known_demand": _known_demand,
    "purchase_timing": _purchase_timing,
    "reservation": _reservation,
    "caution": _caution,
    "packs": _packs,
    "limit": _limit,
}


def reasons_of(explained: ExplainedSku) -> list[Reason]:
    """Return the steps from the critical ratio to the published order, without those that move nothing."""
    policy = explained.policy
    if explained.inputs["no_delivery"] and not policy["order_quantity"]:
        days = explained.inputs["delivery_days"]
        usual = f"none of its delivery days, {printable(days)}, or on " if days else ""
        sentence = f"An order placed now would arrive on {usual}a closed day."
        return [Reason(0, "no delivery", sentence, decides=True)]
    if explained.inputs["not_due"] and not policy["order_quantity"]:
        return [Reason(0, "the order cycle", "No order is due tonight.", decides=True)]
    unlimited, placed = (np.array([policy[name]]) for name in ("unbudgeted_quantity", "order_quantity"))
    steps = order_steps(explained.solved, unlimited, placed)
    cause = steps.causes(explained.items)[0]
    reasons = []
    for index in np.flatnonzero(steps.moves):
        name = steps.names[index]
        quantity = float(steps.quantity[index, 0])
        words = _WORDS[name](explained, quantity) if name in _WORDS else _rule(explained, name, quantity)
        decides = index == steps.deciding[0]
        if decides and cause in CAUSES:
            behind, sentence = CAUSES[cause]
            words = behind, sentence if cause in ("no_demand", "no_margin") else f"{words[1]} {sentence}"
        reasons.append(Reason(quantity, *words, decides=decides))
    return reasons

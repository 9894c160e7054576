"""The orders that a buyer might place instead, what each would earn, and the rules that each breaks."""

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, ignore_float_errors, tidy
from newsvendor.common.wording import printable
from newsvendor.maths.models import packs
from newsvendor.maths.models.outcome import Outcome
from newsvendor.outputs.explain.explained_sku import ExplainedSku
from newsvendor.planning.analysis.moves import BUDGET_PREFIX

# The step between the orders shown, as a share of the order. One unit says little about an order of thousands.
_STRIDE = 0.05
_BREAKS_SHOWN = 4


@dataclass(frozen=True)
class Neighbours:
    outcomes: Outcome  # They are in ascending order of quantity.
    notes: list[list[str]]


def broken_rules(explained: ExplainedSku, quantities: Floats) -> dict[str, Flags]:
    """Return, for each order rule in words, which of these quantities break it."""
    given = explained.inputs
    outcomes = explained.outcomes(quantities, capped=False)
    most = np.inf if given["max_order"] is None else given["max_order"]
    broken = {
        "below min_order": (quantities > 0) & (quantities < given["min_order"] * (1 - 1e-9)),
        "no order tonight" if given["no_order_reason"] else "above max_order": quantities > most * (1 + 1e-9),
        "misses min_fill_rate": outcomes.fill_rate < (given["min_fill_rate"] or 0) - 1e-9,
    }
    if given["no_delivery"]:
        broken["no delivery"] = quantities > 0
    if explained.budget:
        used = sum(explained.budget[name] or 0 for name in ("spent", "committed", "held_back"))
        spare = max(explained.budget["limit"] - used, 0)
        broken["over the budget"] = outcomes.spend > (explained.policy["purchase_cost"] + spare) * (1 + 1e-9)
    return broken


def _labelled_orders(explained: ExplainedSku, size: Floats) -> dict[float, list[str]]:
    order = explained.policy["order_quantity"]
    breaks = sorted((each["min_quantity"] for each in explained.breaks), key=lambda start: abs(start - order))
    marked = [
        (order, "<- the order"),
        *((float(packs.round_up(np.array([start]), size)[0]), "price break") for start in breaks[:_BREAKS_SHOWN]),
        (explained.inputs["current_order"], "current_order"),
    ]
    if explained.policy["unbudgeted_quantity"] != order:
        label = "ours" if explained.policy["moved_by"] in ("fixed_order", "order_book") else "best with no limit"
        marked.append((explained.policy["unbudgeted_quantity"], label))
    labels: dict[float, list[str]] = {}
    for quantity, label in dict.fromkeys(marked):
        if quantity is not None:
            labels.setdefault(quantity, []).append(label)
    return labels


@ignore_float_errors
def neighbours_of(explained: ExplainedSku) -> Neighbours:
    order = explained.policy["order_quantity"]
    size = explained.items.pack_size
    scale = _STRIDE * (order or explained.policy["demand_mean"] or 1)
    stride = float(packs.round_up(np.array([scale]), size)[0])
    distances = np.array([size[0] or stride, stride, 2 * stride])
    near = tidy(order + np.concatenate([-distances, distances]))
    labels = _labelled_orders(explained, size)
    if order == 0 < explained.inputs["min_order"]:
        near = np.append(near, packs.round_up(np.array([explained.inputs["min_order"]]), size))
    quantities = np.unique([*near[near >= 0], *labels])

    outcomes = explained.outcomes(quantities)
    compared = explained.outcomes(quantities, capped=False)
    remarks = broken_rules(explained, quantities)
    remarks["not whole packs"] = ~np.isclose(packs.round_up(quantities, size), quantities, rtol=1e-9, atol=0)
    if explained.group_break:
        change = explained.group_discounts(quantities) - explained.policy["group_discount"]
        remarks |= {"the group loses a discount": change < 0, "the group wins a discount": change > 0}
    here = int(np.searchsorted(quantities, order))
    margin = 1e-9 * abs(outcomes.profit[here]) + 1e-9
    # An order that earns more and breaks no rule needs a remark, or it would look like the solver's mistake.
    better = (outcomes.profit > outcomes.profit[here] + margin) & ~np.any(list(remarks.values()), axis=0)
    moved_by = explained.policy["moved_by"]
    if moved_by and not moved_by.startswith(BUDGET_PREFIX):
        remarks[f"but for {printable(moved_by)}"] = better
    elif explained.items.caution and explained.model.maximises_profit:
        remarks["earns more on average, but less in a bad season"] = better
    elif explained.model.maximises_profit:
        only_reported = compared.profit <= compared.profit[here] + margin
        remarks["better only as reported, with lost sales capped at demand"] = better & only_reported
    else:
        remarks["earns more, but timing minimises cost"] = better
    if outcomes.unserved is not None:
        remarks["leaves booked units unserved"] = outcomes.unserved > 1e-7 * explained.items.all_demand
    if outcomes.reserved is not None and explained.policy["reserved_quantity"]:
        remarks["too few for the bookings, so no discount"] = outcomes.reserved == 0
    notes = [
        [*labels.get(quantity, []), *(remark for remark, flags in remarks.items() if flags[index])]
        for index, quantity in enumerate(quantities.tolist())
    ]
    return Neighbours(outcomes, notes)

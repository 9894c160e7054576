"""A SKU's published figures and its inputs, as lines for the terminal."""

from collections.abc import Callable

from newsvendor.explain.explained_sku import ExplainedSku
from newsvendor.report.phrases import as_typed, clipped, units
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.outputs import POLICIES
from newsvendor.wording import aligned, money, percent, printable

_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "unit_cost_paid": ("Unit cost paid", as_typed),
    "purchase_cost": ("Spend", money),
    "expected_profit": ("Expected profit", money),
    "expected_sales": ("Expected sales", units),
    "expected_leftover": ("Expected leftover", units),
    "expected_waste": ("Of which will expire", units),
    "expected_lost_sales": ("Expected lost sales", units),
    "fill_rate": ("Fill rate", percent),
    "in_stock_probability": ("Chance of staying in stock", percent),
    "purchase_time": ("Time to buy", units),
    "expected_cost": ("Expected cost", money),
    "reservation_discount": ("Discount on bookings", percent),
    "reserved_quantity": ("Expected bookings", units),
    "gain_over_current": ("Gain over current_order", money),
}


def outcome_lines(explained: ExplainedSku) -> list[str]:
    known = {name: shown for name, shown in _FIGURES.items() if explained.policy[name] is not None}
    if explained.items.expiry is None:
        known.pop("expected_waste", None)
    lines = [aligned([[label, shown(explained.policy[name])] for name, (label, shown) in known.items()])]
    if explained.policy["distribution"] == "distribution_free":
        lines.append("Profit and fill rate are the worst case over all demand with this mean and spread.")
    return lines


def input_lines(explained: ExplainedSku) -> list[str]:
    """A column at its default is left out."""
    policy = explained.policy
    source = "" if policy["demand_source"] == "columns" else f", from {policy['demand_source']}"
    demand = f"mean {units(policy['demand_mean'])}, standard deviation {units(policy['demand_std'])}"
    lines = [["model", policy["model"]], ["demand", f"{policy['distribution']}{source}: {demand}"]]
    for column in PARAMETERS:
        value = explained.inputs[column.name]
        in_demand = column.name == "distribution" or (column.name in policy and policy[column.name] == value)
        if value not in (None, column.default) and (column.name == "budget_group" or not in_demand):
            lines.append([column.name, printable(clipped(value)) if isinstance(value, str) else as_typed(value)])
    for each in explained.breaks:
        quantity, cost, salvage = (as_typed(each[name]) for name in ("min_quantity", "unit_cost", "salvage"))
        lines.append(["price break", f"from {quantity}: unit_cost {cost}, salvage {salvage}"])
    carried = {name: value for name, value in policy.items() if name not in POLICIES.dtypes and value is not None}
    lines += [[printable(clipped(text)) for text in (name, str(value))] for name, value in carried.items()]
    return [aligned(lines, left=2)]

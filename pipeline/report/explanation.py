"""The text of `newsvendor explain`."""

import math
import textwrap

import numpy as np

from newsvendor.analysis.order_errors import safer_side
from newsvendor.report.case import Case, record
from newsvendor.report.lookup import Found
from newsvendor.report.neighbours import neighbours_of
from newsvendor.report.phrases import ESTIMATES, as_given, clipped, share, signed, sku_at, units
from newsvendor.report.reasons import steps_of, verdict
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.warnings import WARNINGS
from newsvendor.wording import aligned, count_of, money, percent, printable

_WIDTH = 100
_REJECTIONS_SHOWN = 10
_FIGURES = {
    "unit_cost_paid": ("Unit cost paid", as_given),
    "purchase_cost": ("Spend", money),
    "expected_profit": ("Expected profit", money),
    "expected_sales": ("Expected sales", units),
    "expected_leftover": ("Expected leftover", units),
    "expected_lost_sales": ("Expected lost sales", units),
    "fill_rate": ("Fill rate", percent),
    "in_stock_probability": ("Chance of staying in stock", percent),
    "purchase_time": ("Time to buy", units),
    "expected_cost": ("Expected cost", money),
    "reservation_discount": ("Discount on bookings", percent),
    "reserved_quantity": ("Expected bookings", units),
    "gain_over_current": ("Gain over current_order", money),
}


def _wrapped(text: str, first: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first))


def _blocks(head: str, sections: dict[str, list[str]]) -> str:
    bodies = {title: textwrap.indent("\n".join(lines), "  ") for title, lines in sections.items() if lines}
    return "\n\n".join([head, *(f"{title}\n{body}" for title, body in bodies.items())])


def _steps(case: Case) -> tuple[str, list[str]]:
    steps = steps_of(case)
    figures = ["no limit" if math.isinf(step.quantity) else units(step.quantity) for step in steps]
    width = max(map(len, figures))
    lines = [
        _wrapped(step.reason, f"{figure:>{width}}  ") for figure, step in zip(figures, steps, strict=True)
    ]
    return verdict(steps), lines


def _outcome(case: Case) -> list[str]:
    known = {name: shown for name, shown in _FIGURES.items() if case.policy[name] is not None}
    lines = [aligned([[label, shown(case.policy[name])] for name, (label, shown) in known.items()])]
    if case.policy["distribution"] == "distribution_free":
        lines.append("Profit and fill rate are the worst case over all demand with this mean and spread.")
    return lines


def _neighbours(case: Case) -> list[str]:
    neighbours = neighbours_of(case)
    found = neighbours.outcomes
    columns = {
        "Order": map(units, found.quantity),
        "Profit": map(money, found.profit),
        "Change": (signed(money(profit - case.solved.reported.profit[0])) for profit in found.profit),
        "Fill rate": map(percent, found.fill_rate),
    }
    if found.expected_cost is not None:
        columns["Expected cost"] = map(money, found.expected_cost)
    table = aligned([list(columns), *map(list, zip(*columns.values(), strict=True))], left=0).splitlines()
    return [
        f"{line}  {', '.join(notes)}".rstrip()
        for line, notes in zip(table, [[], *neighbours.notes], strict=True)
    ]


def _risk(found: Found, case: Case) -> list[str]:
    lines = []
    if side := safer_side(case.solution)[0]:
        orders = case.solved.optimum.take(np.zeros(3, dtype=np.int64)).scaled(np.array([1, 0.9, 1.1]))
        with np.errstate(all="ignore"):
            best, under, over = case.model.evaluate(
                case.items.take(np.zeros(3, dtype=np.int64)), orders
            ).profit
        advice = {"under": "Safer to order too few", "over": "Safer to order too many"}.get(
            side, "Neither side is safer"
        )
        effects = f"10% fewer changes profit by {signed(money(under - best))} and 10% more by {signed(money(over - best))}"
        lines.append(
            f"{advice}: from {units(case.policy['optimal_quantity'])}, order rules aside, {effects}."
        )
    elif case.items.window:
        lines.append("Neither side is safer: fewer may miss the fill rate, and more adds cost.")
    if estimate := record(found.lines("risk")).get("most_sensitive_to"):
        error = share(found.run.manifest["settings"]["sensitivity"]["parameter_error"])
        lines.append(f"Of the estimates, a {error} error in the {ESTIMATES[estimate]} costs most.")
    worth = found.lines("evai")["evai"].drop_nulls().to_numpy()
    if worth.size and worth.mean() >= 0.005:
        lines.append(
            f"Knowing the shape of demand, beyond its mean and spread, is worth {money(worth.mean())}."
        )
    return [_wrapped(line) for line in lines]


def _change(found: Found) -> list[str]:
    change = record(found.lines("changes"))
    if not change:
        return []
    if change["change"] == "came":
        return ["It had no order in that run."]
    causes = f" Changed: {change['changed_inputs'].replace(',', ', ')}." if change["changed_inputs"] else ""
    return [_wrapped(f"The order was {units(change['previous_quantity'])}.{causes}")]


def _rejections(found: Found) -> list[str]:
    rejected = found.lines("rejected").sort(descending=True, by="table", maintain_order=True)
    lines = [
        _wrapped(printable(f"Row {row} of {table.replace('scenarios', 'skus')}: {message} ({rules})"), "- ")
        for row, table, message, rules in rejected.select("row", "table", "message", "rules")
        .head(_REJECTIONS_SHOWN)
        .iter_rows()
    ]
    if rejected.height > _REJECTIONS_SHOWN:
        lines.append(f"The rejected table has {rejected.height - _REJECTIONS_SHOWN:,} more.")
    return lines


def _warnings(case: Case) -> list[str]:
    ignored = f" It is {(case.policy['ignored_columns'] or '').replace(',', ', ')}."
    codes = case.policy["warnings"].split(",") if case.policy["warnings"] else []
    return [
        _wrapped(f"{WARNINGS.get(code, code)}{ignored * (code == 'column_ignored')}", "- ") for code in codes
    ]


def _inputs(case: Case) -> list[str]:
    """A column at its default is left out."""
    policy = case.policy
    source = "" if policy["demand_source"] == "columns" else f", from {policy['demand_source']}"
    demand = f"mean {units(policy['demand_mean'])}, standard deviation {units(policy['demand_std'])}"
    lines = [["model", policy["model"]], ["demand", f"{policy['distribution']}{source}: {demand}"]]
    for column in PARAMETERS:
        value = case.inputs[column.name]
        in_demand = column.name == "distribution" or (column.name in policy and policy[column.name] == value)
        if value not in (None, column.default) and (column.name == "budget_group" or not in_demand):
            lines.append(
                [column.name, printable(clipped(value)) if isinstance(value, str) else as_given(value)]
            )
    for each in case.breaks:
        quantity, cost, salvage = (as_given(each[name]) for name in ("min_quantity", "unit_cost", "salvage"))
        lines.append(["price break", f"from {quantity}: unit_cost {cost}, salvage {salvage}"])
    carried = {
        name: value for name, value in policy.items() if name not in POLICIES.dtypes and value is not None
    }
    lines += [[printable(clipped(text)) for text in (name, str(value))] for name, value in carried.items()]
    return [aligned(lines, left=2)]


def explanation(found: Found, case: Case) -> str:
    order, size = case.policy["order_quantity"], case.inputs["pack_size"]
    packs = (
        f" ({count_of(round(order / size), 'pack')} of {as_given(size)})"
        if order and size not in (0, 1)
        else ""
    )
    cause, steps = _steps(case)
    head = f"{sku_at(found.sku, found.location)}: order {units(order) if order else 'nothing'}{packs}"
    head += f"\nDecided by: {cause}\nRun: {found.run.run_id}"
    if not case.is_reproduced:
        head += "\nThis release solves the SKU differently from the run, so the reasons below may not be the run's."
    sections = {
        "Warnings": _warnings(case),
        "How the order comes about": steps,
        "What to expect": _outcome(case),
        "Other orders": _neighbours(case),
        "If in doubt": _risk(found, case),
        "Since the previous run": _change(found),
        "Rejected lines": _rejections(found),
        "Inputs": _inputs(case),
    }
    return _blocks(head, sections)


def rejection(found: Found) -> str:
    head = f"{sku_at(found.sku, found.location)}: rejected, so it has no order\nRun: {found.run.run_id}"
    return _blocks(head, {"Why": _rejections(found)})

"""The text of `newsvendor explain`."""

import math
import textwrap

import numpy as np
import polars as pl

from newsvendor.analysis.order_errors import safer_side
from newsvendor.analysis.solution import quietly
from newsvendor.report.case import Case, record
from newsvendor.report.fact_sheet import input_lines, outcome_lines
from newsvendor.report.lookup import Found
from newsvendor.report.neighbours import neighbours_of
from newsvendor.report.phrases import ESTIMATES, as_given, share, signed, sku_at, units
from newsvendor.report.reasons import steps_of
from newsvendor.report.steps import verdict
from newsvendor.schemas.warnings import WARNINGS
from newsvendor.wording import aligned, count_of, money, percent, printable

_WIDTH = 100
_REJECTIONS_SHOWN = 10
_SIDES = {"under": "Too few is safer", "over": "Too many is safer", "equal": "Neither side is safer"}


def _wrapped(text: str, first: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first))


def _blocks(head: str, sections: dict[str, list[str]]) -> str:
    bodies = {title: textwrap.indent("\n".join(lines), "  ") for title, lines in sections.items() if lines}
    return "\n\n".join([head, *(f"{title}\n{body}" for title, body in bodies.items())])


def _steps(case: Case) -> tuple[str, list[str]]:
    steps = steps_of(case)
    figures = ["no limit" if math.isinf(step.quantity) else units(step.quantity) for step in steps]
    width = max(map(len, figures))
    lines = [_wrapped(step.reason, f"{figure:>{width}}  ") for figure, step in zip(figures, steps, strict=True)]
    return verdict(steps), lines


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
    return [f"{line}  {', '.join(notes)}".rstrip() for line, notes in zip(table, [[], *neighbours.notes], strict=True)]


@quietly
def _safer_side(case: Case) -> list[str]:
    if case.items.window:
        return ["Neither side is safer: fewer may miss the fill rate, and more adds cost."]
    side = safer_side(case.solution)[0]
    if side is None:
        return []
    copies = np.zeros(3, dtype=np.int64)
    orders = case.solved.optimum.take(copies).scaled(np.array([1, 0.9, 1.1]))
    best, *wrong = case.model.evaluate(case.items.take(copies), orders).profit
    under, over = (signed(money(profit - best)) for profit in wrong)
    return [
        f"{_SIDES[side]}. From the optimum of {units(case.policy['optimal_quantity'])}, "
        f"and order rules aside, 10% fewer changes profit by {under} and 10% more by {over}."
    ]


def _risk(found: Found, case: Case) -> list[str]:
    lines = _safer_side(case)
    if estimate := record(found.lines("risk")).get("most_sensitive_to"):
        error = share(found.run.manifest["settings"]["sensitivity"]["parameter_error"])
        lines.append(f"Of the estimates, a {error} error in the {ESTIMATES[estimate]} costs most.")
    worth = found.lines("evai")["evai"].drop_nulls().to_numpy()
    if worth.size and worth.mean() >= 0.005:
        lines.append(f"Knowing the shape of demand, beyond its mean and spread, is worth {money(worth.mean())}.")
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
    rejected = found.lines("rejected").sort(pl.col("table") != "skus", maintain_order=True)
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
    return [_wrapped(f"{WARNINGS.get(code, code)}{ignored * (code == 'column_ignored')}", "- ") for code in codes]


def explanation(found: Found, case: Case) -> str:
    order, size = case.policy["order_quantity"], case.inputs["pack_size"]
    packs = f" ({count_of(round(order / size), 'pack')} of {as_given(size)})" if order and size not in (0, 1) else ""
    cause, steps = _steps(case)
    head = f"{sku_at(found.sku, found.location)}: order {units(order) if order else 'nothing'}{packs}"
    head += f"\nDecided by: {cause}\nRun: {found.run.run_id}"
    if not case.is_reproduced:
        head += "\nThis release solves the SKU differently, so the reasons below may not be the run's."
    sections = {
        "Warnings": _warnings(case),
        "How the order comes about": steps,
        "What to expect": outcome_lines(case),
        "Other orders": _neighbours(case),
        "If in doubt": _risk(found, case),
        "Since the previous run": _change(found),
        "Rejected lines": _rejections(found),
        "Inputs": input_lines(case),
    }
    return _blocks(head, sections)


def rejection(found: Found) -> str:
    head = f"{sku_at(found.sku, found.location)}: rejected, so it has no order\nRun: {found.run.run_id}"
    return _blocks(head, {"Why": _rejections(found)})

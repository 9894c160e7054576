"""The text of `newsvendor explain`."""

import math
import textwrap

import numpy as np
import polars as pl

from newsvendor.common.arrays import ignore_float_errors
from newsvendor.common.wording import aligned, count_of, money, percent, printable
from newsvendor.outputs.explain.explained_sku import ExplainedSku, record
from newsvendor.outputs.explain.fact_sheet import (
    demand_lines,
    input_lines,
    lot_lines,
    markdown_lines,
    movement_lines,
    outcome_lines,
    stock_lines,
)
from newsvendor.outputs.explain.lookup import FoundSku
from newsvendor.outputs.explain.neighbours import neighbours_of
from newsvendor.outputs.explain.phrases import (
    ESTIMATES,
    as_typed,
    caution_trade,
    chance,
    days_covered,
    earn_or_lose,
    share,
    signed,
    sku_at,
    units,
)
from newsvendor.outputs.explain.reasons import deciding_cause, reasons_of
from newsvendor.outputs.explain.supplier_record import supplier_sentences
from newsvendor.outputs.explain.weeks_ahead import level_sentences, next_order_sentences
from newsvendor.planning.analysis.discounts import at_discount
from newsvendor.planning.analysis.sensitivity import placed_profit_changes
from newsvendor.schemas.warnings import ADVICE, RowWarning

_WIDTH = 100
_REJECTIONS_SHOWN = 10


def _wrapped(text: str, first: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first))


def _blocks(head: str, sections: dict[str, list[str]]) -> str:
    bodies = {title: textwrap.indent("\n".join(lines), "  ") for title, lines in sections.items() if lines}
    return "\n\n".join([head, *(f"{title}\n{body}" for title, body in bodies.items())])


def _steps(explained: ExplainedSku) -> tuple[str, list[str]]:
    steps = reasons_of(explained)
    figures = ["no limit" if math.isinf(step.quantity) else units(step.quantity) for step in steps]
    width = max(map(len, figures))
    lines = [_wrapped(step.sentence, f"{figure:>{width}}  ") for figure, step in zip(figures, steps, strict=True)]
    return deciding_cause(steps), lines


def _neighbours(explained: ExplainedSku) -> list[str]:
    neighbours = neighbours_of(explained)
    found = neighbours.outcomes
    own = explained.profit
    columns = {
        "Order": map(units, found.quantity),
        "Profit": map(money, found.profit),
        "Change": (signed(money(profit - own)) for profit in found.profit),
        "Fill rate": map(percent, found.fill_rate),
    }
    if found.expected_cost is not None:
        columns["Expected cost"] = map(money, found.expected_cost)
    table = aligned([list(columns), *map(list, zip(*columns.values(), strict=True))], left=0).splitlines()
    return [f"{line}  {', '.join(notes)}".rstrip() for line, notes in zip(table, [[], *neighbours.notes], strict=True)]


@ignore_float_errors
def _safer_side(explained: ExplainedSku) -> list[str]:
    if not explained.model.maximises_profit:
        return ["Neither side is safer: fewer may miss the fill rate, and more adds cost."]
    if not (order := explained.policy["order_quantity"]):
        return []
    paid = at_discount(explained.solution, np.array([explained.policy["group_discount"] or 0.0]))
    under, over = placed_profit_changes(paid, (-0.1, 0.1))[0]
    side = "Neither side is" if money(under) == money(over) else "Too few is" if under > over else "Too many is"
    return [
        f"{side} safer. From the order of {units(order)}, and rules and limits aside, "
        f"10% fewer changes profit by {signed(money(under))} and 10% more by {signed(money(over))}."
    ]


def _risk(found: FoundSku) -> list[str]:
    if not (settings := found.run.manifest["settings"].get("risk")) or not (risk := record(found.lines("risk"))):
        return []
    if risk["loss_probability"] is None:
        return ["Its demand has no shape, so its chance of a loss is unknown. Name a distribution."]
    lines = [
        f"The chance of a loss is {chance(risk['loss_probability'])}. In the worst {share(settings['tail'])} of its "
        f"outcomes, expect it to {earn_or_lose(risk['tail_profit'])} on average."
    ]
    if risk["neutral_quantity"] is not None:
        lines.append(
            f"With no aversion, and before budgets and shared limits, the order would be "
            f"{units(risk['neutral_quantity'])}. Against that, "
            f"{caution_trade(risk['profit_given_up'], risk['bad_season_gain'])}."
        )
    return [_wrapped(line) for line in lines]


def _in_doubt(found: FoundSku, explained: ExplainedSku) -> list[str]:
    lines = _safer_side(explained)
    risk = record(found.lines("risk"))
    if estimate := risk.get("most_sensitive_to"):
        error = share(found.run.manifest["settings"]["sensitivity"]["parameter_error"])
        lines.append(f"Of the estimates, a {error} error in the {ESTIMATES[estimate]} costs most.")
        if risk["cost_deviation_90"] is not None:
            lines.append(
                f"If all four are off by up to {error}, leftovers and lost sales cost "
                f"{percent(risk['expected_cost_deviation'])} more on average, and at most "
                f"{percent(risk['cost_deviation_90'])} more 9 times in 10."
            )
    worth = found.lines("evai")["evai"].drop_nulls().to_numpy()
    if worth.size and worth.mean() >= 0.005:
        lines.append(f"Knowing the shape of demand, beyond its mean and spread, is worth {money(worth.mean())}.")
    if lines and record(found.lines("stock_levels")).get("cycle_reason"):
        lines.append("These figures hold the order cycle fixed.")
    return [_wrapped(line) for line in lines]


def _change(found: FoundSku) -> list[str]:
    change = record(found.lines("changes"))
    if not change:
        return []
    if change["change"] == "came":
        return ["It had no order in that run."]
    changed = (change["changed_inputs"] or "").replace(",", ", ")
    if record(found.lines("inputs")).get("no_order_reason"):
        changed = changed.replace("max_order", "no_order_reason")
    causes = f" Changed: {changed}." if changed else ""
    return [_wrapped(f"The order was {units(change['previous_quantity'])}.{causes}")]


def _rejections(found: FoundSku) -> list[str]:
    rejected = found.lines("rejected").sort(pl.col("table") != "skus", maintain_order=True)
    shown = rejected.select("row", "table", "message", "rules").head(_REJECTIONS_SHOWN)
    lines = [
        _wrapped(printable(f"Row {row} of {table.replace('scenarios', 'skus')}: {message} ({rules})"), "- ")
        for row, table, message, rules in shown.iter_rows()
    ]
    if rejected.height > _REJECTIONS_SHOWN:
        lines.append(f"The rejected table has {rejected.height - _REJECTIONS_SHOWN:,} more.")
    return lines


def _warnings(explained: ExplainedSku) -> list[str]:
    ignored = f" It is {(explained.policy['ignored_columns'] or '').replace(',', ', ')}."
    codes = explained.policy["warnings"].split(",") if explained.policy["warnings"] else []
    return [
        _wrapped(f"{ADVICE.get(code, code)}{ignored * (code == RowWarning.COLUMN_IGNORED.code)}", "- ")
        for code in codes
    ]


def _findings(found: FoundSku) -> list[str]:
    lines = found.lines("stock_findings").select("finding", "detail", "money").rows()
    return [
        _wrapped(printable(f"{code.replace('_', ' ').capitalize()}: {detail}. At stake is {money(amount)}."), "- ")
        for code, detail, amount in lines
    ]


def explanation(found: FoundSku, explained: ExplainedSku) -> str:
    order = explained.policy["order_quantity"]
    size = explained.inputs["pack_size"]
    packs = f" ({count_of(round(order / size), 'pack')} of {as_typed(size)})" if order and size not in (0, 1) else ""
    cause, steps = _steps(explained)
    head = f"{sku_at(found.sku, found.location)}: order {units(order) if order else 'nothing'}{packs}"
    if later := record(found.lines("later_purchases")):
        head += f" on {later['ordered_on']}, not tonight"
    head += f"\nDecided by: {cause}\nRun: {found.run.run_id}"
    if explained.inputs["share_so_far"] and not explained.inputs["demand_from"]:
        head += "\nFor: the rest of the season"
    elif explained.inputs["second_unit_cost"] and not explained.inputs["demand_from"]:
        head += "\nFor: the whole season"
    elif explained.policy["arrives_on"]:
        head += f"\nFor: {days_covered(explained.policy['arrives_on'], explained.policy['covers_until'])}"
    if cycle := record(found.lines("stock_levels")).get("cycle_reason"):
        head += f"\n{_wrapped(printable(cycle))}"
    if not explained.is_reproduced:
        head += "\nThis release solves the SKU differently, so the reasons below may not be the run's."
    sections = {
        "Warnings": [*_warnings(explained), *_findings(found)],
        "Where demand comes from": demand_lines(found, explained),
        "From the last count to today's stock": movement_lines(found),
        "From today's stock to delivery": [*lot_lines(found), *stock_lines(found, explained)],
        "Late deliveries": [_wrapped(each) for each in supplier_sentences(found, explained)],
        "How the order comes about": steps,
        "Group discount": [_wrapped(explained.group_break.sentence())] if explained.group_break else [],
        "What to expect": outcome_lines(explained),
        "The weeks ahead": [*map(_wrapped, level_sentences(found)), *next_order_sentences(found)],
        "Markdowns": markdown_lines(found),
        "Other orders": _neighbours(explained),
        "Risk": _risk(found),
        "If in doubt": _in_doubt(found, explained),
        "Since the previous run": _change(found),
        "Rejected lines": _rejections(found),
        "Inputs": input_lines(explained),
    }
    return _blocks(head, sections)


def rejection(found: FoundSku) -> str:
    head = f"{sku_at(found.sku, found.location)}: rejected, so it has no order\nRun: {found.run.run_id}"
    return _blocks(head, {"Why": _rejections(found)})

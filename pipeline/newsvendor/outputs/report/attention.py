"""Sorts a run's notices and failed checks into what needs attention, and what only informs.

Our messages give their remedy as an order, such as "Count the shelf". One without a remedy only informs.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from newsvendor.outputs.report.report_data import ReportData
from newsvendor.outputs.report.sku_lines import LATER, Line
from newsvendor.schemas.manifest import RunManifest
from newsvendor.schemas.warnings import Finding, Note

_VERBS = (
    "add|bring|change|check|choose|clear|convert|correct|count|decide|export|fill|fix|forecast|give|keep|leave|list|"
    "lower|make|map|mark|move|name|order|put|raise|remove|rename|run|save|say|scale|set|split|try|use|weigh|widen|write"
)
_REMEDY = re.compile(rf"(?:[.;:] |, so |\b(?:If|Unless|For a)\b[^.]*, )(?:{_VERBS})\b", re.IGNORECASE)
# A notice about the whole run goes under the first subject that it mentions, with the view that shows its effect.
_SUBJECTS = (
    (r"^Scenario ", "Scenarios", "#view=analyses", "Show the analyses"),
    (r"\[risk\]|^The risk ", "Assumptions of the risk figures", "#view=risk", "Show the risk"),
    (r"(?i)\bbudget|shared_limits|\bminimum of\b", "Budgets and limits", "#view=orders", "Show the orders"),
    (r"^start is |^The first period planned", "The days ordered for", "#view=orders", "Show all orders"),
    (r"", "Input and settings", "#view=orders", "Show all orders"),
)
_LATER_ADVICE = "These are left off tonight's orders. Run again on the day shown, or type a quantity to buy tonight."


@dataclass(frozen=True)
class LineNotice:
    """What a notice about some SKUs is about."""

    subject: str  # the key of its lines in the report data's `noticed`
    skus: int


@dataclass(frozen=True)
class Entry:
    title: str
    messages: list[str]
    link: tuple[str, str] | None = None  # the address and its label
    lines: list[Line] = field(default_factory=list)  # those with the most money
    skus: int = 0
    figure: str = ""  # what the lines' `size` measures


@dataclass(frozen=True)
class Attention:
    checks: list[Entry]
    entries: list[Entry]
    remarks: list[Entry]


def has_remedy(message: str) -> bool:
    return bool(_REMEDY.search(message))


def _title(code: str) -> str:
    return code.replace("_", " ").capitalize()


def _failed_check(check: str) -> Entry:
    name, _, message = check.partition(": ")
    return Entry(f"Failed check: {_title(name).lower()}", [message], ("#view=orders", "Show all orders"))


def _of_lines(notice: str, about: LineNotice, lines: list[Line]) -> Entry:
    if about.subject == LATER:
        advice = _LATER_ADVICE + notice.rpartition("Run again then.")[2]
        link = f"#show={LATER}", "Show the lines to buy later"
        return Entry("To buy later", [advice], link, lines, about.skus, "Spend")
    if finding := Finding.__members__.get(about.subject.upper()):
        advice = finding.value.format(skus="each of these SKUs") + "."
        return Entry(_title(finding.code), [advice[0].upper() + advice[1:]], None, lines, about.skus, "At stake")
    return Entry(_title(Note.of_column(about.subject)[0].name), [notice], None, lines, about.skus, "Spend")


def attention(run: RunManifest, data: ReportData, of_lines: Mapping[str, LineNotice | None]) -> Attention:
    """Return the entries besides rejections, changes and those that the page's script makes from its lines.

    `of_lines` has the notices that are about some SKUs, with None for those that the script stands in for.
    """
    entries: list[Entry] = []
    remarks: list[Entry] = []
    by_subject: dict[str, Entry] = {}
    for notice in run["warnings"]:
        if notice in of_lines:
            if about := of_lines[notice]:
                entry = _of_lines(notice, about, data.get("noticed", {}).get(about.subject, []))
                (entries if has_remedy(entry.messages[0]) else remarks).append(entry)
        elif has_remedy(notice):
            title, address, label = next(rest for pattern, *rest in _SUBJECTS if re.search(pattern, notice))
            by_subject.setdefault(title, Entry(title, [], (address, label))).messages.append(notice)
        else:
            remarks.append(Entry("", [notice]))
    checks = [_failed_check(check) for check in run.get("failed_checks", ())]
    return Attention(checks, [*entries, *by_subject.values()], remarks)

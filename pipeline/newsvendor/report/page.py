"""Renders report.html, a single file with one small script that asks the network for nothing."""

import base64
import hashlib
import itertools
from collections.abc import Mapping
from functools import cache
from importlib import resources

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from newsvendor.report import phrases, sections
from newsvendor.report.report_data import ORDERS, ReportData, merged
from newsvendor.report.sku_lines import LISTED_BY_WARNING, Line, filters, most_lines
from newsvendor.schemas.manifest import BacktestManifest, RunManifest
from newsvendor.schemas.warnings import WARNINGS
from newsvendor.wording import count_of, money, percent, printable

_LIST_BYTES = 2_200_000  # This leaves room for the charts within 3 MB.


def _text(text: str, length: int = phrases.NAME_LENGTH) -> str:
    return printable(phrases.clipped(text, length))


def _amount(amount: float, lines: list[Line], *columns: str) -> str:
    """Format money with the same decimals as the rest of its columns, and none once they reach thousands."""
    largest = max(abs(line[column]) for line in lines for column in columns)
    return f"{amount:z,.0f}" if largest >= 1_000 else f"{amount:z,.2f}"


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("newsvendor.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        text=_text,
        message=lambda text: _text(text, phrases.MESSAGE_LENGTH),
        whole="{:z,.0f}".format,
        money=money,
        percent=percent,
        count_of=count_of,
        amount=_amount,
        units=phrases.units,
        rough_units=phrases.rough_units,
        as_typed=phrases.as_typed,
        share=phrases.share,
        signed=phrases.signed,
    )
    templates.globals.update(phrases=phrases, WARNINGS=WARNINGS, LISTED_BY_WARNING=LISTED_BY_WARNING)
    return templates


def _order_list(lines: list[Line]) -> sections.Section:
    """Render as many lines as fit the page's size limit."""
    choices, template = filters(lines), _templates().get_template("order_line.html")
    rows = [Markup(template.render(line=line, filters=choices)) for line in lines]
    sizes = itertools.accumulate(len(row.encode()) for row in rows)
    kept = [row for row, size in zip(rows, sizes, strict=True) if size <= _LIST_BYTES]
    ordered = sum(line["order_quantity"] > 0 for line in lines[: len(kept)])
    return {"rows": kept, "filters": choices, "ordered": ordered} if kept else {}


def render_report(manifest: RunManifest, partitions: list[ReportData], fitted: Mapping[str, pl.DataFrame]) -> str:
    """Return a run's page, from each partition's data. `fitted` has the tables of the limits, by name."""
    lines = sorted((line for each in partitions for line in each.get(ORDERS, ())), key=lambda line: -line["size"])
    data = merged([{name: value for name, value in each.items() if name != ORDERS} for each in partitions])
    script = (resources.files("newsvendor.report") / "templates" / "order_list.js").read_text("utf-8")
    page = _templates().get_template("run.html")
    return page.render(
        run=manifest,
        data=data,
        order_list=_order_list(lines[: most_lines(manifest["rows_in"])]),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        suppliers=sections.suppliers(data),
        largest_scenario=sections.largest_scenario(data),
        order_errors=sections.order_errors(data),
        estimates=sections.estimate_errors(data),
        scenarios=sections.scenarios(data, manifest["settings"]["scenarios"]),
        budgets=sections.budgets(fitted["budgets"], fitted["budget_frontier"]),
        limits=sections.limits(fitted["shared_limits"]),
    )


def render_backtest_report(manifest: BacktestManifest) -> str:
    return _templates().get_template("backtest.html").render(run=manifest)

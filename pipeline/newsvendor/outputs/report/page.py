"""Renders report.html, a single file whose script asks the network for nothing."""

import base64
import hashlib
import re
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import resources

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined, TemplateError
from markupsafe import Markup

from newsvendor.common.wording import count_of, money, percent, printable
from newsvendor.orders.book import OrderBook
from newsvendor.outputs.explain import phrases
from newsvendor.outputs.report import sections
from newsvendor.outputs.report.accuracy import accuracy_of
from newsvendor.outputs.report.attention import LineNotice, attention
from newsvendor.outputs.report.excess_section import excess_section
from newsvendor.outputs.report.page_data import page_data
from newsvendor.outputs.report.report_data import ReportData, merged
from newsvendor.outputs.report.risk_section import risk_section
from newsvendor.outputs.report.sku_lines import Line
from newsvendor.outputs.report.summary import stock_costs
from newsvendor.outputs.report.weeks_ahead import plan_section
from newsvendor.schemas.manifest import BacktestManifest
from newsvendor.store.run_folder import RunFolder

# The files share one scope, and each may use those before it.
_SCRIPTS = (
    *("format", "dom", "messages", "lines", "edits", "totals", "limits", "selection", "navigation", "virtual_list"),
    *("quantity_field", "line_editor", "chart", "sales_chart", "stock_chart", "line_reasons", "line_details"),
    *("attention", "line_list", "purchase_orders", "save_bar", "printing", "main"),
)
_TYPED = re.compile(r"(`[^`]+`|\[[a-z]+\]|\b[a-z]+(?:_[a-z0-9]+)+\b)")
_MESSAGE_LENGTH = 2 * phrases.MESSAGE_LENGTH
# Faults of our own code. A disk or a bucket that fails still fails the run.
_OUR_FAULTS = (
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
    *(TemplateError, pl.exceptions.PolarsError, pl.exceptions.PanicException),
)


def _joined(folder: str, names: tuple[str, ...], suffix: str) -> Markup:
    files = resources.files("newsvendor.outputs.report") / folder
    return Markup("\n".join((files / f"{name}{suffix}").read_text("utf-8") for name in names))


def _text(text: str, length: int = phrases.NAME_LENGTH) -> str:
    return printable(phrases.clipped(text, length))


def _message(text: str) -> Markup:
    """Return a message with the columns, settings and commands that must be typed as code."""
    pieces = _TYPED.split(_text(text, _MESSAGE_LENGTH))
    return Markup().join(
        Markup("<code>{}</code>").format(piece.strip("`")) if place % 2 else piece for place, piece in enumerate(pieces)
    )


def _amount(amount: float, lines: list[Line], *columns: str) -> str:
    """Format money with the same decimals as the rest of its columns, and none once they reach thousands."""
    largest = max(abs(line[column]) for line in lines for column in columns)
    return f"{amount:z,.0f}" if largest >= 1_000 else f"{amount:z,.2f}"


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("newsvendor.outputs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        text=_text,
        message=_message,
        column=phrases.column_in_words,
        rule=phrases.rule_in_words,
        sentence=lambda text: text[:1].upper() + text[1:],
        whole="{:z,.0f}".format,
        money=money,
        percent=percent,
        count_of=count_of,
        amount=_amount,
        units=phrases.units,
        rough_units=phrases.rough_units,
        as_typed=phrases.as_typed,
        share=phrases.share,
        chance=phrases.chance,
        earn_or_lose=phrases.earn_or_lose,
        signed=phrases.signed,
    )
    templates.globals.update(phrases=phrases)
    return templates


def render_report(
    run: RunFolder, book: OrderBook, partitions: list[ReportData], of_lines: Mapping[str, LineNotice | None]
) -> str:
    """Return the page of a run whose tables are written, given each partition's data for the analyses.

    `of_lines` has the notices that are about some SKUs. If the page can't be made, a short one says so, because the
    orders are sound and the shop needs them tonight.
    """
    try:
        return _run_page(run, book, partitions, of_lines)
    except _OUR_FAULTS as fault:
        message = f"The report could not be made, because of {fault!r}. Please report this fault."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        page = _templates().get_template("no_report.html")
        return page.render(run=run.manifest, message=message, style=_joined("style", ("page",), ".css"))


def _run_page(
    run: RunFolder, book: OrderBook, partitions: list[ReportData], of_lines: Mapping[str, LineNotice | None]
) -> str:
    assert run.manifest["kind"] == "run"
    data = merged(partitions)
    orders = page_data(run, book)
    script = _joined("script", _SCRIPTS, ".js")
    page = _templates().get_template("run.html")
    return page.render(
        run=run.manifest,
        data=data,
        attention=attention(run.manifest, data, of_lines),
        orders=Markup(orders.json),
        lines_held=orders.lines,
        style=_joined("style", ("page", "orders", "weeks", "attention", "reviews", "print"), ".css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        plan=plan_section(run),
        excess=excess_section(run),
        risk=risk_section(run),
        season=sections.season(run),
        accuracy=accuracy_of(run),
        scorecard=sections.scorecard(run),
        largest_scenario=sections.largest_scenario(data, run.manifest["settings"]["scenarios"]),
        order_errors=sections.order_errors(data),
        estimates=sections.estimate_errors(data),
        scenarios=sections.scenarios(data, run.manifest["settings"]["scenarios"]),
        budgets=sections.budgets(run.table("budgets"), run.table("budget_frontier")),
        limits=sections.limits(run.table("shared_limits")),
        suppliers=sections.suppliers(run.table("suppliers")),
    )


def render_backtest_report(manifest: BacktestManifest) -> str:
    return (
        _templates()
        .get_template("backtest.html")
        .render(run=manifest, stock_costs=stock_costs, style=_joined("style", ("page",), ".css"))
    )

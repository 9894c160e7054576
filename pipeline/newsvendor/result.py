"""What `solve`, `run` and `open_run` return."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any, Self, cast, overload

import polars as pl

from newsvendor.errors import InputError
from newsvendor.orders.book import OrderBook
from newsvendor.orders.runs import runs_table
from newsvendor.outputs.explain.explained_sku import explained_sku
from newsvendor.outputs.explain.explanation import explanation, rejection
from newsvendor.outputs.explain.lookup import FoundSku, find
from newsvendor.outputs.report.summary import summary
from newsvendor.schemas import (
    accuracy_tables,
    analysis_tables,
    group_break_tables,
    outputs,
    plan_tables,
    record_tables,
    season_tables,
    supplier_tables,
)
from newsvendor.schemas.outputs import BACKTEST_TABLES, OUTPUT_TABLES, RUN_TABLES
from newsvendor.schemas.table import Table
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.run_tables import RunTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _TableAttribute:
    """An output table as an attribute: read on first use, and documented by its schema."""

    def __init__(self, table: Table) -> None:
        self._name = table.name
        self.__doc__ = f"A polars frame with one row for each {table.grain}. Its columns: {', '.join(table.dtypes)}."

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: Result, owner: type) -> pl.DataFrame: ...
    def __get__(self, result: Result | None, owner: type) -> Self | pl.DataFrame:
        if result is None:
            return self
        frame = vars(result)[self._name] = result._run.table(self._name)
        return frame


class _Text(str):
    """Text that a notebook or a prompt shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


class Result:
    """A run's tables, as polars frames, and the reasons behind its orders.

    `policies` says what to order, and `rejected` which rows got no order and why. Every output table is an attribute
    of its own name, read or computed on first use. Get a result from `solve`, `run` or `open_run`.
    """

    policies = _TableAttribute(outputs.POLICIES)
    rejected = _TableAttribute(outputs.REJECTED)
    inputs = _TableAttribute(record_tables.INPUTS)
    input_price_breaks = _TableAttribute(record_tables.INPUT_RECORDS["input_price_breaks"])
    input_demand = _TableAttribute(record_tables.INPUT_DEMAND)
    input_open_orders = _TableAttribute(record_tables.INPUT_RECORDS["input_open_orders"])
    input_markdown_steps = _TableAttribute(record_tables.INPUT_RECORDS["input_markdown_steps"])
    markdowns = _TableAttribute(outputs.MARKDOWNS)
    period_demand = _TableAttribute(record_tables.PERIOD_DEMAND)
    cover_demand = _TableAttribute(record_tables.COVER_DEMAND)
    shelf_demand = _TableAttribute(record_tables.SHELF_DEMAND)
    holding_time = _TableAttribute(record_tables.HOLDING_TIME)
    forecast_accuracy = _TableAttribute(accuracy_tables.FORECAST_ACCURACY)
    open_forecasts = _TableAttribute(accuracy_tables.OPEN_FORECASTS)
    season_review = _TableAttribute(season_tables.SEASON_REVIEW)
    markdown_sales = _TableAttribute(season_tables.MARKDOWN_SALES)
    later_purchases = _TableAttribute(season_tables.LATER_PURCHASES)
    stock_levels = _TableAttribute(plan_tables.STOCK_LEVELS)
    order_plan = _TableAttribute(plan_tables.ORDER_PLAN)
    stock_projection = _TableAttribute(record_tables.STOCK_PROJECTION)
    recent_sales = _TableAttribute(record_tables.RECENT_SALES)
    sales_adjustments = _TableAttribute(record_tables.SALES_ADJUSTMENTS)
    stock_lots = _TableAttribute(record_tables.STOCK_LOTS)
    stock_movements = _TableAttribute(record_tables.STOCK_MOVEMENTS)
    stock_findings = _TableAttribute(record_tables.STOCK_FINDINGS)
    scorecard = _TableAttribute(outputs.SCORECARD)
    suppliers = _TableAttribute(supplier_tables.SUPPLIERS)
    demand_factors = _TableAttribute(record_tables.DEMAND_FACTORS)
    evai = _TableAttribute(analysis_tables.EVAI)
    order_sensitivity = _TableAttribute(analysis_tables.ORDER_SENSITIVITY)
    parameter_sensitivity = _TableAttribute(analysis_tables.PARAMETER_SENSITIVITY)
    risk = _TableAttribute(analysis_tables.RISK)
    portfolio_risk = _TableAttribute(analysis_tables.PORTFOLIO_RISK)
    scenarios = _TableAttribute(analysis_tables.SCENARIOS)
    budgets = _TableAttribute(outputs.BUDGET_RESULTS)
    budget_frontier = _TableAttribute(outputs.BUDGET_FRONTIER)
    shared_limits = _TableAttribute(outputs.LIMIT_RESULTS)
    group_breaks = _TableAttribute(group_break_tables.GROUP_BREAK_RESULTS)
    group_tiers = _TableAttribute(group_break_tables.GROUP_TIERS)
    changes = _TableAttribute(outputs.CHANGES)
    backtest = _TableAttribute(outputs.BACKTEST)
    stock_backtest = _TableAttribute(outputs.STOCK_BACKTEST)

    def __init__(self, run: RunTables, folder: OutputFolder | None = None) -> None:
        self._run = run
        self._folder = folder

    @property
    def order_book(self) -> pl.DataFrame:
        """A polars frame with one row for each accepted line, including those accepted since this run."""
        if self._folder and isinstance(self._run, RunFolder) and self._run.manifest["kind"] == "run":
            return OrderBook.of(self._folder).table(self._run)
        return self._run.table(outputs.ORDER_BOOK.name)

    @property
    def runs(self) -> pl.DataFrame:
        """A polars frame with one row for each run that the output folder keeps."""
        return runs_table(self._folder) if self._folder else outputs.RUNS.empty()

    @property
    def manifest(self) -> dict[str, Any]:
        """The run's settings, counts and totals, as in `manifest.json`."""
        return cast(dict[str, Any], self._run.manifest)

    @property
    def notices(self) -> list[str]:
        """What the run assumed or ignored. Warnings about one SKU are in `policies`."""
        return list(self._run.notices)

    def summary(self) -> str:
        """Returns the run in a few lines, as the command prints it."""
        return _Text(summary(self._run.manifest, str(self._run.root) if isinstance(self._run, RunFolder) else None))

    def explain(self, sku: str, location: str | None = None) -> str:
        """Returns why one SKU's order is what it is, or why it has none. Name the location if it has several."""
        found = self._find(sku, location)
        return _Text(rejection(found) if found.part is None else explanation(found, explained_sku(found)))

    def plot(self, sku: str, location: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Returns a matplotlib figure of one SKU's expected profit against its order. `savefig` writes it.

        Given `ax`, it draws the curve there, and returns the figure that holds it.
        """
        from newsvendor.outputs.explain.profit_plot import profit_figure

        return profit_figure(explained_sku(self._find(sku, location)), ax)

    def to_pandas(self, table: str = "policies") -> Any:
        """Returns the table of this name as a pandas frame. pandas must be installed."""
        if table not in OUTPUT_TABLES:
            raise InputError(f"There is no table '{table}'. Name one of {', '.join(OUTPUT_TABLES)}.")
        return getattr(self, table).to_pandas()

    def _find(self, sku: object, location: object) -> FoundSku:
        # A code that the user's frame holds as a number is text in our tables.
        return find(self._run, str(sku), None if location is None else str(location), option="location=")

    def __dir__(self) -> list[str]:
        """Only the tables that this kind of run has."""
        is_backtest = isinstance(self._run, RunFolder) and self._run.manifest["kind"] == "backtest"
        absent = OUTPUT_TABLES.keys() - (BACKTEST_TABLES if is_backtest else RUN_TABLES).keys()
        return [name for name in super().__dir__() if name not in absent]

    def __repr__(self) -> str:
        if isinstance(self._run, RunFolder):
            solved = self._run.manifest["rows_solved"]
            rejected = sum(self._run.manifest["rejected_by_table"].values())
        else:
            solved = self.policies.height
            rejected = self.rejected.height
        return f"<newsvendor.Result: {solved:,} solved, {rejected:,} rejected>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


# The tables are listed above so that editors can complete them. Any other still becomes an attribute.
for _name in OUTPUT_TABLES.keys() - vars(Result).keys():
    setattr(Result, _name, _TableAttribute(OUTPUT_TABLES[_name]))

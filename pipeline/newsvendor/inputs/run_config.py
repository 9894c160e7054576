"""Holds what is the same for a whole run. It is fixed once the input is read, and is sent to every worker."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.latest_sales import LatestSales
from newsvendor.inputs.history.periods import Timeline, as_date, as_day, first_day, period_number
from newsvendor.inputs.history.repeats import RepeatedDays
from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.values import Value
from newsvendor.schemas.sku_terms import COVER_COLUMNS


@dataclass(frozen=True)
class Driver:
    """One of `[history] drivers`, with the tables that have a column for it."""

    name: str
    is_flag: bool = True  # every value is 0 or 1
    in_history: bool = False
    in_drivers: bool = False
    has_spans: bool = False  # some line gives it with an `until`

    @property
    def is_price(self) -> bool:
        """Whether the driver is a price. A price acts in proportion, so its logarithm is used."""
        return not self.is_flag and bool(re.search("price", self.name, re.IGNORECASE))


@dataclass(frozen=True)
class HistoryOverview:
    """What the sales history shows as a whole."""

    calendar: Calendar
    has_sales: bool  # some line is for a row of `skus`
    has_receipts: bool  # it is a stock ledger, whose RECEIPT lines are deliveries
    recent: LatestSales
    repeated: RepeatedDays


@dataclass(frozen=True)
class StockOverview:
    """What the tables about stock show as a whole."""

    counted_share: float = 0.0  # of the rows of `skus`, those with an `opening_stock`
    has_counts: bool = False
    has_undated_counts: bool = False
    has_open_orders: bool = False
    open_orders_due: tuple[tuple[date, int], ...] = ()  # each date in `open_orders`, and its count of lines
    has_empty_counts: bool = False  # some count is 0, so the file doesn't leave out what is out of stock
    last_counts: pl.DataFrame | None = None  # each key in `stock_counts`, with the `day` of its last count
    # Spans of days, as (first, day after the last), in which an order that fell due is taken to have come on time.
    untracked: tuple[tuple[int, int], ...] = ()
    has_committed: bool = False  # the book has lines that were ordered for tonight's start
    has_promised_days: bool = False  # some delivery has a `promised_on`, tonight or as the book kept it
    opens_empty_on: date | None = None  # the day of a first count in which everything is 0


@dataclass(frozen=True)
class RunConfig:
    settings: Settings
    layout: Layout  # of `skus`
    locations: frozenset[str]  # of `skus`
    demand_defaults: tuple[tuple[str, Value], ...]  # applied after forecasting, since other tables outrank them
    drivers: tuple[Driver, ...]
    has_many_forecasts: bool  # more than a few rows take their demand from another table
    borrowers: pl.DataFrame | None  # the key, POSITION, `like_sku` and `like_location` of rows that borrow a history
    today: date
    horizon: int = 0  # the most periods whose demand a row needs; 0 if no row has a cover
    longest_cycle: int = 0  # the most periods that an order of goods that keep may last; 0 if none is chosen
    plan_periods: int = 0  # of the order plan; `horizon` includes them
    first_forecast: date | None = None  # the date on which `forecasts` begins, if no start is set
    history: HistoryOverview | None = None
    # A history that no order rests on. It takes the place of `history` only to show sales and to score forecasts.
    history_aside: HistoryOverview | None = None
    stock: StockOverview = StockOverview()
    renamed: pl.DataFrame | None = None  # keys in the book that `skus` now has as `new_sku` and `new_location`
    closed_days: pl.DataFrame | None = None  # with its further columns named as in `skus`
    markdown_steps: pl.DataFrame | None = None
    risk_by: str | None = None  # the column that `[risk] by` names, unless it has too many values
    risk_groups: tuple[str, ...] = ()  # its values, in order
    season_by: str | None = None  # the column that `[season] by` names
    has_seasons: bool = False  # some row has a `demand_from`
    season_patterns: pl.DataFrame | None = None  # last year's sales by day, pooled over the rows with the same dates
    general_drivers: pl.DataFrame | None = None  # the lines of `drivers` that name no SKU
    # Each `supplier` whose lateness is allowed for, with its `days` as in `Lateness`, and its `usual_lateness`.
    lateness: pl.DataFrame | None = None

    @property
    def calendar(self) -> Calendar:
        """The history's calendar. Only a run with a history has one."""
        assert self.history is not None
        return self.history.calendar

    @property
    def past_periods(self) -> int:
        """The number of finished periods in the history, which is 0 without one."""
        return len(self.calendar.numbers) if self.history else 0

    @property
    def coming_periods(self) -> int:
        """The number of periods to forecast. A daily order may be for any day of a week, as shops close on some."""
        return max(self.horizon, 7 if self.settings.history.period == "day" else 1)

    @property
    def scenarios_change_covers(self) -> bool:
        return any(each.changed_columns.intersection(COVER_COLUMNS) for each in self.settings.scenarios)

    @property
    def excess_periods(self) -> float:
        """The periods within which stock must sell, or else count as excess."""
        return self.settings.stock.excess_after_days / self.timeline.mean_days

    @property
    def forecasts_every_row(self) -> bool:
        """Whether the coming periods are forecast even for rows with no cover."""
        return self.scenarios_change_covers or self.plan_periods > 0

    @property
    def start(self) -> date | None:
        """The first day to plan, or None if nothing gives one."""
        if self.settings.run.start is None and self.past_periods:
            return as_date(first_day(np.array(self.calendar.next_number), self.calendar.period).item())
        return self.settings.run.start or self.first_forecast

    @property
    def timeline(self) -> Timeline:
        """The periods to plan, which begin at `start`, or else with today's period."""
        period = self.settings.history.period
        if self.start:
            return Timeline(period, as_day(self.start))
        return Timeline(period, int(first_day(period_number(np.array(as_day(self.today)), period), period)), False)

    @property
    def first_number(self) -> int:
        """The number of the first period to plan, in the history's calendar."""
        start = self.settings.run.start
        return int(period_number(np.array(as_day(start)), self.calendar.period)) if start else self.calendar.next_number

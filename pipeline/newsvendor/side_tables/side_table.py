"""How a side table is described: all that the engine knows of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from newsvendor.history.calendar import Calendar
from newsvendor.history.drivers import Driver, Rivals
from newsvendor.history.learnt.lessons import Lessons
from newsvendor.history.periods import as_date, as_day, first_day, period_number
from newsvendor.readers.layout import Layout
from newsvendor.readers.tables import OpenTable
from newsvendor.schemas.sku_terms import COVER_COLUMNS
from newsvendor.schemas.table import Table
from newsvendor.settings import Settings, Value


@dataclass(frozen=True)
class Context:
    """What holds for a whole run, and that a side table may need or add to. It travels to the workers."""

    settings: Settings
    layout: Layout  # of `skus`
    locations: frozenset[str] = frozenset()  # of `skus`
    demand_defaults: tuple[tuple[str, Value], ...] = ()  # held back from `layout` until the side tables have joined
    today: date = field(default_factory=date.today)
    horizon: int = 0  # the most periods whose demand a row needs; 0 if no row has a cover
    first_forecast: date | None = None
    calendar: Calendar | None = None
    has_sales: bool = False  # some line of history is for a row of `skus`
    has_receipts: bool = False  # history is a ledger whose RECEIPT lines are deliveries
    drivers: tuple[Driver, ...] = ()
    general_drivers: pl.DataFrame | None = None  # the lines of `drivers` that name no SKU
    # What the learn stage settles.
    half_life: float = math.inf  # of past sales, in periods
    lessons: Lessons | None = None
    rivals: Rivals | None = None
    lingering: float = 1.0
    # While a partition is joined: its lines of the tables that are only consulted.
    consulted: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    @property
    def coming_periods(self) -> int:
        """How many are laid out. A daily order may be for any of a week's days, as a location may be closed."""
        return max(self.horizon, 7 if self.settings.history.period == "day" else 1)

    @property
    def scenarios_change_covers(self) -> bool:
        changed = (
            name for each in self.settings.scenarios for name in (*each.set, *each.scale, *each.add, *each.sweep)
        )
        return any(name in COVER_COLUMNS for name in changed)

    @property
    def start(self) -> date | None:
        """The first day to plan; None if nothing gives one."""
        calendar = self.calendar
        if self.settings.run.start is None and calendar is not None and len(calendar.numbers):
            return as_date(first_day(np.array(calendar.next_number), calendar.period).item())
        return self.settings.run.start or self.first_forecast

    @property
    def first_day(self) -> int:
        """That day, or else the first of today's period, counted from 1970."""
        period = self.settings.history.period
        return (
            as_day(self.start)
            if self.start
            else int(first_day(period_number(np.array(as_day(self.today)), period), period))
        )

    @property
    def first_number(self) -> int:
        """Of the first period to plan, given a calendar."""
        assert self.calendar is not None
        start = self.settings.run.start
        return int(period_number(np.array(as_day(start)), self.calendar.period)) if start else self.calendar.next_number


class LineReader:
    """Sees every line of a table once, on its way to the partitions. A subclass changes or surveys the lines."""

    def __init__(self, context: Context, table: OpenTable) -> None:
        self.context, self.table = context, table
        self.notices: list[str] = []

    def kept(self, raw: pl.DataFrame) -> pl.DataFrame:
        """The raw lines to read, given the next chunk of them."""
        return raw

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        """The lines to send on, given the checked ones and the raw chunk that they came from."""
        return lines

    def at_known_locations(self, lines: pl.DataFrame) -> pl.DataFrame:
        """If `skus` has no locations, its one order is for the whole chain, and every location's lines count."""
        if "location" in self.context.layout.given:
            return lines
        return lines.with_columns(location=pl.lit(None, pl.String))

    def unknown(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Of lines that match no row of `skus`, those to reject."""
        return lines

    def finished(self) -> Context:
        """The context, with whatever the lines have shown."""
        return self.context


@dataclass(frozen=True)
class SideTable:
    """A table has `join` if its lines belong to SKUs, or `whole` if they hold for the run.

    With neither, its lines are sent to their SKUs' partitions, for a later table's `join` to consult.
    """

    schema: Table
    # Takes a partition's rows and its checked lines, and returns the rows with what the lines give them.
    join: Callable[[pl.DataFrame, pl.DataFrame, Context], pl.DataFrame] | None = None
    reader: type[LineReader] = LineReader
    # Takes the table's name for messages, its checked lines and the refusals among them. Returns the lines to use.
    whole: Callable[[str, pl.DataFrame, pl.DataFrame, Context], pl.DataFrame] | None = None
    gives_demand: bool = False  # it is read only if some row has no demand of its own
    in_backtest: bool = False
    # Takes the settings, and returns why they leave the table unread; None if they don't.
    unread_because: Callable[[Settings], str | None] = lambda _: None
    most_lines: int | None = None  # for one SKU

    @property
    def name(self) -> str:
        return self.schema.name

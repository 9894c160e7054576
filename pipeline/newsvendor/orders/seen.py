"""Keeps the deliveries and adjustments that runs have seen, so that a file need hold only the latest.

Lines have no ids, so a line is known by all its values. A file may repeat any that were seen before.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import polars as pl

from newsvendor.errors import InputError
from newsvendor.inputs.history.periods import Timeline, as_date, as_day
from newsvendor.orders.book import SEEN, OrderBook, new_id
from newsvendor.schemas.book import FOLLOWED_DAYS, LINE_ID, Seen
from newsvendor.schemas.inputs import GOODS_RECEIVED
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.table import KEY, Table
from newsvendor.schemas.working_columns import DROPPED, LINE_PROBLEM
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder, planned_from

_SEEN_ON = "seen_on"  # the start of the first run that saw the line; null if it was only inferred from an earlier run
_COPY = "copy"  # counts the lines that agree in every value
_DATE = pl.col("date")
_MONTH = _DATE.dt.strftime("%Y-%m")
_EARLIER_RUNS = 5  # A SKU that the last run rejected is looked for in so many.
ALWAYS_UNTRACKED = ((as_day(date.min), as_day(date.max)),)


@dataclass
class SeenLines:
    """Merges tonight's files into what the book has seen. Nothing is stored until `save`."""

    book: OrderBook
    timeline: Timeline
    seen: Seen = field(init=False)
    files: dict[tuple[str, str], pl.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.seen = deepcopy(self.book.seen)

    def kept(
        self, table: Table, given: pl.DataFrame | None, since: date, inferred: pl.DataFrame | None = None
    ) -> pl.DataFrame:
        """Return the lines since a day that earlier runs saw, and that tonight's file neither repeats nor replaces.

        `given` are the file's checked lines, if there is a file. A line with no readable quantity has a null one.
        """
        empty = table.empty().with_columns(pl.lit(None, pl.Date).alias(_SEEN_ON))
        given = table.empty() if given is None else given.drop_nulls(["sku", "date"])
        if LINE_PROBLEM in given:
            given = given.with_columns(pl.when(pl.col(LINE_PROBLEM).is_null()).then("quantity"))
        first = min([f"{since:%Y-%m}", *given.select(_MONTH.min()).drop_nulls().to_series()])
        names = self.seen["files"].get(table.name, {})
        stored = pl.concat(
            [empty, *(self.book.read(SEEN, name) for month, name in names.items() if month >= first)], how="diagonal"
        )
        earlier = pl.concat([stored, empty if inferred is None else inferred], how="diagonal")
        listed, kept = _merged(earlier, given.select(*table.dtypes), table, as_date(self.timeline.first_day))
        self._store(table, stored, pl.concat([listed, kept.drop(DROPPED)]))
        return kept.drop(_SEEN_ON)

    def _store(self, table: Table, before: pl.DataFrame, after: pl.DataFrame) -> None:
        """Prepare a new file for each month whose lines have changed."""
        old, new = (
            each.sort(pl.all()).with_columns(month=_MONTH).partition_by("month", as_dict=True, include_key=False)
            for each in (before, after.select(before.columns))
        )
        for key in sorted(old.keys() | new.keys()):
            names = self.seen["files"].setdefault(table.name, {})
            if key not in new:
                del names[key[0]]
            elif key not in old or not old[key].equals(new[key]):
                names[key[0]] = new_id(f"{table.name}-{key[0]}")
                self.files[SEEN, names[key[0]]] = new[key]

    def track(self, given: pl.DataFrame | None, folder: OutputFolder) -> tuple[pl.DataFrame | None, list[str]]:
        """Note whether tonight has `goods_received`. Return any deliveries that only an earlier run's table shows.

        That is the case for a book from before it kept deliveries. Notices are returned too.
        """
        start = str(as_date(self.timeline.first_day))
        spans = self.seen["untracked"]
        until = self.seen["tracked_until"]
        inferred = None
        notices: list[str] = []
        if until is None and self.book.has_lines and (previous := folder.latest()):
            last_start = planned_from(previous)
            if any(each["table"] == GOODS_RECEIVED.name for each in previous.manifest["inputs"]):
                if previous.manifest["format_version"] < 4:
                    inferred, notices = _received_in(
                        [previous, *folder.published(previous.run_id)[::-1][:_EARLIER_RUNS]]
                    )
                until = self.seen["tracked_until"] = str(last_start)
                spans.append([str(date.min), str(last_start - timedelta(FOLLOWED_DAYS[self.timeline.period]))])
            elif given is not None:
                spans.append([str(date.min), str(last_start)])
        if given is not None:
            # A file that reaches back into an untracked span shows what really came.
            first = min([start, *given.select(_DATE.min().dt.date().cast(pl.String)).drop_nulls().to_series()])
            self.seen["untracked"] = [[since, min(stop, first)] for since, stop in spans if since < first]
            self.seen["tracked_until"] = start
        elif until is not None and until < start:
            self.seen["untracked"] = [*(span for span in spans if span[0] != until), [until, start]]
        return inferred, notices

    @property
    def untracked(self) -> tuple[tuple[int, int], ...]:
        """The value of `StockOverview.untracked`."""
        if self.seen["tracked_until"] is None:
            return ALWAYS_UNTRACKED
        days = (
            (as_day(date.fromisoformat(since)), as_day(date.fromisoformat(stop)))
            for since, stop in self.seen["untracked"]
        )
        return tuple(days)

    def save(self, still_locked: Callable[[], None]) -> None:
        """Store what tonight's files added. An empty file starts no book."""
        if self.files or (self.seen != self.book.seen and (self.book.has_lines or self.book.seen["files"])):
            self.book.change_to(replace(self.book, seen=self.seen), still_locked, self.files)


def _agrees(column: str) -> pl.Expr:
    """Return where an earlier line and tonight's have the same value in a column, or one of them has none."""
    return (pl.col(column) == pl.col(f"{column}_now")).fill_null(True)


def _merged(earlier: pl.DataFrame, given: pl.DataFrame, table: Table, start: date) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the file's lines with the day on which each was first seen, and the earlier lines that still count."""
    # A line stays the same one when it gains, loses or changes its `promised_on`.
    known_by = [name for name in table.dtypes if name != "promised_on"]
    values = [*known_by, _COPY]
    copy = pl.int_range(pl.len()).over(known_by).alias(_COPY)
    earlier = earlier.with_columns(copy)
    listed = given.with_columns(copy).join(
        earlier.drop_nulls(_SEEN_ON).select(*values, _SEEN_ON),
        on=values,
        how="left",
        nulls_equal=True,
        maintain_order="left",
    )
    repeated = listed.drop_nulls(_SEEN_ON)
    new = listed.filter(pl.col(_SEEN_ON).is_null())
    absent = earlier.join(listed, on=values, how="anti", nulls_equal=True, maintain_order="left").with_row_index("line")

    def taken_back(lines: pl.DataFrame, on: list[str], condition: pl.Expr) -> pl.Series:
        """Flag the absent lines that meet the condition with one of these, whose columns end in `_now`."""
        pairs = absent.join(lines, on=on, nulls_equal=True, suffix="_now").filter(condition)
        return absent["line"].is_in(pairs["line"].implode())

    now = pl.col("date_now")
    is_older = (now.dt.date() <= _DATE.dt.date()) & (pl.col(f"{_SEEN_ON}_now") <= pl.col(_SEEN_ON))
    oldest = repeated.group_by(*KEY, _SEEN_ON).agg(_DATE.min())
    # A file that still has an older line of the SKU would have this one too, if it stood.
    is_gone = taken_back(oldest, list(KEY), is_older)
    was_inferred = pl.col(_SEEN_ON).is_null() & _agrees("location") & (now.dt.date() <= _DATE)
    is_gone |= taken_back(listed.group_by(KEY).agg(_DATE.min()), ["sku"], was_inferred)
    # A new line for the same day and order, or the same day and reason, corrects the old one.
    about = "order_number" if table is GOODS_RECEIVED else "reason"
    is_same_sign = (pl.col("quantity") * pl.col("quantity_now") >= 0).fill_null(True)
    is_gone |= taken_back(new, [*KEY, about], (now == _DATE) & is_same_sign)
    # An export may gain or lose a column, or the time of day, and still list the same line.
    is_same_time = (now == _DATE) | (now == _DATE.dt.truncate("1d")) | (now.dt.truncate("1d") == _DATE)
    is_gone |= taken_back(new, ["sku", "quantity"], is_same_time & _agrees("location") & _agrees(about))
    if table is GOODS_RECEIVED:
        # A delivery that was announced is replaced by what came, and one of an order may be given an earlier date.
        was_announced = pl.col(_SEEN_ON) <= _DATE
        is_redated = pl.col(about).is_not_null() & (pl.col("quantity") == pl.col("quantity_now")) & (now < _DATE)
        is_that_one = pl.col(about).is_not_null() | (pl.col("quantity") == pl.col("quantity_now"))
        is_gone |= taken_back(new, [*KEY, about], ((was_announced & is_that_one) | is_redated) & is_same_sign)

    # Other SKUs' older lines show that the file reaches back this far, but it may hold each SKU's latest alone.
    reaches_back = (pl.lit(repeated["date"]).min() <= _DATE) & (pl.lit(repeated[_SEEN_ON]).min() <= pl.col(_SEEN_ON))
    has_later = taken_back(listed.group_by(KEY).agg(_DATE.max()), list(KEY), now > _DATE)
    may_have_moved = taken_back(new, [*KEY, "quantity"], now < _DATE)
    kept = absent.with_columns(((reaches_back & ~has_later) | may_have_moved).fill_null(False).alias(DROPPED))
    return listed.drop(_COPY).with_columns(pl.col(_SEEN_ON).fill_null(start)), kept.filter(~is_gone).drop(_COPY, "line")


def _received_in(runs: list[RunFolder]) -> tuple[pl.DataFrame, list[str]]:
    """Return as lines of `goods_received` what these runs, newest first, knew to have come. Notices come too."""
    tables = [ORDER_BOOK.empty()]
    notices = []
    for run in runs:
        try:
            tables.append(run.table(ORDER_BOOK.name))
        except InputError:
            notices.append(
                f"The order_book table of run {run.run_id} is damaged, so the deliveries that only it recorded are "
                "unknown. Give goods_received once with every delivery since your last count."
            )
    lines = pl.concat(tables).unique(LINE_ID, keep="first", maintain_order=True).drop_nulls("received_on")
    return GOODS_RECEIVED.conform(lines.with_columns(date="received_on", quantity="received")), notices

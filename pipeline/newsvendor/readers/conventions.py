"""One pass over a table's text cells, to settle its decimal mark and its order of day and month."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Generic, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from newsvendor.errors import InputError
from newsvendor.readers import zones
from newsvendor.readers.csv.delimited import TextBatches
from newsvendor.readers.dates import parse_dates, written_zones
from newsvendor.readers.layout import DateOrder, DecimalMark, Layout, raw_name, stored_number_name
from newsvendor.readers.numbers import parse_numbers
from newsvendor.readers.raw_table import RawTable
from newsvendor.schemas.inputs import DRIVERS, HISTORY, INPUT_TABLES
from newsvendor.schemas.working_columns import ROW, UNREADABLE
from newsvendor.settings import Settings

Convention = TypeVar("Convention", DecimalMark, DateOrder)

# Cells that go against this many times their number are typing errors, not a second convention.
CLEAR_MAJORITY = 10

_UTC_COLUMNS = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "+00:00")
# Enough to show how a program writes its stamps, which is all that a notice needs.
_SAMPLE_ROWS = 10_000

_SLICE_BYTES = 2**17  # masks of this size stay in the processor's cache
_OVERLAP = 8  # the longest pattern looked for


@dataclass
class _Evidence(Generic[Convention]):
    """A cell that only one convention can read is a vote for it; one that they read apart is a doubt."""

    conventions: tuple[Convention, Convention]
    parse: Callable[[pl.Series, Convention], pl.Series]
    telling: str  # a pattern that spares parsing the cells which read the same either way
    plain: tuple[str, str] | None = None  # for each convention, a pattern of common cells that are sure votes
    votes: Counter[str] = field(default_factory=Counter)
    doubt: tuple[int, str, str] | None = None  # the first: its row, header and text
    comma_in_doubt: bool = False

    def weigh(self, batch: pl.DataFrame, position: int, header: str) -> None:
        column = raw_name(position)
        # Stored numbers have no format, and the cells of a broken line may be in the wrong columns.
        silent = [name for name in (stored_number_name(column), UNREADABLE) if name in batch.columns]
        telling = batch.select(ROW, column, *silent).filter(
            pl.col(column).str.contains(self.telling), *(pl.col(name).is_null() for name in silent)
        )
        for convention, pattern in zip(self.conventions, self.plain or (), strict=False):
            if not telling.is_empty():
                is_plain = telling[column].str.contains(pattern)
                self.votes[convention] += int(is_plain.sum())
                telling = telling.filter(~is_plain)
        if telling.is_empty():
            return
        cells = telling.group_by(column).agg(pl.len(), pl.col(ROW).min())
        first, second = (self.parse(cells[column], convention) for convention in self.conventions)
        for convention, own, other in zip(self.conventions, (first, second), (second, first), strict=True):
            self.votes[convention] += int(cells["len"].filter(own.is_not_null() & other.is_null()).sum())
        doubts = cells.filter(first != second)
        self.comma_in_doubt |= doubts[column].str.contains(",", literal=True).any()
        for text, _, row in doubts.bottom_k(1, by=ROW).iter_rows():
            self.doubt = min(self.doubt or (row, header, text), (row, header, text))

    def _ranked(self) -> list[Convention]:
        return sorted(self.conventions, key=lambda convention: -self.votes[convention])

    def clear_leader(self) -> Convention | None:
        likelier, other = self._ranked()
        return likelier if self.votes[likelier] >= max(1, CLEAR_MAJORITY * self.votes[other]) else None

    def verdict(self) -> Convention | None:
        """None when the choice changes a value and the other cells don't settle it."""
        return self._ranked()[0] if self.doubt is None else self.clear_leader()

    def describe_doubt(self, raw: RawTable) -> str:
        assert self.doubt is not None
        row, header, text = self.doubt
        return f"{raw.name}, {raw.row_word} {row}: '{text}' under '{header}'"

    @property
    def why_unsettled(self) -> str:
        return "the other cells disagree" if self.votes.total() else "no other cell settles it"


def _plain_decimal(mark: DecimalMark) -> str:
    return rf"^-?(?:[0-9]+[{mark}](?:[0-9]{{1,2}}|[0-9]{{4,}})|(?:0|[0-9]{{4,}})[{mark}][0-9]+)$"


def _gather(
    raw: RawTable, layout: Layout, numbers: list[int], dates: list[int], *, sifting: bool
) -> tuple[_Evidence[DecimalMark], _Evidence[DateOrder]]:
    """Sifting passes over text that can only add to the lead of one decimal mark, and holds no telling date."""
    marks: _Evidence[DecimalMark] = _Evidence(
        (".", ","), parse_numbers, "[.,．，]", (_plain_decimal("."), _plain_decimal(","))
    )
    orders: _Evidence[DateOrder] = _Evidence(
        ("day_first", "month_first"), parse_dates, r"^[^0-9]*[0-9]{1,2}[-/.] ?[0-9]{1,2}[-/.]"
    )
    leader: DecimalMark | None = None  # the first to lead clearly

    def matters(text: bytes, delimiter: str) -> bool:
        return bool(numbers and may_oppose_mark(text, delimiter, leader)) or bool(
            dates and may_start_with_day_or_month(text)
        )

    if not numbers and not dates:
        return marks, orders
    source, positions = raw.batches, numbers + dates
    for batch in (
        source.sifted(positions, matters) if sifting and isinstance(source, TextBatches) else source(positions)
    ):
        for position in numbers:
            if not sifting or may_oppose_mark(_joined(batch, position), "\n", leader):
                marks.weigh(batch, position, layout.headers[position])
        for position in dates:
            if not sifting or may_start_with_day_or_month(_joined(batch, position)):
                orders.weigh(batch, position, layout.headers[position])
        leader = leader or marks.clear_leader()
    if sifting and leader not in (None, marks.clear_leader()):  # the votes that were passed over count after all
        return _gather(raw, layout, numbers, dates, sifting=False)
    return marks, orders


def _joined(batch: pl.DataFrame, position: int) -> bytes:
    text: bytes = batch[raw_name(position)].str.join("\n").cast(pl.Binary).item()
    return text


def _drivers_mark(raw: RawTable, layout: Layout, settings: Settings) -> tuple[DecimalMark, list[str]]:
    """Sales in whole units show no decimal mark, which leaves it to the prices beside them."""
    positions = layout.driver_positions(settings).values() if layout.table in (HISTORY.name, DRIVERS.name) else ()
    marks, _ = _gather(raw, layout, sorted({at for at in positions if raw.dtypes[at] == pl.String}), [], sifting=True)
    mark = marks.verdict()
    return (mark, []) if mark else (".", [_point_assumed(marks, raw)])


def _point_assumed(marks: _Evidence[DecimalMark], raw: RawTable) -> str:
    reading = "a decimal point. If the point separates thousands"
    if marks.doubt and "," in marks.doubt[2]:
        reading = "a thousands separator. If the comma is a decimal one"
    return f'{marks.describe_doubt(raw)} was read with {reading}, set decimal = "," under [input].'


def settle_conventions(raw: RawTable, layout: Layout, settings: Settings) -> tuple[Layout, list[str]]:
    dtypes, given = INPUT_TABLES[layout.table].dtypes, settings.input
    targets = {position: dtypes[name] for name, position in layout.mapped}
    targets |= {position: pl.Float64() for _, position in layout.quantiles}
    texts = {position: dtype for position, dtype in targets.items() if raw.dtypes[position] == pl.String}
    numbers = [position for position, dtype in texts.items() if dtype == pl.Float64 and not given.decimal]
    dates = [position for position, dtype in texts.items() if dtype == pl.Datetime and not given.date_order]
    marks, orders = _gather(raw, layout, numbers, dates, sifting=True)

    notices: list[str] = []
    mark = given.decimal or marks.verdict()
    if not (given.decimal or marks.votes.total() or marks.doubt):
        mark, notices = _drivers_mark(raw, layout, settings)
    if mark is None and raw.point_is_standard and not marks.votes.total() and not marks.comma_in_doubt:
        mark, notices = ".", [_point_assumed(marks, raw)]
    if mark is None:
        raise InputError(
            f"{marks.describe_doubt(raw)} may have a decimal mark or a thousands separator, and "
            f'{marks.why_unsettled}. In newsvendor.toml, under [input], set decimal = "." or decimal = ",".'
        )
    order = given.date_order or orders.verdict()
    if order is None:
        raise InputError(
            f"{orders.describe_doubt(raw)} may start with the day or the month, and {orders.why_unsettled}. "
            'In newsvendor.toml, under [input], set date_order = "day_first" or date_order = "month_first".'
        )
    return replace(layout, decimal=mark, date_order=order), notices


def settle_zone(raw: RawTable, layout: Layout, timezone: str | None) -> tuple[Layout, list[str]]:
    position = dict(layout.mapped).get("date")
    if position is None:
        return layout, []
    dtype = raw.dtypes[position]
    if dtype != pl.String and not (isinstance(dtype, pl.Datetime) and dtype.time_zone):
        return layout, []
    columns = (batch[raw_name(position)] for batch in raw.batches([position]))
    if timezone is None:
        samples = (_zones(cells.head(_SAMPLE_ROWS)) for cells in islice(columns, 1))
        if not any((found["is_utc"] & found["has_time"]).any() for found in samples):
            return layout, []
        return layout, [
            f"{raw.name}: the times under '{layout.headers[position]}' are in UTC, so a day ends at midnight UTC. "
            'For local days, name your zone under [history], as in timezone = "America/Chicago".'
        ]

    kinds = [_zones(cells) for cells in columns]
    if not kinds:
        return layout, []
    found = pl.concat(kinds)
    timed, total = int(found["count"].filter(found["has_time"]).sum()), int(found["count"].sum())
    stamps = f"{raw.name}: the stamps under '{layout.headers[position]}'"
    # Midnight is how programs write a date, which must not become the evening before.
    if not timed:
        return layout, []
    if _are_ranges(found["range_end"]):
        return layout, [f"{stamps} look like ranges of hours, such as 09:00-10:00, so each was read as its start."]
    mixed = f"{stamps} are at midnight, except {timed:,} of {total:,}"
    if total - timed >= CLEAR_MAJORITY * timed:
        return layout, [f"{mixed}, so all were read as written and not moved to {timezone}."]
    doubtful = sorted(filter(zones.has_several_meanings, found["name"].drop_nulls().unique()))
    notices = [_meaning_taken(raw.name, name, timezone) for name in doubtful]
    if total - timed > timed:
        notices.append(f"{mixed}, and all were moved to {timezone}. If midnight stands for a date, remove its zone.")
    return replace(layout, timezone=timezone), notices


def _are_ranges(ends: pl.Series) -> bool:
    """One zone has at most two offsets in a year, and no offset is more than 12 hours behind."""
    return not ends.has_nulls() and (ends.n_unique() > 2 or (ends > 12).any())


def _zones(cells: pl.Series) -> pl.DataFrame:
    """As `written_zones`, for text or a zoned column."""
    if not isinstance(cells.dtype, pl.Datetime):
        return written_zones(cells)
    clock = cells.drop_nulls().dt.replace_time_zone(None)
    counted = (clock != clock.dt.truncate("1d")).alias("has_time").value_counts()
    return counted.with_columns(
        name=pl.lit(None, pl.String), is_utc=cells.dtype.time_zone in _UTC_COLUMNS, range_end=pl.lit(None, pl.Int64)
    )


def _meaning_taken(table: str, name: str, timezone: str) -> str:
    hours = zones.hours_ahead(name, timezone)
    if hours is None:
        raise InputError(
            f'{table} has times in {name.upper()}, which names several zones, and timezone = "{timezone}" does not '
            "settle which. Write an offset such as +05:30 in its place, or remove timezone to keep times as written."
        )
    return (
        f"{table}: {name.upper()} names several zones, and was read as UTC{hours:+g}. "
        "If it is another, write its offset in its place."
    )


def _slices(text: bytes) -> list[NDArray[np.uint8]]:
    codes = np.frombuffer(text, np.uint8)
    return [codes[start : start + _SLICE_BYTES + _OVERLAP] for start in range(0, len(codes), _SLICE_BYTES)]


def _is_digit(codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return codes - ord("0") < 10


def may_oppose_mark(text: bytes, delimiter: str, mark: DecimalMark | None) -> bool:
    """Whether some number may be readable only under the other mark; given None, whether one may hold a mark."""
    if b"\xe2" in text or b"\xef" in text:  # the first bytes of full-width and invisible characters
        return True
    if any(other not in (mark, delimiter) and other.encode() in text for other in ".,"):
        return True
    return mark is not None and any(_has_group_between(codes, mark) for codes in _slices(text))


def _has_group_between(codes: NDArray[np.uint8], mark: DecimalMark) -> bool:
    """As in 1.234.567, or the lakhs of 1,23,456."""
    is_mark, is_digit = codes == ord(mark), _is_digit(codes)
    opens = is_mark[:-3] & is_digit[1:-2] & is_digit[2:-1]
    return bool((opens[:-1] & is_digit[3:-1] & is_mark[4:]).any() or (mark == "," and (opens & is_mark[3:]).any()))


def may_start_with_day_or_month(text: bytes) -> bool:
    """Whether one or two digits and a separator are soon followed by another digit and separator."""
    return any(_has_short_date(codes) for codes in _slices(b"\n\n%b\n\n" % text))


def _has_short_date(codes: NDArray[np.uint8]) -> bool:
    is_digit = _is_digit(codes)
    ends_number = (codes[3:] - ord("-") < 3) & is_digit[2:-1]  # the three separators - . / are neighbours
    ends_short_number = ends_number > (is_digit[1:-2] & is_digit[:-3])
    return bool((ends_short_number[:-4] & (ends_number[2:-2] | ends_number[3:-1] | ends_number[4:])).any())

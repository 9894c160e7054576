"""Detects the conventions that hold for a whole table: its decimal mark, order of day and month, and time zone."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Generic, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from newsvendor.errors import AmbiguousDatesError, InputError
from newsvendor.inputs.readers import zones
from newsvendor.inputs.readers.conversion import parse_numbers
from newsvendor.inputs.readers.csv.delimited import TextBatches
from newsvendor.inputs.readers.dates import closing_years, count_zone_styles, has_short_dashed, parse_dates, years_near
from newsvendor.inputs.readers.layout import DateOrder, DecimalMark, Layout, Years, raw_name, stored_number_name
from newsvendor.inputs.readers.raw_table import RawTable
from newsvendor.inputs.readers.stored_types import joined_bytes
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.inputs import DRIVERS, HISTORY, ORDER_EDITS
from newsvendor.schemas.working_columns import ROW, UNREADABLE

Convention = TypeVar("Convention", DecimalMark, DateOrder)

# If one convention has this many times the other's votes, the other's cells are taken for typing errors.
_CLEAR_MAJORITY = 10
_DAY_OR_MONTH_FIRST = r"^[^0-9]*[0-9]{1,2}[-/.] ?[0-9]{1,2}[-/.]"

_UTC_COLUMNS = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "+00:00")
_SAMPLE_ROWS = 10_000  # enough to show how a program writes its timestamps

_SLICE_BYTES = 2**17  # masks of this size stay in the processor's cache
_OVERLAP = 8  # the longest pattern looked for


@dataclass
class _VoteCount(Generic[Convention]):
    """Counts the evidence for two rival conventions, such as the decimal point and the decimal comma.

    A cell that only one convention can read is a vote for it: 25/03/2024 votes for day first. A cell that both can
    read, with different results, is ambiguous: 05/03/2024.
    """

    conventions: tuple[Convention, Convention]
    parse: Callable[[pl.Series, Convention], pl.Series]
    relevant: str  # a pattern; cells that don't match it read the same either way
    # For each convention, a pattern of common cells that vote for it and need no parsing.
    certain: tuple[str, str] | None = None
    votes: Counter[str] = field(default_factory=Counter)
    ambiguous_cell: tuple[int, str, str] | None = None  # the row, header and text of the first one
    has_ambiguous_comma: bool = False

    def add(self, batch: pl.DataFrame, position: int, header: str) -> pl.Series:
        """Count a column's votes, and return the distinct cells that were parsed for them."""
        column = raw_name(position)
        # Stored numbers have no format, and the cells of a broken line may be in the wrong columns.
        excluded = [name for name in (stored_number_name(column), UNREADABLE) if name in batch.columns]
        relevant = batch.select(ROW, column, *excluded).filter(
            pl.col(column).str.contains(self.relevant), *(pl.col(name).is_null() for name in excluded)
        )
        for convention, pattern in zip(self.conventions, self.certain or (), strict=False):
            if not relevant.is_empty():
                is_certain = relevant[column].str.contains(pattern)
                self.votes[convention] += int(is_certain.sum())
                relevant = relevant.filter(~is_certain)
        if relevant.is_empty():
            return relevant[column]
        cells = relevant.group_by(column).agg(pl.len(), pl.col(ROW).min())
        first, second = (self.parse(cells[column], convention) for convention in self.conventions)
        for convention, own, other in zip(self.conventions, (first, second), (second, first), strict=True):
            self.votes[convention] += int(cells["len"].filter(own.is_not_null() & other.is_null()).sum())
        ambiguous = cells.filter(first != second)
        self.has_ambiguous_comma |= ambiguous[column].str.contains(",", literal=True).any()
        for text, _, row in ambiguous.bottom_k(1, by=ROW).iter_rows():
            self.ambiguous_cell = min(self.ambiguous_cell or (row, header, text), (row, header, text))
        return cells[column]

    def clear_leader(self) -> Convention | None:
        likelier, other = sorted(self.conventions, key=lambda convention: -self.votes[convention])
        return likelier if self.votes[likelier] >= max(1, _CLEAR_MAJORITY * self.votes[other]) else None

    def winner(self) -> Convention | None:
        """Return the convention to use, or None if some cell is ambiguous and neither has a clear majority."""
        if self.ambiguous_cell:
            return self.clear_leader()
        return max(self.conventions, key=lambda convention: self.votes[convention])

    def describe_ambiguity(self, raw: RawTable) -> str:
        assert self.ambiguous_cell is not None
        row, header, text = self.ambiguous_cell
        return f"{raw.name}, {raw.row_word} {row}: '{text}' under '{header}'"

    @property
    def why_undecided(self) -> str:
        return "the other cells disagree" if self.votes.total() else "no other cell settles it"


@dataclass
class _DashedDates:
    """Finds the columns in which Excel has rewritten some dates as 04-08-26, and left others as 4/19/2026."""

    positions: set[int] = field(default_factory=set)
    years: dict[int, set[int]] = field(default_factory=dict)

    def add(self, cells: pl.Series, position: int) -> None:
        self.years.setdefault(position, set()).update(closing_years(cells))
        if has_short_dashed(cells):
            self.positions.add(position)

    def found(self) -> tuple[tuple[int, Years], ...]:
        return tuple((at, years_near(self.years[at])) for at in sorted(self.positions) if self.years[at])


def _certain_decimal_pattern(mark: DecimalMark) -> str:
    return rf"^-?(?:[0-9]+[{mark}](?:[0-9]{{1,2}}|[0-9]{{4,}})|(?:0|[0-9]{{4,}})[{mark}][0-9]+)$"


def _count_votes(
    raw: RawTable, layout: Layout, numbers: list[int], dates: list[int], *, skipping: bool
) -> tuple[_VoteCount[DecimalMark], _VoteCount[DateOrder], _DashedDates]:
    """Count the votes on the decimal mark and the date order, in the columns at positions `numbers` and `dates`.

    With `skipping`, text that could only confirm the leading mark is not parsed.
    """
    certain = (_certain_decimal_pattern("."), _certain_decimal_pattern(","))
    marks: _VoteCount[DecimalMark] = _VoteCount((".", ","), parse_numbers, "[.,．，]", certain)
    parse = partial(parse_dates, dashed_years=frozenset().union(*dict(layout.dashed_years).values()))
    orders: _VoteCount[DateOrder] = _VoteCount(("day_first", "month_first"), parse, _DAY_OR_MONTH_FIRST)
    dashed = _DashedDates()
    leader: DecimalMark | None = None  # The first mark to gain a clear majority.

    def is_relevant(text: bytes, delimiter: str) -> bool:
        has_numbers = bool(numbers) and may_contradict_mark(text, delimiter, leader)
        return has_numbers or (bool(dates) and may_start_with_day_or_month(text))

    if not numbers and not dates:
        return marks, orders, dashed
    source = raw.batches
    positions = list(dict.fromkeys(numbers + dates))
    for batch in (
        source.filtered(positions, is_relevant) if skipping and isinstance(source, TextBatches) else source(positions)
    ):
        for position in numbers:
            if not skipping or may_contradict_mark(joined_bytes(batch[raw_name(position)]), "\n", leader):
                marks.add(batch, position, layout.headers[position])
        for position in dates:
            if not skipping or may_start_with_day_or_month(joined_bytes(batch[raw_name(position)])):
                dashed.add(orders.add(batch, position, layout.headers[position]), position)
        leader = leader or marks.clear_leader()
    if skipping and leader not in (None, marks.clear_leader()):  # the lead was lost, so count every vote
        return _count_votes(raw, layout, numbers, dates, skipping=False)
    return marks, orders, dashed


def _drivers_mark(raw: RawTable, layout: Layout, settings: Settings) -> tuple[DecimalMark, list[str]]:
    """Take the decimal mark from the driver columns, such as prices, since sales in whole units show none."""
    positions = layout.driver_positions(settings).values() if layout.table in (HISTORY.name, DRIVERS.name) else ()
    texts = sorted({position for position in positions if raw.dtypes[position] == pl.String})
    marks, *_ = _count_votes(raw, layout, texts, [], skipping=True)
    mark = marks.winner()
    return (mark, []) if mark else (".", [_assumed_point_notice(marks, raw)])


def _assumed_point_notice(marks: _VoteCount[DecimalMark], raw: RawTable) -> str:
    reading = "a decimal point. If the point separates thousands"
    if marks.ambiguous_cell and "," in marks.ambiguous_cell[2]:
        reading = "a thousands separator. If the comma is a decimal one"
    return f'{marks.describe_ambiguity(raw)} was read with {reading}, set decimal = "," under [input].'


def detect_conventions(
    raw: RawTable, layout: Layout, settings: Settings, targets: Collection[tuple[int, pl.DataType]]
) -> tuple[Layout, list[str]]:
    """Return the layout with its decimal mark and date order set, and any notices.

    `targets` has the position of each column that will be read, with the type that it will be read as.
    """
    given = settings.input
    texts = {each for each in targets if raw.dtypes[each[0]] == pl.String}
    numbers = sorted(position for position, dtype in texts if dtype == pl.Float64 and not given.decimal)
    dates = sorted(position for position, dtype in texts if dtype == pl.Datetime)
    marks, orders, dashed = _count_votes(raw, layout, numbers, dates, skipping=True)
    if dashed.found():  # Those dates can now be read, so they vote too.
        layout = replace(layout, dashed_years=dashed.found())
        _, orders, _ = _count_votes(raw, layout, [], dates, skipping=True)

    notices: list[str] = []
    mark = given.decimal or marks.winner()
    if not (given.decimal or marks.votes.total() or marks.ambiguous_cell):
        mark, notices = _drivers_mark(raw, layout, settings)
    if mark is None and raw.assumes_decimal_point and not marks.votes.total() and not marks.has_ambiguous_comma:
        mark = "."
        notices = [_assumed_point_notice(marks, raw)]
    if mark is None:
        remedy = 'In newsvendor.toml, under [input], set decimal = "." or decimal = ",".'
        if layout.table == ORDER_EDITS.name:  # Edits are read with the settings of their run, which can't be changed.
            remedy = "Write it with no separator, or with four decimals, as in 21375 or 21.3750."
        raise InputError(
            f"{marks.describe_ambiguity(raw)} may have a decimal mark or a thousands separator, and "
            f"{marks.why_undecided}. {remedy}"
        )
    order = given.date_order or orders.winner()
    if order is None:
        raise (InputError if orders.votes.total() else AmbiguousDatesError)(
            f"{orders.describe_ambiguity(raw)} may start with the day or the month, and {orders.why_undecided}. "
            'In newsvendor.toml, under [input], set date_order = "day_first" or date_order = "month_first".'
        )
    is_shown = not given.date_order and bool(orders.clear_leader())
    return replace(layout, decimal=mark, date_order=order, shows_date_order=is_shown), notices


def with_lenient_dates(
    raw: RawTable, layout: Layout, settings: Settings, positions: Mapping[str, int]
) -> tuple[Layout, list[str]]:
    """Return the layout for these date columns too, and any notices. They never change how the others are read.

    If nothing settles their order of day and month, they are left unread.
    """
    texts = [position for position in positions.values() if raw.dtypes[position] == pl.String]
    if not texts or layout.shows_date_order or settings.input.date_order:
        return layout, []
    _, orders, _ = _count_votes(raw, layout, [], texts, skipping=True)
    order = orders.winner()
    if order == layout.date_order or not (orders.ambiguous_cell or orders.votes.total()):
        return layout, []
    others = [at for name, at in layout.mapped if at not in texts and layout.schema.dtypes[name] == pl.Datetime]
    others = [at for at in others if at < len(raw.dtypes) and raw.dtypes[at] == pl.String]
    if order and not _count_votes(raw, layout, [], others, skipping=True)[1].votes.total():
        return replace(layout, date_order=order), []
    notice = (
        f"{raw.name}: {', '.join(positions)} was not read, as its dates may start with the day or the month. "
        'Under [input], set date_order = "day_first" or date_order = "month_first".'
    )
    return replace(layout, mapped=tuple(each for each in layout.mapped if each[1] not in texts)), [notice]


def detect_time_zone(
    raw: RawTable, layout: Layout, position: int | None, timezone: str | None
) -> tuple[Layout, list[str]]:
    """Return the layout with `timezone` set if the timestamps at `position` should move to it, and any notices."""
    if position is None:
        return layout, []
    dtype = raw.dtypes[position]
    if dtype != pl.String and not (isinstance(dtype, pl.Datetime) and dtype.time_zone):
        return layout, []
    columns = (batch[raw_name(position)] for batch in raw.batches([position]))
    if timezone is None:
        samples = (_zone_styles(cells.head(_SAMPLE_ROWS)) for cells in islice(columns, 1))
        if not any((found["is_utc"] & found["has_time"]).any() for found in samples):
            return layout, []
        return layout, [
            f"{raw.name}: the times under '{layout.headers[position]}' are in UTC, so a day ends at midnight UTC. "
            'For local days, name your zone under [history], as in timezone = "America/Chicago".'
        ]

    styles = [_zone_styles(cells) for cells in columns]
    if not styles:
        return layout, []
    found = pl.concat(styles)
    timed = int(found["count"].filter(found["has_time"]).sum())
    total = int(found["count"].sum())
    subject = f"{raw.name}: the stamps under '{layout.headers[position]}'"
    # Programs write a plain date as midnight. Converting its zone could move it to the evening before.
    if not timed:
        return layout, []
    if _are_ranges(found["range_end"]):
        return layout, [f"{subject} look like ranges of hours, such as 09:00-10:00, so each was read as its start."]
    mixed = f"{subject} are at midnight, except {timed:,} of {total:,}"
    if total - timed >= _CLEAR_MAJORITY * timed:
        return layout, [f"{mixed}, so all were read as written and not moved to {timezone}."]
    ambiguous = sorted(filter(zones.is_ambiguous, found["name"].drop_nulls().unique()))
    notices = [_ambiguous_zone_notice(raw.name, name, timezone) for name in ambiguous]
    if total - timed > timed:
        notices.append(f"{mixed}, and all were moved to {timezone}. If midnight stands for a date, remove its zone.")
    return replace(layout, timezone=timezone), notices


def _are_ranges(ends: pl.Series) -> bool:
    """Return whether the apparent UTC offsets are really the ends of ranges of hours, as in 09:00-10:00.

    A real zone has at most two offsets, and none below -12.
    """
    return not ends.has_nulls() and (ends.n_unique() > 2 or (ends > 12).any())


def _zone_styles(cells: pl.Series) -> pl.DataFrame:
    """Return what `count_zone_styles` does, for text or for a column with a time zone."""
    if not isinstance(cells.dtype, pl.Datetime):
        return count_zone_styles(cells)
    clock = cells.drop_nulls().dt.replace_time_zone(None)
    counted = (clock != clock.dt.truncate("1d")).alias("has_time").value_counts()
    return counted.with_columns(
        name=pl.lit(None, pl.String), is_utc=cells.dtype.time_zone in _UTC_COLUMNS, range_end=pl.lit(None, pl.Int64)
    )


def _ambiguous_zone_notice(table: str, name: str, timezone: str) -> str:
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


def may_contradict_mark(text: bytes, delimiter: str, mark: DecimalMark | None) -> bool:
    """Return whether the text may hold a number that only the other decimal mark can read.

    If `mark` is None, any number with a mark counts. This scans bytes without splitting them into cells. False is
    always right, and a wrong True only costs time.
    """
    if b"\xe2" in text or b"\xef" in text:  # the first bytes of full-width and invisible characters
        return True
    if any(other not in (mark, delimiter) and other.encode() in text for other in ".,"):
        return True
    return mark is not None and any(_has_thousands_between_marks(codes, mark) for codes in _slices(text))


def _has_thousands_between_marks(codes: NDArray[np.uint8], mark: DecimalMark) -> bool:
    """Return whether the mark separates thousands, as in 1.234.567 or the lakhs of 1,23,456."""
    is_mark = codes == ord(mark)
    is_digit = _is_digit(codes)
    opens = is_mark[:-3] & is_digit[1:-2] & is_digit[2:-1]
    return bool((opens[:-1] & is_digit[3:-1] & is_mark[4:]).any() or (mark == "," and (opens & is_mark[3:]).any()))


def may_start_with_day_or_month(text: bytes) -> bool:
    """Return whether the text may hold a date such as 1/2/25. False is always right, but True may be wrong."""
    # The pattern looks two bytes to each side, so the ends are padded. Padding it all would copy it.
    pieces = (b"\n\n%b\n\n" % text[:_OVERLAP], text, text[-_OVERLAP:] + b"\n\n")
    return any(_has_short_date(codes) for piece in pieces for codes in _slices(piece))


def _has_short_date(codes: NDArray[np.uint8]) -> bool:
    is_digit = _is_digit(codes)
    ends_number = (codes[3:] - ord("-") < 3) & is_digit[2:-1]  # The separators - . / have consecutive ASCII codes.
    ends_short_number = ends_number > (is_digit[1:-2] & is_digit[:-3])
    return bool((ends_short_number[:-4] & (ends_number[2:-2] | ends_number[3:-1] | ends_number[4:])).any())

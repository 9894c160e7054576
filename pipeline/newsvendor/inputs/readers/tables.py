"""Opens a table: decides what holds for the whole of it, then yields its rows in chunks."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import polars as pl

from newsvendor.common.size_limits import MAX_LONG_COLUMNS
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conventions import detect_conventions, detect_time_zone, with_lenient_dates
from newsvendor.inputs.readers.conversion import blank_cells
from newsvendor.inputs.readers.files import read_table
from newsvendor.inputs.readers.forecast_columns import drop_unusable_date
from newsvendor.inputs.readers.formats import TableFile
from newsvendor.inputs.readers.frames import read_frame
from newsvendor.inputs.readers.headers import Vocabulary, map_headers
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.line_settings import LineSettings
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.period_labels import check_period_labels
from newsvendor.inputs.readers.raw_table import RawTable, check_width
from newsvendor.inputs.readers.remedies import Remedies
from newsvendor.inputs.readers.sql.terms import DATE, NUMBER
from newsvendor.inputs.readers.survey import Survey
from newsvendor.inputs.readers.totals import marked_totals
from newsvendor.inputs.readers.unread_columns import column_notices
from newsvendor.inputs.readers.wide_history import as_long
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.inputs import FORECASTS, HISTORY, READABLE_TABLES, SKUS
from newsvendor.schemas.table import KEY, Table
from newsvendor.schemas.working_columns import ROW, UNREADABLE


class OpenTable:
    def __init__(self, raw: RawTable, vocabulary: Vocabulary, settings: Settings) -> None:
        if vocabulary.table is HISTORY:
            raw = as_long(raw, vocabulary)
        self.name, self.rows_in_memory = raw.name, raw.rows_in_memory  # `rows_in_memory` is None for a file.
        self._raw = raw
        self._vocabulary = vocabulary
        self._settings = settings
        layout, header_notices = map_headers(raw.name, raw.headers, vocabulary)
        check_width(raw.name, len(raw.headers), MAX_LONG_COLUMNS)
        layout = replace(layout, from_workbook=raw.from_workbook)
        date_notices = list[str]()
        if vocabulary.table is FORECASTS:
            layout, date_notices = drop_unusable_date(raw, layout, settings.input.date_order)
        self.line_settings = lines = LineSettings(raw, layout, vocabulary, settings)
        mapped = {name: position for name, position in layout.mapped if name not in lines.derived}
        lenient = {name: position for name, position in mapped.items() if name in layout.schema.lenient}
        targets = [(position, layout.schema.dtypes[name]) for name, position in mapped.items() if name not in lenient]
        targets += [(position, NUMBER) for _, position in layout.quantiles]
        targets += [(each.position, each.dtype) for each in lines.inputs]
        date_notices += check_period_labels(raw, layout, mapped.get("date"), settings)
        layout, format_notices = detect_conventions(raw, layout, settings, targets)
        layout, lenient_notices = with_lenient_dates(raw, layout, settings, lenient)
        date_notices += lenient_notices
        dated = (position for position in lines.sources("date") if (position, DATE) in targets)
        layout, zone_notices = detect_time_zone(raw, layout, next(dated, None), settings.history.timezone)
        self._own_layout = layout
        self.layout = lines.with_derived(layout)
        self.opening_notices = [*raw.notices, *header_notices, *date_notices, *format_notices, *zone_notices]
        self.opening_notices += self._incomplete_columns()
        self._survey = self._new_survey()
        if vocabulary.table is SKUS and not self.has_rows:
            filtered = " that [filter] keeps" * bool(lines.filter)
            raise InputError(f"{raw.name} has a header and no rows{filtered}. Give it one row for each SKU.")

    @property
    def has_rows(self) -> bool:
        return self._raw.has_rows and next(self._batches(), None) is not None

    @property
    def notices(self) -> tuple[str, ...]:
        """What the reader assumed or ignored. Most of it is known only once the chunks have been read."""
        lines = self.line_settings
        remedies = Remedies(self.layout, self._settings)
        filtered = {self.layout.headers[position] for position in lines.tested}
        of_columns = column_notices(self.name, self._survey, remedies, self._vocabulary, filtered)
        return (*self.opening_notices, *lines.notices(), *of_columns)

    def _read_positions(self) -> set[int]:
        layout = self._own_layout
        lines = self.line_settings
        read = {position for _, position in (*layout.mapped, *layout.quantiles)}
        read |= {position for name in lines.derived for position in lines.sources(name)}
        read |= {*layout.driver_positions(self._settings).values()} if layout.table in ("history", "drivers") else set()
        return read

    def _incomplete_columns(self) -> list[str]:
        """Refuse a column that is used and that some parts lack. Return notices of such columns that are carried."""
        used = self._read_positions() | {*self.line_settings.tested, *self.line_settings.filled}
        line_id = normalized(self._vocabulary.history.line_id or "")
        carried = dict(self.layout.carried_from).values()
        notices = []
        for position, header in enumerate(self._raw.headers):
            if header not in self._raw.incomplete:
                continue
            having, lacking = self._raw.incomplete[header]
            fact = f"{having} and {lacking} are read as parts of one table, but only one has the column '{header}'."
            if position in used or (line_id and normalized(header) == line_id):
                raise InputError(f"{fact} It is used, so add it to {lacking}, or move that file away.")
            if position in carried:
                notices.append(f"{fact} It is blank where it is missing.")
        return notices

    def with_places(self, rejected: pl.DataFrame) -> pl.DataFrame:
        """Say in each message of `rejected` where its row is, if the table has several parts."""
        if len(self._raw.rows_before) < 2 or rejected.is_empty():
            return rejected
        names, before = (pl.Series(each) for each in zip(*self._raw.rows_before.items(), strict=True))
        part = before.search_sorted(rejected["row"], "left") - 1
        place = pl.format("{} It is row {} of {}.", "message", rejected["row"] - before[part], names[part])
        return rejected.with_columns(message=place)

    @property
    def unread_positions(self) -> list[int]:
        """The positions of the columns that nothing reads, except those that the settings account for."""
        read = self._read_positions()
        explained = {*map(normalized, self._vocabulary.explained)}
        headers = enumerate(self._raw.headers)
        return [
            at for at, header in headers if header.strip() and at not in read and normalized(header) not in explained
        ]

    def _new_survey(self) -> Survey:
        return Survey(self.layout, self.unread_positions, -1 if self._vocabulary.history.negate else 1)

    def _batches(self) -> Iterator[pl.DataFrame]:
        """Return batches of the lines that the settings keep. A row with every read column blank is dropped."""
        layout = self._own_layout
        lines = self.line_settings
        also_read = [*lines.filled, *(position for name in lines.derived for position in lines.sources(name))]
        batches: Iterator[pl.DataFrame]
        batches = filter(len, (_without_blank_rows(batch, layout, also_read) for batch in self._raw.batches(None)))
        lines.start()
        if self._raw.is_report and "sku" in dict(layout.mapped):
            batches = marked_totals(batches, dict(layout.mapped)["sku"])
        return filter(len, (lines.applied(batch, self.layout) for batch in batches))

    def chunks(self, rows: int) -> Iterator[pl.DataFrame]:
        """Yield raw frames of `rows` rows in input order. The last may be shorter, and an empty table yields none.

        A chunk of a wide history runs on to the end of the file's row, so that the row is rejected only once.
        """
        waiting: list[pl.DataFrame] = []
        height = 0
        self._survey = self._new_survey()
        for batch in self._batches():
            self._survey.add(batch)
            waiting.append(batch)
            height += batch.height
            if height < rows:
                continue
            joined = pl.concat(waiting, rechunk=False)
            while joined.height >= rows:
                end = joined[ROW].search_sorted(joined[ROW][rows - 1], "right") if self._raw.is_unpivoted else rows
                yield joined.head(end)
                joined = joined.slice(end)
            waiting = [joined]
            height = joined.height
        if height:
            yield pl.concat(waiting, rechunk=False)


def open_table(source: TableFile, settings: Settings) -> OpenTable:
    vocabulary = Vocabulary(READABLE_TABLES[source.table], settings)
    return OpenTable(read_table(source, vocabulary, settings.input), vocabulary, settings)


def open_frame(frame: object, table: Table, settings: Settings) -> OpenTable:
    """Open a polars, pandas or Arrow table, without touching any file."""
    return OpenTable(read_frame(frame, table.name), Vocabulary(table, settings), settings)


def _without_blank_rows(batch: pl.DataFrame, layout: Layout, also_read: Collection[int]) -> pl.DataFrame:
    """Drop the rows that are blank in all our columns and in those at `also_read`.

    A web shop's export, for example, has such a row for each extra image of a product.
    """
    keys = {raw_name(position) for name, position in layout.mapped if name in KEY}
    positions = [*(position for _, position in layout.mapped), *(position for _, position in layout.quantiles)]
    columns = [batch[raw_name(position)] for position in (*positions, *also_read)]
    if not columns or any(cells.dtype != pl.String and not cells.has_nulls() for cells in columns):
        return batch
    # Start with the fullest column, since each further one is checked only in the rows that may still be blank.
    first, *others = sorted(columns, key=lambda cells: (cells.null_count(), cells.name not in keys))
    # One comparison finds the keys that may be blank: those that sort before every visible character.
    is_text_key = first.name in keys and first.dtype == pl.String
    rows = ((first < "!").fill_null(True) if is_text_key else blank_cells(first)).arg_true()
    for cells in (first, *others) if len(rows) else ():
        rows = rows.filter(blank_cells(cells.gather(rows), is_key=cells.name in keys))
    if UNREADABLE in batch:  # a broken line stays, to be rejected
        rows = rows.filter(batch[UNREADABLE].gather(rows).is_null())
    if rows.is_empty():
        return batch
    return batch.filter(pl.repeat(True, batch.height, eager=True).scatter(rows, False))

"""The order list as a workbook. Text is written as text, so none of it can become a formula or a link."""

import itertools
import tempfile
from collections.abc import Callable, Iterable
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from newsvendor.errors import InputError
from newsvendor.inputs.readers.stored_types import dates_as_text, is_out_of_range

ROWS_IN_A_SHEET = 1_048_575  # This is Excel's limit, less the header.

_MONEY, _SHARE = "#,##0.00", "0.0%"
_FORMATS = {
    "unit_cost_paid": "#,##0.00##",
    "purchase_cost": _MONEY,
    "expected_profit": _MONEY,
    "fill_rate": _SHARE,
    "purchase_time": "0.00",
    "reservation_discount": _SHARE,
}
_WIDEST = 45
_EXACT_DIGITS = 10**15
_FIRST_YEAR = 1900
_LAST_MOMENT = datetime(9999, 12, 31, 23, 59, 59)  # Excel would round a later one into the year 10000.

Writer = Callable[[int, int, Any], object]


class Sheet(NamedTuple):
    name: str
    lines: pl.DataFrame
    totals: pl.DataFrame  # It has the same columns, and may be empty.


def _number_format(column: pl.Series) -> str:
    if column.dtype == pl.String:
        return "@"  # In this format, editing a cell keeps its leading zeros too.
    if column.dtype.is_temporal():
        return "yyyy-mm-dd" if column.dtype == pl.Date else "yyyy-mm-dd hh:mm:ss"
    return "0" if column.dtype.is_integer() else _FORMATS.get(column.name, "General")


def _width(column: pl.Series) -> int:
    """Return a width that fits the first rows, the filter's button and a number's separators."""
    sample = column.head(1_000)
    sample = dates_as_text(sample) if sample.dtype.is_temporal() else sample
    numeric = sample.dtype.is_float()
    longest = max((sample.round(2) if numeric else sample).cast(pl.String).str.len_chars().drop_nulls(), default=0)
    return min(max(len(column.name) + 4, int(longest) + 2 + 3 * numeric), _WIDEST)


def _far_dates_as_text(column: pl.Series) -> pl.Series:
    if not column.dtype.is_temporal() or not (far := is_out_of_range(column)).any():
        return column
    cells = zip(column.set(far, None), dates_as_text(column), strict=True)
    return pl.Series(column.name, [moment or text for moment, text in cells], dtype=pl.Object)


class _Sheet:
    def __init__(self, book: Any, name: str, sample: pl.DataFrame) -> None:
        self._sheet = book.add_worksheet(name)
        self.rows = 0
        heading = book.add_format({"bold": True, "bg_color": "#E2E6EB", "bottom": 1})
        for index, column in enumerate(sample):
            style = {"num_format": _number_format(column), "bold": column.name == "order_quantity"}
            self._sheet.set_column(index, index, _width(column), book.add_format(style))
            self._text(0, index, column.name, heading)
        self._writers = [self._writer(column.dtype) for column in sample]
        self._sheet.freeze_panes(1, 1)
        self._sheet.repeat_rows(0)
        self._sheet.fit_to_pages(1, 0)
        self._sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})

    def _writer(self, dtype: pl.DataType) -> Writer:
        if dtype.is_temporal():
            return self._date
        if dtype.is_integer():
            return self._whole
        plain: Writer = self._sheet.write_boolean if dtype == pl.Boolean else self._sheet.write_number
        return self._text if dtype == pl.String else plain

    def _text(self, row: int, column: int, text: str, *style: object) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):
            # xlsxwriter would take this for its own markup and write it unescaped.
            self._sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
        else:
            self._sheet.write_string(row, column, text, *style)

    def _whole(self, row: int, column: int, number: int) -> None:
        if abs(number) < _EXACT_DIGITS:
            self._sheet.write_number(row, column, number)
        else:
            self._text(row, column, str(number))  # Excel would zero its last digits.

    def _date(self, row: int, column: int, moment: date | str) -> None:
        if isinstance(moment, str):
            self._text(row, column, moment)
        elif moment.year > _FIRST_YEAR:
            self._sheet.write_datetime(
                row, column, min(moment, _LAST_MOMENT) if isinstance(moment, datetime) else moment
            )
        else:
            self._text(row, column, moment.isoformat())  # Excel's calendar is wrong or absent before 1901.

    def add(self, lines: pl.DataFrame) -> None:
        self.write(lines)
        self._sheet.autofilter(0, 0, self.rows, lines.width - 1)

    def write(self, lines: pl.DataFrame) -> None:
        for row, values in enumerate(lines.with_columns(map(_far_dates_as_text, lines)).iter_rows(), self.rows + 1):
            for column, value in enumerate(values):
                if value is not None:
                    self._writers[column](row, column, value)
        self.rows += lines.height


def write_workbook(parts: Iterable[pl.DataFrame], path: Path, title: str = "Orders") -> None:
    names = itertools.chain([title], (f"{title} {number}" for number in itertools.count(2)))
    with tempfile.TemporaryDirectory(prefix="newsvendor-") as scratch:
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        sheet = None
        for lines in parts:
            sheet = sheet or _Sheet(book, next(names), lines)
            while lines.height:
                if sheet.rows == ROWS_IN_A_SHEET:
                    sheet = _Sheet(book, next(names), lines)
                room = ROWS_IN_A_SHEET - sheet.rows
                sheet.add(lines.head(room))
                lines = lines.slice(room)
        _close(book)


def write_sheets(sheets: Iterable[Sheet], path: Path) -> None:
    # The workbook is held in memory, since each streamed sheet would keep a file open.
    book = xlsxwriter.Workbook(path, {"in_memory": True, "use_zip64": True})
    for name, lines, totals in sheets:
        if lines.height + totals.height >= ROWS_IN_A_SHEET:
            raise InputError(f"'{name}' has more lines than a sheet holds. Write to a .csv file instead.")
        sheet = _Sheet(book, name, lines)
        sheet.add(lines)
        sheet.rows += 1  # A blank line keeps the totals out of the filter.
        sheet.write(totals)
    _close(book)


def _close(book: Any) -> None:
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None  # This is the OSError behind it.

"""Reads a table's file, sheet or folder of parts as a raw table."""

from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from newsvendor.common.wording import count_of, listed
from newsvendor.errors import InputError, NoColumnsError
from newsvendor.inputs.readers.csv.delimited import read_delimited
from newsvendor.inputs.readers.file_days import day_in_name, has_year_last, repeated_days
from newsvendor.inputs.readers.formats import TableFile, format_of
from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.parquet import read_parquet
from newsvendor.inputs.readers.parts import joined, with_constants
from newsvendor.inputs.readers.raw_table import RawTable
from newsvendor.inputs.readers.totals import with_totals_marked
from newsvendor.inputs.readers.wide_history import as_long
from newsvendor.inputs.readers.xlsx.sheets import read_sheet
from newsvendor.inputs.readers.xlsx.workbook import list_sheets
from newsvendor.inputs.settings.sections import InputSettings
from newsvendor.schemas.inputs import GOODS_RECEIVED, HISTORY, OPEN_ORDERS, STOCK_ADJUSTMENTS, STOCK_COUNTS

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_ADDED_UP = (HISTORY, GOODS_RECEIVED, STOCK_ADJUSTMENTS)
_RECORDS_OF_A_DAY = (*_ADDED_UP, STOCK_COUNTS)


def read_table(source: TableFile, vocabulary: Vocabulary, settings: InputSettings) -> RawTable:
    if source.folder:
        return _read_folder(source, source.folder, vocabulary, settings)
    if source.format == "parquet":
        return read_parquet(source.files[0], source.name)
    if source.format == "workbook":
        return read_sheet(source, vocabulary)
    return read_delimited(source.files[0], source.name, vocabulary, settings)


def _read_folder(source: TableFile, folder: Path, vocabulary: Vocabulary, settings: InputSettings) -> RawTable:
    parts: dict[Path, RawTable] = {}
    headerless: dict[Path, NoColumnsError] = {}
    for path in source.files:
        name = source.name + path.relative_to(folder).as_posix()
        try:
            parts[path.relative_to(folder)] = _read_part(path, name, source, vocabulary, settings)
        except NoColumnsError as error:
            headerless[path] = error
    notices = []
    suffixes = {path.suffix.lower() for path in parts}
    for path, cause in headerless.items():
        # A note may lie among the parts, but a file of their own kind is a part whose export failed.
        if not parts or path.suffix.lower() in suffixes:
            raise cause
        notices.append(f"{path.name} in {source.name} was not read: it has none of the headers of {source.table}.")
    if len(suffixes) > 1:
        notices.append(
            f"{source.name} holds files of several kinds ({listed(sorted(filter(None, suffixes)))}), and the lines of "
            "all count. Move away any file that is a copy of the others."
        )
    days = {path: day for path in parts if (day := day_in_name(path, settings.date_order))}
    has_several_days = len(set(days.values())) > 1
    if vocabulary.table is OPEN_ORDERS and has_several_days:
        notices.append(
            f"{source.name} has files of several days, and the lines of all count as coming. "
            "If each file lists everything that was open on its day, keep only the latest."
        )
    if vocabulary.table in _ADDED_UP and (repeated := repeated_days(days)):
        first, second = (source.name + path.as_posix() for path in repeated[-1])
        notices.append(
            f"{source.name} may hold {count_of(len(repeated), 'day')} twice, as in {first} and {second}, and the lines "
            "of both count. Move away any file that is a copy or an earlier export."
        )
    # A count needs no date, and one export's parts may all be named for the day on which they were written.
    may_date = vocabulary.table in _RECORDS_OF_A_DAY and (has_several_days or vocabulary.table is not STOCK_COUNTS)
    dated_by_name = []
    for path, part in parts.items():
        part = with_constants(part, {key: value for key, value in _hive_values(path) if key not in part.headers})
        if vocabulary.table is HISTORY and not _has_dates(part, vocabulary):
            part = as_long(part, vocabulary)
        if may_date and path in days and part.has_rows and not _has_dates(part, vocabulary):
            part = with_constants(part, {"date": days[path]})
            dated_by_name.append(path)
        elif may_date and part.has_rows and not _has_dates(part, vocabulary) and has_year_last(path):
            raise InputError(
                f"{part.name} has no date column, and its name may have the day or the month first. In "
                'newsvendor.toml, under [input], set date_order = "day_first" or "month_first".'
            )
        parts[path] = with_totals_marked(part, vocabulary)
    notices += [
        f"{source.name}{path.as_posix()} has no date column, so its lines are dated {days[path]}, as its name says. "
        "If a file is named for the day after, export the date too."
        for path in dated_by_name[-1:]
    ]
    table = joined(source.name, list(parts.values()), vocabulary)
    return replace(table, notices=(*notices, *table.notices))


def _read_part(path: Path, name: str, source: TableFile, vocabulary: Vocabulary, settings: InputSettings) -> RawTable:
    kind = "parquet" if source.format == "parquet" else format_of(path)
    sheets = tuple(sheet for sheet, in_use in list_sheets(path).items() if in_use) if kind == "workbook" else ()
    part = read_table(TableFile(source.table, (path,), name, kind, sheets), vocabulary, settings)
    has_day = day_in_name(path.name, settings.date_order)
    if kind != "parquet" and not vocabulary.header_score(part.headers)[0] and not has_day:
        raise NoColumnsError(
            f"{name} has none of the headers of {source.table}: its first row is {listed(list(part.headers), 8)}. "
            "Export it with a header row, or map its headers in newsvendor.toml under [columns]."
        )
    return replace(part, name=name)


def _has_dates(part: RawTable, vocabulary: Vocabulary) -> bool:
    return "date" in (*vocabulary.positions(part.name, part.headers), *vocabulary.derive, *vocabulary.defaults)


def _hive_values(path: Path) -> list[tuple[str, str | None]]:
    """Return the columns that a part's folders give it, as in `store=7/`."""
    pairs = (folder.split("=", 1) for folder in path.parts[:-1] if "=" in folder)
    return [(unquote(key), None if value == _HIVE_NULL else unquote(value)) for key, value in pairs]

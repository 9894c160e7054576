"""Warns of files and sheets that look like a table but are not read."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import COMPRESSED_SUFFIXES, SUFFIXES, TableFile, format_of, unpacked_blocks
from newsvendor.inputs.readers.names import closest_name, normalized
from newsvendor.inputs.readers.xlsx.workbook import open_workbook
from newsvendor.schemas.inputs import INPUT_TABLES, SKUS

_NO_TABLE = "no table"
# The first match wins. `skus` comes after the side tables, since `item_history` matches both it and `history`.
_OTHER_NAMES = {
    **{name: table.other_names for name, table in INPUT_TABLES.items() if table.other_names and table is not SKUS},
    SKUS.name: SKUS.other_names,
    _NO_TABLE: "suppliers?|vendors?|leadtimes?|prices?|costs?",
}
_FILLER_WORDS = (
    "(?:[^a-z]|all|my|our|new|current|latest|final|copy|daily|weekly|monthly|past|historical|history|export|data"
    "|report|list|master|table|lines?|details?|by|per|day|week|month|sku|item|product|store|pos|shop|customer|[qv]"
    "|jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:tember)?|oct(?:ober)?"
    "|nov(?:ember)?|dec(?:ember)?)*"
)
UNREAD_FORMATS = (".xls", ".xlsb", ".ods", ".numbers", ".json", ".jsonl", ".xml", ".feather", ".arrow", ".dat", ".7z")
_ORDER_LIST_COLUMN = "order_quantity"


@dataclass(frozen=True)
class UnreadFile:
    path: Path
    stem: str  # the file's name without its suffixes, or the sheet's name
    is_sheet: bool = False

    @property
    def name(self) -> str:
        return f"{self.path.name}, sheet {self.stem}" if self.is_sheet else self.path.name


def has_readable_suffix(path: Path) -> bool:
    if path.suffix.lower() not in COMPRESSED_SUFFIXES:
        return path.suffix.lower() in SUFFIXES
    inner = Path(path.stem).suffix.lower()
    return SUFFIXES.get(inner, "text") == "text" and inner not in (*UNREAD_FORMATS, ".tar")


def misspelt_table(stem: str) -> str | None:
    """Return the table whose name this file name misspells or starts with, or None."""
    prefixed = (table for table in INPUT_TABLES if normalized(stem).startswith(normalized(table)))
    return closest_name(stem, INPUT_TABLES) or next(prefixed, None)


def likely_table(unread: UnreadFile) -> str | None:
    if table := misspelt_table(unread.stem):
        return table
    if unread.is_sheet or unread.path.suffix.lower() in (*SUFFIXES, *COMPRESSED_SUFFIXES, *UNREAD_FORMATS):
        for table, names in _OTHER_NAMES.items():
            if re.fullmatch(f"{_FILLER_WORDS}(?:{names}){_FILLER_WORDS}", normalized(unread.stem)):
                return table
    return None


def _is_order_list(unread: UnreadFile) -> bool:
    """Return whether `export` wrote the file, in which case it is no input."""
    path = unread.path
    with suppress(InputError, OSError, pl.exceptions.PolarsError):
        file_format = format_of(path) if path.is_file() else None
        if file_format == "text":
            return _ORDER_LIST_COLUMN.encode() in next(unpacked_blocks(path, 2**16), b"").partition(b"\n")[0]
        if file_format == "parquet":
            return _ORDER_LIST_COLUMN in pl.read_parquet_schema(path)
        if file_format == "workbook":
            with open_workbook(path) as workbook:
                sheets = [unread.stem] if unread.is_sheet else workbook.sheets
                return any(workbook.has_text_near_top(sheet, _ORDER_LIST_COLUMN) for sheet in sheets)
    return False


def _remedy(unread: UnreadFile, table: str, sources: Mapping[str, TableFile]) -> str:
    skus = sources["skus"].name if "skus" in sources else "the skus table"
    if table == _NO_TABLE:
        return f"No table has that name. A SKU's terms go in the columns of {skus}, and a supplier's in shared_limits."
    if table in sources:
        return f"The {table} table is read from {sources[table].name} alone. Copy into it whatever should count."
    if unread.is_sheet or unread.path.is_dir() or has_readable_suffix(unread.path):
        suffixes = "" if unread.is_sheet else unread.path.name.removeprefix(unread.stem)
        return f"If it holds the {table} table, name it {table}{suffixes}."
    return f"Its format can't be read. If it holds the {table} table, save it as CSV and name it {table}.csv."


def unread_notices(unread: Iterable[UnreadFile], sources: Mapping[str, TableFile]) -> list[str]:
    """Return a notice for each unread file or sheet that looks like a table.

    A workbook gets a notice of its own only if none of its sheets was read or got one.
    """
    notices = []
    covered = {source.files[0] for source in sources.values()}
    for each in unread:
        table = likely_table(each)
        if table is None or (not each.is_sheet and each.path in covered):
            continue
        covered.add(each.path)
        owner = next(
            (source for source in sources.values() if each.path in source.files and each.stem in source.sheets), None
        )
        if (owner and (len(owner.sheets) == 1 or owner.table == table)) or _is_order_list(each):
            continue
        status = f"is not read, unless its headers make it the {owner.table} table" if owner else "is not read"
        notices.append(f"{each.name} {status}. {_remedy(each, table, sources)}")
    return notices

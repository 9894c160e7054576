"""Finds which files and sheets hold which table."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from newsvendor.common.wording import listed
from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import (
    COMPRESSED_SUFFIXES,
    SUFFIXES,
    ArchiveContentError,
    TableFile,
    first_bytes,
    format_of,
    translate_os_errors,
)
from newsvendor.inputs.readers.names import closest_name, normalized
from newsvendor.inputs.readers.unread_tables import (
    UNREAD_FORMATS,
    UnreadFile,
    has_readable_suffix,
    likely_table,
    misspelt_table,
    unread_notices,
)
from newsvendor.inputs.readers.xlsx.workbook import list_sheets
from newsvendor.schemas.inputs import INPUT_TABLES

SETTINGS_NAME = "newsvendor.toml"
HIDDEN = (".", "_", "~$")  # how the names of markers, lock files and hidden files start
# Spark, Hive and Hadoop keep these in a folder only until their job commits.
_WORK_IN_PROGRESS = re.compile(r"_temporary|\.spark-staging-.*|\.hive-staging.*|__magic.*|.*\._COPYING_")
_TABLES = {normalized(name): name for name in INPUT_TABLES}


@dataclass(frozen=True)
class InputFiles:
    tables: dict[str, TableFile]
    settings_file: Path | None
    notices: tuple[str, ...]


def settings_file_in(path: Path) -> Path | None:
    with translate_os_errors(str(path)):
        entries = _entries(path) if path.is_dir() else ()
    return next((entry for entry in entries if entry.name.lower() == SETTINGS_NAME), None)


def discover(path: Path, elsewhere: Mapping[str, Path | None] | None = None) -> InputFiles:
    """Find the tables at `path`, which is the `skus` file, a folder of tables, or a folder of Parquet parts.

    `elsewhere` has the tables that `[sources]` gives in place of a file, each with any path that it is read from.
    """
    elsewhere = elsewhere or {}
    notices: list[str] = []
    unread: list[UnreadFile] = []
    with translate_os_errors(str(path)):
        path.stat()
        if path.is_dir():
            found = _tables_in_folder(path, notices, unread, elsewhere)
        elif path.is_file():
            found = _tables_in_file(path, "skus", unread)
        else:
            raise InputError(f"{path} is a pipe or a device, and input is read twice. Save it to a file.")

    sources: dict[str, TableFile] = {}
    for source in found:
        if source.table in elsewhere:
            notices.append(_replaced(source.name, source.table))
            continue
        if source.table in sources:
            raise InputError(
                f"{sources[source.table].name} and {source.name} both hold the {source.table} table. "
                "Remove or rename one."
            )
        sources[source.table] = source
    notices += unread_notices((each for each in unread if likely_table(each) not in elsewhere), sources)
    if "skus" not in sources and "skus" not in elsewhere:
        if path.is_dir():
            _require_finished(path)
        remedy = "Name a file skus.parquet, skus.csv or skus.xlsx, or a sheet skus."
        raise InputError(" ".join((f"{path} holds no skus table.", remedy, *notices)))
    return InputFiles(sources, settings_file_in(path), tuple(notices))


def _replaced(name: str, table: str) -> str:
    return f"{name} is not read, because [sources.{table}] gives the {table} table. Remove one of them."


def _entries(folder: Path) -> list[Path]:
    """List the folder without markers, lock files and hidden files, and with part-2 before part-10."""

    def natural(entry: Path) -> tuple[list[int | str], str]:
        tokens = re.split(r"([0-9]+)", entry.name)
        return [int(token) if index % 2 else token for index, token in enumerate(tokens)], entry.name

    shown = (entry for entry in folder.iterdir() if not entry.name.startswith(HIDDEN))
    return sorted(shown, key=natural)


def _stem(entry: Path) -> str:
    """Return the name without up to two suffixes, as in `skus.snappy.parquet` and `skus.csv.gz`."""
    return re.sub(
        r"(\.(snappy|zstd|gzip|csv|tsv|txt|parquet|json|jsonl|tar|xlsx?))?\.\w+$", "", entry.name, flags=re.IGNORECASE
    )


def table_named(entry: Path) -> str | None:
    """Return the table that a file of this name would hold in an input folder, or None."""
    is_read = has_readable_suffix(entry) and not entry.name.startswith(HIDDEN)
    return _TABLES.get(normalized(_stem(entry))) if is_read else None


def may_be_opened(entry: Path) -> bool:
    """Return whether discovery may need this file's contents, and not just its name, in a folder of named tables."""
    if entry.name.lower() == SETTINGS_NAME or SUFFIXES.get(entry.suffix.lower()) == "workbook":
        return True
    return has_readable_suffix(entry) and likely_table(UnreadFile(entry, _stem(entry))) is not None


def _tables_in_folder(
    folder: Path, notices: list[str], unread: list[UnreadFile], elsewhere: Mapping[str, Path | None]
) -> list[TableFile]:
    found: list[TableFile] = []
    compressed: list[tuple[Path, str]] = []
    taken = set(filter(None, elsewhere.values()))
    entries = [entry for entry in _entries(folder) if not taken or Path(os.path.realpath(entry)) not in taken]
    for entry in entries:
        table = _TABLES.get(normalized(_stem(entry)))
        known_format = SUFFIXES.get(entry.suffix.lower())
        if table and table in elsewhere and (entry.is_dir() or known_format in ("parquet", "text")):
            notices.append(_replaced(entry.name, table))
        elif table and entry.is_dir():
            found.append(_parts_folder(entry, table, notices, any_format=True))
        elif table and known_format:
            found += _tables_in_file(entry, table, unread)
        elif table and has_readable_suffix(entry):
            compressed.append((entry, table))
        else:
            if known_format == "workbook" and entry.is_file():
                found += _tables_in_other_workbook(entry, notices, unread)
            unread.append(UnreadFile(entry, _stem(entry)))
            if entry.name.lower() != SETTINGS_NAME and closest_name(entry.name, [SETTINGS_NAME], cutoff=0.88):
                notices.append(f"{entry.name} was not read. If it holds settings, name it {SETTINGS_NAME}.")

    # An archive beside the table itself is a copy, or what the table was unpacked from.
    unpacked = {source.table for source in found}
    for entry, table in compressed:
        if table in unpacked:
            unread.append(UnreadFile(entry, _stem(entry)))
            continue
        try:
            found += _tables_in_file(entry, table, unread)
        except ArchiveContentError as error:
            notices.append(f"{entry.name} is not read. {error}")

    names_a_table = found or notices or "skus" in elsewhere or any(misspelt_table(each.stem) for each in unread)
    if not names_a_table and any(_suggests_parts_folder(entry) for entry in entries):
        unread.clear()
        return [_parts_folder(folder, "skus", notices, any_format=False)]
    return found


def _is_part(entry: Path) -> bool:
    # Some warehouses unload parts with no suffix.
    return SUFFIXES.get(entry.suffix.lower()) == "parquet" or (
        entry.is_file() and first_bytes(entry).startswith(b"PAR1")
    )


def _suggests_parts_folder(entry: Path) -> bool:
    return "=" in entry.name if entry.is_dir() else _is_part(entry)


def _require_finished(folder: Path) -> None:
    """Refuse a folder that is still being written.

    A `_SUCCESS` file is not relied on, since it may be absent or left by an earlier job.
    """
    names = {entry.name for entry in folder.iterdir()}
    for name in sorted(names):
        is_uncommitted = name.startswith("_started_") and name.replace("_started_", "_committed_", 1) not in names
        if is_uncommitted or _WORK_IN_PROGRESS.fullmatch(name):
            raise InputError(
                f"{folder.resolve().name}/ is still being written, or its export failed: it holds {name}. "
                "Wait for the export to finish, or export it again into an empty folder."
            )


def _walk(folder: Path) -> Iterator[Path]:
    _require_finished(folder)
    for entry in _entries(folder):
        yield from _walk(entry) if entry.is_dir() else (entry,)


def _parts_folder(folder: Path, table: str, notices: list[str], *, any_format: bool) -> TableFile:
    """Return the folder as one table. Only a folder that has a table's name holds parts in `any_format`."""
    name = f"{folder.resolve().name}/"
    if (folder / "_delta_log").exists() or any(folder.glob("metadata/*.metadata.json")):
        raise InputError(
            f"{name} is a Delta or Iceberg table, whose files keep deleted rows. "
            f"Name a Delta table as delta under [sources.{table}], or export it to plain Parquet."
        )
    entries = list(_walk(folder))
    parquet = set(filter(_is_part, entries))
    parts: dict[Path, Path] = {}  # by the path without its suffixes
    unread: list[Path] = []
    # Parquet comes first and archives last, so that a part which was also converted or packed is read once.
    for entry in sorted(entries, key=lambda each: (each not in parquet, each.suffix.lower() in COMPRESSED_SUFFIXES)):
        stem = entry.parent / _stem(entry)
        if entry in parquet:
            parts[entry if stem in parts else stem] = entry
        elif not has_readable_suffix(entry):
            if entry.suffix.lower() in UNREAD_FORMATS:
                unread.append(entry)
        elif not any_format:
            notices.append(f"{entry.name} in {name} was not read: put it in a folder named {table} with the others.")
        elif stem in parts:
            notices.append(f"{entry.name} in {name} was not read, since {parts[stem].name} has the same name.")
        elif not entry.stat().st_size:
            notices.append(f"{entry.name} in {name} is empty. If it should have lines, export it again.")
        else:
            parts[stem] = entry
    if not parts:
        raise InputError(f"{name} holds no Parquet, CSV or .xlsx files. Export the {table} table again, or remove it.")
    if lost := [entry.name for entry in unread if any_format and entry.with_suffix("") not in parts]:
        notices.append(f"{name} has files that can't be read: {listed(lost, 3)}. Save them as CSV, .xlsx or Parquet.")
    files = tuple(filter(set(parts.values()).__contains__, entries))
    return TableFile(table, files, name, "parquet" if parquet.issuperset(files) else "text", folder=folder)


def _tables_in_file(path: Path, table: str, unread: list[UnreadFile]) -> list[TableFile]:
    file_format = format_of(path)
    if file_format != "workbook":
        return [TableFile(table, (path,), path.name, file_format)]
    sheets = list_sheets(path)
    if len(sheets) == 1:
        return [_sheet(path, table, *sheets)]
    found = _named_sheets(path, list(sheets), unread)
    if any(source.table == table for source in found):
        return found
    unnamed = [sheet for sheet, in_use in sheets.items() if in_use and normalized(sheet) not in _TABLES]
    if not unnamed:
        raise InputError(
            f"{path.name} has no sheet named {table}; its sheets are {', '.join(sheets)}. "
            f"Add the {table} table, or rename the sheet that holds it."
        )
    if len(unnamed) > 1:
        return [TableFile(table, (path,), path.name, "workbook", sheets=tuple(unnamed)), *found]
    return [_sheet(path, table, unnamed[0]), *found]


def _tables_in_other_workbook(path: Path, notices: list[str], unread: list[UnreadFile]) -> list[TableFile]:
    try:
        return _named_sheets(path, list(list_sheets(path)), unread)
    except InputError as error:
        # It may hold a side table, or be nothing to do with us.
        notices.append(f"{path.name} was not searched for tables. {error}")
        return []


def _named_sheets(path: Path, sheets: list[str], unread: list[UnreadFile]) -> list[TableFile]:
    found = []
    for sheet in sheets:
        if table := _TABLES.get(normalized(sheet)):
            found.append(_sheet(path, table, sheet))
        else:
            unread.append(UnreadFile(path, sheet, is_sheet=True))
    return found


def _sheet(path: Path, table: str, sheet: str) -> TableFile:
    return TableFile(table, (path,), f"{path.name}, sheet {sheet}", "workbook", sheets=(sheet,))

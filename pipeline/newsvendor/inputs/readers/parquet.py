"""Reads Parquet files and folders of parts, a batch at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from newsvendor.common.size_limits import MAX_CELL_LENGTH
from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import TableFile, translate_os_errors
from newsvendor.inputs.readers.frames import PANDAS_ROW_LABELS, from_arrow
from newsvendor.inputs.readers.layout import raw_name, stored_number_name
from newsvendor.inputs.readers.raw_table import (
    BATCH_CELLS,
    RawTable,
    cell_too_long,
    check_lengths,
    check_width,
    row_numbers,
)
from newsvendor.inputs.readers.stored_types import as_double, as_text, blanks

_BATCH_BYTES = 2**25
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@contextmanager
def _opened(source: TableFile, path: Path, dictionaries: list[str] | None = None) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    name = _part_name(source, path)
    try:
        # Buffered reads keep memory flat even when the file is one huge row group.
        with (
            translate_os_errors(name),
            pq.ParquetFile(
                path,
                read_dictionary=dictionaries,
                buffer_size=2**20,
                pre_buffer=False,
                coerce_int96_timestamp_unit="us",
                page_checksum_verification=True,
            ) as file,
        ):
            yield file
    except (pa.ArrowException, OSError, UnicodeDecodeError, pl.exceptions.PolarsError) as error:
        # Arrow reports damage as an OSError too, but without an errno.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"{name} is damaged, unfinished or not Parquet ({cause}). Export it again.") from None


def _part_name(source: TableFile, path: Path) -> str:
    return source.name + path.relative_to(source.folder).as_posix() if source.folder else source.name


def _hive_columns(source: TableFile, path: Path) -> dict[str, str | None]:
    """Return the columns that the part's folders give it, as in `store=7/`."""
    folders = path.relative_to(source.folder).parts[:-1] if source.folder else ()
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}


def _range_indexes(file: Any) -> dict[str, range]:
    """Return the named indexes, such as SKUs 1 to 50, that pandas stored as metadata and not as columns."""
    try:
        notes = [note for note in file.schema_arrow.pandas_metadata["index_columns"] if isinstance(note, dict)]
        ranges = {note["name"]: range(note["start"], note["stop"], note["step"]) for note in notes}
    except (TypeError, LookupError, ValueError):  # not written by pandas
        return {}
    # A program that drops rows may copy this metadata unchanged, so the length is checked.
    return {
        name: numbers
        for name, numbers in ranges.items()
        if isinstance(name, str) and name not in file.schema_arrow.names and len(numbers) == file.metadata.num_rows
    }


def _part_types(source: TableFile, path: Path) -> tuple[dict[str, pl.DataType], int]:
    import pyarrow as pa

    with _opened(source, path) as file:
        fields = [field for field in file.schema_arrow if not field.name.startswith(PANDAS_ROW_LABELS)]
        check_width(source.name, len(fields))
        dtypes: dict[str, pl.DataType] = {}
        for field in fields:
            if field.name in dtypes:
                raise InputError(f"{source.name} has two columns named '{field.name}'. Delete or rename one.")
            untyped = pa.types.is_null(field.type)
            dtypes[field.name] = pl.Null() if untyped else from_arrow(pa.nulls(0, field.type)).dtype
        hive_columns = {key: pl.String() for key in _hive_columns(source, path) if key not in dtypes}
        return dtypes | dict.fromkeys(_range_indexes(file), pl.Int64()) | hive_columns, file.metadata.num_rows


def _common_type(dtypes: set[pl.DataType]) -> pl.DataType:
    """Return one type that holds a column's values from every part, since parts may store it differently."""
    dtypes = dtypes - {pl.Null()}
    if len(dtypes) == 1:
        return dtypes.pop()
    if dtypes and all(dtype.is_integer() and dtype != pl.UInt64 for dtype in dtypes):
        return pl.Int64()
    return pl.Float64() if dtypes and all(dtype.is_numeric() for dtype in dtypes) else pl.String()


def _as_type(cells: pl.Series, dtype: pl.DataType) -> pl.Series:
    if cells.dtype == dtype:
        return cells
    if dtype == pl.String:
        return as_text(cells)
    return as_double(cells) if dtype == pl.Float64 else cells.cast(dtype)


def _has_fractions(dtype: pl.DataType) -> bool:
    return dtype.is_float() or (isinstance(dtype, pl.Decimal) and dtype.scale > 0)


def _stored_numbers(cells: pl.Series) -> pl.Series:
    return as_double(cells) if _has_fractions(cells.dtype) else blanks(pl.Float64, len(cells))


def read_parquet(source: TableFile) -> RawTable:
    parts = {path: _part_types(source, path) for path in source.files}
    # Spark leaves empty parts, which may lack the partition columns.
    filled = {path: dtypes for path, (dtypes, rows) in parts.items() if rows}
    schemas = filled or {source.files[0]: parts[source.files[0]][0]}
    first = next(iter(schemas))
    headers = tuple(schemas[first])
    for path, schema in schemas.items():
        if different := sorted(schema.keys() ^ set(headers)):
            raise InputError(
                f"{_part_name(source, first)} and {_part_name(source, path)} are read as parts of one table, "
                f"but only one has the column '{different[0]}'. Give all parts the same columns."
            )
    dtypes = tuple(_common_type({schema[header] for schema in schemas.values()}) for header in headers)
    # Where other parts hold text, a stored 1.125 must not be parsed with their decimal mark.
    mixed = {
        header
        for header, dtype in zip(headers, dtypes, strict=True)
        if dtype == pl.String and any(_has_fractions(schema[header]) for schema in schemas.values())
    }

    def batches(positions: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        wanted = {headers[index]: index for index in positions or range(len(headers))}
        next_row = 1
        for path in filled:
            for columns, height in _part_batches(source, path, list(wanted)):
                raw = {raw_name(index): _as_type(columns[header], dtypes[index]) for header, index in wanted.items()}
                for header in filter(mixed.__contains__, wanted):
                    raw[stored_number_name(raw_name(wanted[header]))] = _stored_numbers(columns[header])
                batch = pl.DataFrame(raw).with_columns(row_numbers(next_row, height))
                yield check_lengths(source.name, batch)
                next_row += height

    return RawTable(source.name, headers, dtypes, batches, has_rows=bool(filled), assumes_decimal_point=True)


def _text_sizes(source: TableFile, metadata: Any) -> tuple[int, list[str]]:
    """Return (bytes of text per row in the widest row group, the columns that are best read as dictionaries).

    A small file can unpack to huge text, so the footer is used to bound a batch before any of it is unpacked.
    """
    row_bytes = 1
    compact: dict[str, bool] = {}
    for row_group in map(metadata.row_group, range(metadata.num_row_groups)):
        columns = map(row_group.column, range(row_group.num_columns))
        texts = [column for column in columns if column.physical_type == "BYTE_ARRAY" and column.num_values]
        for column in texts:
            size = column.total_uncompressed_size
            name = column.path_in_schema
            # A character takes up to four bytes, and a dictionary may hold values that no row uses.
            if size > _BATCH_BYTES + 4 * MAX_CELL_LENGTH * column.num_values:
                raise cell_too_long(f"{source.name}, column '{name}'")
            compact[name] = compact.get(name, True) and column.has_dictionary_page and size < _BATCH_BYTES // 8
        row_bytes = max(row_bytes, sum(text.total_uncompressed_size for text in texts) // max(1, row_group.num_rows))
    fixed = [column for column in metadata.schema if column.physical_type == "FIXED_LEN_BYTE_ARRAY"]
    row_bytes += sum(column.length for column in fixed)
    return row_bytes, [name for name, is_compact in compact.items() if is_compact]


def _part_batches(source: TableFile, path: Path, headers: list[str]) -> Iterator[tuple[dict[str, pl.Series], int]]:
    hive_columns = _hive_columns(source, path)
    with _opened(source, path) as file:
        names = set(file.schema_arrow.names)
        stored = [header for header in headers if header in names]
        indexes = _range_indexes(file)
        row_bytes, dictionaries = _text_sizes(source, file.metadata)
    rows = max(1, min(2**17, BATCH_CELLS // len(headers), _BATCH_BYTES // row_bytes))
    with _opened(source, path, [name for name in dictionaries if name in stored]) as file:
        for batch in file.iter_batches(rows, columns=stored):
            columns = {}
            for header in headers:
                if header in stored:
                    columns[header] = from_arrow(batch.column(header))
                elif header in hive_columns:
                    columns[header] = pl.repeat(hive_columns[header], batch.num_rows, dtype=pl.String, eager=True)
                else:
                    numbers = indexes[header][: batch.num_rows]
                    indexes[header] = indexes[header][batch.num_rows :]
                    columns[header] = pl.int_range(numbers.start, numbers.stop, numbers.step, eager=True)
            yield columns, batch.num_rows

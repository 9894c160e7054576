"""Reads a Parquet file, a batch at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from newsvendor.common.size_limits import MAX_CELL_LENGTH
from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import translate_os_errors
from newsvendor.inputs.readers.frames import PANDAS_ROW_LABELS, from_arrow
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.raw_table import (
    BATCH_CELLS,
    RawTable,
    cell_too_long,
    check_lengths,
    check_width,
    row_numbers,
)

_BATCH_BYTES = 2**25


@contextmanager
def _opened(path: Path, name: str, dictionaries: list[str] | None = None) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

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


def read_parquet(path: Path, name: str) -> RawTable:
    import pyarrow as pa

    with _opened(path, name) as file:
        fields = [field for field in file.schema_arrow if not field.name.startswith(PANDAS_ROW_LABELS)]
        check_width(name, len(fields))
        dtypes: dict[str, pl.DataType] = {}
        for field in fields:
            if field.name in dtypes:
                raise InputError(f"{name} has two columns named '{field.name}'. Delete or rename one.")
            untyped = pa.types.is_null(field.type)
            dtypes[field.name] = pl.Null() if untyped else from_arrow(pa.nulls(0, field.type)).dtype
        dtypes |= dict.fromkeys(_range_indexes(file), pl.Int64())
        has_rows = bool(file.metadata.num_rows)
    headers = tuple(dtypes)

    def batches(positions: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        wanted = {headers[index]: index for index in positions or range(len(headers))}
        next_row = 1
        for columns, height in _column_batches(path, name, list(wanted)):
            raw = {raw_name(index): columns[header] for header, index in wanted.items()}
            yield check_lengths(name, pl.DataFrame(raw).with_columns(row_numbers(next_row, height)))
            next_row += height

    return RawTable(name, headers, tuple(dtypes.values()), batches, has_rows, assumes_decimal_point=True)


def _text_sizes(file_name: str, metadata: Any) -> tuple[int, list[str]]:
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
                raise cell_too_long(f"{file_name}, column '{name}'")
            compact[name] = compact.get(name, True) and column.has_dictionary_page and size < _BATCH_BYTES // 8
        row_bytes = max(row_bytes, sum(text.total_uncompressed_size for text in texts) // max(1, row_group.num_rows))
    fixed = [column for column in metadata.schema if column.physical_type == "FIXED_LEN_BYTE_ARRAY"]
    row_bytes += sum(column.length for column in fixed)
    return row_bytes, [name for name, is_compact in compact.items() if is_compact]


def _column_batches(path: Path, name: str, headers: list[str]) -> Iterator[tuple[dict[str, pl.Series], int]]:
    with _opened(path, name) as file:
        names = set(file.schema_arrow.names)
        stored = [header for header in headers if header in names]
        indexes = _range_indexes(file)
        row_bytes, dictionaries = _text_sizes(name, file.metadata)
    rows = max(1, min(2**17, BATCH_CELLS // len(headers), _BATCH_BYTES // row_bytes))
    with _opened(path, name, [each for each in dictionaries if each in stored]) as file:
        for batch in file.iter_batches(rows, columns=stored):
            columns = {}
            for header in headers:
                if header in stored:
                    columns[header] = from_arrow(batch.column(header))
                else:
                    numbers = indexes[header][: batch.num_rows]
                    indexes[header] = indexes[header][batch.num_rows :]
                    columns[header] = pl.int_range(numbers.start, numbers.stop, numbers.step, eager=True)
            yield columns, batch.num_rows

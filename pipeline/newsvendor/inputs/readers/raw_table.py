"""Defines the raw table that every reader returns, and checks it against the size limits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from newsvendor.common.size_limits import MAX_CELL_LENGTH, MAX_COLUMNS
from newsvendor.errors import InputError
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.schemas.working_columns import ROW

BATCH_CELLS = 1_000_000


@dataclass(frozen=True)
class RawTable:
    name: str
    headers: tuple[str, ...]
    dtypes: tuple[pl.DataType, ...]
    # Each call reads from the start, in frames of any height. Given positions, it may leave out the other columns.
    batches: Callable[[Sequence[int] | None], Iterator[pl.DataFrame]]
    has_rows: bool
    row_word: str = "row"  # what messages call a row
    # Programs write Parquet and comma-separated text with a decimal point, whatever the country.
    assumes_decimal_point: bool = False
    # The table is laid out for people, so it may end in a totals row. Its batches have UNREADABLE.
    is_report: bool = False
    from_workbook: bool = False
    notices: tuple[str, ...] = ()
    rows_in_memory: int | None = None  # The height of a frame, or None for a file.
    is_unpivoted: bool = False  # lines that come from one row of the file share its ROW
    # For each header that only some parts of a folder have, this names one part that has it and one that lacks it.
    incomplete: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    # Rows are numbered across the parts. This has the last number before each part, filled in as they are read.
    rows_before: Mapping[str, int] = field(default_factory=dict)


def check_width(name: str, columns: int, limit: int = MAX_COLUMNS) -> None:
    if columns > limit:
        raise InputError(f"{name} has more columns than the limit of {limit:,}. Delete those that are not needed.")


def cell_too_long(where: str) -> InputError:
    return InputError(
        f"{where}: a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters. "
        "Shorten it, or look for a quote that is never closed."
    )


def _rows_too_long(cells: pl.Series, rows: pl.Series) -> Iterator[int]:
    """Yield the rows whose text or bytes pass the limit, also inside lists and records."""
    if cells.dtype in (pl.String, pl.Binary):
        # Bytes are far quicker to count than characters, and never fewer.
        is_long = (cells.bin.size() if cells.dtype == pl.Binary else cells.str.len_bytes()) > MAX_CELL_LENGTH
        if is_long.any():
            yield from rows.filter(is_long).filter(as_text(cells.filter(is_long)).str.len_chars() > MAX_CELL_LENGTH)
    elif cells.dtype == pl.Struct:
        for part in cells.struct.unnest():
            yield from _rows_too_long(part, rows)
    elif cells.dtype.is_nested() and any(kind in str(cells.dtype) for kind in ("String", "Binary")):
        items = pl.DataFrame({"cells": cells.to_physical(), "rows": rows}).explode("cells")
        yield from _rows_too_long(items["cells"], items["rows"])


def check_lengths(name: str, batch: pl.DataFrame, row_word: str = "row") -> pl.DataFrame:
    """Return the batch, or refuse it if a cell is too long."""
    rows = batch[ROW]
    for cells in batch:
        for row in _rows_too_long(cells, rows):
            raise cell_too_long(f"{name}, {row_word} {row}")
    return batch


def row_numbers(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, dtype=pl.Int64, eager=True).alias(ROW)

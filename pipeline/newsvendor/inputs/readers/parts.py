"""Reads a folder of files, such as one for each day, as one table. The files may be in different formats."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.layout import raw_name, stored_number_name
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.raw_table import BATCH_CELLS, RawTable
from newsvendor.inputs.readers.stored_types import as_double, as_text, blanks
from newsvendor.schemas.working_columns import ROW, UNREADABLE

_MOST_NOTICES = 3  # What is said of one daily file is usually true of all.

ColumnKey = tuple[str, str, int]  # It is the same for a column in every part, however that spells or places it.


@dataclass(frozen=True)
class _Column:
    header: str  # as the first part that has it spells it
    dtype: pl.DataType
    positions: tuple[int | None, ...]  # in each part
    keeps_numbers: bool  # It is text, but some part stores numbers in it, which no decimal mark must change.


def joined(name: str, parts: Sequence[RawTable], vocabulary: Vocabulary) -> RawTable:
    """Return the parts' rows one after another, numbered throughout. A column is blank in a part that lacks it."""
    notices = [notice for part in parts for notice in part.notices]
    if len(notices) > _MOST_NOTICES:
        notices[_MOST_NOTICES:] = [f"{name} has {len(notices) - _MOST_NOTICES:,} more such notices, of later files."]
    # Spark leaves empty parts, which may lack the partition columns.
    parts = [part for part in parts if part.has_rows] or parts[:1]
    columns = _columns(parts, vocabulary)
    marks_lines = any(part.is_report or part.is_unpivoted for part in parts)
    rows_before: dict[str, int] = {}

    def aligned(wanted: Sequence[int]) -> Iterator[pl.DataFrame]:
        last_row = 0
        for index, part in enumerate(parts):
            rows_before[part.name] = before = last_row
            own = {position: columns[position].positions[index] for position in wanted}
            for batch in filter(len, part.batches([each for each in own.values() if each is not None] or [0])):
                cells = [each for at in wanted for each in _cells(batch, own[at], columns[at], raw_name(at))]
                cells.append(batch[ROW] + before)
                last_row = cells[-1][-1]
                if marks_lines:
                    cells.append(batch.get_column(UNREADABLE, default=blanks(pl.String, len(batch)).alias(UNREADABLE)))
                yield pl.DataFrame(cells)

    return RawTable(
        name,
        tuple(column.header for column in columns),
        tuple(column.dtype for column in columns),
        lambda positions: _merged(aligned(list(dict.fromkeys(positions or range(len(columns)))))),
        has_rows=parts[0].has_rows,
        assumes_decimal_point=all(part.assumes_decimal_point for part in parts),
        from_workbook=any(part.from_workbook for part in parts),
        notices=tuple(notices),
        is_unpivoted=any(part.is_unpivoted for part in parts),
        incomplete={
            column.header: (parts[has.index(True)].name, parts[has.index(False)].name)
            for column in columns
            if not all(has := [position is not None for position in column.positions])
        },
        rows_before=rows_before,
    )


def with_constants(part: RawTable, values: dict[str, str | None]) -> RawTable:
    """Give the part a text column for each of these headers, with the same value in every row."""
    width = len(part.headers)

    def batches(positions: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        own = positions and ([position for position in positions if position < width] or [0])
        added = {raw_name(width + index): pl.lit(value, pl.String) for index, value in enumerate(values.values())}
        return (batch.with_columns(**added) for batch in filter(len, part.batches(own)))

    dtypes = (*part.dtypes, *[pl.String()] * len(values))
    return replace(part, headers=(*part.headers, *values), dtypes=dtypes, batches=batches) if values else part


def _column_keys(part: RawTable, vocabulary: Vocabulary) -> Iterator[ColumnKey]:
    """Identify our columns by their meaning, and the others by their headers, in any case or spacing."""
    meanings = {position: name for name, position in vocabulary.positions(part.name, part.headers).items()}
    spellings = Counter(map(normalized, part.headers))
    seen = Counter[str]()
    for position, header in enumerate(part.headers):
        text = normalized(header) if spellings[normalized(header)] == 1 else header
        seen[text] += 1
        yield (meanings[position], "", 0) if position in meanings else ("", text, seen[text])


def _columns(parts: Sequence[RawTable], vocabulary: Vocabulary) -> list[_Column]:
    places = [{key: at for at, key in enumerate(_column_keys(part, vocabulary))} for part in parts]
    columns = []
    for key in dict.fromkeys(key for place in places for key in place):
        positions = tuple(place.get(key) for place in places)
        found = [(part, at) for part, at in zip(parts, positions, strict=True) if at is not None]
        dtype = _common_type({part.dtypes[at] for part, at in found})
        has_numbers = any(part.from_workbook or _has_fractions(part.dtypes[at]) for part, at in found)
        first, at = found[0]
        columns.append(_Column(first.headers[at], dtype, positions, dtype == pl.String and has_numbers))
    return columns


def _common_type(dtypes: set[pl.DataType]) -> pl.DataType:
    """Return one type that holds a column's values from every part, since parts may store it differently."""
    dtypes = dtypes - {pl.Null()}
    if len(dtypes) == 1:
        return dtypes.pop()
    if dtypes and all(dtype.is_integer() and dtype != pl.UInt64 for dtype in dtypes):
        return pl.Int64()
    return pl.Float64() if dtypes and all(dtype.is_numeric() for dtype in dtypes) else pl.String()


def _has_fractions(dtype: pl.DataType) -> bool:
    return dtype.is_float() or (isinstance(dtype, pl.Decimal) and dtype.scale > 0)


def _cells(batch: pl.DataFrame, position: int | None, column: _Column, name: str) -> Iterator[pl.Series]:
    """Yield a part's column at `position` in the type of the whole table, and then any numbers that it stores."""
    cells = blanks(column.dtype, batch.height) if position is None else batch[raw_name(position)]
    if cells.dtype == column.dtype:
        yield cells.alias(name)
    elif column.dtype == pl.String:
        yield as_text(cells).alias(name)
    else:
        yield (as_double(cells) if column.dtype == pl.Float64 else cells.cast(column.dtype)).alias(name)
    if column.keeps_numbers:
        numbers = as_double(cells) if _has_fractions(cells.dtype) else blanks(pl.Float64, batch.height)
        yield batch.get_column(stored_number_name(cells.name), default=numbers).alias(stored_number_name(name))


def _merged(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Join small batches, since the work on each has a fixed cost and a day's file may hold only a few lines."""
    waiting: list[pl.DataFrame] = []
    cells = 0
    for batch in batches:
        waiting.append(batch)
        cells += batch.height * batch.width
        if cells >= BATCH_CELLS // 10:
            yield pl.concat(waiting, rechunk=len(waiting) > 1)
            waiting, cells = [], 0
    if waiting:
        yield pl.concat(waiting, rechunk=True)

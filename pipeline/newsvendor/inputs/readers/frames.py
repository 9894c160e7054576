"""Reads tables that are already in memory: polars, pandas and Arrow."""

import numbers
import re
import sys
import uuid
from typing import Any

import polars as pl

from newsvendor.errors import InputError
from newsvendor.inputs.readers.layout import raw_name, stored_number_name
from newsvendor.inputs.readers.raw_table import RawTable, check_lengths, check_width, row_numbers
from newsvendor.inputs.readers.stored_types import as_text

# A column is its header, its cells and, if it mixes numbers with text, its stored numbers.
_Column = tuple[str, pl.Series, pl.Series | None]

PANDAS_ROW_LABELS = "__index_level_"  # how the name of an unnamed index starts
_POLARS_DECIMAL_DIGITS = 38
_OFFSET = re.compile(r"([-+])([0-9]{2}):?([0-9]{2})")
_MICROSECONDS = {"s": 10**6, "ms": 10**3, "us": 1}
_CALENDAR_MICROSECONDS = 8e18  # polars can't write a time further from 1970


def read_frame(frame: object, name: str) -> RawTable:
    columns = _columns(frame, name)
    check_width(name, len(columns))
    raw = {}
    for position, (_, cells, stored) in enumerate(columns):
        raw[raw_name(position)] = cells
        if stored is not None:
            raw[stored_number_name(raw_name(position))] = stored
    height = len(columns[0][1]) if columns else 0
    batch = check_lengths(name, pl.DataFrame(raw).with_columns(row_numbers(1, height)))
    return RawTable(
        name,
        tuple(header for header, _, _ in columns),
        tuple(cells.dtype for _, cells, _ in columns),
        lambda _: iter((batch,)),
        has_rows=height > 0,
        assumes_decimal_point=True,
        rows_in_memory=height,
    )


def _columns(frame: Any, name: str) -> list[_Column]:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        return [
            (cells.name, *_from_objects(cells.to_list()))
            if cells.dtype == pl.Object
            else (cells.name, _with_plain_type(cells.alias("")), None)
            for cells in frame
        ]
    # pandas is not imported here: if the frame is a pandas one, the caller has already imported it.
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(frame, pandas.DataFrame):
        levels = [
            (level, frame.index.get_level_values(position).to_series())
            for position, level in enumerate(frame.index.names)
            if level is not None and level not in frame.columns
        ]
        return [(str(header), *_from_pandas(cells)) for header, cells in (*levels, *frame.items())]
    if hasattr(frame, "__arrow_c_stream__") and not hasattr(frame, "dtype"):
        import pyarrow as pa

        table = pa.table(frame)
        return [
            (header, from_arrow(cells), None)
            for header, cells in zip(table.column_names, table.columns, strict=True)
            if not header.startswith(PANDAS_ROW_LABELS)
        ]
    raise InputError(f"{name} is a {type(frame).__name__}. Pass a polars, pandas or Arrow table.")


def _from_pandas(cells: Any) -> tuple[pl.Series, pl.Series | None]:
    import pyarrow as pa

    if not str(cells.dtype).startswith(("period", "interval")):
        try:
            return from_arrow(pa.array(cells, from_pandas=True)), None
        except (pa.ArrowException, OverflowError, TypeError):
            pass  # no single type holds every cell
    return _from_objects(cells.astype(object).where(cells.notna(), None).tolist())


def _from_objects(cells: list[object]) -> tuple[pl.Series, pl.Series]:
    """Return Python objects as text, and a second column with those that are numbers."""
    is_number = [isinstance(cell, numbers.Real) and not isinstance(cell, bool) for cell in cells]
    texts = pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
    stored = texts.cast(pl.Float64, strict=False).set(~pl.Series(is_number, dtype=pl.Boolean), None)
    return as_text(stored).zip_with(stored.is_not_null(), texts), stored


def _with_plain_type(cells: pl.Series) -> pl.Series:
    if cells.dtype in (pl.Categorical, pl.Enum, pl.Null):
        return cells.cast(pl.String)
    return cells.ext.storage() if isinstance(cells.dtype, pl.BaseExtension) else cells


def from_arrow(cells: Any) -> pl.Series:
    """Convert an Arrow column to a polars column whose type survives being written to Parquet."""
    import pyarrow as pa

    if isinstance(cells.type, pa.UuidType):
        texts = [str(cell) if isinstance(cell, uuid.UUID) else None for cell in cells.to_pylist()]
        return pl.Series(texts, dtype=pl.String)
    if isinstance(cells.type, pa.BaseExtensionType):
        cells = cells.cast(cells.type.storage_type)
    if pa.types.is_dictionary(cells.type):
        # Gathered strings share their bytes, where Arrow would copy a long one for every row.
        chunks = (cells.chunks or [pa.nulls(0, cells.type)]) if isinstance(cells, pa.ChunkedArray) else [cells]
        return pl.concat(from_arrow(chunk.dictionary).gather(pl.Series(chunk.indices)) for chunk in chunks)
    if pa.types.is_decimal(cells.type) and not pa.types.is_decimal128(cells.type):
        if cells.type.precision > _POLARS_DECIMAL_DIGITS:
            digits = pl.Series(cells.cast(pa.string()))
            return digits.cast(pl.Float64) if cells.type.scale else digits
        cells = cells.cast(pa.decimal128(cells.type.precision, cells.type.scale))
    if pa.types.is_timestamp(cells.type) and (minutes := _unsupported_offset(cells.type)):
        return _as_iso_text(cells, minutes)
    if pa.types.is_nested(cells.type) and (in_utc := _with_supported_zones(cells.type)) != cells.type:
        cells = cells.cast(in_utc)
    converted = pl.from_arrow(cells)
    assert isinstance(converted, pl.Series)
    return _with_plain_type(converted)


def _unsupported_offset(timestamp_type: Any) -> int | None:
    """Return the type's UTC offset in minutes if polars can't represent it, and otherwise None.

    Polars supports only the whole hours from -12 to +14.
    """
    match = _OFFSET.fullmatch(timestamp_type.tz or "")
    if not match:
        return None
    minutes = int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3]))
    return None if minutes % 60 == 0 and -12 <= minutes // 60 <= 14 else minutes


def _as_iso_text(cells: Any, minutes: int) -> pl.Series:
    """Return timestamps as ISO text with their offset, which keeps both the instant and the wall-clock time."""
    import pyarrow as pa

    counts = pl.Series(cells.cast(pa.int64()))
    unit = cells.type.unit
    scale = _MICROSECONDS.get(unit, 1)
    counts = counts // 1_000 if unit == "ns" else counts
    is_infinite = (counts.cast(pl.Float64).abs() * scale > _CALENDAR_MICROSECONDS).fill_null(False)
    clock = (counts.set(is_infinite, None) * scale + minutes * 60 * 10**6).cast(pl.Datetime("us"))
    offset = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    texts = clock.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{offset}")
    return texts.set(is_infinite & (counts > 0), "infinity").set(is_infinite & (counts < 0), "-infinity")


def _with_supported_zones(arrow_type: Any) -> Any:
    """Return the same nested type, with UTC for each offset that polars has no zone for."""
    import pyarrow as pa

    if pa.types.is_timestamp(arrow_type) and _unsupported_offset(arrow_type):
        return pa.timestamp(arrow_type.unit, "UTC")
    fields = [arrow_type.field(index) for index in range(arrow_type.num_fields)]
    zoned = [field.with_type(_with_supported_zones(field.type)) for field in fields]
    if zoned == fields:
        return arrow_type
    if pa.types.is_map(arrow_type):
        return pa.map_(*zoned[0].type)
    return pa.struct(zoned) if pa.types.is_struct(arrow_type) else pa.large_list(zoned[0])

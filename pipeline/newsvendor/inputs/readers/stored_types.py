"""Converts stored columns of any type to text, to doubles, or to a flat type that BI tools read."""

import json
from datetime import date

import polars as pl

WHOLE_DOUBLE_LIMIT = 2.0**53
SPREADSHEET_DIGITS_LIMIT = 1e15  # a spreadsheet keeps 15 digits and zeroes the rest

_PER_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_FIRST_DAY, _LAST_DAY = ((day - date(1970, 1, 1)).days for day in (date.min, date.max))
_POLARS_DAYS = 95_000_000  # polars can't write a date further from 1970


def blanks(dtype: pl.DataType | type[pl.DataType], count: int) -> pl.Series:
    return pl.Series([None], dtype=dtype).new_from_index(0, count)


def joined_bytes(texts: pl.Series) -> bytes:
    """Join the non-null cells into lines of UTF-8, which are much faster to scan than separate cells."""
    text: bytes = texts.str.join("\n").cast(pl.Binary).item()
    return text


def as_double(cells: pl.Series) -> pl.Series:
    """Convert to doubles by way of the digits, so that the Float32 0.1 stays 0.1."""
    if cells.dtype == pl.Float64 or cells.dtype.is_integer():
        return cells.cast(pl.Float64)
    return cells.cast(pl.String).cast(pl.Float64)


def as_timestamp(cells: pl.Series) -> pl.Series:
    if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
        cells = cells.dt.replace_time_zone(None)
    return cells.cast(pl.Datetime("us"), strict=False)


def _decoded(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.hex()


def _nested_as_json(cells: pl.Series) -> pl.Series:
    if any(name in str(cells.dtype) for name in ("Binary", "Map")):  # polars can't encode these
        texts = [None if cell is None else json.dumps(cell, default=str) for cell in cells.to_list()]
        return pl.Series(texts, dtype=pl.String)
    wrapped = cells.to_frame("v").to_struct().struct.json_encode()
    return wrapped.str.strip_prefix('{"v":').str.strip_suffix("}").set(cells.is_null(), None)


def as_text(cells: pl.Series) -> pl.Series:
    """Convert to text. Whole numbers lose the `.0` that a spreadsheet or pandas added."""
    dtype = cells.dtype
    if dtype.is_float():
        doubles = as_double(cells)
        whole = (doubles == doubles.floor()) & (doubles.abs() <= WHOLE_DOUBLE_LIMIT)
        digits = doubles.cast(pl.Int64, strict=False).cast(pl.String)
        return digits.zip_with(whole.fill_null(False), doubles.cast(pl.String))
    if has_out_of_range_dates(cells):
        return dates_as_text(cells)
    if dtype.is_decimal():
        return cells.cast(pl.String).str.replace(r"\.0+$", "")
    if dtype.is_nested():
        return _nested_as_json(cells)
    if dtype == pl.Duration:
        return cells.dt.to_string("iso")
    if dtype == pl.Binary:
        try:
            return cells.cast(pl.String)
        except pl.exceptions.PolarsError:
            return cells.map_elements(_decoded, return_dtype=pl.String)
    return cells.cast(pl.String)


def as_flat(cells: pl.Series) -> pl.Series:
    """Convert to a type that BI tools read. It depends only on the column's type, so every chunk gets the same."""
    dtype = cells.dtype
    if dtype in (pl.String, pl.Int64, pl.Boolean, pl.Date):
        return cells
    if dtype in (pl.UInt64, pl.Int128, pl.UInt128):  # ids and hashes that Int64 may not hold
        return cells.cast(pl.String)
    if dtype.is_integer():
        return cells.cast(pl.Int64)
    if isinstance(dtype, pl.Decimal) and dtype.scale == 0:
        return cells.cast(pl.Int64 if (dtype.precision or 38) <= 18 else pl.String)
    if dtype.is_numeric():
        doubles = as_double(cells)
        finite = doubles.is_finite()
        return doubles if finite.all() else doubles.set(~finite, None)
    return as_timestamp(cells) if dtype == pl.Datetime else as_text(cells)


def _days(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.Int64) // (_PER_DAY[cells.dtype.time_unit] if isinstance(cells.dtype, pl.Datetime) else 1)


def is_out_of_range(cells: pl.Series) -> pl.Series:
    """Flag the dates outside the years 1 to 9999, such as the `infinity` that databases write for "no end"."""
    return ~_days(cells).is_between(_FIRST_DAY, _LAST_DAY).fill_null(True)


def dates_as_text(cells: pl.Series) -> pl.Series:
    """Write dates as polars does in CSV, but with no plus before a long year, which would start a formula."""
    days = _days(cells).fill_null(0)
    texts = cells.set(days.abs() > _POLARS_DAYS, None).dt.to_string("iso:strict").str.strip_prefix("+")
    return texts.set(days > _POLARS_DAYS, "infinity").set(days < -_POLARS_DAYS, "-infinity")


def has_out_of_range_dates(cells: pl.Series) -> bool:
    return cells.dtype in (pl.Date, pl.Datetime) and is_out_of_range(cells).any()

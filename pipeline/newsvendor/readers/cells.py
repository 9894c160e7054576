"""One raw column read as one of ours."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from newsvendor.far_dates import has_far_dates
from newsvendor.readers.dates import parse_dates
from newsvendor.readers.layout import DecimalMark, Layout, raw_name, stored_number_name
from newsvendor.readers.names import squashed
from newsvendor.readers.numbers import parse_numbers
from newsvendor.readers.stored_types import (
    SPREADSHEET_DIGITS_LIMIT,
    WHOLE_DOUBLE_LIMIT,
    as_double,
    as_text,
    as_timestamp,
    blanks,
)
from newsvendor.readers.zones import on_clock_of
from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.inputs import INPUT_TABLES

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula that was saved without its result
SPREADSHEET_ERROR = r"^#(?:N/A|DIV/0!|[A-Z_]+[!?]|GETTING_DATA)$"

# How R, SQL clients and Python write a missing value. Never blank in a key.
_MISSING = ("", "NA", "NULL", "null", "\\N", "None", "<NA>", "NaT")
_YES = "true t yes y 1 1.0 1.00 1,0 1,00 x ✓ wahr ja vrai oui verdadero sí si"
_NO = "false f no n 0 0.0 0.00 0,0 0,00 falsch nein nee faux non falso"
_TRUTHS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


@dataclass(frozen=True)
class Reading:
    values: pl.Series
    problems: pl.Series | None = None  # a message for each unreadable cell; None when all were read


def read_column(raw: pl.DataFrame, position: int, name: str, layout: Layout) -> Reading:
    """The raw column at `position` as our column `name`."""
    cells = raw[raw_name(position)]
    dtype = INPUT_TABLES[layout.table].dtypes[name]
    header = layout.headers[position]
    label = name if squashed(header) == squashed(name) else f"{name} (column '{header}')"
    stored = raw.get_column(stored_number_name(cells.name), default=None)
    if cells.null_count() == len(cells):
        return Reading(blanks(dtype, len(cells)))
    if name in CHOICES:
        return Reading(_choices(as_text(cells), name))
    if dtype == pl.String:
        return _keys(cells, stored, label, layout.from_workbook)
    if dtype == pl.Boolean:
        if cells.dtype == pl.Boolean:
            return Reading(cells)
        return _parsed(as_text(cells), _truths, label, "Write true or false.")
    if dtype == pl.Datetime:
        if cells.dtype in (pl.Date, pl.Datetime) and not has_far_dates(cells):
            if layout.timezone and isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
                cells = on_clock_of(cells, layout.timezone)
            return Reading(as_timestamp(cells))
        remedy = f"Write a date such as 2024-01-31; this table is read {layout.date_order.replace('_', ' ')}."
        return _parsed(
            as_text(cells), lambda texts: parse_dates(texts, layout.date_order, layout.timezone), label, remedy
        )
    if cells.dtype.is_numeric():
        return Reading(as_double(cells))

    # In any other column a percentage is of something unstated: a salvage of 10% is not 0.1.
    is_share = name in INPUT_TABLES[layout.table].shares

    def numbers(texts: pl.Series) -> pl.Series:
        values = parse_numbers(texts, layout.decimal, percent=is_share)
        return values if stored is None else stored.zip_with(stored.is_not_null(), values)

    example = f"0{layout.decimal}95 or 95%" if is_share else f"1234{layout.decimal}5"
    return _parsed(as_text(cells), numbers, label, f"Write a number such as {example}.")


def _parsed(texts: pl.Series, parse: Callable[[pl.Series], pl.Series], label: str, remedy: str) -> Reading:
    values = parse(texts)
    if values.null_count() == texts.null_count():
        return Reading(values)
    unreadable = values.is_null() & ~texts.str.strip_chars().is_in(_MISSING)
    return Reading(values, _problems(texts, unreadable, label, pl.lit(remedy)))


def _problems(texts: pl.Series, unreadable: pl.Series, label: str, remedy: pl.Expr) -> pl.Series | None:
    if not unreadable.any():
        return None
    text = pl.col("text")
    shown = pl.when(text.str.len_chars() > 60).then(text.str.head(60) + "...").otherwise(text)
    message = (
        pl.when(text == UNCALCULATED)
        .then(pl.lit(f"{label} is a formula with no saved result. Recalculate the workbook and save it."))
        .when(text.str.contains(SPREADSHEET_ERROR))
        .then(pl.lit(f"{label} is the spreadsheet error ") + text + ". Mend the formula behind it.")
        .otherwise(pl.lit(f"{label} is '") + shown + "', which can't be read. " + remedy)
    )
    return texts.to_frame("text").select(pl.when(unreadable).then(message)).to_series()


def _truths(texts: pl.Series) -> pl.Series:
    words = texts.str.strip_chars().str.to_lowercase()
    return words.replace_strict(_TRUTHS, default=None, return_dtype=pl.Boolean)


def flags_or_numbers(cells: pl.Series, decimal: DecimalMark) -> pl.Series:
    """As doubles, with true as 1; null where a cell is blank or neither."""
    if cells.dtype == pl.Boolean or cells.dtype.is_numeric():
        return as_double(cells.cast(pl.Int8) if cells.dtype == pl.Boolean else cells)
    texts = as_text(cells)
    numbers = parse_numbers(texts, decimal)
    return numbers if numbers.null_count() == texts.null_count() else numbers.fill_null(_truths(texts).cast(pl.Float64))


def _choices(texts: pl.Series, name: str) -> pl.Series:
    if texts.is_in(CHOICES[name]).all():
        return texts
    known: dict[str, str | None] = {squashed(choice): choice for choice in CHOICES[name]}
    known |= dict.fromkeys(map(squashed, _MISSING))
    return texts.replace({text: known.get(squashed(text), text) for text in texts.drop_nulls().unique()})


def _all_start_visibly(texts: pl.Series) -> bool:
    # Two comparisons show that every cell starts with visible ASCII, far sooner than a pattern would.
    return str(texts.min()) >= "!" and str(texts.max()) < "\x7f"


def blank_cells(cells: pl.Series, *, is_key: bool = False) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.is_null()
    if is_key:
        return cells.is_null() if _all_start_visibly(cells) else cells.str.contains(r"^\s*$").fill_null(True)
    return cells.str.strip_chars().is_in(_MISSING).fill_null(True)


def _without_blanks(texts: pl.Series) -> pl.Series:
    return texts if _all_start_visibly(texts) else texts.set(texts.str.contains(r"^\s*$"), None)


def _keys(cells: pl.Series, stored: pl.Series | None, label: str, from_workbook: bool) -> Reading:
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    texts = _without_blanks(as_text(cells))
    numbers = cells if cells.dtype.is_float() else stored
    if numbers is None and not from_workbook:
        return Reading(texts)
    unreadable = pl.repeat(False, len(cells), eager=True)
    if numbers is not None:
        limit = 2.0**24 if numbers.dtype == pl.Float32 else WHOLE_DOUBLE_LIMIT
        too_long = numbers.abs() >= (SPREADSHEET_DIGITS_LIMIT if from_workbook else limit)
        unreadable |= too_long.fill_null(False)
    if from_workbook:
        unreadable |= texts.str.contains(SPREADSHEET_ERROR).fill_null(False)
    remedy = pl.lit("A number this long may have lost digits: store the column as text.")
    problems = _problems(texts, unreadable, label, remedy)
    return Reading(texts if problems is None else texts.set(unreadable, None), problems)

"""Converts raw frames to typed ones. Given the layout, each row converts independently of the others."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from newsvendor.inputs.readers.dates import NO_DATE, parse_dates, week_remedies
from newsvendor.inputs.readers.layout import DecimalMark, Layout, raw_name, stored_number_name
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.stored_types import (
    SPREADSHEET_DIGITS_LIMIT,
    WHOLE_DOUBLE_LIMIT,
    as_double,
    as_flat,
    as_text,
    as_timestamp,
    blanks,
    has_out_of_range_dates,
)
from newsvendor.inputs.readers.zones import to_local_time
from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import ROW, UNREADABLE

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula that was saved without its result
SPREADSHEET_ERROR = r"^#(?:N/A|DIV/0!|[A-Z_]+[!?]|GETTING_DATA)$"

# R, SQL clients and Python write a missing value in these ways. In a key they are ordinary text.
_MISSING = ("", "NA", "NULL", "null", "\\N", "None", "<NA>", "NaT")
_YES = "true t yes y 1 1.0 1.00 1,0 1,00 x ✓ wahr ja vrai oui verdadero sí si"
_NO = "false f no n 0 0.0 0.00 0,0 0,00 falsch nein nee faux non falso"
_BOOLEANS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)

# The cent sign is left out: 50¢ is not 50.
_CURRENCY = (
    r"(?:(?:US|CA|AU|NZ|HK|MX|[ACRS])?\$|[\p{Sc}--¢]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK"
    r"|HUF|INR|BRL|MXN|ZAR|(?:kr|Fr|Rs)(?:\. |\.$)?|zł|Kč|Ft|円|元)"
)
_TYPOGRAPHY = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("\u00a0\u202f\u2009\u2007", " "),
    **dict.fromkeys("\u200b\u200e\u200f\ufeff", ""),
    "’": "'",
    **dict(zip("０１２３４５６７８９．，－＋％", "0123456789.,-+%", strict=True)),
}


@dataclass(frozen=True)
class ParsedColumn:
    values: pl.Series
    problems: pl.Series | None = None  # a message for each unreadable cell; None when all were read


def convert(raw: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Parse raw rows into a typed frame: every column of the table, then ROW, UNREADABLE and the carried columns."""
    dtypes = layout.schema.dtypes
    absent = {dtype: ParsedColumn(blanks(dtype, raw.height)) for dtype in set(dtypes.values())}
    given = layout.given
    parsed = {
        name: read_column(raw, name, layout) if name in given else absent[dtype] for name, dtype in dtypes.items()
    }
    quantiles = [_parse_column(raw, position, "quantity", layout) for _, position in layout.quantiles]
    typed = pl.DataFrame(
        {
            **{name: column.values for name, column in parsed.items()},
            ROW: raw[ROW],
            UNREADABLE: _row_problems(raw, [*parsed.values(), *quantiles]),
            **{name: as_flat(raw[raw_name(position)]) for name, position in layout.carried_from},
        }
    )
    return _unpivoted(typed, quantiles, layout) if quantiles else typed


def convert_keys(raw: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Return `sku` and `location` as `convert` does, but always with one row for each raw row."""
    return pl.DataFrame({name: read_column(raw, name, layout).values for name in KEY})


def as_given(raw: pl.DataFrame, layout: Layout) -> pl.Series:
    """Return each row as a JSON object under the user's headers. Values are text, as JSON has no NaN."""
    names = [raw_name(position) for position in range(len(layout.headers))]
    rows = pl.DataFrame({name: as_text(raw[name]) for name in names}).to_struct("as_given")
    return rows.struct.rename_fields(layout.headers).struct.json_encode()


def read_column(raw: pl.DataFrame, name: str, layout: Layout) -> ParsedColumn:
    """Return our column `name`, parsed from the file and filled from `[defaults]`."""
    position = dict(layout.mapped).get(name)
    default = dict(layout.defaults).get(name)
    if position is None:
        return ParsedColumn(pl.repeat(default, raw.height, dtype=layout.schema.dtypes.get(name, pl.String), eager=True))
    column = _parse_column(raw, position, name, layout)
    if default is None:
        return column
    filled = column.values.fill_null(default)
    if column.problems is not None:
        filled = filled.set(column.problems.is_not_null(), None)
    return ParsedColumn(filled, column.problems)


def _row_problems(raw: pl.DataFrame, parsed: list[ParsedColumn]) -> pl.Series:
    broken_lines = raw.get_column(UNREADABLE, default=blanks(pl.String, raw.height))
    problems = [column.problems for column in parsed if column.problems is not None]
    if not problems:
        return broken_lines
    joined = pl.concat_str(map(pl.lit, problems), separator=" ", ignore_nulls=True).replace("", None)
    # A broken line's cells may be in the wrong columns, so only the line's own fault is reported.
    return pl.select(pl.coalesce(broken_lines, joined)).to_series()


def _unpivoted(typed: pl.DataFrame, quantiles: list[ParsedColumn], layout: Layout) -> pl.DataFrame:
    """Return one row for each filled quantile. An unreadable row stays one row, so that it is rejected once."""
    was_read = pl.col(UNREADABLE).is_null()
    indexed = typed.with_row_index()
    frames = [
        indexed.with_columns(probability=pl.lit(probability), quantity=pl.when(was_read).then(column.values))
        for (probability, _), column in zip(layout.quantiles, quantiles, strict=True)
    ]
    kept = [frames[0].filter(~was_read), *(frame.drop_nulls("quantity") for frame in frames)]
    return pl.concat(kept).sort("index", maintain_order=True).drop("index")


def _parse_column(raw: pl.DataFrame, position: int, name: str, layout: Layout) -> ParsedColumn:
    """Parse the raw column at `position` as our column `name`."""
    dtype = layout.schema.dtypes[name]
    cells = raw[raw_name(position)]
    header = layout.headers[position] if position < len(layout.headers) else name
    label = name if normalized(header) == normalized(name) else f"{name} (column '{header}')"
    if name in CHOICES and cells.count():
        return ParsedColumn(_parse_choices(as_text(cells), name))
    # Only a share may be a percentage. Elsewhere its base is unknown: a salvage of 10% is not 0.1.
    column = parse_cells(raw, position, dtype, layout, label, is_share=name in layout.schema.shares)
    if name in layout.schema.lenient:
        column = ParsedColumn(column.values)
    # Some systems write the year 9999 for "no date", so it becomes null. In `until` it is kept, and means "no end".
    if dtype == pl.Datetime and name != "until" and (is_none := column.values >= NO_DATE).any():
        return ParsedColumn(pl.select(pl.when(~is_none).then(column.values))[:, 0], column.problems)
    return column


def parse_cells(
    raw: pl.DataFrame, position: int, dtype: pl.DataType, layout: Layout, label: str, *, is_share: bool
) -> ParsedColumn:
    """Parse the raw column at `position` as this type. Messages call it `label`."""
    cells = raw[raw_name(position)]
    stored = raw.get_column(stored_number_name(cells.name), default=None)
    if cells.null_count() == len(cells):
        return ParsedColumn(blanks(dtype, len(cells)))
    if dtype == pl.String:
        return _parse_keys(cells, stored, label, layout.from_workbook)
    if dtype == pl.Boolean:
        if cells.dtype == pl.Boolean:
            return ParsedColumn(cells)
        return _parse_text(as_text(cells), _parse_booleans, label, "Write true or false.")
    if dtype == pl.Datetime:
        if cells.dtype in (pl.Date, pl.Datetime) and not has_out_of_range_dates(cells):
            if layout.timezone and isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
                cells = to_local_time(cells, layout.timezone)
            return ParsedColumn(as_timestamp(cells))
        remedy = f"Write a date such as 2024-01-31; this table is read {layout.date_order.replace('_', ' ')}."
        years = dict(layout.dashed_years).get(position, frozenset())
        return _parse_text(
            as_text(cells),
            lambda texts: parse_dates(texts, layout.date_order, layout.timezone, years),
            label,
            lambda texts: week_remedies(texts).fill_null(remedy),
        )
    if cells.dtype.is_numeric():
        return ParsedColumn(as_double(cells))

    def numbers(texts: pl.Series) -> pl.Series:
        values = parse_numbers(texts, layout.decimal, percent=is_share)
        return values if stored is None else stored.zip_with(stored.is_not_null(), values)

    example = f"0{layout.decimal}95 or 95%" if is_share else f"1234{layout.decimal}5"
    return _parse_text(as_text(cells), numbers, label, f"Write a number such as {example}.")


def _parse_text(
    texts: pl.Series,
    parse: Callable[[pl.Series], pl.Series],
    label: str,
    remedy: str | Callable[[pl.Series], pl.Series],
) -> ParsedColumn:
    values = parse(texts)
    if values.null_count() == texts.null_count():
        return ParsedColumn(values)
    unreadable = values.is_null() & ~texts.str.strip_chars().is_in(_MISSING)
    advice = remedy if isinstance(remedy, str) else remedy(texts.set(~unreadable.fill_null(False), None))
    return ParsedColumn(values, _problem_messages(texts, unreadable, label, pl.lit(advice)))


def _problem_messages(texts: pl.Series, unreadable: pl.Series, label: str, remedy: pl.Expr) -> pl.Series | None:
    if not unreadable.any():
        return None
    text = pl.col("text")
    shown = pl.when(text.str.len_chars() > 60).then(text.str.head(60) + "...").otherwise(text)
    recalculate = "Open the workbook, press Ctrl+Alt+F9 in Excel or Ctrl+Shift+F9 in LibreOffice, and save it."
    message = (
        pl.when(text == UNCALCULATED)
        .then(pl.lit(f"{label} is a formula with no saved result. {recalculate}"))
        .when(text.str.contains(SPREADSHEET_ERROR))
        .then(pl.lit(f"{label} is the spreadsheet error ") + text + ". Mend the formula behind it.")
        .otherwise(pl.lit(f"{label} is '") + shown + "', which can't be read. " + remedy)
    )
    return texts.to_frame("text").select(pl.when(unreadable).then(message)).to_series()


def _parse_booleans(texts: pl.Series) -> pl.Series:
    words = texts.str.strip_chars().str.to_lowercase()
    return words.replace_strict(_BOOLEANS, default=None, return_dtype=pl.Boolean)


def flags_or_numbers(cells: pl.Series, decimal: DecimalMark) -> pl.Series:
    """Return the cells as doubles, with true as 1. A cell that is neither a number nor a flag is null."""
    if cells.dtype == pl.Boolean or cells.dtype.is_numeric():
        return as_double(cells.cast(pl.Int8) if cells.dtype == pl.Boolean else cells)
    texts = as_text(cells)
    numbers = parse_numbers(texts, decimal)
    if numbers.null_count() == texts.null_count():
        return numbers
    return numbers.fill_null(_parse_booleans(texts).cast(pl.Float64))


def _parse_choices(texts: pl.Series, name: str) -> pl.Series:
    distinct = texts.head(1) if texts.eq_missing(texts.head(1)).all() else texts.unique()
    if distinct.is_in(CHOICES[name]).all():
        return texts
    known: dict[str, str | None] = {normalized(choice): choice for choice in CHOICES[name]}
    known |= dict.fromkeys(map(normalized, _MISSING))
    return texts.replace({text: known.get(normalized(text), text) for text in distinct.drop_nulls()})


def _all_start_visibly(texts: pl.Series) -> bool:
    # Two comparisons show that every cell starts with visible ASCII, far sooner than a pattern would.
    return not (texts < "!").any() and not (texts >= "\x7f").any()


def blank_cells(cells: pl.Series, *, is_key: bool = False) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.is_null()
    if is_key:
        return cells.is_null() if _all_start_visibly(cells) else cells.str.contains(r"^\s*$").fill_null(True)
    return cells.str.strip_chars().is_in(_MISSING).fill_null(True)


def _without_blanks(texts: pl.Series) -> pl.Series:
    return texts if _all_start_visibly(texts) else texts.set(texts.str.contains(r"^\s*$"), None)


def _parse_keys(cells: pl.Series, stored: pl.Series | None, label: str, from_workbook: bool) -> ParsedColumn:
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    texts = _without_blanks(as_text(cells))
    numbers = cells if cells.dtype.is_float() else stored
    if numbers is None and not from_workbook:
        return ParsedColumn(texts)
    unreadable = pl.repeat(False, len(cells), eager=True)
    if numbers is not None:
        limit = 2.0**24 if numbers.dtype == pl.Float32 else WHOLE_DOUBLE_LIMIT
        too_long = numbers.abs() >= (SPREADSHEET_DIGITS_LIMIT if from_workbook else limit)
        unreadable |= too_long.fill_null(False)
    if from_workbook:
        unreadable |= texts.str.contains(SPREADSHEET_ERROR).fill_null(False)
    remedy = pl.lit("A number this long may have lost digits: store the column as text.")
    problems = _problem_messages(texts, unreadable, label, remedy)
    return ParsedColumn(texts if problems is None else texts.set(unreadable, None), problems)


def _number_pattern(mark: DecimalMark) -> str:
    separators = (",", " ", "'") if mark == "." else (r"\.", " ", "'")
    wholes = [f"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+" for separator in separators]
    if mark == ".":
        wholes.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    return rf"^[-+]?(?:{'|'.join(wholes)}|[0-9]*)(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)? ?%?$"


def _parse_formatted(cells: pl.Series, mark: DecimalMark, percent: bool) -> pl.Series:
    """Parse numbers with thousands separators, currency signs, percent signs or an accountant's minus."""
    bare = (
        cells.str.replace_many(_TYPOGRAPHY)
        .str.strip_chars()
        .str.strip_prefix("'")
        .str.replace(rf"^([-+( ]*){_CURRENCY} *", "${1}")
        .str.replace(rf" *{_CURRENCY}([-) ]*)$", "${1}")
        .str.replace(r"^\( *(.*?) *\)$", "-${1}")
        .str.replace(r"^(.*[0-9]) ?-$", "-${1}")
        .str.replace(r"^([-+]) +", "${1}")
    )
    digits = bare.str.replace_all("[, ']" if mark == "." else "[. ']", "").str.replace(",", ".", literal=True)
    if percent:
        # Moving the exponent gives the double nearest 0.973; dividing 97.3 by 100 may not.
        digits = digits.str.replace("%", "e-2", literal=True)
    well_formed = bare.str.contains(_number_pattern(mark) + r"|^[-+]?(?i:nan|inf|infinity)$")
    return digits.cast(pl.Float64, strict=False).set(~well_formed, None)


def parse_numbers(cells: pl.Series, mark: DecimalMark, *, percent: bool = True) -> pl.Series:
    """Return doubles, with null for text that is no number under this decimal mark."""
    # With a decimal comma the marks are swapped. A cell with a point then fails the quick cast and gets the full check.
    plain = cells if mark == "." else cells.str.replace_many({",": ".", ".": ","})
    values = plain.cast(pl.Float64, strict=False)
    if values.null_count() == cells.null_count():
        return values
    rest = (values.is_null() & cells.is_not_null()).arg_true()
    return values.scatter(rest, _parse_formatted(cells.gather(rest), mark, percent))


def currencies_of(cells: pl.Series) -> pl.Series:
    """Return the currency that each cell is written in, or null."""
    signs = cells.str.extract(f"({_CURRENCY})").str.strip_chars(". ")
    return signs.replace({"€": "EUR", "£": "GBP", "US$": "USD", "zł": "PLN", "Kč": "CZK", "Fr": "CHF"})

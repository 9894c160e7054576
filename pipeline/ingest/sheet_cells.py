"""The filled cells of a sheet, one a row, straight from its XML.

Spreadsheet libraries give errors and uncalculated formulas as blanks, don't say which cells were text, and
allocate the whole rectangle up to the farthest cell. Each of those would be a misread or a crash here.
"""

import codecs
import html
import re
from collections.abc import Iterator
from datetime import datetime

import polars as pl

from newsvendor.ingest.cells import UNCALCULATED
from newsvendor.ingest.raw_table import cell_too_long
from newsvendor.ingest.stored_types import as_text
from newsvendor.ingest.workbook import Workbook
from newsvendor.limits import MAX_CELL_LENGTH
from newsvendor.schemas.table import ROW

KINDS = pl.Enum(["text", "number", "date", "boolean"])

_BLOCK_BYTES = 2**21
_PREFIX = r"(?:[A-Za-z0-9_]+:)?"
_LAST_SERIAL = 2_958_465  # 9999-12-31
_ENTITIES = {"&lt;": "<", "&gt;": ">", "&amp;": "&", "&quot;": '"', "&apos;": "'"}


def _elements(workbook: Workbook, part: str, tag: str, pattern: str) -> Iterator[pl.Series]:
    """The matches of `pattern`, from blocks that end where a `tag` element does."""
    last_end = re.compile(rf"(?s).*(?:</{_PREFIX}{tag}>|<{_PREFIX}{tag}(?:\s[^<>]*)?/>)")
    rest = ""
    with workbook.archive.open(part) as file:
        encoding = "utf-16" if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8"
        file.seek(0)
        for block in codecs.iterdecode(iter(lambda: file.read(_BLOCK_BYTES), b""), encoding):
            text = rest + block
            end = match.end() if (match := last_end.match(text)) else 0
            found = pl.Series("xml", [text[:end]]).str.extract_all(pattern).explode().drop_nulls()
            yield found
            rest = text[end:]
            if len(rest) > _BLOCK_BYTES:
                opened = re.search(rf"<{_PREFIX}{tag}[\s>]", rest)
                if opened and len(rest) - opened.start() > 64 * MAX_CELL_LENGTH:
                    raise cell_too_long(workbook.name)
                rest = rest[opened.start() if opened else -100 :]
    if not re.search(rf"</{_PREFIX}(?:worksheet|sst)>\s*$|<{_PREFIX}sst[^<>]*/>\s*$", rest):
        raise EOFError(part)


def _element(tag: str) -> str:
    return rf"<{_PREFIX}{tag}(?:\s[^<>]*)?/>|<{_PREFIX}{tag}(?:\s[^<>]*)?>(?s:.*?)</{_PREFIX}{tag}>"


def _unescape(text: str) -> str:
    text = re.sub(r"&#?\w+;", lambda match: html.unescape(match[0]), text)
    text = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda match: chr(int(match[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _unescaped(texts: pl.Series) -> pl.Series:
    coded = texts.str.contains("&#|_x[0-9A-Fa-f]{4}_").arg_true()
    values = texts.str.replace_many(_ENTITIES)
    return values.scatter(coded, [_unescape(text) for text in texts.gather(coded)]) if len(coded) else values


def _string_content(xml: pl.Series) -> pl.Series:
    """The runs of a string joined, without the phonetic guides of Japanese text."""
    runs = xml.str.replace_all(_element("rPh"), "").str.extract_all(rf"<{_PREFIX}t(?:\s[^<>]*[^/<>])?>[^<]*")
    return _unescaped(runs.list.join("").str.replace_all("<[^>]*>", ""))


def _shared_strings(workbook: Workbook) -> pl.Series:
    strings = [pl.Series(dtype=pl.String)]
    if "sharedStrings" in workbook.parts:
        blocks = _elements(workbook, workbook.parts["sharedStrings"], "si", _element("si"))
        strings += [_string_content(xml) for xml in blocks if len(xml)]
    return pl.concat(strings, rechunk=True)


def _attribute(name: str, value: str) -> pl.Expr:
    return pl.col("xml").str.extract(rf"""^<[^<>]*?\s{name}=["']{value}""")


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _counted_on(stated: pl.Expr, steps: pl.Expr, start: int) -> pl.Expr:
    """A row or cell may leave out its number when it follows the one before."""
    return (stated - steps).forward_fill().fill_null(start) + steps


def _placed(xml: pl.Series, row: int, column: int) -> pl.DataFrame:
    """Row tags and cells with their row and column, given those of the element before the first."""
    frame = xml.to_frame().with_columns(
        is_row=pl.col("xml").str.contains(f"^<{_PREFIX}row"),
        address=_attribute("r", "([A-Z]{0,3}[0-9]{1,9})"),
    )
    is_row, address = pl.col("is_row"), pl.col("address")
    letters = frame["address"].str.strip_chars_end("0123456789")
    numbers = {text: _column_number(text) for text in letters.drop_nulls().unique()}
    stated_row = address.str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").cast(pl.Int64)
    stated_column = pl.when(is_row).then(0).otherwise(letters.replace(numbers).cast(pl.Int64))
    return frame.with_columns(
        _counted_on(stated_row, is_row.cum_sum().cast(pl.Int64), row).alias(ROW),
        _counted_on(stated_column, pl.int_range(1, pl.len() + 1), column).alias("column"),
    )


def _moments(serials: pl.Expr, counts_from_1904: bool) -> pl.Expr:
    epoch = datetime(1904, 1, 1) if counts_from_1904 else datetime(1899, 12, 30)
    # A serial holds the time of day only to some microseconds.
    return pl.lit(epoch) + pl.duration(
        milliseconds=(serials * 86_400_000).round().cast(pl.Int64, strict=False)
    )


def sheet_cells(workbook: Workbook, sheet: str) -> Iterator[pl.DataFrame]:
    """Frames of ROW, `position` (from 0), `kind`, `text`, and `number` where the cell stores one."""
    strings = _shared_strings(workbook)
    date_styles, padded_styles = workbook.number_styles()
    kind, value, style, number = pl.col("type"), pl.col("value"), pl.col("style"), pl.col("number")
    row = column = 0
    pattern = rf"<{_PREFIX}row(?:\s[^<>]*)?/?>|{_element('c')}"
    for xml in _elements(workbook, workbook.sheets[sheet], "(?:c|row)", pattern):
        if xml.is_empty():
            continue
        placed = _placed(xml, row, column)
        row, column = placed[ROW][-1], placed["column"][-1]
        cells = placed.filter(~pl.col("is_row"), ~pl.col("xml").str.ends_with("/>")).with_columns(
            type=_attribute("t", "([a-zA-Z]+)").fill_null("n"),
            style=_attribute("s", "([0-9]{1,9})").cast(pl.Int64).fill_null(0),
            value=pl.col("xml").str.extract(rf"<{_PREFIX}v(?:\s[^<>]*)?>([^<]+)"),
            is_formula=pl.col("xml").str.contains(rf"<{_PREFIX}f[\s>/]"),
        )
        # A formula whose result is empty text says so with its type.
        no_result = (value.is_null() & ~kind.is_in(["str", "inlineStr"])) | (
            (value == "0") & (kind == "n") & workbook.awaits_calculation
        )
        uncalculated = pl.col("is_formula") & no_result.fill_null(False)
        cells = cells.with_columns(
            number=pl.when(kind == "n", ~uncalculated).then(value.cast(pl.Float64, strict=False))
        )
        indexes = cells.select(pl.when(kind == "s").then(value).cast(pl.UInt32, strict=False)).to_series()
        if (indexes >= len(strings)).any():
            raise LookupError("shared string")
        inline = cells.select(pl.when(kind == "inlineStr").then("xml")).to_series()
        is_date = style.is_in(date_styles) & number.is_between(0, _LAST_SERIAL)
        width = style.replace_strict(padded_styles, default=None, return_dtype=pl.Int64)
        digits = pl.lit(as_text(cells["number"]))
        is_padded = (width > digits.str.len_bytes()) & (number >= 0) & (number == number.floor())
        text = (
            pl.when(uncalculated)
            .then(pl.lit(UNCALCULATED))
            .when(is_date)
            .then(_moments(pl.when(is_date).then(number), workbook.counts_from_1904).dt.to_string("%F %T%.f"))
            .when(is_padded)
            .then(digits.str.zfill(width))
            .when(kind == "b")
            .then(value.replace({"1": "true", "0": "false"}))
            .otherwise(
                pl.coalesce(
                    strings.gather(indexes), _string_content(inline), digits, _unescaped(cells["value"])
                )
            )
        )
        kinds = (
            pl.when(is_date)
            .then(pl.lit("date"))
            .when(number.is_not_null() & ~is_padded.fill_null(False))
            .then(pl.lit("number"))
            .when((kind == "b") & ~uncalculated)
            .then(pl.lit("boolean"))
            .otherwise(pl.lit("text"))
        )
        yield cells.select(
            pl.col(ROW).cast(pl.Int32),
            position=(pl.col("column") - 1).cast(pl.Int32),
            kind=kinds.cast(KINDS),
            text=text,
            number=pl.when(~is_date).then(number),
        ).filter(pl.col("text").str.contains(r"\S"))

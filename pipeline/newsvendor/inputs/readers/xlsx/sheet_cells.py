"""Reads the filled cells of a sheet straight from its XML, as a frame with one row for each cell.

Spreadsheet libraries give errors and uncalculated formulas as blanks, don't say which cells were text, and
allocate the whole rectangle up to the farthest cell. Each of those would be a misread or a crash here.
"""

import codecs
import html
import re
from collections.abc import Iterator

import polars as pl

from newsvendor.common.size_limits import MAX_CELL_LENGTH
from newsvendor.inputs.readers.conversion import UNCALCULATED
from newsvendor.inputs.readers.dates import from_serials
from newsvendor.inputs.readers.raw_table import cell_too_long
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.xlsx.workbook import NumberStyles, Workbook, column_number
from newsvendor.schemas.working_columns import ROW

_KINDS = pl.Enum(["text", "number", "date", "boolean"])

_LAST_SERIAL = 2_958_465  # 9999-12-31

_NS = r"(?:[A-Za-z0-9_]+:)?"  # an optional namespace prefix

_BLOCK_BYTES = 2**21
_CDATA = re.compile(r"<!\[CDATA\[(.*?)(?:\]\]>|\Z)", re.DOTALL)
_ENTITIES = {"&lt;": "<", "&gt;": ">", "&amp;": "&", "&quot;": '"', "&apos;": "'"}


def _attribute(name: str, value: str) -> pl.Expr:
    return pl.col("xml").str.extract(rf"""^<[^<>]*?\s{name}=["']{value}""")


def _fill_numbers(stated: pl.Expr, steps: pl.Expr, start: int) -> pl.Expr:
    """Fill in missing row or column numbers. The XML may omit one that directly follows the one before."""
    return (stated - steps).forward_fill().fill_null(start) + steps


def _with_addresses(xml: pl.Series, row: int, column: int) -> pl.DataFrame:
    """Add ROW and `column` to each row tag and cell. `row` and `column` are those of the preceding element."""
    frame = xml.to_frame().with_columns(
        is_row=pl.col("xml").str.contains(f"^<{_NS}row"),
        address=_attribute("r", "([A-Z]{0,3}[0-9]{1,9})"),
    )
    is_row = pl.col("is_row")
    address = pl.col("address")
    letters = frame["address"].str.strip_chars_end("0123456789")
    numbers = {text: column_number(text) for text in letters.drop_nulls().unique()}
    stated_row = address.str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").cast(pl.Int64)
    stated_column = pl.when(is_row).then(0).otherwise(letters.replace(numbers).cast(pl.Int64))
    return frame.with_columns(
        _fill_numbers(stated_row, is_row.cum_sum().cast(pl.Int64), row).alias(ROW),
        _fill_numbers(stated_column, pl.int_range(1, pl.len() + 1), column).alias("column"),
    )


def sheet_cells(workbook: Workbook, sheet: str) -> Iterator[pl.DataFrame]:
    """Yield frames of ROW, `position` (from 0), `kind`, `text`, `is_percentage` and any stored `number`."""
    strings = _shared_strings(workbook)
    styles = workbook.number_styles()
    row = column = 0
    pattern = rf"<{_NS}row(?:\s[^<>]*)?/?>|{_element_pattern('c')}"
    for xml in _elements(workbook, workbook.sheets[sheet], "(?:c|row)", pattern):
        addressed = _with_addresses(xml, row, column)
        row = addressed[ROW][-1]
        column = addressed["column"][-1]
        cells = addressed.filter(~pl.col("is_row"), ~pl.col("xml").str.ends_with("/>"))
        cells = _as_displayed(_with_stored_values(cells, strings, workbook), styles, workbook)
        yield cells.filter(pl.col("text").str.contains(r"\S"))


def _with_stored_values(cells: pl.DataFrame, strings: pl.Series, workbook: Workbook) -> pl.DataFrame:
    """Add what each cell stores: `type`, `style`, and `number` or else `text`."""
    cells = cells.with_columns(
        type=_attribute("t", "([a-zA-Z]+)").fill_null("n"),
        style=_attribute("s", "([0-9]{1,9})").cast(pl.Int64).fill_null(0),
        value=pl.col("xml").str.extract(rf"<{_NS}v(?:\s[^<>]*)?>([^<]+)"),
    )
    cell_type = pl.col("type")
    value = pl.col("value")
    indexes = cells.select(pl.when(cell_type == "s").then(value).cast(pl.UInt32, strict=False)).to_series()
    if (indexes >= len(strings)).any():
        raise LookupError("shared string")
    inline = cells.select(pl.when(cell_type == "inlineStr").then("xml")).to_series()
    # A formula whose result is empty text also has no value, but its type is text.
    no_result = value.is_null() & ~cell_type.is_in(["str", "inlineStr"])
    if workbook.needs_recalculation:
        no_result |= value.eq_missing("0") & (cell_type == "n")
    uncalculated = no_result & pl.col("xml").str.contains(rf"<{_NS}f[\s>/]")
    return cells.with_columns(
        type=pl.when(uncalculated).then(pl.lit("e")).otherwise(cell_type),
        number=pl.when(cell_type == "n", ~uncalculated).then(value.cast(pl.Float64, strict=False)),
        text=pl.when(uncalculated)
        .then(pl.lit(UNCALCULATED))
        .otherwise(pl.coalesce(strings.gather(indexes), _string_content(inline), _unescaped(cells["value"]))),
    )


def _as_displayed(cells: pl.DataFrame, styles: NumberStyles, workbook: Workbook) -> pl.DataFrame:
    """Return each cell as its owner sees it: a number may be a date, or a code with leading zeros."""
    style = pl.col("style")
    number = pl.col("number")
    digits = pl.lit(as_text(cells["number"]))
    width = style.replace_strict(styles.padded, default=0, return_dtype=pl.Int64)
    is_date = (style.is_in(styles.dates) & number.is_between(0, _LAST_SERIAL)).fill_null(False)
    is_padded = (width > digits.str.len_bytes()) & (number >= 0) & (number == number.floor())
    moment = from_serials(pl.when(is_date).then(number), workbook.counts_from_1904)
    cases = (
        (is_date, "date", moment.dt.to_string("%F %T%.f")),
        (is_padded, "text", digits.str.zfill(width)),
        (number.is_not_null(), "number", digits),
        (pl.col("type") == "b", "boolean", pl.col("text").replace({"1": "true", "0": "false"})),
        (pl.lit(True), "text", pl.col("text")),
    )
    return cells.select(
        pl.col(ROW).cast(pl.Int32),
        position=(pl.col("column") - 1).cast(pl.Int32),
        kind=pl.coalesce(pl.when(applies).then(pl.lit(kind, _KINDS)) for applies, kind, _ in cases),
        text=pl.coalesce(pl.when(applies).then(text) for applies, _, text in cases),
        number=pl.when(~is_date).then(number),
        is_percentage=style.is_in(styles.percentages),
    )


def _elements(workbook: Workbook, member: str, tag: str, pattern: str) -> Iterator[pl.Series]:
    """Yield the matches of `pattern` in an archive member, a block at a time. No block splits a `tag` element."""
    last_end = re.compile(rf"(?s).*(?:</{_NS}{tag}>|<{_NS}{tag}(?:\s[^<>]*)?/>)")
    rest = ""
    with workbook.archive.open(member) as file:
        encoding = "utf-16" if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8"
        file.seek(0)
        for block in codecs.iterdecode(iter(lambda: file.read(_BLOCK_BYTES), b""), encoding):
            text = rest + block
            end = match.end() if (match := last_end.match(text)) else 0
            whole = _CDATA.sub(lambda section: html.escape(section[1]), text[:end])
            found = pl.Series("xml", [whole]).str.extract_all(pattern).explode().drop_nulls()
            if len(found):
                yield found
            rest = text[end:]
            if len(rest) > _BLOCK_BYTES:
                opened = re.search(rf"<{_NS}{tag}[\s>]", rest)
                if opened and len(rest) - opened.start() > 64 * MAX_CELL_LENGTH:
                    raise cell_too_long(workbook.name)
                rest = rest[opened.start() if opened else -100 :]
    if not re.search(rf"</{_NS}(?:worksheet|sst)>\s*$|<{_NS}sst[^<>]*/>\s*$", rest):
        raise EOFError(member)


def _element_pattern(tag: str) -> str:
    return rf"<{_NS}{tag}(?:\s[^<>]*)?/>|<{_NS}{tag}(?:\s[^<>]*)?>(?s:.*?)</{_NS}{tag}>"


def _unescape(text: str) -> str:
    text = re.sub(r"&#?\w+;", lambda match: html.unescape(match[0]), text)
    text = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda match: chr(int(match[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _unescaped(texts: pl.Series) -> pl.Series:
    coded = texts.str.contains("&#|_x[0-9A-Fa-f]{4}_").arg_true()
    values = texts.str.replace_many(_ENTITIES)
    return values.scatter(coded, [_unescape(text) for text in texts.gather(coded)]) if len(coded) else values


def _string_content(xml: pl.Series) -> pl.Series:
    """Join the runs of each string, without the phonetic guides of Japanese text."""
    runs = xml.str.replace_all(_element_pattern("rPh"), "").str.extract_all(rf"<{_NS}t(?:\s[^<>]*[^/<>])?>[^<]*")
    return _unescaped(runs.list.join("").str.replace_all("<[^>]*>", ""))


def _shared_strings(workbook: Workbook) -> pl.Series:
    strings = [pl.Series(dtype=pl.String)]
    if "sharedStrings" in workbook.members:
        blocks = _elements(workbook, workbook.members["sharedStrings"], "si", _element_pattern("si"))
        strings += [_string_content(xml) for xml in blocks]
    return pl.concat(strings, rechunk=True)

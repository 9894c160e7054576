"""Splits delimited text into rows of cells.

The CSV readers of polars and Arrow lose line numbers, fill short lines with blanks, or let one stray quote
swallow the lines after it. Splitting with vectorised patterns keeps each fault on its own line.
`clean_cells` uses polars' faster parser, only for lines on which the two are sure to agree.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from newsvendor.common.size_limits import MAX_CELL_LENGTH, MAX_COLUMNS
from newsvendor.errors import InputError
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.raw_table import cell_too_long, row_numbers
from newsvendor.schemas.working_columns import ROW

MAX_LINE_LENGTH = 32 * MAX_CELL_LENGTH

# A fast parser takes whole lines and the first line's number. It returns a row for each line, an empty frame to skip
# the lines, or None to leave them to the slow parser.
FastPath = Callable[[bytes, int], pl.DataFrame | None]

_OPEN_QUOTED = r' *"(?:[^"]|"")*'
_QUOTED = rf'{_OPEN_QUOTED}" *'
UNCLOSED_CELL = f"^{_OPEN_QUOTED}$"

_NEWLINE, _SPACE, _QUOTE = b'\n "'
_SLICE_BYTES = 2**17  # masks of this size stay in the processor's cache
# Polars misreads text that starts with these: it drops a byte-order mark, and takes the others for zlib data.
_MISREAD_STARTS = (b"\xef\xbb\xbf", b"x\x01", b"x^", b"x\xda")


def escaped_delimiter(delimiter: str) -> str:
    return rf"\x{{{ord(delimiter):x}}}"


def filled_pattern(delimiter: str) -> str:
    """Return a pattern that matches every record but an empty one."""
    return rf'[^\s"{escaped_delimiter(delimiter)}]'


def _cell_pattern(delimiter: str) -> str:
    """Return the pattern of one cell. Quotes count only around a whole cell, so the one in `12" pipe` is text."""
    quoted = _QUOTED.replace(" *", "") if delimiter == " " else _QUOTED
    return rf"(?:{quoted}|[^{escaped_delimiter(delimiter)}\n]*)"


def _whole_records(text: str, delimiter: str, first_line: int, *, is_last: bool) -> tuple[pl.DataFrame, str]:
    """Return the records that end within the text, and the text that is left over."""
    end = text.rfind("\n") + 1
    text, rest = text[:end], text[end:]
    lines = pl.Series("text", [text]).str.split("\n").explode().head(-1)
    if '"' not in text or not (lines.str.count_matches('"', literal=True) % 2 == 1).any():
        return pl.DataFrame([row_numbers(first_line, len(lines)), lines]), rest

    cell = _cell_pattern(delimiter)
    separator = escaped_delimiter(delimiter)
    if not is_last:  # a quoted cell may go on in the next block
        cell = rf"(?:{_OPEN_QUOTED}\z|{cell})"
    pattern = rf"{cell}(?:{separator}{cell})*(?:\n|\z)"
    records = pl.Series("text", [text]).str.extract_all(pattern).explode()
    records = records.filter(records != "")
    if not is_last:
        # The last record may be cut short, so it is read again with the text that follows.
        records, rest = records.head(-1), records[-1] + rest
    heights = records.str.count_matches("\n", literal=True).cast(pl.Int64)
    starts = (heights.cum_sum() - heights + first_line).alias(ROW)
    return pl.DataFrame([starts, records.str.strip_suffix("\n")]), rest


def records(
    name: str, blocks: Iterable[bytes], delimiter: str, fast_path: FastPath | None = None
) -> Iterator[pl.DataFrame]:
    """Split blocks of text into records, and yield a frame for each block.

    A frame has ROW (the line on which a record starts) and `text`. If `fast_path` parses the block, its frame is
    yielded instead.
    """
    line = 1
    rest = ""
    for block in blocks:
        end = block.rfind(b"\n") + 1
        lines = b"".join((rest.encode(), memoryview(block)[:end]))
        if fast_path and end and (whole := fast_path(lines, line)) is not None:
            rest = block[end:].decode()
            line += whole.height or int(np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n")))
        else:
            text = rest + block.decode()
            whole, rest = _whole_records(text, delimiter, line, is_last=False)
            line += text.count("\n") - rest.count("\n")
        yield whole
        if len(rest) > MAX_LINE_LENGTH:
            raise _line_too_long(f"{name}, line {line}", rest, delimiter)
    # DOS programs end a file with Ctrl-Z.
    yield _whole_records(rest.rstrip("\x1a") + "\n", delimiter, line, is_last=True)[0]


def _line_too_long(where: str, text: str, delimiter: str) -> InputError:
    if "\n" in text or text.count(delimiter) < MAX_COLUMNS:
        return cell_too_long(where)
    return InputError(
        f"{where} is longer than the limit of {MAX_LINE_LENGTH:,} characters and {MAX_COLUMNS:,} columns. "
        "Check that the file has line ends."
    )


def split_cells(texts: pl.Series, delimiter: str) -> pl.Series:
    """Return each record as a list of cells, still with their quotes and padding."""
    if not texts.str.contains('"', literal=True).any():
        return texts.str.split(delimiter)
    pattern = _cell_pattern(delimiter) + escaped_delimiter(delimiter)
    cells = (texts + delimiter).str.extract_all(pattern)
    return cells.list.eval(pl.element().str.strip_suffix(delimiter))


def cell_values(cells: pl.Series) -> pl.Series:
    """Strip each cell of its quotes, or else of its padding. An empty cell becomes null."""
    values = cells.str.strip_chars()
    if values.str.contains('"', literal=True).any():
        inner = values.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        values = inner.zip_with(values.str.contains(f"^{_QUOTED}$").fill_null(False), values)
        values = _without_text_formula(values)
    return values.set(values == "", None)


def _without_text_formula(values: pl.Series) -> pl.Series:
    """Unwrap the formula ="007", which exports use to keep Excel from dropping zeros."""
    return values.str.replace(r'^="([^"]*)"$', "${1}") if values.str.starts_with('="').any() else values


def clean_cells(lines: bytes, delimiter: str, width: int) -> pl.DataFrame | None:
    """Parse UTF-8 lines with polars' fast parser, or return None if any line needs the slow one.

    Every line must be a non-empty record of exactly `width` well-formed cells.
    """
    if width < 2 or not delimiter.isascii() or delimiter in ' "\n':
        return None
    if b"\0" in lines or lines.startswith(_MISREAD_STARTS):
        return None
    height = 0
    has_quotes = b'"' in lines
    is_padded = not lines.isascii()
    for codes in _slices(lines):
        is_end = codes == _NEWLINE
        is_boundary = (codes == ord(delimiter)) | is_end
        if has_quotes and not _unmark_quoted_delimiters(codes, is_boundary):
            return None
        boundaries = np.flatnonzero(is_boundary)
        count = int(np.count_nonzero(is_end))
        if len(boundaries) != count * width or not is_end[boundaries[width - 1 :: width]].all():
            return None
        height += count
        is_padded = is_padded or _has_padding(codes, is_boundary)

    names = [raw_name(position) for position in range(width)]
    cells = pl.read_csv(
        lines,
        has_header=False,
        separator=delimiter,
        quote_char='"' if has_quotes else None,
        schema=dict.fromkeys(names, pl.String),
    )
    if cells.height != height:
        return None

    if is_padded:
        stripped = cells.select(pl.all().str.strip_chars())
        # Padding within quotes must be kept, which is left to the slow parser.
        if has_quotes and not stripped.equals(cells):
            return None
        cells = stripped
    if has_quotes and b'=""' in lines:
        cells = pl.DataFrame([_without_text_formula(column) for column in cells])
    if is_padded or has_quotes:
        cells = cells.select(pl.when(pl.col(name) != "").then(name) for name in names)
    if (has_quotes or cells[names[0]].has_nulls()) and _has_empty_row(cells, delimiter):
        return None
    return cells


def _slices(lines: bytes) -> Iterator[NDArray[np.uint8]]:
    """Yield the bytes in slices that each end where a line does."""
    codes = np.frombuffer(lines, np.uint8)
    start = 0
    while start < len(lines):
        end = lines.find(b"\n", start + _SLICE_BYTES) + 1 or len(lines)
        yield codes[start:end]
        start = end


def _unmark_quoted_delimiters(codes: NDArray[np.uint8], is_boundary: NDArray[np.bool_]) -> bool:
    """Clear `is_boundary` within quotes. Return whether all quotes enclose whole cells, each on one line."""
    is_quote = codes == _QUOTE
    is_inside = np.logical_xor.accumulate(is_quote)
    is_text = ~(is_boundary | is_quote)
    opens_late = (is_quote & is_inside)[1:] & is_text[:-1]
    closes_early = (is_quote & ~is_inside)[:-1] & is_text[1:]
    is_boundary &= ~is_inside
    return not (opens_late.any() or closes_early.any() or (is_inside & (codes == _NEWLINE)).any())


def _has_padding(codes: NDArray[np.uint8], is_boundary: NDArray[np.bool_]) -> bool:
    is_space = (codes <= _SPACE) > is_boundary
    return bool(is_space[0] or (is_space[1:] & is_boundary[:-1]).any() or (is_space[:-1] & is_boundary[1:]).any())


def _has_empty_row(cells: pl.DataFrame, delimiter: str) -> bool:
    for name in cells.columns:
        cells = cells.filter(~cells[name].str.contains(filled_pattern(delimiter)).fill_null(False))
        if cells.is_empty():
            return False
    return True

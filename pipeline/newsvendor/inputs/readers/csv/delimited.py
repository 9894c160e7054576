"""Reads CSV and its relatives: finds the delimiter and the header, and flags the lines that don't fit them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from newsvendor.common.size_limits import MAX_CELL_LENGTH, MAX_COLUMNS
from newsvendor.errors import InputError, NoColumnsError
from newsvendor.inputs.readers.csv.encoding import detect_encoding, text_blocks
from newsvendor.inputs.readers.csv.records import (
    UNCLOSED_CELL,
    cell_values,
    clean_cells,
    escaped_delimiter,
    filled_pattern,
    records,
    split_cells,
)
from newsvendor.inputs.readers.headers import HEADER_SEARCH_ROWS, Vocabulary, find_header, skipped_rows_notice
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.raw_table import (
    BATCH_CELLS,
    RawTable,
    cell_too_long,
    check_lengths,
    check_width,
    row_numbers,
)
from newsvendor.inputs.settings.sections import InputSettings
from newsvendor.schemas.working_columns import ROW, UNREADABLE

_SMALL_BLOCK = 2**14
_SMALL_BLOCKS = 3  # Asking for one batch parses up to two more: one to look for a totals row, and one read ahead.
_DELIMITERS = (",", ";", "\t", "|")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    header_line: int
    headers: tuple[str, ...]
    # The number of cells in most lines. It differs from the header's if only one of the two ends in a delimiter.
    usual_width: int
    notices: tuple[str, ...]


@dataclass(frozen=True)
class TextBatches:
    """The rows of a text file. Each block goes to polars' parser if it is clean, and to ours if not."""

    path: Path
    name: str
    encoding: str
    dialect: _Dialect

    def __call__(self, positions: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        return _read_ahead(self.filtered(positions))

    def filtered(
        self, positions: Sequence[int] | None, is_relevant: Callable[[bytes, str], bool] | None = None
    ) -> Iterator[pl.DataFrame]:
        """Yield batches of the columns at `positions`, skipping some blocks that the caller doesn't need.

        `is_relevant` takes a block's bytes and the delimiter, and the block may be skipped if it returns False. It is
        only given blocks with no quotes, so no cell contains the delimiter.
        """
        dialect = self.dialect
        name = self.name
        delimiter = dialect.delimiter
        width = len(dialect.headers)
        wanted = positions or range(width)

        def fast_path(lines: bytes, first_line: int) -> pl.DataFrame | None:
            if first_line <= dialect.header_line:
                return None
            if is_relevant and b'"' not in lines and not is_relevant(lines, delimiter):
                return pl.DataFrame()
            cells = clean_cells(lines, delimiter, width) if dialect.usual_width == width else None
            if cells is None:
                return None
            columns = [cells.to_series(position) for position in wanted]
            faults = pl.Series(UNREADABLE, dtype=pl.String).clear(cells.height)
            batch = pl.DataFrame([*columns, row_numbers(first_line, cells.height), faults])
            return check_lengths(name, batch, "line") if _may_hold_long_line(lines) else batch

        for block in records(name, _split_first_block(text_blocks(self.path, self.encoding)), delimiter, fast_path):
            if "text" in block.columns:
                body = _without_empty(_split_at_stray_quotes(block, dialect), delimiter)
                body = body.filter(pl.col(ROW) > dialect.header_line)
                for rows in body.iter_slices(BATCH_CELLS // width):
                    yield check_lengths(name, _raw_batch(rows, dialect, wanted), "line")
            else:
                yield from block.iter_slices(BATCH_CELLS // width)


def _may_hold_long_line(lines: bytes) -> bool:
    step = MAX_CELL_LENGTH // 2
    return any(lines.find(b"\n", start, start + step) < 0 for start in range(0, len(lines), step))


def _split_first_block(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the blocks, with a few small pieces cut off the start of the first.

    The block with the header always takes the slow parser, and some callers want only a sample.
    """
    first = next(blocks)
    start = 0
    for _ in range(_SMALL_BLOCKS):
        if end := first.find(b"\n", start + _SMALL_BLOCK) + 1:
            yield first[start:end]
            start = end
    yield first[start:]
    yield from blocks


def _read_ahead(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Read the next batch in a thread while the caller works on this one."""
    with ThreadPoolExecutor(1) as reader:
        pending = reader.submit(next, batches, None)
        while (batch := pending.result()) is not None:
            pending = reader.submit(next, batches, None)
            yield batch


def read_delimited(path: Path, name: str, vocabulary: Vocabulary, settings: InputSettings) -> RawTable:
    encoding, notices = detect_encoding(path, settings.encoding)
    dialect = _detect_dialect(name, next(text_blocks(path, encoding)).decode(), vocabulary, settings.delimiter)
    batches = TextBatches(path, name, encoding, dialect)
    return RawTable(
        name,
        dialect.headers,
        (pl.String(),) * len(dialect.headers),
        batches,
        has_rows=next(batches.filtered([0]), None) is not None,
        row_word="line",
        is_report=True,
        assumes_decimal_point=dialect.delimiter == ",",
        notices=notices + dialect.notices,
    )


def _without_empty(block: pl.DataFrame, delimiter: str) -> pl.DataFrame:
    return block.filter(pl.col("text").str.contains(filled_pattern(delimiter)))


def _split_at_stray_quotes(block: pl.DataFrame, dialect: _Dialect) -> pl.DataFrame:
    """Split a record of several lines back into single lines, if each looks like a row.

    Two stray quotes would otherwise join all the lines between them into one record.
    """
    if not block["text"].str.contains("\n", literal=True).any():
        return block
    lines = pl.col("text").str.split("\n")
    line = pl.element()
    widths = lines.list.eval(line.filter(line.str.contains(filled_pattern(dialect.delimiter))))
    widths = widths.list.eval(line.str.count_matches(dialect.delimiter, literal=True) + 1)
    like_rows = (
        (pl.col(ROW) > dialect.header_line)
        & (pl.min_horizontal(widths.list.first(), widths.list.last()) >= dialect.usual_width)
        & (widths.list.count_matches(dialect.usual_width) > widths.list.len() / 2)
    )
    split = block.with_columns(text=pl.when(like_rows).then(lines).otherwise(pl.concat_list("text"))).explode("text")
    return split.with_columns(pl.col(ROW) + pl.int_range(pl.len()).over(ROW))


def _filled_width(cells: Sequence[str]) -> int:
    return max((position + 1 for position, cell in enumerate(cells) if cell), default=0)


def _first_rows(name: str, start: str, delimiter: str) -> tuple[list[int], list[list[str]]]:
    block = _without_empty(pl.concat(records(name, [start.encode()], delimiter)), delimiter).head(HEADER_SEARCH_ROWS)
    cells = split_cells(block["text"], delimiter).list.head(MAX_COLUMNS + 1)
    values = iter(cell_values(cells.explode()).fill_null(""))
    return block[ROW].to_list(), [[next(values) for _ in range(width)] for width in cells.list.len()]


def _detect_dialect(name: str, start: str, vocabulary: Vocabulary, setting: str | None) -> _Dialect:
    """Find the header, and the delimiter under which it names the most of our columns."""
    candidates: tuple[str, ...] = (setting,) if setting else _DELIMITERS
    if declared := _DECLARED_DELIMITER.match(start):
        candidates = (declared[1],)
        start = "\n" + start[declared.end() :]
    start = "\n".join(start.split("\n", 100 * HEADER_SEARCH_ROWS)[: 100 * HEADER_SEARCH_ROWS])
    attempts = []
    for delimiter in candidates:
        lines, rows = _first_rows(name, start, delimiter)
        if not rows:
            raise InputError(f"{name} is empty. Export it again, with a header row.")
        header = find_header(rows, vocabulary)
        attempts.append((vocabulary.header_score(rows[header]), delimiter, lines[header], rows, header))
    _, delimiter, line, rows, header = max(attempts, key=lambda attempt: attempt[0])

    headers = tuple(rows[header])
    check_width(name, len(headers))
    if max(map(len, headers)) > MAX_CELL_LENGTH:
        raise cell_too_long(f"{name}, line {line}")
    if len(headers) == 1 and not vocabulary.meaning(headers[0]):
        raise NoColumnsError(
            f"{name}, line {line}: no delimiter splits '{headers[0][:60]}' into columns. "
            'Name it in newsvendor.toml under [input], as in delimiter = ";".'
        )
    body = rows[header + 1 :]
    widths = Counter(len(row) for row in body if _filled_width(row) <= _filled_width(headers) <= len(row))
    usual = next((width for width, count in widths.items() if count > len(body) / 2), len(headers))
    return _Dialect(delimiter, line, headers, usual, skipped_rows_notice(name, rows, header))


def _raw_batch(block: pl.DataFrame, dialect: _Dialect, positions: Sequence[int]) -> pl.DataFrame:
    cells = split_cells(block["text"], dialect.delimiter)
    # All the wanted columns are processed as one long series, so a wide file takes no more calls than a narrow one.
    widths = cells.list.len().to_numpy().astype(np.int64)
    wanted = np.array(positions)[:, None]
    indexes = pl.Series((widths.cumsum() - widths + wanted).ravel()).set(pl.Series((wanted >= widths).ravel()), None)
    values = cell_values(cells.explode().gather(indexes))
    columns = {
        raw_name(position): values.slice(index * block.height, block.height) for index, position in enumerate(positions)
    }
    return pl.DataFrame({**columns, ROW: block[ROW], UNREADABLE: _line_faults(block["text"], cells, dialect)})


def _line_faults(texts: pl.Series, cells: pl.Series, dialect: _Dialect) -> pl.Series:
    """Return, for each line, why its cells may be under the wrong headers, or null if it is sound."""
    text = pl.col("text")
    width = pl.col("cells").list.len()
    separator = escaped_delimiter(dialect.delimiter)
    header_width = len(dialect.headers)
    named_width = _filled_width(dialect.headers)
    # If only this line ends in an extra delimiter, its cells may have shifted right, so it doesn't fit.
    fits = width == dialect.usual_width
    if dialect.usual_width > header_width:
        fits &= text.str.contains(rf'(?:{separator} *(?:"")?){{{dialect.usual_width - header_width}}}$')
    if dialect.usual_width > named_width:
        fits |= (width == named_width) & ~text.str.contains(rf"{separator} *$")

    shown = pl.lit(" The line reads: ") + text.str.head(200)
    ragged = pl.format(
        f"The line has {{}} cells where {dialect.usual_width} are expected. "
        "Add the missing delimiters, or put quotes around a cell that holds one.",
        width,
    )
    unclosed = pl.lit(False)
    if texts.str.contains('"', literal=True).any():
        unclosed = pl.col("cells").list.eval(pl.element().str.contains(UNCLOSED_CELL)).list.any()
    faults = (
        pl.when(text.str.contains("\0", literal=True))
        .then(pl.lit("The line holds zero bytes, so the file is damaged. Export it again."))
        .when(unclosed)
        .then(pl.lit("A quote opens a cell and is not closed on this line. Close or delete it.") + shown)
        .when(~fits)
        .then(ragged + shown)
    )
    return pl.DataFrame({"text": texts, "cells": cells}).select(faults).to_series()

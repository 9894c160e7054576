"""Reads a sheet's cells as a table, and warns of cells that don't store what their owner meant."""

from collections.abc import Iterator, Sequence

import polars as pl

from newsvendor.errors import InputError
from newsvendor.inputs.readers.dates import SERIAL_DAYS
from newsvendor.inputs.readers.formats import TableFile
from newsvendor.inputs.readers.headers import HEADER_SEARCH_ROWS, Vocabulary, find_header, skipped_rows_notice
from newsvendor.inputs.readers.layout import raw_name, stored_number_name
from newsvendor.inputs.readers.raw_table import BATCH_CELLS, RawTable, check_lengths, check_width
from newsvendor.inputs.readers.stored_types import SPREADSHEET_DIGITS_LIMIT, blanks
from newsvendor.inputs.readers.xlsx.sheet_cells import sheet_cells
from newsvendor.inputs.readers.xlsx.workbook import Workbook, open_workbook
from newsvendor.schemas.working_columns import ROW, UNREADABLE

_DAYS_FROM_1900_TO_1904 = 1462

_MONTHS = 12


def read_sheet(source: TableFile, vocabulary: Vocabulary) -> RawTable:
    """Read a table from its sheet. If several sheets could hold it, take the one that has our headers."""
    with open_workbook(source.files[0]) as workbook:
        tables = [_read_one_sheet(workbook, sheet, vocabulary) for sheet in source.sheets]
    found = [table for table in tables if table is not None]
    if len(source.sheets) > 1:
        named = [(vocabulary.header_score(table.headers)[0], table) for table in found]
        # A wide history names only one of our columns.
        least = 1 if source.table == "history" and all(count < 2 for count, _ in named) else 2
        found = [table for count, table in named if count >= least]
        if len(found) != 1:
            raise InputError(
                f"{source.name} has no sheet named {source.table}, and it could be any of "
                f"{', '.join(source.sheets)}. Name each sheet after the table that it holds."
            )
    if not found:
        raise InputError(f"{source.name} is empty. Give it a header row, or delete it.")
    return found[0]


def _read_one_sheet(workbook: Workbook, sheet: str, vocabulary: Vocabulary) -> RawTable | None:
    """Return the sheet's table, or None if it is empty.

    Only filled cells are held in memory, so a stray note far from the table costs little.
    """
    name = f"{workbook.name}, sheet {sheet}"
    blocks = [check_lengths(name, block) for block in sheet_cells(workbook, sheet)]
    if not any(block.height for block in blocks):
        return None
    cells = pl.concat(blocks, rechunk=False)

    first_rows = cells[ROW].unique().sort().head(HEADER_SEARCH_ROWS)
    merges = workbook.merges(sheet)
    top = _top_cells(cells, merges, first_rows)
    lines = top.group_by(ROW).agg("position", "text").sort(ROW)
    rows = lines["text"].to_list()
    header = find_header(rows, vocabulary)
    header_row, header_positions, headers = lines.row(header)
    header_cells = top.filter(pl.col(ROW) == header_row)
    check_width(name, len(headers))

    body = cells.filter(pl.col(ROW) > header_row, pl.col("position").is_in(header_positions))
    if workbook.counts_from_1904:
        named = zip(header_positions, headers, strict=True)
        dates = [position for position, text in named if vocabulary.meaning(text) == "date"]
        body = _serials_from_1900(body, dates)
        if vocabulary.table.name == "history" and not dates:  # so its dates may be the headers
            headers = _serials_from_1900(header_cells, header_positions)["text"].to_list()
    row_numbers = body[ROW].unique().sort()
    filled = body.partition_by("position", as_dict=True)
    notices = [*skipped_rows_notice(name, rows, header)]
    notices += _swapped_dates_notices(name, "among the headers", header_cells)
    columns = []
    for position, text in zip(header_positions, headers, strict=True):
        column = filled.get((position,), body.clear())
        notices += _column_notices(name, text, column, vocabulary)
        columns.append(_typed(_unmerged(column, merges.get(position, []), row_numbers)))

    def batches(positions: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        for wanted in row_numbers.to_frame().iter_slices(BATCH_CELLS // len(headers)):
            raw = {}
            for position in positions or range(len(headers)):
                found = _cells_in_rows(columns[position], wanted[ROW])
                raw[raw_name(position)] = found["value"]
                if "number" in found:
                    raw[stored_number_name(raw_name(position))] = found["number"]
            raw |= {ROW: wanted[ROW].cast(pl.Int64), UNREADABLE: blanks(pl.String, wanted.height)}
            yield pl.DataFrame(raw)

    return RawTable(
        name,
        tuple(headers),
        tuple(column.schema["value"] for column in columns),
        batches,
        has_rows=not body.is_empty(),
        is_report=True,
        from_workbook=True,
        notices=tuple(notices),
    )


def _top_cells(cells: pl.DataFrame, merges: dict[int, list[tuple[int, int]]], rows: pl.Series) -> pl.DataFrame:
    """Return the cells of the rows that may be the header. A cell merged over two rows is in both."""
    top = cells.filter(pl.col(ROW) <= rows[-1])
    if not merges:
        return top
    columns = top.partition_by("position", as_dict=True).items()
    unmerged = (_unmerged(column, merges.get(position, []), rows) for (position,), column in columns)
    return pl.concat(unmerged).sort("position")


def _serials_from_1900(cells: pl.DataFrame, positions: list[int]) -> pl.DataFrame:
    """Shift dates that lost their format from the 1904 date system to the usual one."""
    number = pl.col("number")
    shifted = number + _DAYS_FROM_1900_TO_1904
    is_serial = pl.col("position").is_in(positions) & number.is_between(0, SERIAL_DAYS[1])
    return cells.with_columns(
        number=pl.when(is_serial).then(shifted).otherwise(number),
        text=pl.when(is_serial).then(shifted.cast(pl.String)).otherwise("text"),
    )


def _unmerged(cells: pl.DataFrame, merges: list[tuple[int, int]], rows: pl.Series) -> pl.DataFrame:
    """Copy a merged cell, which is stored only in its first row, to every row that it covers."""
    if not merges:
        return cells
    spans = pl.DataFrame(sorted(merges), {"first": pl.Int32, "last": pl.Int32}, orient="row")
    covered = rows.to_frame().join_asof(spans, left_on=ROW, right_on="first")
    covered = covered.filter(pl.col(ROW) <= pl.col("last"), pl.col(ROW) > pl.col("first"))
    copies = covered.join(cells, left_on="first", right_on=ROW).select(cells.columns)
    return pl.concat([cells.join(covered, on=ROW, how="anti"), copies])


def _typed(cells: pl.DataFrame) -> pl.DataFrame:
    """Give a column's cells one type, and return ROW and `value`.

    Cells of mixed kinds become text. Any numbers among them are also kept in a `number` column.
    """
    kinds = cells["kind"].unique().to_list()
    if kinds == ["number"]:
        values = cells["number"]
        # Longer numbers have lost digits. They stay floats, so that the parser of keys can reject them.
        if ((values == values.floor()) & (values.abs() < SPREADSHEET_DIGITS_LIMIT)).all():
            values = values.cast(pl.Int64)
    elif kinds == ["date"]:
        values = cells["text"].str.to_datetime("%F %T%.f", time_unit="us")
        if (values == values.dt.truncate("1d")).all():
            values = values.dt.date()
    elif kinds == ["boolean"]:
        values = cells["text"] == "true"
    elif cells["number"].is_not_null().any():
        return cells.select(ROW, "number", value="text")
    else:
        values = cells["text"]
    return cells.select(ROW, value=values)


def _cells_in_rows(cells: pl.DataFrame, rows: pl.Series) -> dict[str, pl.Series]:
    """Return the column's cells in these rows, with nulls where it has none."""
    within = cells.filter(pl.col(ROW).is_between(rows[0], rows[-1]))
    if within.is_empty():
        return {name: blanks(dtype, len(rows)) for name, dtype in cells.schema.items()}
    found = rows.to_frame().join(within.unique(ROW, keep="last"), on=ROW, how="left", maintain_order="left")
    return found.to_dict()


def _swapped_dates_notices(name: str, where: str, cells: pl.DataFrame) -> list[str]:
    """Warn if the spreadsheet seems to have swapped day and month when it imported the dates.

    One that expects the month first misreads 05/03/2024 as 3 May, and leaves 25/03/2024 as text.
    """
    dates = cells.filter(pl.col("kind") == "date")["text"].str.head(10).str.to_date("%F")
    if not (dates.dt.day() <= _MONTHS).all() or not (dates.dt.day() != dates.dt.month()).any():
        return []
    texts = cells.filter(pl.col("kind") == "text")["text"]
    fields = texts.str.extract_groups(r"^\s*([0-9]{1,2})[-/.]([0-9]{1,2})[-/.][0-9]{2}").struct.unnest()
    larger = fields.drop_nulls().cast(pl.Int64).max_horizontal()
    if larger.is_empty() or (larger <= _MONTHS).any():
        return []
    return [
        f"{name}: {where}, the dates up to the 12th are date cells and the later ones are text. The spreadsheet has "
        "probably swapped day and month in the date cells, which were read as they stand. Check them, and if so "
        "use the file that the workbook was made from."
    ]


def _column_notices(name: str, header: str, cells: pl.DataFrame, vocabulary: Vocabulary) -> list[str]:
    column = vocabulary.meaning(header)
    if column == "date":
        return _swapped_dates_notices(name, f"under '{header}'", cells)
    if column is None or column in vocabulary.table.shares or vocabulary.table.dtypes[column] != pl.Float64:
        return []
    percentages = cells.filter(pl.col("is_percentage"), pl.col("number") != 0)
    return [
        f"{name}, row {row}: '{header}' shows {100 * number:g}% and was read as {number:g}, not as a share of "
        f"another column. If you meant a share, give {column} as an amount."
        for row, number in percentages.select(ROW, "number").head(1).iter_rows()
    ]

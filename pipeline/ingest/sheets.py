"""A sheet's cells as a table."""

from collections.abc import Iterator, Sequence

import polars as pl

from newsvendor.errors import InputError
from newsvendor.ingest.discovery import Source
from newsvendor.ingest.headers import HEADER_SEARCH_ROWS, Vocabulary, find_header, skipped_rows_notice
from newsvendor.ingest.layout import raw_name, stored_number_name
from newsvendor.ingest.raw_table import BATCH_CELLS, RawTable, check_cell_lengths, check_width
from newsvendor.ingest.sheet_cells import sheet_cells
from newsvendor.ingest.stored_types import blanks
from newsvendor.ingest.workbook import open_workbook
from newsvendor.schemas.table import ROW


def read_sheet(source: Source, vocabulary: Vocabulary) -> RawTable:
    """Only filled cells are held, and only those under a header are read, so a far-away note costs nothing."""
    name = source.name
    with open_workbook(source.files[0]) as workbook:
        blocks = []
        for block in sheet_cells(workbook, str(source.sheet)):
            check_width(name, block["position"].n_unique())
            blocks.append(check_cell_lengths(name, block))
    if not any(block.height for block in blocks):
        raise InputError(f"{name} is empty. Give it a header row, or delete it.")
    cells = pl.concat(blocks)

    first_rows = cells[ROW].unique().sort().head(HEADER_SEARCH_ROWS)
    top = cells.filter(pl.col(ROW) <= first_rows[-1]).group_by(ROW).agg("position", "text").sort(ROW)
    rows = top["text"].to_list()
    header = find_header(rows, vocabulary)
    header_row, places, headers = top.row(header)
    check_width(name, len(headers))

    body = cells.filter(pl.col(ROW) > header_row, pl.col("position").is_in(places))
    row_numbers = body[ROW].unique().sort()
    filled = body.partition_by("position", as_dict=True)
    columns = [_typed(filled.get((place,), body.clear())) for place in places]

    def batches(positions: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        for wanted in row_numbers.to_frame().iter_slices(BATCH_CELLS // len(headers)):
            raw = {}
            for position in positions or range(len(headers)):
                spread = _spread(columns[position], wanted[ROW])
                raw[raw_name(position)] = spread["value"]
                if "number" in spread:
                    raw[stored_number_name(raw_name(position))] = spread["number"]
            yield pl.DataFrame({**raw, ROW: wanted[ROW].cast(pl.Int64)})

    return RawTable(
        name,
        tuple(headers),
        tuple(column.schema["value"] for column in columns),
        batches,
        has_rows=not body.is_empty(),
        from_workbook=True,
        notices=skipped_rows_notice(name, rows, header),
    )


def _typed(cells: pl.DataFrame) -> pl.DataFrame:
    """ROW and `value`: in the cells' own type if they share one, else as text with `number` beside it."""
    kinds = cells["kind"].unique().to_list()
    if kinds == ["number"]:
        values = cells["number"]
        # Longer numbers have lost digits, which a key's reader can tell only from a float.
        if ((values == values.floor()) & (values.abs() < 1e15)).all():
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


def _spread(cells: pl.DataFrame, rows: pl.Series) -> dict[str, pl.Series]:
    """The column's cells in these rows, with nulls where it has none."""
    within = cells.filter(pl.col(ROW).is_between(rows[0], rows[-1]))
    if within.is_empty():
        return {name: blanks(dtype, len(rows)) for name, dtype in cells.schema.items()}
    return rows.to_frame().join(within, on=ROW, how="left", maintain_order="left").to_dict()

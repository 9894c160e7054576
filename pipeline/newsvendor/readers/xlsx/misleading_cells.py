"""Notices for cells that a spreadsheet stores as something else than their owner meant."""

import polars as pl

from newsvendor.readers.headers import Vocabulary
from newsvendor.schemas.working_columns import ROW

_MONTHS = 12


def swapped_dates_notices(name: str, place: str, cells: pl.DataFrame) -> list[str]:
    """A spreadsheet that expects the other order misreads 05/03/2024, and leaves 25/03/2024 as text."""
    dates = cells.filter(pl.col("kind") == "date")["text"].str.head(10).str.to_date("%F")
    if not (dates.dt.day() <= _MONTHS).all() or not (dates.dt.day() != dates.dt.month()).any():
        return []
    texts = cells.filter(pl.col("kind") == "text")["text"]
    parts = texts.str.extract_groups(r"^\s*([0-9]{1,2})[-/.]([0-9]{1,2})[-/.][0-9]{2}").struct.unnest()
    larger = parts.drop_nulls().cast(pl.Int64).max_horizontal()
    if larger.is_empty() or (larger <= _MONTHS).any():
        return []
    return [
        f"{name}: {place}, the dates up to the 12th are date cells and the later ones are text. The spreadsheet has "
        "probably swapped day and month in the date cells, which were read as they stand. Check them, and if so "
        "use the file that the workbook was made from."
    ]


def column_notices(name: str, header: str, cells: pl.DataFrame, vocabulary: Vocabulary) -> list[str]:
    column = vocabulary.meaning(header)
    if column == "date":
        return swapped_dates_notices(name, f"under '{header}'", cells)
    if column is None or column in vocabulary.table.shares or vocabulary.table.dtypes[column] != pl.Float64:
        return []
    percentages = cells.filter(pl.col("is_percentage"), pl.col("number") != 0)
    return [
        f"{name}, row {row}: '{header}' shows {100 * number:g}% and was read as {number:g}, not as a share of "
        f"another column. If you meant a share, give {column} as an amount."
        for row, number in percentages.select(ROW, "number").head(1).iter_rows()
    ]

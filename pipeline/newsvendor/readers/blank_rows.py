"""Rows that say nothing to us, such as those that a web shop adds for each further image."""

from collections.abc import Collection

import polars as pl

from newsvendor.readers.cells import blank_cells
from newsvendor.readers.layout import Layout, raw_name
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import UNREADABLE


def without_blank_rows(batch: pl.DataFrame, layout: Layout, also_read: Collection[int] = ()) -> pl.DataFrame:
    """Drops the rows that are blank in all our columns and at the positions `also_read`. A broken line stays."""
    keys = {raw_name(position) for name, position in layout.mapped if name in KEY}
    positions = [*(position for _, position in layout.mapped), *(position for _, position in layout.quantiles)]
    columns = [batch[raw_name(position)] for position in (*positions, *also_read)]
    if not columns or any(cells.dtype != pl.String and not cells.has_nulls() for cells in columns):
        return batch
    # The fullest column first, since each further one is looked at only in the rows that are still in doubt.
    first, *others = sorted(columns, key=lambda cells: (cells.null_count(), cells.name not in keys))
    # One comparison finds the keys that may be blank: those that sort before every visible character.
    is_text_key = first.name in keys and first.dtype == pl.String
    rows = ((first < "!").fill_null(True) if is_text_key else blank_cells(first)).arg_true()
    for cells in (first, *others) if len(rows) else ():
        rows = rows.filter(blank_cells(cells.gather(rows), is_key=cells.name in keys))
    if UNREADABLE in batch:
        rows = rows.filter(batch[UNREADABLE].gather(rows).is_null())
    if rows.is_empty():
        return batch
    return batch.filter(pl.repeat(True, batch.height, eager=True).scatter(rows, False))

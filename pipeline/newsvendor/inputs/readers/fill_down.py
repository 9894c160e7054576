"""Fills the blanks of some columns with the value above them, across the batches of a table."""

from collections.abc import Sequence

import polars as pl

from newsvendor.inputs.readers.conversion import blank_cells
from newsvendor.inputs.readers.layout import raw_name, stored_number_name


class FillDown:
    def __init__(self, positions: Sequence[int]) -> None:
        self._names = [raw_name(position) for position in positions]
        self._above: pl.DataFrame | None = None

    def applied(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Return the batch filled. Batches must come in order."""
        if not self._names:
            return batch
        lines = batch if self._above is None else pl.concat([self._above, batch], how="diagonal_relaxed")
        for name in self._names:
            source = pl.when(~blank_cells(lines[name], is_key=True)).then(pl.int_range(pl.len())).forward_fill()
            lines = lines.with_columns(
                pl.col(each).gather(source) for each in (name, stored_number_name(name)) if each in lines
            )
        self._above = lines.tail(1)
        return lines.tail(batch.height)

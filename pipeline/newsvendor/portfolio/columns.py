"""Some rows of a frame, read as NumPy arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from newsvendor.arrays import Floats, Ints, spread_out
from newsvendor.schemas.inputs import SKUS
from newsvendor.side_tables.points import flat


def numbers(frame: pl.DataFrame, name: str, blank: float = np.nan) -> Floats:
    """A column with its default, or else `blank`, in place of nulls."""
    column, default = frame[name], float(SKUS.defaults.get(name, blank))
    if column.null_count() == frame.height:
        return np.full(frame.height, default)
    values = column.to_numpy()
    return np.where(column.is_null().to_numpy(), default, values) if column.has_nulls() else values


@dataclass(frozen=True)
class Columns:
    """A portfolio has dozens of groups, so each column leaves polars once and is shared among them."""

    frame: pl.DataFrame
    rows: Ints | None = None  # None for all
    _read: dict[tuple[str, float], Floats] = field(default_factory=dict)
    _flat: dict[str, tuple[Floats, Ints, Ints]] = field(default_factory=dict)

    def at(self, rows: Ints) -> Columns:
        """These of its rows."""
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def numbers(self, name: str, blank: float = 0.0) -> Floats:
        if (name, blank) not in self._read:
            self._read[name, blank] = numbers(self.frame, name, blank)
        values = self._read[name, blank]
        return values if self.rows is None else values[self.rows]

    def padded(self, name: str, padding: float) -> Floats:
        """A column of lists as a matrix that is as wide as the longest of these rows."""
        if name not in self._flat:
            counts = self.frame[name].list.len().fill_null(0).to_numpy().astype(np.int64)
            self._flat[name] = flat(self.frame[name]), np.cumsum(counts) - counts, counts
        values, starts, counts = self._flat[name]
        starts, counts = (starts, counts) if self.rows is None else (starts[self.rows], counts[self.rows])
        matrix, (rows, places) = np.full((len(counts), counts.max()), padding, dtype=np.float64), spread_out(counts)
        matrix[rows, places] = values[starts[rows] + places]
        return matrix

    def lists(self, *names: str) -> pl.DataFrame:
        return pl.DataFrame([self.frame[name] if self.rows is None else self.frame[name][self.rows] for name in names])

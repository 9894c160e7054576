"""Reads some rows of a portfolio as NumPy arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.planning.portfolio.portfolio import Lines, Portfolio
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.working_columns import WORKING_PREFIX


def numbers(frame: pl.DataFrame, name: str, blank: float = np.nan) -> Floats:
    """Return a column as an array, with its default, or else `blank`, in place of nulls.

    A working column may be absent.
    """
    default = float(SKUS.defaults.get(name, blank))
    if (name.startswith(WORKING_PREFIX) and name not in frame) or frame[name].null_count() == frame.height:
        return np.full(frame.height, default)
    column = frame[name]
    values = column.to_numpy()
    return np.where(column.is_null().to_numpy(), default, values) if column.has_nulls() else values


@dataclass(frozen=True)
class Columns:
    """Some rows of a portfolio. Each column is converted to NumPy once, and shared among all the batches."""

    portfolio: Portfolio
    rows: Ints | None = None  # None for all
    _read: dict[tuple[str, float], Floats] = field(default_factory=dict)

    def at(self, rows: Ints) -> Columns:
        """Return a subset of these rows. `rows` indexes this selection, not the whole portfolio."""
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def numbers(self, name: str, blank: float = 0.0) -> Floats:
        if (name, blank) not in self._read:
            self._read[name, blank] = numbers(self.portfolio.rows, name, blank)
        values = self._read[name, blank]
        return values if self.rows is None else values[self.rows]

    def lines(self, kind: type[Lines]) -> Lines:
        """Return these rows' lines of a kind that the portfolio has."""
        lines = self.portfolio.get(kind)
        assert lines is not None
        return lines if self.rows is None else lines.of_rows(self.rows)

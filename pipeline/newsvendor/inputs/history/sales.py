"""Sales lines summed into a matrix of SKUs by periods."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.closures import MOST_MISSING
from newsvendor.inputs.history.periods import first_day, period_number
from newsvendor.schemas.working_columns import OWNER

DAY = pl.col("date").dt.date().cast(pl.Int64)
# A SKU was launched mid-period if so many days with no line before its first are less likely than this.
_LAUNCH_CHANCE = 0.05


@dataclass(frozen=True)
class Sales(RowArrays):
    owner: Ints  # the SKU's row
    site: Ints  # its location, in the calendar
    units: Floats  # NaN where unknown
    sold_out: Flags

    @classmethod
    def of(cls, lines: pl.DataFrame, sites: Ints, calendar: Calendar, missing: str) -> Sales:
        """Sum the lines into one row for each OWNER that has any. `sites` is indexed by OWNER."""
        owners = lines[OWNER].to_numpy()
        has_lines = np.bincount(owners) > 0
        owner = np.flatnonzero(has_lines)
        rows = (np.cumsum(has_lines) - 1)[owners]
        numbers = period_number(lines.select(DAY).to_series().to_numpy(), calendar.period)
        # Lines of a period that was left out land in one more column, which is dropped.
        shape = len(owner), len(calendar.numbers) + 1
        cells = rows * shape[1] + columns_of(numbers, calendar.numbers)

        def summed(values: Floats | None) -> Floats:
            totals = np.bincount(cells, values, shape[0] * shape[1]).astype(np.float64, copy=False)
            return totals.reshape(shape)[:, :-1]

        first = np.full(len(owner), np.iinfo(np.int64).max)
        np.minimum.at(first, rows, numbers)
        known = calendar.numbers >= first[:, None] if missing == "zero" else summed(None) > 0
        known &= calendar.trading[sites[owner]]
        if calendar.assumptions.is_finer:
            partial = _launched_late(lines, calendar) & (known.sum(axis=1) > 1)
            known &= ~partial[:, None] | (calendar.numbers > first[:, None])
        # A blank quantity is NaN here, which makes its whole period unknown.
        units = np.where(known, np.maximum(summed(lines["quantity"].to_numpy()), 0), np.nan)
        sold_out = np.zeros(shape, dtype=bool)
        sold_out.ravel()[cells[lines["sold_out"].fill_null(False).to_numpy()]] = True
        return cls(owner, sites[owner], units, sold_out[:, :-1])

    def in_periods(self, indexes: Ints) -> Sales:
        return replace(self, units=self.units[:, indexes], sold_out=self.sold_out[:, indexes])

    @property
    def have_fractions(self) -> Flags:
        return np.asarray((np.abs(self.units - np.rint(self.units)) > 1e-9).any(axis=1))

    @property
    def periods_known(self) -> Ints:
        counts: Ints = (~np.isnan(self.units)).sum(axis=1)
        return counts


def columns_of(numbers: Ints, known: Ints) -> Ints:
    """Return the index of each period number among the ascending `known` ones, or `len(known)` if it is absent."""
    if not len(known):
        return np.zeros_like(numbers)
    # The table has a spare entry at each end, for all the numbers that are out of range.
    table = np.full(known[-1] - known[0] + 3, len(known))
    table[known - known[0] + 1] = np.arange(len(known))
    return table.take(numbers - int(known[0]) + 1, mode="clip")


def _launched_late(lines: pl.DataFrame, calendar: Calendar) -> Flags:
    """Flag the SKUs that were launched partway through a period, in ascending order of OWNER.

    Such a SKU's first line comes well into the period, and it sells too often for that wait to be chance.
    """
    days = lines.select(OWNER, day=DAY).group_by(OWNER).agg(pl.col("day").min(), count=pl.col("day").n_unique())
    day, count = days.sort(OWNER).select("day", "count").cast(pl.Int64).to_numpy().T
    number = period_number(day, calendar.period)
    start, stop, end = (
        first_day(each, calendar.period) for each in (number, number + 1, np.array(calendar.next_number))
    )
    idle = np.clip(1 - (count - 1) / np.maximum(end - day, 1), 0, 1)
    late: Flags = (day - start > MOST_MISSING * (stop - start)) & (idle ** (day - start) < _LAUNCH_CHANCE)
    return late

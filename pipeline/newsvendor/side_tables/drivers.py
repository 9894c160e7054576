"""Reads the columns that `[history] drivers` names, and lays them out by period and SKU."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from newsvendor.arrays import Floats, Ints
from newsvendor.errors import InputError
from newsvendor.history.drivers import Driver
from newsvendor.history.periods import period_number
from newsvendor.history.sales import DAY, columns_of
from newsvendor.readers.conversion import blank_cells, flags_or_numbers
from newsvendor.readers.layout import raw_name
from newsvendor.readers.stored_types import as_text
from newsvendor.readers.tables import OpenTable
from newsvendor.schemas.inputs import DRIVERS
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, ROW, SPECIFIC, driver
from newsvendor.settings import Settings
from newsvendor.side_tables import lines as matching
from newsvendor.side_tables.side_table import Context, LineReader
from newsvendor.size_limits import MAX_MAGNITUDE
from newsvendor.wording import count_of


def named_drivers(settings: Settings) -> tuple[Driver, ...]:
    return tuple(map(Driver, settings.history.drivers_in_use))


def drivers_unread_because(settings: Settings) -> str | None:
    if settings.history.method == "recent":
        return 'method = "recent" learns from past sales alone. Remove that setting to use it.'
    return None if settings.history.drivers else "[history] drivers names none of its columns. Name them to use it."


class DriverColumns:
    """Finds the named drivers among a table's other columns, and sees all their values."""

    def __init__(self, context: Context, table: OpenTable) -> None:
        self._table, self._drivers = table, list(context.drivers)
        self.positions = table.layout.driver_positions(context.settings)

    def added_to(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        for index, position in self.positions.items():
            cells, found = raw[raw_name(position)], self._drivers[index]
            values = flags_or_numbers(cells, self._table.layout.decimal).fill_nan(None)
            unread = (values.is_null() & ~blank_cells(cells.fill_nan(None) if cells.dtype.is_float() else cells)) | (
                values.abs() > MAX_MAGNITUDE
            )
            if (bad := (unread.fill_null(False) & lines[LINE_PROBLEM].is_null()).arg_true()).len():
                raise InputError(
                    f"{self._table.name}, row {raw[ROW][bad[0]]}: the driver '{found.name}' is "
                    f"'{as_text(cells)[bad[0]][:40]}', which is neither a number nor true or false. Give each kind "
                    "a flag of its own, set [input] decimal, or take it out of [history] drivers."
                )
            self._drivers[index] = replace(found, is_flag=found.is_flag and values.is_in([0.0, 1.0]).all())
            lines = lines.with_columns(values.alias(driver(index)))
        return lines

    def drivers(self, **marks: Any) -> tuple[Driver, ...]:
        """The run's drivers, with these marks on those that the table has."""
        return tuple(
            replace(each, **marks) if index in self.positions else each for index, each in enumerate(self._drivers)
        )


class DriverReader(LineReader):
    """Keeps the lines that hold for every SKU, and sends on the others."""

    def __init__(self, context: Context, table: OpenTable) -> None:
        super().__init__(context, table)
        self._columns, self._general, self._strays = DriverColumns(context, table), [DRIVERS.empty()], 0

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        lines = self._columns.added_to(lines, raw)
        if (bad := lines.drop_nulls(LINE_PROBLEM)).height:
            # Its promotion would be lost, and with no date it can't be told for which period.
            raise InputError(f"{self.table.name}, row {bad[ROW][0]}: {bad[LINE_PROBLEM][0]}")
        lines = self.at_known_locations(lines)
        self._general.append(lines.filter(pl.col("sku").is_null()))
        return lines.drop_nulls("sku")

    def unknown(self, lines: pl.DataFrame) -> pl.DataFrame:
        self._strays += lines.height
        return lines.clear()

    def finished(self) -> Context:
        if self._strays:
            self.notices.append(f"drivers has {count_of(self._strays, 'line')} for SKUs that are not in skus.")
        general = pl.concat(self._general, how="diagonal")
        if strangers := sorted(set(general["location"].drop_nulls()) - self.context.locations):
            self.notices.append(f"drivers has lines for location '{strangers[0]}', which is not in skus.")
        return replace(self.context, drivers=self._columns.drivers(in_drivers=True), general_drivers=general)


def given_drivers(rows: pl.DataFrame, sold: pl.DataFrame, owner: Ints, numbers: Ints, context: Context) -> Floats:
    """By period, driver and SKU, the mean of its lines; NaN where it has none. `sold` are the owned lines of history.

    `drivers` outranks `history`, and within it a line for a SKU or a location outranks one for all.
    """
    assert context.calendar is not None
    period, values = context.calendar.period, np.full((len(numbers), len(context.drivers), len(owner)), np.nan)

    def lay(lines: pl.DataFrame, member: Ints, groups: int, group_of: Ints, periods: Ints) -> None:
        """`member` is each line's group, and `group_of` each SKU's."""
        columns = columns_of(period_number(lines.select(DAY).to_series().to_numpy(), period), periods)
        cells, shape = columns * groups + member, (len(periods) + 1, groups)
        for index, each in enumerate(context.drivers):
            if driver(index) in lines:
                given = lines[driver(index)]
                # On a sales line, a blank flag is a no.
                given = given.fill_null(0) if each.is_flag and lines is sold else given
                sums, counts = (
                    np.bincount(cells, weights.to_numpy(), shape[0] * groups).reshape(shape)[:-1, group_of]
                    for weights in (given.fill_null(0), given.is_not_null())
                )
                np.divide(sums, counts, out=values[: len(periods), index], where=counts > 0)

    every = np.arange(len(owner))
    lay(sold, np.searchsorted(owner, sold[OWNER].to_numpy()), len(owner), every, context.calendar.numbers)
    if (general := context.general_drivers) is not None:
        everywhere, locations = (
            general.filter(pl.col("location").is_null()),
            rows["location"].gather(owner).fill_null(""),
        )
        lay(everywhere, np.zeros(everywhere.height, dtype=np.int64), 1, 0 * every, numbers)
        places = locations.unique().sort()
        located = general.filter(pl.col("location").is_in(places.implode()))
        member, group_of = (
            places.search_sorted(each).to_numpy().astype(np.int64) for each in (located["location"], locations)
        )
        lay(located, member, len(places), group_of, numbers)
    if (own := context.consulted.get(DRIVERS.name)) is not None:
        own = matching.owned(own, matching.keys_of(rows)[owner])
        for lines in (own.filter(~pl.col(SPECIFIC)), own.filter(SPECIFIC)):
            lay(lines, np.searchsorted(owner, lines[OWNER].to_numpy()), len(owner), every, numbers)
    return values

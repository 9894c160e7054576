"""Reads the columns that `[history] drivers` names."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import polars as pl

from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import blank_cells, flags_or_numbers
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import Driver, RunConfig
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.side_tables.side_table import LineReader
from newsvendor.schemas.inputs import DRIVERS
from newsvendor.schemas.working_columns import LINE_PROBLEM, ROW, driver


def named_drivers(settings: Settings) -> tuple[Driver, ...]:
    return tuple(map(Driver, settings.history.drivers_in_use))


def drivers_unread_because(settings: Settings) -> str | None:
    if settings.history.method == "recent":
        return 'method = "recent" learns from past sales alone. Remove that setting to use it.'
    return None if settings.history.drivers else "[history] drivers names none of its columns. Name them to use it."


class DriverColumns:
    """Reads the named drivers from a table's other columns, and notes which hold only flags."""

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        self._table = table
        self._drivers = list(config.drivers)
        self.positions = table.layout.driver_positions(config.settings)

    def added_to(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        for index, position in self.positions.items():
            cells = raw[raw_name(position)]
            found = self._drivers[index]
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
            if "until" in lines and (values.is_not_null() & lines["until"].is_not_null()).any():
                self._drivers[index] = replace(self._drivers[index], has_spans=True)
            lines = lines.with_columns(values.alias(driver(index)))
        return lines

    def drivers(self, **marks: Any) -> tuple[Driver, ...]:
        """Return the run's drivers, with these fields set on those that the table has."""
        return tuple(
            replace(each, **marks) if index in self.positions else each for index, each in enumerate(self._drivers)
        )


class DriverReader(LineReader):
    """Reads `drivers`. Lines for every SKU go into the run's config, and the others go to their SKUs' partitions."""

    rejects_unknown = False

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._columns = DriverColumns(config, table)
        self._general = [DRIVERS.empty()]

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        lines = self._columns.added_to(lines, raw)
        if (bad := lines.drop_nulls(LINE_PROBLEM)).height:
            # A bad line stops the run. Skipping it would lose a promotion, and without its date the period is unknown.
            raise InputError(f"{self.table.name}, row {bad[ROW][0]}: {bad[LINE_PROBLEM][0]}")
        lines = self.at_known_locations(lines)
        self._general.append(lines.filter(pl.col("sku").is_null()))
        self.general_lines += self._general[-1].height
        return lines.drop_nulls("sku")

    def finished(self) -> RunConfig:
        general = pl.concat(self._general, how="diagonal")
        if unknown := sorted(set(general["location"].drop_nulls()) - self.config.locations):
            self.notices.append(f"drivers has lines for location '{unknown[0]}', which is not in skus.")
        return replace(self.config, drivers=self._columns.drivers(in_drivers=True), general_drivers=general)

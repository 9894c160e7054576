"""Finds the first date of a `forecasts` table, which starts the run if nothing else does."""

from dataclasses import replace

import polars as pl

from newsvendor.readers.tables import OpenTable
from newsvendor.run_config import RunConfig
from newsvendor.side_tables.side_table import LineReader


class ForecastReader(LineReader):
    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._dates = pl.Series("date", [], pl.Datetime("us"))

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        self._dates = pl.concat([self._dates, lines["date"].drop_nulls()]).unique().sort()
        return lines

    def finished(self) -> RunConfig:
        if len(self._dates) > 1 and not self.config.settings.run.start:
            self.notices.append(
                f"forecasts is for {len(self._dates):,} dates, from {self._dates[0]:%Y-%m-%d}. Each SKU's count from "
                "its first, or from the end of any history. If some are past, set start under [run]."
            )
        return replace(self.config, first_forecast=self._dates[0].date() if len(self._dates) else None)

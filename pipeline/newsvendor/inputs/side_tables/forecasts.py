"""Reads the user's `forecasts`, and finds the date that starts the run if nothing else does."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.inputs.history.periods import as_date, as_day, period_number
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.side_table import LineReader
from newsvendor.schemas.inputs import FORECASTS
from newsvendor.schemas.table import KEY


def _candidates(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.drop_nulls("date").select(*KEY, "cutoff", is_past=pl.col("actual").is_not_null(), day=DAY)


class ForecastReader(LineReader):
    """A SKU's forecast begins on the first date of its latest cutoff that has no `actual` yet."""

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._beginnings = _candidates(FORECASTS.empty())
        self._days: set[int] = set()

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        if not self.config.settings.run.start:
            dated = _candidates(lines)
            self._days.update(dated["day"].unique())
            # A blank cutoff sorts first, as the latest.
            ranked = pl.concat([self._beginnings, dated]).sort(
                "cutoff", "is_past", "day", descending=[True, False, False]
            )
            self._beginnings = ranked.unique(KEY, keep="first")
        return lines

    def finished(self) -> RunConfig:
        """Start with the beginning that is nearest to today, so that an old forecast doesn't hold the others back."""
        if self._beginnings.is_empty():
            return self.config
        period = self.config.settings.history.period
        days = np.unique(self._beginnings["day"].to_numpy())
        distance = np.abs(period_number(days, period) - period_number(np.array(as_day(self.config.today)), period))
        first = as_date(days[distance.argmin()])
        if first < self.config.today and distance.min() > 1:
            self.notices.append(
                f"forecasts is old: the latest begins on {first}, {(self.config.today - first).days:,} days ago. With "
                "no start, orders are planned from then, or from the end of any history. Forecast again, or set start "
                "under [run]."
            )
        elif len(self._days) > 1:
            self.notices.append(
                f"forecasts is for {len(self._days):,} dates, from {as_date(min(self._days))}. With no start, orders "
                f"are planned from {first}, or from the end of any history. For another day, set start under [run]."
            )
        return replace(self.config, first_forecast=first)

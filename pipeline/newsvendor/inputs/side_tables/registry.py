"""Lists every input table but `skus` in the order of reading, with the handling that is too short for a module."""

from dataclasses import replace
from functools import partial

import polars as pl

from newsvendor.common.size_limits import MAX_DEMAND_POINTS, MAX_PRICE_BREAKS
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.drivers import DriverReader, drivers_unread_because
from newsvendor.inputs.side_tables.history import HistoryReader
from newsvendor.inputs.side_tables.limits import budget_limits, limit_lines, require_good_lines
from newsvendor.inputs.side_tables.markdown_steps import markdown_lines
from newsvendor.inputs.side_tables.side_table import LineReader, SideTable
from newsvendor.inputs.side_tables.stock import AdjustmentReader, CountReader, OpenOrderReader, ReceiptReader
from newsvendor.schemas import inputs
from newsvendor.schemas.group_break_tables import GROUP_BREAKS


class ForecastReader(LineReader):
    """Finds the first date in `forecasts`, which starts the run if nothing else does."""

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


def closure_lines(name: str, lines: pl.DataFrame, refused: pl.DataFrame, _config: RunConfig) -> pl.DataFrame:
    """Return the lines of `closed_days`. A bad one raises, since it can't be told whose orders it would change."""
    require_good_lines(name, refused)
    return lines


SIDE_TABLES = (
    SideTable(inputs.PRICE_BREAKS, in_backtest=True, most_lines=MAX_PRICE_BREAKS),
    SideTable(inputs.DEMAND_TABLES, gives_demand=True, most_lines=MAX_DEMAND_POINTS),
    SideTable(inputs.FORECASTS, reader=ForecastReader, gives_demand=True, most_lines=MAX_DEMAND_POINTS),
    SideTable(inputs.DRIVERS, reader=DriverReader, in_backtest=True, unread_because=drivers_unread_because),
    SideTable(inputs.HISTORY, reader=HistoryReader, gives_demand=True, in_backtest=True),
    SideTable(inputs.OPEN_ORDERS, reader=OpenOrderReader),
    SideTable(inputs.STOCK_COUNTS, reader=CountReader),
    SideTable(inputs.GOODS_RECEIVED, reader=ReceiptReader),
    SideTable(inputs.STOCK_ADJUSTMENTS, reader=AdjustmentReader),
    SideTable(inputs.CLOSED_DAYS, whole=closure_lines, in_backtest=True),
    SideTable(inputs.MARKDOWN_STEPS, whole=markdown_lines),
    SideTable(inputs.BUDGETS, whole=budget_limits, in_backtest=True),
    SideTable(inputs.SHARED_LIMITS, whole=partial(limit_lines, inputs.SHARED_LIMITS.name), in_backtest=True),
    SideTable(GROUP_BREAKS, whole=partial(limit_lines, GROUP_BREAKS.name), in_backtest=True),
)

"""Lists every input table but `skus` in the order of reading, with the handling that is too short for a module."""

from functools import partial

import polars as pl

from newsvendor.common.size_limits import MAX_DEMAND_POINTS, MAX_PRICE_BREAKS
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.drivers import DriverReader, drivers_unread_because
from newsvendor.inputs.side_tables.forecasts import ForecastReader
from newsvendor.inputs.side_tables.history import HistoryReader
from newsvendor.inputs.side_tables.limits import budget_limits, limit_lines, require_good_lines
from newsvendor.inputs.side_tables.markdown_steps import markdown_lines
from newsvendor.inputs.side_tables.side_table import SideTable
from newsvendor.inputs.side_tables.stock import AdjustmentReader, CountReader, OpenOrderReader, ReceiptReader
from newsvendor.schemas import inputs
from newsvendor.schemas.group_break_tables import GROUP_BREAKS


def closure_lines(name: str, lines: pl.DataFrame, refused: pl.DataFrame, _config: RunConfig) -> pl.DataFrame:
    """Return the lines of `closed_days`. A bad one raises, since it can't be told whose orders it would change."""
    require_good_lines(name, refused)
    return lines


SIDE_TABLES = (
    SideTable(inputs.PRICE_BREAKS, in_backtest=True, most_lines=MAX_PRICE_BREAKS),
    SideTable(inputs.DEMAND_TABLES, gives_demand=True, most_lines=MAX_DEMAND_POINTS),
    SideTable(inputs.FORECASTS, reader=ForecastReader, gives_demand=True, has_joined_keys=True),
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

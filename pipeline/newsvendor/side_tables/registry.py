"""Every input table but `skus`, in the order in which they are read."""

from newsvendor.schemas import inputs
from newsvendor.side_tables.drivers import DriverReader, drivers_unread_because
from newsvendor.side_tables.forecasts import ForecastReader
from newsvendor.side_tables.history import HistoryReader
from newsvendor.side_tables.limits import budget_limits, limit_lines
from newsvendor.side_tables.open_orders import OpenOrderReader, with_open_orders
from newsvendor.side_tables.price_breaks import with_price_breaks
from newsvendor.side_tables.side_table import SideTable
from newsvendor.size_limits import MAX_DEMAND_POINTS, MAX_PRICE_BREAKS

SIDE_TABLES = (
    SideTable(inputs.PRICE_BREAKS, with_price_breaks, in_backtest=True, most_lines=MAX_PRICE_BREAKS),
    SideTable(inputs.DEMAND_TABLES, gives_demand=True, most_lines=MAX_DEMAND_POINTS),
    SideTable(inputs.FORECASTS, reader=ForecastReader, gives_demand=True, most_lines=MAX_DEMAND_POINTS),
    SideTable(inputs.DRIVERS, reader=DriverReader, in_backtest=True, unread_because=drivers_unread_because),
    SideTable(inputs.HISTORY, reader=HistoryReader, gives_demand=True, in_backtest=True),
    SideTable(inputs.OPEN_ORDERS, with_open_orders, OpenOrderReader),
    SideTable(inputs.BUDGETS, whole=budget_limits),
    SideTable(inputs.SHARED_LIMITS, whole=limit_lines),
)

"""The output tables that look beyond tonight's order, for goods that keep."""

from newsvendor.schemas.output_columns import RUN_AND_KEY, output_table
from newsvendor.schemas.table import number, text

STOCK_LEVELS = output_table(
    "stock_levels",
    "SKU that keeps",
    *RUN_AND_KEY,
    number("order_cycle", "Periods that its order is to last: tonight's, or else the next", required=True),
    text("cycle_reason", "Why it is ordered tonight or not, in words; null if no cycle decided that"),
)

"""The output tables that look beyond tonight's order."""

import polars as pl

from newsvendor.schemas.output_columns import RUN_AND_KEY, amount, output_table
from newsvendor.schemas.table import Column, number, text

STOCK_LEVELS = output_table(
    "stock_levels",
    "SKU that keeps",
    *RUN_AND_KEY,
    number("order_cycle", "Periods that its order is to last: tonight's, or else the next", required=True),
    text("cycle_reason", "Why it is ordered tonight or not, in words; null if no cycle decided that"),
    number("reorder_point", "Order when the stock on hand and on order is at or below this", required=True),
    number("order_up_to", "Then order up to this, in whole packs. It is 0 if no order pays", required=True),
    amount("stock_value", "Its stock on hand, at `unit_cost`", required=True),
    number(
        "periods_of_supply", "Periods for which that stock lasts, less what will expire; null if it never sells out"
    ),
    amount("excess_stock", "Units on hand that won't sell within `[stock] excess_after_days`", required=True),
    Column("next_order_on", pl.Date(), "The first `ordered_on` of its `order_plan`; null with no order in the plan"),
)

ORDER_PLAN = output_table(
    "order_plan",
    "SKU and order that is expected within `[plan] periods`, starting with tonight's",
    *RUN_AND_KEY,
    Column("ordered_on", pl.Date(), "The start of the run that is expected to place it", required=True),
    Column("arrives_on", pl.Date(), "The day on which it is due", required=True),
    amount("quantity", "Units", required=True),
    amount("purchase_cost", "What they cost, before fees", required=True),
)

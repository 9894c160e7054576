"""The output tables that record what each order rests on: its inputs, demand and stock."""

import polars as pl

from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.movements import Movement
from newsvendor.schemas.output_columns import RUN_AND_KEY, amount, as_published, output_table
from newsvendor.schemas.table import KEY, Column, Table, number, text
from newsvendor.schemas.warnings import Finding
from newsvendor.schemas.working_columns import CAUTION

INPUTS = output_table(
    "inputs",
    "solved SKU, after mapping and defaults",
    *RUN_AND_KEY,
    *map(as_published, PARAMETERS),
    text("demand_source", "As in `policies`"),
    number("cover_stock", "Stock on hand and on order that is set against `cover_demand`"),
    number("spare_stock", "Stock beyond `cover_stock` that is expected to be left when the cover ends"),
    number("carry_cost", "Cost of holding one leftover unit until it sells"),
    Column("no_delivery", pl.Boolean(), "True when the order would arrive on none of `delivery_days`"),
    *(number(name, "As under `[risk]`, if orders are cautious") for name in CAUTION),
    Column("not_due", pl.Boolean(), "True when its order cycle has no order tonight"),
    number("share_in_stock", "For a dated season: the part of `share_so_far` in which sales could be seen"),
    number("group_signal_mean", "What the others of its `[season] by` group sold, in stds above their plans"),
    number("group_signal_std", "How far its own early sales may differ from that. Alone, it is 1"),
    number("second_order_shadow_price", "Its budget's shadow price, by which the second order is held down too"),
    text("no_order_reason", "Why a dated season has no order tonight"),
)


def _record_of(table: Table) -> Table:
    """Return the output table that records the lines of an input table as they were used."""
    columns = [as_published(each) for each in table.columns if each.name not in KEY]
    columns.sort(key=lambda each: not each.dtype.is_temporal())  # A line's date comes first, as in the other outputs.
    return output_table(f"input_{table.name}", f"{table.grain}, for a solved SKU", *RUN_AND_KEY, *columns)


INPUT_RECORDS = {each.name: each for each in (_record_of(each) for each in INPUT_TABLES.values() if each.is_recorded)}

INPUT_DEMAND = output_table(
    "input_demand",
    "possible demand of a SKU, from a table, forecast or history",
    *RUN_AND_KEY,
    text("demand_source", "`demand_tables`, `forecasts` or `history`", required=True),
    number("quantity", "Demand", required=True),
    number("probability", "Chance of exactly `quantity`; for `forecasts`, of at most `quantity`", required=True),
)

PERIOD_DEMAND = output_table(
    "period_demand",
    "SKU and period whose forecast, from `history` or `forecasts`, its order rests on",
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    amount("demand_mean", "Average demand in the period", required=True),
    number("demand_std", "Its standard deviation", required=True),
    amount("season", "Units of `demand_mean` that are due to a strong season in earlier years; blank with no cover"),
    amount("holiday", "Units of `demand_mean` that are due to public holidays and their eves; blank with no cover"),
)

STOCK_LOTS = output_table(
    "stock_lots",
    "lot on hand at the start, for a SKU with stock counts, receipts or accepted orders",
    *RUN_AND_KEY,
    amount("quantity", "Units", required=True),
    Column("expires_on", pl.Date(), "The last day on which they sell; null if that is unknown or over a year away"),
    Column("counted_on", pl.Date(), "The day of the count from which the stock was followed; null if it had none"),
)

STOCK_MOVEMENTS = output_table(
    "stock_movements",
    "SKU, day and kind of movement, from its last count to tonight",
    *RUN_AND_KEY,
    Column("date", pl.Date(), "The day", required=True),
    text("kind", ", ".join(f"`{each}`" for each in Movement), required=True),
    amount("quantity", "Units that came, or below 0 that went. For a count, the units counted", required=True),
    number("stock", "The stock after it", required=True),
)

STOCK_FINDINGS = output_table(
    "stock_findings",
    "doubt, assumption or excess in a SKU's stock or orders",
    *RUN_AND_KEY,
    text("finding", ", ".join(f"`{each.code}`" for each in Finding), required=True),
    text("detail", "What was found, and what was made of it", required=True),
    amount("money", "The cost of the units at stake", required=True),
)

SALES_ADJUSTMENTS = output_table(
    "sales_adjustments",
    "SKU and period of the last half year whose sales the forecast did not take as they are",
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    text("adjustment", "`unusual_sale`, `gap`, or `borrowed` for the last period of a borrowed history", required=True),
    amount("quantity", "Units sold; for `borrowed`, the other SKU's recent mean", required=True),
    amount("counted_as", "Units that the forecast counted instead; null for a gap, which is left out"),
)

_POINT = (number("quantity", "Units", required=True), number("probability", "Chance of that quantity", required=True))
COVER_DEMAND = output_table(
    "cover_demand", "possible demand over a cover, allowing for uncertain stock", *RUN_AND_KEY, *_POINT
)
SHELF_DEMAND = output_table(
    "shelf_demand", "possible demand over a shelf life that other stock can't serve", *RUN_AND_KEY, *_POINT
)

HOLDING_TIME = output_table(
    "holding_time",
    "step in the time for which the units of an order wait to sell, for a SKU with an order cycle or lateness",
    *RUN_AND_KEY,
    number("quantity", "Good units of tonight's order", required=True),
    number("periods", "How much longer each unit beyond those is held, on top of `carry_cost`", required=True),
)

STOCK_PROJECTION = output_table(
    "stock_projection",
    "SKU and period to the end of its cover, as expected without tonight's order",
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    amount("stock", "On hand at its start", required=True),
    amount("arrivals", "Open orders that arrive", required=True),
    amount("demand", "Units wanted", required=True),
    amount("sales", "Units sold", required=True),
    amount("expired", "Units that expire at its end", required=True),
)

RECENT_SALES = output_table(
    "recent_sales",
    "SKU and period with known sales, among its last 13 periods (28 if they are days)",
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    amount("quantity", "Units sold", required=True),
    Column("sold_out", pl.Boolean(), "True when stock ran out"),
)

DEMAND_FACTORS = output_table(
    "demand_factors",
    "component of a SKU's forecast, in the first period planned",
    *RUN_AND_KEY,
    text(
        "factor",
        "`usual level`, a driver, `public holiday`, `weekday`, `strong season`, `launch_mean`, "
        "or `recent sales and season` for the rest",
        required=True,
    ),
    amount("quantity", "Units that it adds. A SKU's lines add up to that period's mean demand", required=True),
)

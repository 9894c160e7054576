"""The columns of the input tables."""

import polars as pl

from newsvendor.demand.noise_shapes import NOISES
from newsvendor.demand.registry import FAMILIES
from newsvendor.models.reservation_curves import CURVES
from newsvendor.schemas.table import Column, number, text

DISTRIBUTIONS = tuple(FAMILIES)
STOCK_DISTRIBUTIONS = tuple(NOISES)
RESERVATION_CURVES = tuple(CURVES)

# Columns that hold one of our names, which users may write in any case or spacing.
CHOICES = {
    "distribution": DISTRIBUTIONS,
    "opening_stock_distribution": STOCK_DISTRIBUTIONS,
    "reservation_curve": RESERVATION_CURVES,
}


def _one_of(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


SKU = text("sku", "The item's code. Case-sensitive text, kept as typed", required=True)
LOCATION = text("location", "Store or warehouse; with `sku`, the key")
_ANY_LOCATION = text("location", "Blank for every location")

PARAMETERS = (
    number("price", "Selling price of one unit", required=True),
    number("unit_cost", "Cost of one unit, below any price break", required=True),
    number("salvage", "Value of a leftover unit; negative for a disposal or holding cost", default=0),
    number("shortage_penalty", "Cost of a customer who finds the shelf empty, beyond the margin", default=0),
    number("order_cost", "Fixed cost of placing an order", default=0),
    text("distribution", f"Demand family: {_one_of(DISTRIBUTIONS)}. Blank picks one by spread"),
    number("demand_mean", "Mean demand in one period"),
    number("demand_std", "Standard deviation of that demand"),
    number("demand_min", "Least demand (`uniform`, `triangular`, `truncated_normal`)"),
    number("demand_mode", "Likeliest demand (`triangular`)"),
    number("demand_max", "Greatest demand (`uniform`, `triangular`, `truncated_normal`)"),
    number("demand_df", "Degrees of freedom of `student_t`, above 2", default=5),
    number("balk_threshold", "Shelf level below which customers start to walk away", default=0),
    number("balk_sale_rate", "Share of customers who still buy below that level, 0 to 1", default=1),
    number("balk_penalty", "Cost of a customer who walks away, beyond the margin", default=0),
    number("yield_rate", "Chance that a delivered unit is good, above 0 and at most 1", default=1),
    number("opening_stock", "Expected units on hand when the first period starts", default=0),
    number("opening_stock_std", "Standard deviation of that stock", default=0),
    text("opening_stock_distribution", f"Its shape: {_one_of(STOCK_DISTRIBUTIONS)}", default="normal"),
    text("reservation_curve", f"Selects the reservation model: {_one_of(RESERVATION_CURVES)}"),
    number("reservation_shape", "The curve's shape k, above 0", default=1),
    number("purchase_window", "Selects purchase timing: time from the earliest purchase to delivery"),
    number("early_discount", "Saving on one unit for each unit of time bought early", default=0),
    number("holding_cost", "Cost of holding one unit for one unit of time", default=0),
    number("min_fill_rate", "Least share of demand to serve, from 0 to below 1"),
    number("pack_size", "Orders are multiples of this. May be a fraction; 0 allows any amount", default=1),
    number("min_order", "An order is 0 or at least this", default=0),
    number("max_order", "Largest order allowed"),
    text("budget_group", "The budget that this SKU spends from"),
    number("current_order", "What the planner would order today; scored against ours"),
    number("lead_periods", "Whole periods from the first one planned until the order is on the shelf", default=0),
    number("cover_periods", "Periods that the order must last", default=1),
    text("delivery_days", "Such as `Mon Wed Fri`, for daily periods. Sets the cover"),
    number("shelf_periods", "Periods for which a unit sells. Leftovers then carry over, at `holding_cost` a period"),
    number("fixed_order", "The buyer's own decision: placed as it is, scored, and paid first under any limit"),
)
SKU_COLUMNS = (SKU, LOCATION, *PARAMETERS)

PRICE_BREAK_COLUMNS = (
    SKU,
    _ANY_LOCATION,
    number("min_quantity", "Smallest order that gets this cost", required=True),
    number("unit_cost", "Cost of every unit in such an order", required=True),
    number("salvage", "Salvage in such an order; blank for the SKU's own"),
)
BUDGET_COLUMNS = (
    text("budget_group", "As named in `skus`", required=True),
    number("limit", "Most that the group may spend on purchases. A blank cell is no limit", required=True),
)
SHARED_LIMIT_COLUMNS = (
    text("group_by", "A column of `skus`", required=True),
    text("group", "One of its values; blank for each separately"),
    text("per", "A second column of `skus`, which splits the groups further"),
    text("measure", "`spend`, `units`, `packs`, or a column of `skus` with an amount for one unit", default="spend"),
    number("minimum", "A group's total is 0 or at least this"),
    number("maximum", "And at most this"),
    number("fee", "Paid by a group that orders anything"),
    number("free_from", "The total from which the fee is waived"),
)
FORECAST_COLUMNS = (
    SKU,
    _ANY_LOCATION,
    number("probability", "Chance that demand is at most `quantity`", required=True),
    number("quantity", "The quantile of demand", required=True),
    Column("date", pl.Datetime("us"), "The period that is forecast"),
)
DEMAND_TABLE_COLUMNS = (
    SKU,
    _ANY_LOCATION,
    number("quantity", "A possible demand", required=True),
    number("probability", "Chance of exactly that demand", required=True),
)
OPEN_ORDER_COLUMNS = (
    SKU,
    _ANY_LOCATION,
    number("quantity", "Units still to come", required=True),
    Column("date", pl.Datetime("us"), "When they reach the shelf. Blank or overdue is the first period"),
)
DRIVER_COLUMNS = (
    Column("date", pl.Datetime("us"), "A day of the period, past or coming", required=True),
    text("sku", "Blank for every SKU, as for a holiday"),
    _ANY_LOCATION,
)
HISTORY_COLUMNS = (
    SKU,
    _ANY_LOCATION,
    Column("date", pl.Datetime("us"), "Date or timestamp of the sale", required=True),
    number("quantity", "Units sold; negative for a return, blank for unknown", required=True),
    Column("sold_out", pl.Boolean(), "True when stock ran out, so demand was at least the sales", default=False),
)

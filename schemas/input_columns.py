"""The columns of `skus`, and the key columns that the other input tables share."""

import polars as pl

from newsvendor.maths.demand.noise_shapes import NOISES
from newsvendor.maths.demand.registry import FAMILIES
from newsvendor.maths.models.reservation_curves import CURVES
from newsvendor.schemas.table import Column, fraction, number, text

DISTRIBUTIONS = tuple(FAMILIES)
STOCK_DISTRIBUTIONS = tuple(NOISES)
RESERVATION_CURVES = tuple(CURVES)
USUAL_SIGNAL = 0.8

# Columns that hold one of our names, which users may write in any case or spacing.
CHOICES = {
    "distribution": DISTRIBUTIONS,
    "opening_stock_distribution": STOCK_DISTRIBUTIONS,
    "reservation_curve": RESERVATION_CURVES,
}


def _one_of(names: tuple[str, ...]) -> str:
    return ", ".join(f"`{name}`" for name in names)


SKU = text("sku", "The item's code. Case-sensitive text, kept as typed", required=True)
LOCATION = text("location", "The shop or warehouse. Each `sku` and `location` pair has one row")
ANY_LOCATION = text("location", "Blank for every location")

HISTORY_PARAMETERS = (
    text("like_sku", "For a new or renamed item: the SKU whose history it borrows, which need not be in `skus`"),
    text("like_location", "The location whose history it borrows; blank for its own"),
    number("like_factor", "Its demand as a multiple of the borrowed one, such as 0.25 for one size of four", default=1),
    number("launch_mean", "For a new item: your guess at one period's demand, which gives way to its sales"),
)
PARAMETERS = (
    number("price", "Selling price of one unit", required=True),
    number("unit_cost", "What you pay for one unit, before any price break", required=True),
    number("salvage", "What a leftover unit fetches; negative if it costs you to dispose of or hold", default=0),
    number("shortage_penalty", "Cost of a sale lost to an empty shelf, on top of the margin", default=0),
    number("order_cost", "Fixed cost of placing an order", default=0),
    text("distribution", f"Shape of demand: {_one_of(DISTRIBUTIONS)}. If unsure, leave it blank"),
    number("demand_mean", "Average units that customers want in one period, or in the whole of a season"),
    number("demand_std", "Its standard deviation. Mean 100 and std 20 is 80 to 120 about two times in three"),
    number("demand_min", "Least demand (`uniform`, `triangular`, `truncated_normal`)"),
    number("demand_mode", "Likeliest demand (`triangular`)"),
    number("demand_max", "Greatest demand (`uniform`, `triangular`, `truncated_normal`)"),
    number("demand_df", "Degrees of freedom of `student_t`, above 2. Lower means more extremes", default=5),
    number("balk_threshold", "Units on the shelf below which some customers walk away (balk)", default=0),
    fraction("balk_sale_rate", "Share of customers who still buy below that level, 0 to 1", default=1),
    number("balk_penalty", "Cost of a customer who walks away, on top of the margin", default=0),
    fraction("yield_rate", "Chance that a delivered unit is good, above 0 and at most 1", default=1),
    number("opening_stock", "Expected units on hand when the first period starts", default=0),
    number("opening_stock_std", "Standard deviation of that stock, if the count is uncertain", default=0),
    text("opening_stock_distribution", f"Shape of its error: {_one_of(STOCK_DISTRIBUTIONS)}", default="normal"),
    text("reservation_curve", f"Turns on a discount for booking ahead: {_one_of(RESERVATION_CURVES)}"),
    number("reservation_shape", "That curve's k, above 0, which sets how bookings follow the discount", default=1),
    number("purchase_window", "Turns on purchase timing: how many periods before delivery you can first buy"),
    number("early_discount", "Saving on one unit for each period that it is bought early", default=0),
    number("holding_cost", "Cost of holding one unit for one period", default=0),
    fraction("min_fill_rate", "Least share of demand to serve, from 0 to below 1. 0.95 is 95 of 100 units wanted"),
    number("pack_size", "Orders are multiples of this. May be a fraction; 0 allows any amount", default=1),
    number("min_order", "An order is 0 or at least this", default=0),
    number("max_order", "Largest order allowed"),
    text("budget_group", "The budget that this SKU spends from"),
    number("current_order", "What you would order yourself. It is only compared, in `gain_over_current`"),
    number(
        "lead_periods",
        "Lead time, in whole periods. In days, ordered on Monday night and on the shelf on Tuesday morning is 0",
        default=0,
    ),
    number("cover_periods", "Periods that the order must last: 7 days if deliveries are weekly", default=1),
    text("delivery_days", "Such as `Mon Wed Fri`, for daily periods. An order must last until the next one"),
    number("shelf_periods", "Shelf life in periods, from arrival. With it or `[stock] keeps`, leftovers carry over"),
    number("fixed_order", "Your own quantity, which replaces ours and is paid first under any limit"),
    number("lead_working_days", "In place of `lead_periods`: days from Monday to Friday, less `closed_days`"),
    *HISTORY_PARAMETERS,
    Column("last_sale_date", pl.Datetime("us"), "The last day on which it is sold. Stock left after it is salvaged"),
    text("markdown_plan", "The lines of `markdown_steps` by which leftovers are marked down before they are salvaged"),
    number("second_unit_cost", "Turns on a second order, placed after the early sales: what one of its units costs"),
    number("max_second_order", "Largest second order allowed"),
    fraction("share_before_order", "Share of the season's demand that comes before the second order arrives"),
    fraction("signal_correlation", f"How well early sales foretell the season, from 0 to 1; blank is {USUAL_SIGNAL}"),
    number("sold_so_far", "Turns on the order within the season: the units sold since it began"),
    fraction("share_so_far", "Share of the season's demand that has usually come by now"),
    number("booked_so_far", "Units that customers have ordered, on top of the other demand. They are served first"),
    number("early_decay", "Rate at which goods spoil, for each period that they are bought early"),
    number("lead_periods_std", "Standard deviation of the lead. It outranks the lateness that is learnt"),
    Column("demand_from", pl.Datetime("us"), "A season's first day. `demand_mean` is then the total of the season"),
    Column("demand_until", pl.Datetime("us"), "Its last day at full price"),
)
SKU_COLUMNS = (SKU, LOCATION, *PARAMETERS)

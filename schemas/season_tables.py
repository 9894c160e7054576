"""The output tables that review a dated season, and that date the purchases for a later day."""

import polars as pl

from newsvendor.schemas.output_columns import RUN_AND_KEY, amount, output_table
from newsvendor.schemas.table import Column, number, text

SEASON_REVIEW = output_table(
    "season_review",
    "SKU whose dated season has begun",
    *RUN_AND_KEY,
    Column("demand_from", pl.Date(), "As given", required=True),
    Column("demand_until", pl.Date(), "As given", required=True),
    Column("is_over", pl.Boolean(), "True once `demand_until` is past", required=True),
    number("share_so_far", "Share of the season's demand that has usually come by now", required=True),
    text("unscored", "Why the figures below are null, if they are"),
    amount("bought", "Units for the season: delivered, still on order, or already in stock"),
    amount("sold", "Units sold at full price"),
    amount("marked_down", "Units sold at a markdown"),
    amount("left", "Units in stock"),
    number("sell_through", "`sold` and `marked_down`, as a share of `bought`"),
    number("planned_sell_through", "The demand that was planned by now, as a share of `bought`"),
    amount("margin", "Revenue so far, less `order_cost` and the cost of the units that are gone"),
    amount("closing_margin", "The same if what is left is salvaged now"),
    amount("expected_margin", "What the first accepted run expected of the whole season"),
)

MARKDOWN_SALES = output_table(
    "markdown_sales",
    "SKU in `season_review` and step of its markdown plan",
    *RUN_AND_KEY,
    number("discount", "As in `markdown_steps`", required=True),
    amount("quantity", "Units sold at this step", required=True),
    amount("revenue", "What they fetched", required=True),
)

LATER_PURCHASES = output_table(
    "later_purchases",
    "SKU whose timed purchase is best made after the first period. It is on none of tonight's purchase orders",
    *RUN_AND_KEY,
    Column("ordered_on", pl.Date(), "The day to buy", required=True),
    amount("quantity", "Its `order_quantity` in `policies`", required=True),
    amount("purchase_cost", "What it costs on that day", required=True),
)

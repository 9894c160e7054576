"""The output table of the suppliers' records."""

import polars as pl

from newsvendor.schemas.output_columns import RUN, output_table
from newsvendor.schemas.table import Column, number, text

SUPPLIERS = output_table(
    "suppliers",
    "supplier with a delivery whose due day is known, from the order book or `promised_on`",
    RUN,
    text("supplier", "As in your supplier column of `skus`; null for the rows that name none"),
    Column(
        "deliveries",
        pl.Int64(),
        "Deliveries that came. All that was due at one location on one day is one delivery",
        required=True,
        additive=True,
    ),
    number("on_time_share", "Share of them that came by the day due. One that came in parts counts by its lines"),
    number("mean_lateness", "Days by which they were late on average, with early ones as 0"),
    number("delivered_share", "Share of the units ordered that came, on settled lines of the order book"),
    Column(
        "overdue_deliveries",
        pl.Int64(),
        "Deliveries that are past their day, and of which nothing has come",
        required=True,
        additive=True,
    ),
    number("planned_lateness", "Average days of lateness that the run allows for; null if it allows for none"),
    number("usual_lateness", "Days late within which it expects 19 deliveries in 20; null if it allows for none"),
)

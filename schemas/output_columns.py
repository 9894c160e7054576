"""How an output table is declared, and the columns that several of them share."""

from dataclasses import replace

import polars as pl

from newsvendor.schemas.input_columns import LOCATION, SKU
from newsvendor.schemas.table import SKU_KEY, Column, Rule, Table, number, text

RUN = text("run_id", "The run that wrote the row", required=True)
RUN_AND_KEY = (RUN, SKU, LOCATION)


def output_table(name: str, grain: str, *columns: Column, carries_other_columns: bool = False) -> Table:
    """Declare an output table. One with a key also gets SKU_KEY, as the last of its own columns."""
    if LOCATION in columns:
        columns = (*columns, text(SKU_KEY, "`sku`, or `sku|location`: one column to join on"))
    numbers = [column.name for column in columns if column.dtype == pl.Float64]
    needed = [column.name for column in columns if column.required]
    rules = [Rule("blank", pl.any_horizontal(pl.col(needed).is_null()), pl.lit("a required value is null"))]
    if numbers:
        not_finite = pl.any_horizontal(~pl.col(numbers).is_finite())
        rules.append(Rule("not_finite", not_finite, pl.lit("a number is NaN or infinite")))
    if "order_quantity" in numbers:
        rules.append(Rule("negative_order", pl.col("order_quantity") < 0, pl.lit("an order is negative")))
    return Table(name, grain, columns, tuple(rules), carries_other_columns)


def as_published(column: Column) -> Column:
    """Return an input column as an output one. A time is published as its day."""
    return replace(column, dtype=pl.Date()) if column.dtype.is_temporal() else column


def amount(name: str, description: str, *, required: bool = False) -> Column:
    return number(name, description, required=required, additive=True)


DECISION_AND_OUTCOME = (
    text("model", "`classical`, or the row's features joined by `+`", required=True),
    text(
        "distribution",
        "The shape of demand used; `tabled`, `forecast` or `empirical` if it came from a table",
        required=True,
    ),
    amount("order_quantity", "**What to order**: whole packs, within the rules and any limit", required=True),
    amount("optimal_quantity", "The best order before rounding to packs, with no budget", required=True),
    number("unit_cost_paid", "Cost of one unit after price breaks and early discounts", required=True),
    amount("purchase_cost", "`unit_cost_paid` × `order_quantity`", required=True),
    amount("expected_profit", "Average profit of `order_quantity`, over all that demand may be", required=True),
    amount("expected_sales", "Average units sold"),
    amount("expected_leftover", "Average good units left at the end"),
    amount("expected_lost_sales", "Average units wanted by customers who balk or find the shelf empty"),
    number("fill_rate", "Share of demand served: 0.98 is 98 of every 100 units wanted"),
    number("in_stock_probability", "Chance that the shelf never empties; null for distribution-free demand"),
    amount("mismatch_cost", "Expected cost of leftovers and lost sales"),
    number(
        "critical_ratio",
        "The chance of having enough that pays best. If one too few costs 3 and one too many 1, it is 3/(3 + 1)",
    ),
    number("purchase_time", "Purchase timing: when to buy, from 0 (earliest) to `purchase_window`"),
    amount("expected_cost", "Purchase timing: purchase and holding costs less salvage"),
    number("reservation_discount", "Reservation: the discount to offer on bookings"),
    amount("reserved_quantity", "Reservation: units expected to be booked"),
)

DAYS_COVERED = (
    Column(
        "arrives_on",
        pl.Date(),
        "First day that the order is for; null if the run has no dates, or that day no delivery",
    ),
    Column("covers_until", pl.Date(), "Last day that the order is for"),
)
STOCK_OUTCOME = (
    amount("expected_stock_at_arrival", "Other stock on the shelf on `arrives_on`, with open orders due then"),
    amount("expected_waste", "With `shelf_periods`, the order's units that will expire; else `expected_leftover`"),
    amount("order_packs", "`order_quantity` / `pack_size`; null where any amount can be bought"),
)
SEASON_OUTCOME = (
    amount("expected_markdown_units", "Average units sold at a markdown, which are neither sales nor leftover"),
    amount(
        "expected_second_order", "Average size of the second order. Its sales and its cost are in the other figures"
    ),
    amount("season_demand_planned", "Within the season: the whole season's average demand, as first believed"),
    amount("season_demand_revised", "Within the season: `sold_so_far`, plus the average demand that is still to come"),
)

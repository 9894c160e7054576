"""The input tables and the rules for their lines."""

from typing import Any

import polars as pl

from newsvendor.schemas.cover_rules import COVER_RULES
from newsvendor.schemas.group_break_tables import GROUP_BREAKS
from newsvendor.schemas.input_columns import ANY_LOCATION, SKU, SKU_COLUMNS
from newsvendor.schemas.joint_rules import DEMAND_TABLE_RULES, FORECAST_RULES, PRICE_BREAK_RULES
from newsvendor.schemas.model_rules import MODEL_RULES
from newsvendor.schemas.rule_kinds import finite, not_negative, required, share, shown
from newsvendor.schemas.sku_rules import SKU_RULES
from newsvendor.schemas.table import KEY, Column, Rule, Table, fraction, number, text


def _table(name: str, grain: str, columns: tuple[Column, ...], rules: tuple[Rule, ...], **options: Any) -> Table:
    """Return a table whose rules start with the usual two: required cells are filled, and numbers are finite."""
    filled = (required(column.name) for column in columns if column.required)
    numbers = (finite(column.name) for column in columns if column.dtype == pl.Float64)
    return Table(name, grain, columns, (*filled, *numbers, *rules), **options)


SKUS = _table(
    "skus",
    "SKU and location",
    SKU_COLUMNS,
    (*SKU_RULES, *MODEL_RULES, *COVER_RULES),
    carries_other_columns=True,
    unique=KEY,
    other_names="(skus?|products?|items?|articles?|catalog(ue)?|assortment)+",
)
PRICE_BREAKS = _table(
    "price_breaks",
    "price break, whose cost applies to the whole order",
    (
        SKU,
        ANY_LOCATION,
        number("min_quantity", "Smallest order that gets this cost", required=True),
        number("unit_cost", "Cost of every unit in such an order", required=True),
        number("salvage", "Salvage in such an order; blank for the SKU's own"),
    ),
    (
        not_negative("min_quantity"),
        not_negative("unit_cost"),
    ),
    joint_rules=PRICE_BREAK_RULES,
    is_recorded=True,
    other_names="(price|quantity|volume)(breaks?|tiers?|discounts?)",
)
BUDGETS = _table(
    "budgets",
    "budget group",
    (
        text("budget_group", "As named in `skus`", required=True),
        number("limit", "Most that the group may spend on purchases. A blank cell is no limit", required=True),
    ),
    (not_negative("limit"),),
    unique=("budget_group",),
    other_names="budgets?",
)
SHARED_LIMITS = _table(
    "shared_limits",
    "limit, which makes one or more groups of SKUs",
    (
        text("group_by", "The column of `skus` that forms the groups, such as `supplier`", required=True),
        text("group", "One of its values, such as `Acme`. Blank gives each value its own group"),
        text("per", "A second column of `skus`, such as `location`, which splits the groups further"),
        text(
            "measure", "`spend`, `units`, `packs`, or a column of `skus` with an amount for one unit", default="spend"
        ),
        number("minimum", "A group's total is 0 or at least this"),
        number("maximum", "A group's total is at most this"),
        number("fee", "A charge, such as for delivery, on a group that orders anything"),
        number("free_from", "The total from which the fee is waived"),
    ),
    (
        *map(not_negative, ("minimum", "maximum", "fee", "free_from")),
        Rule(
            "minimum_above_maximum",
            pl.col("minimum") > pl.col("maximum"),
            pl.format("minimum {} is above maximum {}. Correct one of them.", shown("minimum"), shown("maximum")),
        ),
        Rule(
            "free_from_without_fee",
            pl.col("free_from").is_not_null() & pl.col("fee").is_null(),
            pl.lit("free_from is given, and fee is blank. Give the fee that it waives."),
        ),
    ),
    unused_header_effect="set no limit",
)

DEMAND_TABLES = _table(
    "demand_tables",
    "possible demand of a SKU",
    (
        SKU,
        ANY_LOCATION,
        number("quantity", "A possible demand", required=True),
        fraction("probability", "Chance of exactly that demand", required=True),
    ),
    (not_negative("quantity"), share("probability")),
    joint_rules=DEMAND_TABLE_RULES,
)
FORECASTS = _table(
    "forecasts",
    "quantile of a SKU's demand",
    (
        SKU,
        ANY_LOCATION,
        fraction("probability", "Chance that demand is at most `quantity`", required=True),
        number(
            "quantity", "The quantile: 130 at a `probability` of 0.9 is 9 chances in 10 of at most 130", required=True
        ),
        Column("date", pl.Datetime("us"), "A day of the period that is forecast; blank for any period"),
        Column("cutoff", pl.Datetime("us"), "A day of the last period that the forecaster saw; blank for the latest"),
        Column("actual", pl.Float64(), "What then sold, which gives a point forecast its errors", is_lenient=True),
    ),
    (share("probability"),),
    joint_rules=FORECAST_RULES,
    other_names="(demand|sales)?(forecasts?|predictions?)",
)
HISTORY = Table(
    "history",
    "sales line",
    (
        SKU,
        ANY_LOCATION,
        Column("date", pl.Datetime("us"), "Date or timestamp of the sale", required=True),
        number("quantity", "Units sold; negative for a return, blank for unknown", required=True),
        Column("sold_out", pl.Boolean(), "True when stock ran out, so demand was at least the sales", default=False),
    ),
    (required("sku"), required("date"), finite("quantity")),
    other_names="sales?|transactions?|orders?|invoices?|shipments?|demand|history|sellthrough",
)

OPEN_ORDERS = _table(
    "open_orders",
    "order that is placed and not yet on the shelf",
    (
        SKU,
        ANY_LOCATION,
        number("quantity", "Units still to come", required=True, additive=True),
        Column("date", pl.Datetime("us"), "When they reach the shelf. Blank or overdue is the first period"),
    ),
    (not_negative("quantity"),),
    is_recorded=True,
    other_names="(purchase|open)orders?|onorder",
    assumed_without={"date": "so all of it counts as on the shelf from the first period"},
)

_UNTIL_BEFORE_DATE = Rule(
    "until_before_date",
    pl.col("until").dt.date() < pl.col("date").dt.date(),
    pl.lit("until is before date. Correct one of them."),
)
DRIVERS = Table(
    "drivers",
    "date, with a further column for each name in `[history] drivers`",
    (
        Column("date", pl.Datetime("us"), "A day of the period that the values are for, past or future", required=True),
        text("sku", "Blank for every SKU, as for a holiday"),
        ANY_LOCATION,
        Column("until", pl.Datetime("us"), "The last day that they are for; blank for `date` alone"),
    ),
    (required("date"), _UNTIL_BEFORE_DATE),
    other_names="promotions?|holidays?",
    assumed_without={"sku": "so each line holds for every SKU"},
)

_EXPIRES_ON = Column("expires_on", pl.Datetime("us"), "The last day on which these units sell")
STOCK_COUNTS = Table(
    "stock_counts",
    "count of a SKU, or of one of its lots or bins",
    (
        SKU,
        ANY_LOCATION,
        number("quantity", "Units counted; blank for not counted. Lots and bins of one date add up", required=True),
        Column("date", pl.Datetime("us"), "When it was counted. A day with no time means at closing; blank means now"),
        _EXPIRES_ON,
        text("bin", "Where in the shop the units are. It tells another bin from a recount"),
    ),
    (required("sku"), finite("quantity")),
    other_names="(stock|inventory)(onhand|levels?|counts?|take)?|onhand",
    needs_its_headers=True,
)
GOODS_RECEIVED = _table(
    "goods_received",
    "line of a delivery note",
    (
        SKU,
        ANY_LOCATION,
        Column("date", pl.Datetime("us"), "When the goods reached the shelf, or will", required=True),
        number(
            "quantity",
            "Units received. 0 closes an order that won't come, and below 0 is a return to the supplier",
            required=True,
        ),
        text("order_number", "The purchase order that they belong to, as in the order book"),
        _EXPIRES_ON,
        Column(
            "promised_on",
            pl.Datetime("us"),
            "The day that they were due. It shows how late a delivery was that the order book doesn't know",
            is_lenient=True,
        ),
    ),
    (),
    other_names="receipts?|deliver(y|ies)(notes?)?",
    needs_its_headers=True,
)
STOCK_ADJUSTMENTS = _table(
    "stock_adjustments",
    "write-off, transfer or correction, which moves stock and is not demand",
    (
        SKU,
        ANY_LOCATION,
        Column("date", pl.Datetime("us"), "When the stock moved", required=True),
        number("quantity", "Units added, or below 0 for units taken away", required=True),
        text("reason", "Why, in your own words. One that mentions expiry is not taken off the stock twice"),
    ),
    (),
    other_names="(inventory)?adjustments?|writeoffs?|(stock)?transfers?",
    needs_its_headers=True,
)
CLOSED_DAYS = _table(
    "closed_days",
    "closure, with any further columns of `skus` that say whom it is for",
    (
        Column("date", pl.Datetime("us"), "Its first day", required=True),
        Column("until", pl.Datetime("us"), "Its last day; blank for the same day"),
        text("closed", "`shop` (nothing sells or arrives) or `deliveries` (nothing arrives)"),
        text("sku", "Blank for every SKU"),
        ANY_LOCATION,
    ),
    (
        Rule(
            "closed_unknown",
            ~pl.col("closed").str.strip_chars().str.to_lowercase().is_in(["shop", "deliveries"]),
            pl.format("closed is '{}'. Write shop or deliveries.", "closed"),
        ),
        _UNTIL_BEFORE_DATE,
    ),
    carries_other_columns=True,
    needs_its_headers=True,
)
MARKDOWN_STEPS = _table(
    "markdown_steps",
    "step of a markdown plan",
    (
        text("markdown_plan", "As named in `skus`", required=True),
        fraction("discount", "Share taken off the full price: 0.3 is 30% off", required=True),
        fraction(
            "extra_demand",
            "Further units that this step can sell, as a share of the season's demand at full price",
            required=True,
        ),
    ),
    (share("discount"), not_negative("extra_demand")),
    unique=("markdown_plan", "discount"),
    needs_its_headers=True,
    is_recorded=True,
)

INPUT_TABLES = {
    table.name: table
    for table in (
        *(SKUS, PRICE_BREAKS, BUDGETS, DEMAND_TABLES, FORECASTS, HISTORY, DRIVERS, OPEN_ORDERS, SHARED_LIMITS),
        *(STOCK_COUNTS, GOODS_RECEIVED, STOCK_ADJUSTMENTS, CLOSED_DAYS, MARKDOWN_STEPS, GROUP_BREAKS),
    )
}

# This is no input of a run. It is what `accept --from` reads.
ORDER_EDITS = _table(
    "orders",
    "line whose quantity the buyer sets",
    (
        SKU,
        ANY_LOCATION,
        number("order_quantity", "Units sent", required=True),
        text("run_id", "The run that was edited"),
    ),
    (not_negative("order_quantity"),),
)
# This is what `amend --from` reads.
ORDER_CHANGES = _table(
    "changes",
    "change to an order that was sent",
    (
        text("order_number", "As in the order book; blank adds an order that was placed elsewhere"),
        text("sku", "Blank for every line of the order"),
        ANY_LOCATION,
        number("quantity", "Units still to come; 0 cancels, and blank leaves them as they are"),
        Column("arrives_on", pl.Datetime("us"), "When they are due; blank leaves that as it is"),
        number("order_quantity", "In an edited export, in place of `quantity`: the whole line, with what has come"),
    ),
    (not_negative("quantity"), not_negative("order_quantity")),
)
READABLE_TABLES = INPUT_TABLES | {table.name: table for table in (ORDER_EDITS, ORDER_CHANGES)}

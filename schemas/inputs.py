"""The input tables and the rules for their lines."""

import polars as pl

from newsvendor.schemas import input_columns
from newsvendor.schemas.cover_rules import COVER_RULES
from newsvendor.schemas.joint_rules import DEMAND_TABLE_RULES, FORECAST_RULES, PRICE_BREAK_RULES
from newsvendor.schemas.rule_kinds import finite, not_negative, required, share, shown
from newsvendor.schemas.sku_rules import SKU_RULES
from newsvendor.schemas.table import KEY, Column, Rule, Table


def _filled_and_finite(columns: tuple[Column, ...]) -> tuple[Rule, ...]:
    return (
        *(required(column.name) for column in columns if column.required),
        *(finite(column.name) for column in columns if column.dtype == pl.Float64),
    )


SKUS = Table(
    "skus",
    "SKU and location",
    input_columns.SKU_COLUMNS,
    (*_filled_and_finite(input_columns.SKU_COLUMNS), *SKU_RULES, *COVER_RULES),
    carries_other_columns=True,
    unique=KEY,
    other_names="(skus?|products?|items?|articles?|catalog(ue)?|assortment)+",
)
PRICE_BREAKS = Table(
    "price_breaks",
    "price break, whose cost applies to the whole order",
    input_columns.PRICE_BREAK_COLUMNS,
    (
        *_filled_and_finite(input_columns.PRICE_BREAK_COLUMNS),
        not_negative("min_quantity"),
        not_negative("unit_cost"),
    ),
    joint_rules=PRICE_BREAK_RULES,
    is_recorded=True,
    other_names="(price|quantity|volume)(breaks?|tiers?|discounts?)",
)
BUDGETS = Table(
    "budgets",
    "budget group",
    input_columns.BUDGET_COLUMNS,
    (*_filled_and_finite(input_columns.BUDGET_COLUMNS), not_negative("limit")),
    unique=("budget_group",),
    other_names="budgets?",
)
SHARED_LIMITS = Table(
    "shared_limits",
    "limit, which makes one or more groups of SKUs",
    input_columns.SHARED_LIMIT_COLUMNS,
    (
        *_filled_and_finite(input_columns.SHARED_LIMIT_COLUMNS),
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

DEMAND_TABLES = Table(
    "demand_tables",
    "possible demand of a SKU",
    input_columns.DEMAND_TABLE_COLUMNS,
    (*_filled_and_finite(input_columns.DEMAND_TABLE_COLUMNS), not_negative("quantity"), share("probability")),
    joint_rules=DEMAND_TABLE_RULES,
)
FORECASTS = Table(
    "forecasts",
    "quantile of a SKU's demand",
    input_columns.FORECAST_COLUMNS,
    (*_filled_and_finite(input_columns.FORECAST_COLUMNS), share("probability")),
    joint_rules=FORECAST_RULES,
    other_names="(demand|sales)?(forecasts?|predictions?)",
)
HISTORY = Table(
    "history",
    "sales line",
    input_columns.HISTORY_COLUMNS,
    (required("sku"), required("date"), finite("quantity")),
    other_names="sales?|transactions?|orders?|invoices?|shipments?|demand|history|sellthrough",
)

OPEN_ORDERS = Table(
    "open_orders",
    "order that is placed and not yet on the shelf",
    input_columns.OPEN_ORDER_COLUMNS,
    (*_filled_and_finite(input_columns.OPEN_ORDER_COLUMNS), not_negative("quantity")),
    is_recorded=True,
    other_names="(purchase|open)orders?|onorder",
    assumed_without={"date": "so all of it counts as on the shelf from the first period"},
)

DRIVERS = Table(
    "drivers",
    "date, with a further column for each name in `[history] drivers`",
    input_columns.DRIVER_COLUMNS,
    (required("date"),),
    other_names="promotions?|holidays?",
    assumed_without={"sku": "so each line holds for every SKU"},
)

INPUT_TABLES = {
    table.name: table
    for table in (SKUS, PRICE_BREAKS, BUDGETS, DEMAND_TABLES, FORECASTS, HISTORY, DRIVERS, OPEN_ORDERS, SHARED_LIMITS)
}

"""The input tables and the rules for their lines."""

import polars as pl

from newsvendor.schemas import input_columns
from newsvendor.schemas.rule_kinds import finite, not_negative, required, share
from newsvendor.schemas.sku_rules import SKU_RULES
from newsvendor.schemas.table import Column, Rule, Table


def _filled_and_finite(columns: tuple[Column, ...]) -> tuple[Rule, ...]:
    return (
        *(required(column.name) for column in columns if column.required),
        *(finite(column.name) for column in columns if column.dtype == pl.Float64),
    )


SKUS = Table(
    "skus",
    "SKU and location",
    input_columns.SKUS,
    (*_filled_and_finite(input_columns.SKUS), *SKU_RULES),
    carries_other_columns=True,
)
PRICE_BREAKS = Table(
    "price_breaks",
    "all-units price break",
    input_columns.PRICE_BREAKS,
    (
        *_filled_and_finite(input_columns.PRICE_BREAKS),
        not_negative("min_quantity"),
        not_negative("unit_cost"),
    ),
)
BUDGETS = Table(
    "budgets",
    "budget group",
    input_columns.BUDGETS,
    (*_filled_and_finite(input_columns.BUDGETS), not_negative("limit")),
)
DEMAND_TABLES = Table(
    "demand_tables",
    "possible demand of a SKU",
    input_columns.DEMAND_TABLES,
    (*_filled_and_finite(input_columns.DEMAND_TABLES), not_negative("quantity"), share("probability")),
)
FORECASTS = Table(
    "forecasts",
    "quantile of a SKU's demand",
    input_columns.FORECASTS,
    (*_filled_and_finite(input_columns.FORECASTS), share("probability")),
)
HISTORY = Table(
    "history",
    "sales line",
    input_columns.HISTORY,
    (required("sku"), required("date"), finite("quantity")),
)

INPUT_TABLES = {table.name: table for table in (SKUS, PRICE_BREAKS, BUDGETS, DEMAND_TABLES, FORECASTS, HISTORY)}

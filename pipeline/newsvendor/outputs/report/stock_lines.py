"""Gives the page's lines their stock levels, their next order, and the figures of their chart of stock."""

from datetime import date

import polars as pl

from newsvendor.outputs.explain.phrases import MESSAGE_LENGTH
from newsvendor.outputs.report.by_sku import as_one_text, by_sku
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Finding
from newsvendor.store.run_extract import RunExtract

# Only the chart uses these columns. Its days count from the first day planned.
STOCK_CHART = (
    *("stock_days", "stock_path", "stock_short", "stock_left"),
    *("open_days", "open_units", "planned_days", "planned_units"),
)
_MOST_FINDINGS = 5


def stock_columns(run: RunExtract, start: date, policies: pl.DataFrame) -> list[pl.DataFrame]:
    """Return columns for the `policies` of these SKUs. `start` is the first day planned."""
    quantity = pl.col("quantity")

    def days(column: str) -> pl.Expr:
        return as_one_text((pl.col(column) - start).dt.total_days().fill_null(0).clip(0))

    levels = run.table("stock_levels")
    later = run.table("order_plan").filter(pl.col("ordered_on") > start)
    projection = run.table("stock_projection")
    findings = run.table("stock_findings")
    excess = findings.filter(finding=Finding.EXCESS_STOCK.code)
    on_shelf = pl.col("stock") + pl.col("arrivals")
    return [
        by_sku(
            policies,
            levels,
            cycle_reason=pl.first("cycle_reason"),
            reorder_point=pl.first("reorder_point").round(2),
            order_up_to=pl.first("order_up_to").round(2),
            periods_of_supply=pl.first("periods_of_supply").round(1),
        ),
        by_sku(policies, excess, excess_stock=pl.first("money").round(2)),
        by_sku(policies, findings, findings=pl.col("detail").str.head(MESSAGE_LENGTH).head(_MOST_FINDINGS)),
        by_sku(
            policies,
            later,
            later_order_on=pl.first("ordered_on").cast(pl.String),
            later_order=quantity.first().round(2),
            planned_days=days("arrives_on"),
            planned_units=quantity.round(2),
        ),
        by_sku(policies, run.table("input_open_orders"), open_days=days("date"), open_units=quantity.round(2)),
        by_sku(
            policies,
            projection.join(levels.select(KEY), on=KEY, how="semi", nulls_equal=True, maintain_order="left"),
            stock_days=days("period"),
            stock_path=on_shelf.round(1),
            stock_short=(pl.col("demand") - pl.col("sales")).clip(0).round(1),
            stock_left=(on_shelf - pl.col("sales") - pl.col("expired")).last().clip(0).round(1),
        ),
    ]

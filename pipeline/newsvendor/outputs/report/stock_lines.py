"""Gives the page's lines their stock levels, their next order, and the figures of their chart of stock."""

import polars as pl

from newsvendor.outputs.explain.phrases import MESSAGE_LENGTH
from newsvendor.outputs.report.by_sku import as_one_text, by_sku
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Finding
from newsvendor.store.run_folder import RunFolder, planned_from

# Only the chart uses these columns. Its days count from the first day planned.
STOCK_CHART = (
    *("stock_days", "stock_path", "stock_short", "stock_left"),
    *("open_days", "open_units", "planned_days", "planned_units"),
)
_MOST_FINDINGS = 5


def stock_columns(
    run: RunFolder, part: str, policies: pl.DataFrame, tables: dict[str, pl.DataFrame]
) -> list[pl.DataFrame]:
    """Return columns for these `policies` of one part, whose recorded `tables` have been read."""
    start = planned_from(run)
    quantity = pl.col("quantity")

    def days(column: str) -> pl.Expr:
        return as_one_text((pl.col(column) - start).dt.total_days().fill_null(0).clip(0))

    def of(keys: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
        return lines.join(keys.select(KEY), on=KEY, how="semi", nulls_equal=True, maintain_order="left")

    levels = of(policies, run.part("stock_levels", part))
    later = of(policies, run.part("order_plan", part)).filter(pl.col("ordered_on") > start)
    findings = run.part("stock_findings", part)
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
        by_sku(policies, tables["input_open_orders"], open_days=days("date"), open_units=quantity.round(2)),
        by_sku(
            policies,
            of(levels, tables["stock_projection"]),
            stock_days=days("period"),
            stock_path=on_shelf.round(1),
            stock_short=(pl.col("demand") - pl.col("sales")).clip(0).round(1),
            stock_left=(on_shelf - pl.col("sales") - pl.col("expired")).last().clip(0).round(1),
        ),
    ]

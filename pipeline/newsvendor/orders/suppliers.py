"""Finds each row's supplier, and the lateness that is allowed for it."""

import polars as pl

from newsvendor.inputs.readers.conversion import blank_cells
from newsvendor.inputs.readers.stored_types import as_text, blanks
from newsvendor.inputs.run_config import RunConfig
from newsvendor.orders.numbers import supplier_column
from newsvendor.planning.portfolio.lines import Lateness
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.supplier_tables import SUPPLIERS
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import OWNER
from newsvendor.store.run_tables import RunTables


def suppliers_of(rows: pl.DataFrame) -> pl.Series:
    """Return each row's `supplier` as text. It is null on the rows that name none, which share one record."""
    if (column := supplier_column(rows.columns)) is None:
        return blanks(pl.String, rows.height).alias("supplier")
    names = as_text(rows[column])
    return names.set(blank_cells(names, is_key=True), None).alias("supplier")


def records_of(rows: pl.DataFrame, records: pl.DataFrame) -> pl.DataFrame:
    """Return for each row its supplier's line of `records`, or nulls."""
    names = suppliers_of(rows).to_frame()
    return names.join(records, on="supplier", how="left", nulls_equal=True, maintain_order="left")


def usual_lateness(rows: pl.DataFrame, config: RunConfig) -> pl.Series | None:
    """Return by row the days of lateness that its supplier usually stays within, or None if no supplier is late."""
    return None if config.lateness is None else records_of(rows, config.lateness.drop("days"))["usual_lateness"]


def with_lateness(portfolio: Portfolio, config: RunConfig) -> Portfolio:
    """Give each row of a late supplier its `Lateness`, unless the row states the spread of its own lead."""
    if config.lateness is None:
        return portfolio
    rows = portfolio.rows
    names = pl.DataFrame([pl.int_range(rows.height, eager=True).alias(OWNER), suppliers_of(rows)])
    lines = names.filter(rows["lead_periods_std"].is_null()).join(
        config.lateness, on="supplier", nulls_equal=True, maintain_order="left"
    )
    return portfolio.with_table(Lateness.table, lines.select(OWNER, "days"))


def with_usual_lateness(inputs: pl.DataFrame, run: RunTables) -> pl.DataFrame:
    """Give these rows of a run the `usual_lateness` of their suppliers, if the run allowed for any."""
    records = run.table(SUPPLIERS.name).drop_nulls("usual_lateness")
    manifest = run.manifest
    if records.is_empty() or manifest["kind"] != "run":
        return inputs
    rows = run.table("policies", [*KEY, *filter(None, [supplier_column(manifest["carried_columns"])])])
    usual = rows.select(*KEY, records_of(rows, records)["usual_lateness"])
    return inputs.join(usual, on=KEY, how="left", nulls_equal=True, maintain_order="left")

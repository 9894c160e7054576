"""Converts a portfolio to and from the output tables that record it, so that a stored run can explain itself."""

from collections.abc import Mapping

import polars as pl

from newsvendor.planning.portfolio.lines import DemandPoints, NetRequirement, PriceBreakLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.outputs import LINE_TABLES
from newsvendor.schemas.record_tables import INPUTS
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.table import KEY, SKU_KEY
from newsvendor.schemas.working_columns import CAUTION, OF_SEASON, OWNER, REPORTED_AS, SOURCE

# These fields of `NetRequirement` are columns of `inputs`.
_OF_REQUIREMENT = ("cover_stock", "spare_stock", "carry_cost", "no_delivery", "not_due")
_WORKING = CAUTION | OF_SEASON
RECORD_TABLES = (INPUTS.name, *LINE_TABLES)


def recorded_tables(portfolio: Portfolio) -> dict[str, pl.DataFrame]:
    """Return RECORD_TABLES by name."""
    rows = portfolio.rows.drop(_OF_REQUIREMENT, strict=False).with_columns(  # a carried column may have such a name
        *(value(name) for name in SKUS.defaults),
        distribution=pl.col(REPORTED_AS).cast(pl.String),
        demand_source=pl.col(SOURCE).fill_null("columns") if SOURCE in portfolio.rows else pl.lit("columns"),
    )
    rows = rows.drop(_WORKING, strict=False).rename({ours: name for name, ours in _WORKING.items()}, strict=False)
    if requirement := portfolio.by_row(NetRequirement):
        rows = rows.hstack(requirement.to_table().select(_OF_REQUIREMENT))
        rows = rows.with_columns(pl.when(pl.col("spare_stock").is_not_null()).then(pl.col("no_delivery", "not_due")))
    tables = {INPUTS.name: INPUTS.conform(rows)} | {name: table.empty() for name, table in LINE_TABLES.items()}
    for name in LINE_TABLES.keys() & portfolio.tables.keys():
        lines = portfolio.tables[name]
        lines = lines.hstack(rows.select(*KEY, *["demand_source"] * (name == DemandPoints.table))[lines[OWNER]])
        if name == PriceBreakLines.table:
            lines = lines.with_columns(pl.col("salvage").fill_null(rows["salvage"][lines[OWNER]]))
        tables[name] = LINE_TABLES[name].conform(lines)
    return tables


def recorded_portfolio(tables: Mapping[str, pl.DataFrame], stock_at_arrival: pl.Series | None = None) -> Portfolio:
    """Return the portfolio that `inputs` and some of the other RECORD_TABLES hold.

    `stock_at_arrival` is from `policies`. Only the least order for the bookings of goods that keep depends on it.
    """
    rows = tables[INPUTS.name].with_columns(pl.col("demand_source").replace("columns", None).alias(SOURCE))
    owners = rows.select(pl.int_range(pl.len()).alias(OWNER), *KEY)
    portfolio = Portfolio(rows.drop("run_id", SKU_KEY, "demand_source", *_OF_REQUIREMENT).rename(_WORKING))
    for name in filter(tables.__contains__, LINE_TABLES):
        lines = tables[name].join(owners, on=KEY, nulls_equal=True, maintain_order="left")
        portfolio = portfolio.with_table(name, lines.drop("run_id", SKU_KEY, "demand_source", *KEY, strict=False))
    # Solving a row again needs none of the requirement's other fields, which `policies` shows.
    blank = NetRequirement.blank(rows.height).to_table()
    if stock_at_arrival is not None:
        blank = blank.with_columns(stock_at_arrival=stock_at_arrival)
    requirement = blank.with_columns(rows.select(_OF_REQUIREMENT)).drop_nulls("cover_stock")
    return portfolio.with_table(NetRequirement.table, requirement)

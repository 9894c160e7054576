"""Collects doubts and assumptions about single SKUs, for the `stock_findings` table and the run's notices."""

import polars as pl

from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.record_tables import STOCK_FINDINGS
from newsvendor.schemas.warnings import Finding
from newsvendor.schemas.working_columns import OWNER

_COLUMNS = {OWNER: pl.Int64, "finding": pl.String, "detail": pl.String, "units": pl.Float64, "day": pl.Int64}
NO_FINDINGS = pl.DataFrame(schema=_COLUMNS)


def units_text(units: pl.Expr | str) -> pl.Expr:
    """Return a quantity as a buyer writes it, such as 70 or 2.5."""
    units = pl.col(units) if isinstance(units, str) else units
    return units.round(2).cast(pl.String).str.strip_suffix(".0")


def day_text(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Date).cast(pl.String)


def findings(
    lines: pl.DataFrame, kind: Finding, units: pl.Expr | str, detail: pl.Expr, day: str | None = None
) -> pl.DataFrame:
    """Return a finding for each line, which has an OWNER. A count on or after its `day` settles it."""
    if lines.is_empty():
        return NO_FINDINGS
    found = lines.select(OWNER, finding=pl.lit(kind.code), detail=detail, units=units, day=day)
    return found.cast(pl.Schema(_COLUMNS))


def with_findings(portfolio: Portfolio, found: pl.DataFrame, counted_on: pl.Series | None = None) -> Portfolio:
    """Give the rows their findings and the warnings that those raise, but for any that a later count has settled."""
    if counted_on is not None:
        found = found.filter((pl.col("day") > counted_on.gather(found[OWNER])).fill_null(True))
    found = found.sort(OWNER, "finding", "day", "detail")
    kinds = set(found["finding"])
    money = pl.col("units").abs() * portfolio.rows["unit_cost"].gather(found[OWNER])
    flags = [
        (pl.col("finding") == kind.code).any().alias(kind.warning.column)
        for kind in Finding
        if kind.warning and kind.code in kinds
    ]
    lines = found.select(OWNER, "finding", "detail", money=money.round(6))
    return portfolio.with_values(found.group_by(OWNER).agg(flags)).with_table(STOCK_FINDINGS.name, lines)

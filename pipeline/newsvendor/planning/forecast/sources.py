"""Decides where each row's demand comes from: its own columns, or else the first table that has lines for it."""

import polars as pl

from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.lines import DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms
from newsvendor.schemas.table import KEY, Table
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, SOURCE


def without_demand(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the keys of rows that neither their own columns nor an earlier source has given a demand."""
    return matching.keys_of(rows, ~sku_terms.HAS_OWN_DEMAND & _unclaimed(rows))


def _unclaimed(rows: pl.DataFrame) -> pl.Expr:
    """Return where no table has given a row its demand. One that has also fills in the row's demand_mean."""
    return pl.col(SOURCE).is_null() if SOURCE in rows else pl.lit(True)


def assign_source(portfolio: Portfolio, lines: pl.DataFrame, table: Table) -> tuple[Portfolio, pl.DataFrame]:
    """Mark the rows that take their demand from this table, and return their lines with an OWNER."""
    rows = portfolio.rows
    if (own := matching.keys_of(rows, sku_terms.HAS_OWN_DEMAND & _unclaimed(rows) & ~sku_terms.DATED)).height:
        outranked = matching.owned(lines.select(KEY).unique(), own).select(pl.col(OWNER).unique())
        portfolio = portfolio.with_values(
            outranked.with_columns(pl.lit(True).alias(Note.OUTRANKED_TABLE.about(table.name)))
        )
    lines = matching.most_specific(matching.owned(lines, without_demand(rows)))
    owners = lines.select(pl.col(OWNER).unique()).with_columns(pl.lit(table.name).alias(SOURCE))
    partly = rows["demand_std"].is_not_null().gather(owners[OWNER]).alias(Note.STD_UNUSED.column)
    return portfolio.with_values(owners.with_columns(partly)), lines


def check_lines(portfolio: Portfolio, lines: pl.DataFrame, table: Table) -> tuple[Portfolio, pl.DataFrame]:
    """Mark rows with bad lines for rejection, and return the other rows' lines.

    A rejected row does not fall back to a later table.
    """
    portfolio = portfolio.with_values(matching.line_problems(lines, table.name, "bad_demand_line"))
    if lines[LINE_PROBLEM].null_count() < lines.height:
        lines = lines.filter(pl.col(LINE_PROBLEM).is_null().all().over(OWNER))
    for rule in table.joint_rules:
        bad = matching.joint_problems(lines, rule)
        portfolio = portfolio.with_values(bad)
        lines = lines.join(bad, on=OWNER, how="anti", maintain_order="left")
    return portfolio, lines


def with_points(portfolio: Portfolio, points: DemandPoints, source: str) -> Portfolio:
    """Give rows the demand of their first period, with its mean and std in their own columns."""
    if not points.owner.size:
        return portfolio
    demand = points.as_demand(source)
    owners = points.owner[points.counts.cumsum() - 1]
    moments = pl.DataFrame({OWNER: owners, "demand_mean": demand.mean, "demand_std": demand.std})
    return portfolio.with_values(moments).with_lines(points)


def needs_history(rows: pl.DataFrame) -> pl.Expr:
    """Return where a row's demand comes from `history`, or from nowhere so far."""
    source = pl.col(SOURCE) if SOURCE in rows else pl.lit(None, pl.String)
    return source.eq_missing("history") | (source.is_null() & ~sku_terms.HAS_OWN_DEMAND)

"""Matches the lines of another table to SKU rows."""

import polars as pl

from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.table import KEY, Rule, Table
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, ROW, SPECIFIC, problem


def keys_of(rows: pl.DataFrame, wanted: pl.Expr | bool = True) -> pl.DataFrame:
    """Return the key of each wanted row, with the row's index as OWNER."""
    return rows.with_columns(pl.int_range(pl.len()).alias(OWNER)).filter(wanted).select(OWNER, "sku", "location")


def owned(lines: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """Match lines to rows by key. Return a copy of each line for every row that it applies to, with that OWNER.

    A line with no location applies to all its SKU's rows. SPECIFIC is true on a line that named its location.
    """
    located = pl.col("location").is_not_null()
    both = (
        lines.lazy().filter(located).join(keys.lazy(), on=["sku", "location"], maintain_order="left_right"),
        lines.lazy().filter(~located).join(keys.lazy().drop("location"), on="sku", maintain_order="left_right"),
    )
    # In a lazy query, the keys' text is never copied.
    return pl.concat(both).with_columns(located.alias(SPECIFIC)).drop("sku", "location").collect()


def most_specific(lines: pl.DataFrame, *within: str) -> pl.DataFrame:
    """Let a row's lines for its own location override those for all locations, within each group of `within`."""
    if lines[SPECIFIC].n_unique() < 2:
        return lines
    return lines.filter(pl.col(SPECIFIC) == pl.col(SPECIFIC).max().over(OWNER, *within))


def line_problems(lines: pl.DataFrame, table: str, code: str) -> pl.DataFrame:
    """Return OWNER and a problem for each row with a rejected line, so that it is never solved without that line."""
    message = pl.format(f"Row {{}} of {table} is rejected: {{}}", pl.col(ROW), pl.col(LINE_PROBLEM))
    bad = lines.filter(pl.col(LINE_PROBLEM).is_not_null()).sort(ROW, maintain_order=True)
    return bad.group_by(OWNER).agg(message.first().alias(problem(code)))


def joint_problems(lines: pl.DataFrame, rule: Rule) -> pl.DataFrame:
    """Return OWNER and a problem for each row whose lines, taken together, break the rule."""
    return lines.filter(rule.broken.over(OWNER)).group_by(OWNER).agg(rule.message.alias(problem(rule.code)))


def matched(portfolio: Portfolio, lines: pl.DataFrame, table: Table) -> tuple[Portfolio, pl.DataFrame]:
    """Match a side table's lines to the rows. Return the portfolio, and the good lines with their OWNER.

    Each row that has a rejected line gets a problem in the portfolio.
    """
    lines = owned(lines, keys_of(portfolio.rows))
    problems = line_problems(lines, table.name, f"bad_{table.name.removesuffix('s')}")
    return portfolio.with_values(problems), lines.filter(pl.col(LINE_PROBLEM).is_null())


def with_matched_lines(portfolio: Portfolio, lines: pl.DataFrame, table: Table) -> Portfolio:
    """Keep the table's lines in the portfolio, under the name of the output table that records them."""
    portfolio, lines = matched(portfolio, lines, table)
    for rule in table.joint_rules:
        portfolio = portfolio.with_values(joint_problems(lines, rule))
    columns = (name for name in table.dtypes if name not in KEY)
    return portfolio.with_table(f"input_{table.name}", lines.select(OWNER, *columns))

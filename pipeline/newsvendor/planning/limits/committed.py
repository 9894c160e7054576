"""Counts towards a group's limits the orders that were already accepted for the same start."""

import polars as pl

from newsvendor.planning.limits.problem import CHECK_TOLERANCE
from newsvendor.schemas.working_columns import COMMITTED_SPEND, COMMITTED_UNITS

_COMMITTED = pl.col("committed").fill_null(0)
_TERMS = ("minimum", "maximum", "fee", "free_from")


def committed_amounts(rows: pl.DataFrame, amounts: pl.Series) -> pl.Series:
    """Return what each row's accepted orders add to a total, given one unit's amount, which is NaN for spend."""
    if COMMITTED_UNITS not in rows:
        return pl.zeros(rows.height, eager=True)
    return (rows[COMMITTED_UNITS] * amounts).fill_nan(None).fill_null(rows[COMMITTED_SPEND]).fill_null(0)


def less_committed(groups: pl.DataFrame) -> pl.DataFrame:
    """Return the groups with the terms that are left for further orders. The first orders have settled any fee."""
    return groups.with_columns(
        (pl.col("minimum", "maximum") - _COMMITTED).clip(0), pl.when(_COMMITTED.eq(0)).then(pl.col("fee", "free_from"))
    )


def with_given_terms(results: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
    """Return solved lines of `shared_limits` with the terms of `groups` again. Both have the group's `number`."""
    given = groups.select("number", *_TERMS)
    return results.drop(_TERMS).join(given, on="number", how="left", maintain_order="left")


def with_given_limits(
    results: pl.DataFrame, frontier: pl.DataFrame, budgets: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the tables `budgets` and `budget_frontier` with the limits of the input again."""
    given = budgets.select("budget_group", given="limit")
    results = results.join(given, on="budget_group", how="left", maintain_order="left")
    is_over = pl.when(_COMMITTED.gt(pl.col("given") * CHECK_TOLERANCE)).then(pl.lit("over_limit"))
    results = results.with_columns(limit="given", committed=_COMMITTED, status=is_over.otherwise("status")).drop(
        "given"
    )
    given = results.select("budget_group", "limit", "committed")
    share = pl.when(pl.col("limit") > 0).then(((pl.col("spend") + _COMMITTED) / pl.col("limit")).round_sig_figs(12))
    with_shares = frontier.join(given, on="budget_group", how="left", maintain_order="left")
    return results, with_shares.with_columns(share_of_limit=share).select(frontier.columns)

"""Counts towards a group's limits the orders that were already accepted for the same start or season."""

import polars as pl

from newsvendor.planning.limits.problem import CHECK_TOLERANCE
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.sku_terms import DATED, IN_SEASON, filled
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import COMMITTED_SPEND, COMMITTED_UNITS

_COMMITTED = pl.col("committed").fill_null(0)
_HELD = pl.col("held_back").fill_null(0)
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
    results = results.with_columns(
        limit="given", committed=_COMMITTED, held_back=_HELD, status=is_over.otherwise("status")
    ).drop("given")
    given = results.select("budget_group", "limit", "committed", "held_back")
    share = pl.when(pl.col("limit") > 0).then(
        ((pl.col("spend") + _COMMITTED + _HELD) / pl.col("limit")).round_sig_figs(12)
    )
    with_shares = frontier.join(given, on="budget_group", how="left", maintain_order="left")
    return results, with_shares.with_columns(share_of_limit=share).select(frontier.columns)


def budgeted_seasons(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the key, `budget_group` and `demand_from` of the budgeted rows that are dated or within a season."""
    if is_blank(rows, "budget_group"):
        rows = rows.clear()
    wanted = rows.filter(filled("budget_group"), DATED | IN_SEASON)
    return wanted.select(*KEY, "budget_group", pl.col("demand_from").cast(pl.Date))


def with_earlier_spend(budgets: pl.DataFrame, seasons: list[pl.DataFrame], lines: pl.DataFrame | None) -> pl.DataFrame:
    """Add to each budget what the book's `lines` for earlier starts have spent. `seasons` are from `budgeted_seasons`.

    A budget with a dated row is the season's, and its `earlier` spend counts towards it. If its rows are within a
    season but have no dates, that spend is `uncounted`.
    """
    if lines is None:
        return budgets.with_columns(earlier=0.0, uncounted=0.0)
    rows = pl.concat(seasons)
    begins = rows.group_by("budget_group").agg(begins=pl.min("demand_from"))
    # A line whose row is rejected tonight, or has left skus, still counts under the budget that it was accepted for.
    lines = lines.join(rows, on=KEY, how="left", nulls_equal=True, suffix="_now", maintain_order="left")
    lines = lines.with_columns(budget_group=pl.coalesce("budget_group_now", "budget_group"))
    spend = pl.col("quantity") * pl.col("unit_cost_paid")
    is_counted = pl.col("covers_until") >= pl.coalesce("demand_from", "begins")
    spent = (
        lines.join(begins, on="budget_group", maintain_order="left")
        .group_by("budget_group")
        .agg(earlier=spend.filter(is_counted).sum(), uncounted=spend.filter(pl.col("begins").is_null()).sum())
    )
    found = budgets.join(spent, on="budget_group", how="left", maintain_order="left")
    return found.with_columns(pl.col("earlier", "uncounted").fill_null(0).round(6))


def with_earlier_committed(groups: pl.DataFrame, budgets: pl.DataFrame) -> pl.DataFrame:
    """Add each budget's `earlier` spend to what its group has `committed`."""
    earlier = pl.col("group").replace_strict(budgets["budget_group"], budgets["earlier"], default=0.0)
    return groups.with_columns(_COMMITTED + earlier.cast(pl.Float64) * (pl.col("line").is_null() & ~pl.col("is_break")))

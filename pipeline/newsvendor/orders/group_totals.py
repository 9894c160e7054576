"""Adds up the orders sent by the groups of limits and budgets, since an edit may change a fee or break a limit."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.orders.published_groups import discounts_at, memberships, published_breaks
from newsvendor.orders.tonight import waiting_lines
from newsvendor.planning.limits.committed import less_committed
from newsvendor.planning.limits.problem import CHECK_TOLERANCE, LimitTerms
from newsvendor.store.run_folder import RunFolder

MOST_NOTICES = 10
GROUP_NAME = pl.concat_str("group", "per_value", separator=" at ", ignore_nulls=True)


def groups_of(run: RunFolder) -> pl.DataFrame:
    """Return the run's `shared_limits`, budgets and group breaks in one table, each with its `number`.

    The terms are those that are left after what earlier runs committed.
    """
    return less_committed(_given_groups(run))


def _given_groups(run: RunFolder) -> pl.DataFrame:
    budgets = run.table("budgets").select(
        "status",
        group_by=pl.lit("budget_group"),
        group="budget_group",
        measure=pl.lit("spend"),
        maximum=pl.col("limit") - pl.col("held_back").fill_null(0),  # That money is for the second orders.
        total="spent",
        committed="committed",
    )
    groups = [run.table("shared_limits"), budgets, published_breaks(run)]
    return pl.concat(groups, how="diagonal").with_columns(number=pl.int_range(pl.len()))


def group_totals(run: RunFolder, lines: pl.DataFrame, *figures: pl.Expr) -> pl.DataFrame:
    """Return the run's groups that have some of these lines, each with their `total` and these other figures."""
    groups = groups_of(run).drop("total")
    members = memberships(groups, lines)
    own = lines[members["index"]]
    used = (own["order_quantity"] * members["amount"]).fill_null(own["purchase_cost"])
    totals = own.with_columns(total=used, number=members["number"]).group_by("number").agg(pl.sum("total"), *figures)
    return groups.join(totals, on="number", maintain_order="left")


def fees_due(groups: pl.DataFrame) -> Floats:
    """Return the fee of each of these groups, all of which order their `total`."""
    total = np.append(groups["total"].to_numpy(), 0)
    return LimitTerms.of(groups).fees(total, np.ones(len(total), dtype=bool))[:-1]


def split_groups(run: RunFolder, lines: pl.DataFrame) -> list[str]:
    """Return a notice for each group whose lines reach its minimum or its discount only with later purchases."""
    if (waiting := waiting_lines(run, lines)) is None:
        return []
    shared = group_totals(run, waiting).select("number")
    # A group break measures spend before its discount.
    listed = pl.col("purchase_cost") / (1 - pl.col("group_discount").fill_null(0))
    groups = group_totals(run, lines, listed.sum().alias("listed")).join(shared, on="number", maintain_order="left")
    is_listed = (pl.col("measure") == "spend") & pl.col("discounts").is_not_null()
    groups = groups.with_columns(total=pl.when(is_listed).then("listed").otherwise("total"))
    breaks = groups.drop_nulls("discounts")
    short = {
        "minimum": groups.filter(pl.col("total") * CHECK_TOLERANCE < pl.col("minimum")),
        "discount": breaks.filter(discounts_at(breaks) < breaks["discount"]),
    }
    return [
        f"Tonight '{group}' has {total:,.2f} in {measure}, and reaches its {term} only with purchases that are dated "
        "later. Agree that with the supplier, or order those lines tonight."
        for term, found in short.items()
        for group, total, measure in found.select(GROUP_NAME, "total", "measure").rows()
    ][:MOST_NOTICES]


def broken_limits(run: RunFolder, lines: pl.DataFrame) -> list[str]:
    """Return a notice for each limit or budget that these lines break. A budget counts later purchases too."""
    groups = group_totals(run, lines)
    if (waiting := waiting_lines(run, lines)) is not None:
        with_later = group_totals(run, pl.concat([lines, waiting], how="diagonal_relaxed"))
        groups = groups.update(with_later.filter(group_by="budget_group").select("number", "total"), on="number")
    total = pl.col("total")
    faults = {
        "below its minimum": ("minimum", (total > 0) & (total * CHECK_TOLERANCE < pl.col("minimum"))),
        "above its maximum": ("maximum", total > pl.col("maximum") * CHECK_TOLERANCE),
    }
    # A group's terms are what is left after the orders that were accepted earlier, which the buyer counts too.
    earlier = pl.col("committed").fill_null(0)
    given = _given_groups(run).select("number", given_minimum="minimum", given_maximum="maximum")
    groups = groups.join(given, on="number", maintain_order="left")
    return [
        f"With your edits, '{group}' has {amount:,.2f} in {measure}"
        + f" ({before:,.2f} of it accepted earlier)" * (before > 0)
        + f", {fault} of {limit:,.2f}."
        for fault, (term, is_broken) in faults.items()
        for group, amount, before, measure, limit in groups.filter(is_broken)
        .select(GROUP_NAME, total + earlier, earlier, "measure", f"given_{term}")
        .rows()
    ][:MOST_NOTICES]

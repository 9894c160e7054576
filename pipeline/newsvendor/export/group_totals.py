"""Adds up the orders sent by the groups of `shared_limits`, since an edit may change a fee or break a limit."""

import numpy as np
import polars as pl

from newsvendor.readers.stored_types import as_text
from newsvendor.shared_limits.groups import amounts_of
from newsvendor.shared_limits.problem import CHECK_TOLERANCE
from newsvendor.store.run_folder import RunFolder

_SHOWN = 10


def group_totals(run: RunFolder, lines: pl.DataFrame, *figures: pl.Expr) -> pl.DataFrame:
    """Return the run's groups that have some of these lines, each with their `total` and these other figures."""
    limits = run.table("shared_limits").drop("total")
    empty = lines.clear().group_by(group=pl.lit("")).agg(pl.lit(0.0).alias("total"), *figures).clear()
    found = [limits.clear().join(empty, on="group")]
    for (group_by, per, measure), groups in limits.group_by("group_by", "per", "measure", maintain_order=True):
        # Every amount was read in the run, under the one decimal mark that reads them all.
        amounts = min((amounts_of(lines, measure, mark) for mark in (".", ",")), key=pl.Series.null_count).to_numpy()
        used = np.where(measure == "spend", lines["purchase_cost"], lines["order_quantity"] * np.nan_to_num(amounts))
        totals = lines.with_columns(purchase_cost=used).group_by(
            group=as_text(lines[group_by]), per_value=as_text(lines[per]) if per else pl.lit(None, pl.String)
        )
        totals_found = totals.agg(pl.col("purchase_cost").sum().alias("total"), *figures)
        found.append(groups.join(totals_found, on=["group", "per_value"], nulls_equal=True, maintain_order="left"))
    return pl.concat(found)


def broken_limits(run: RunFolder, lines: pl.DataFrame) -> list[str]:
    """Return a notice for each limit or budget that these lines break."""
    spent = lines.group_by("budget_group").agg(total=pl.col("purchase_cost").sum())
    budgets = run.table("budgets").join(spent, on="budget_group", maintain_order="left")
    budgets = budgets.select("total", group="budget_group", maximum="limit", measure=pl.lit("spend"))
    groups, total = pl.concat([group_totals(run, lines), budgets], how="diagonal"), pl.col("total")
    name = pl.concat_str("group", "per_value", separator=" at ", ignore_nulls=True)
    faults = {
        "below its minimum": ("minimum", (total > 0) & (total * CHECK_TOLERANCE < pl.col("minimum"))),
        "above its maximum": ("maximum", total > pl.col("maximum") * CHECK_TOLERANCE),
    }
    return [
        f"With your edits, '{group}' has {amount:,.2f} in {measure}, {fault} of {limit:,.2f}."
        for fault, (term, is_broken) in faults.items()
        for group, amount, measure, limit in groups.filter(is_broken).select(name, total, "measure", term).rows()
    ][:_SHOWN]

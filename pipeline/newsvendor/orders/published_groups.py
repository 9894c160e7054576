"""Reads a published run's groups back, for what follows a buyer's edits."""

import polars as pl

from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.planning.limits.groups import amounts_of
from newsvendor.planning.limits.problem import CHECK_TOLERANCE
from newsvendor.store.run_tables import RunTables

_GROUP = ("group_by", "group", "per", "per_value", "measure")


def published_breaks(run: RunTables) -> pl.DataFrame:
    """Return the run's group breaks, each with its `number` and its tiers' `minimums` and `discounts`."""
    tiers = run.table("group_tiers").group_by(_GROUP).agg(minimums="minimum", discounts="discount")
    groups = run.table("group_breaks").select(*_GROUP, "total", "discount", number=pl.int_range(pl.len()))
    groups = groups.join(tiers, on=_GROUP, how="left", nulls_equal=True, maintain_order="left")
    return groups.with_columns(pl.col("minimums", "discounts").fill_null([]))


def discounts_at(groups: pl.DataFrame) -> pl.Series:
    """Return the discount that each of these group breaks earns with its `total`."""
    with_none = (pl.concat_list(name, pl.lit(0.0)) for name in ("minimums", "discounts"))
    tiers = groups.select("total", *with_none, index=pl.int_range(pl.len()))
    reached = tiers.explode("minimums", "discounts").filter(pl.col("total") * CHECK_TOLERANCE >= pl.col("minimums"))
    return reached.group_by("index", maintain_order=True).agg(pl.max("discounts"))["discounts"]


def memberships(groups: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    """Return each line's `index` with the `number` of each of its groups, and one unit's `amount`: null for spend."""
    found = [pl.DataFrame(schema={"index": pl.Int64, "number": pl.Int64, "amount": pl.Float64})]
    for (group_by, per, measure), own in groups.group_by("group_by", "per", "measure", maintain_order=True):
        # Every amount was read in the run, under the one decimal mark that reads them all.
        amounts = min((amounts_of(lines, measure, mark) for mark in (".", ",")), key=pl.Series.null_count)
        keys = lines.select(
            index=pl.int_range(pl.len()),
            group=as_text(lines[group_by]),
            per_value=as_text(lines[per]) if per else pl.lit(None, pl.String),
            amount=amounts.fill_null(0).fill_nan(None),
        )
        members = keys.join(own, on=["group", "per_value"], nulls_equal=True, maintain_order="left_right")
        found.append(members.select(found[0].columns))
    return pl.concat(found)

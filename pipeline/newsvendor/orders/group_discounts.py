"""Costs the lines of group breaks again, since an edit may win or lose a discount for its whole group."""

import polars as pl

from newsvendor.orders.group_totals import GROUP_NAME, MOST_NOTICES
from newsvendor.orders.published import PublishedOrders
from newsvendor.orders.published_groups import discounts_at, memberships, published_breaks
from newsvendor.orders.tonight import later_days
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.run_tables import with_inputs

_SENT = {"quantity": pl.Float64, "unit_cost_paid": pl.Float64, "group_discount": pl.Float64, "arrives_on": pl.Date}


def _members(run: RunFolder, part: str, sent: pl.DataFrame) -> pl.DataFrame:
    """Return a part's policies and inputs in group breaks, with the sent `order_quantity` at its undiscounted cost.

    A later purchase that was not sent `is_waiting`. It counts towards its group as it did in the run.
    """
    policies = run.part("policies", part)
    inputs = run.part("inputs", part)
    quantity = policies.select(KEY).join(sent, on=KEY, how="left", nulls_equal=True, maintain_order="left")["quantity"]
    is_member = policies["group_discount"].is_not_null()
    cost = policies["unit_cost_paid"] / (1 - policies["group_discount"])
    is_later = later_days(run, part, policies).is_not_null()
    is_edited = (quantity != policies["order_quantity"]) | (is_later & quantity.is_not_null())
    if (edited := (is_member & is_edited).arg_true()).len():
        published = PublishedOrders.in_part(run, part, edited.to_numpy())
        cost = cost.scatter(edited, published.figures(quantity[edited].to_numpy())["unit_cost_paid"])
    whole = with_inputs(policies, inputs)
    return whole.with_columns(
        order_quantity=quantity.fill_null(policies["order_quantity"]),
        unit_cost_paid=cost,
        is_waiting=is_later & quantity.is_null(),
    ).filter(is_member)


def repriced(run: RunFolder, sent: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Return the lines of group breaks with their costs at these quantities, and notices of changed tiers.

    `sent` has the key and a `quantity`, and its last line for a SKU holds. Any other SKU counts as suggested.
    """
    groups = published_breaks(run)
    if groups.is_empty() or sent.is_empty():
        return pl.DataFrame(schema=dict.fromkeys(KEY, pl.String) | _SENT), []
    sent = sent.select(*KEY, "quantity").unique(KEY, keep="last")
    lines = pl.concat((_members(run, part, sent) for part in run.parts("policies")), how="diagonal_relaxed")
    members = memberships(groups, lines)
    lines = (
        lines[members["index"]]
        .select(*KEY, "unit_cost_paid", "arrives_on", "is_waiting", quantity="order_quantity")
        .hstack(members)
    )
    used = pl.col("quantity") * pl.coalesce("amount", "unit_cost_paid")
    totals = lines.group_by("number").agg(total=used.sum())
    groups = groups.drop("total").join(totals, on="number", maintain_order="left")
    groups = groups.with_columns(group_discount=discounts_at(groups))
    lines = lines.join(groups.select("number", "group_discount"), on="number", maintain_order="left")
    lines = lines.with_columns(pl.col("unit_cost_paid") * (1 - pl.col("group_discount")))

    changed = groups.filter(pl.col("group_discount") != pl.col("discount")).head(MOST_NOTICES)
    notices = [
        f"With your edits, '{group}' has {total:,.2f} in {measure}, "
        f"so its discount is {100 * now:g}% and not {100 * was:g}%."
        for group, total, measure, now, was in changed.select(
            GROUP_NAME, "total", "measure", "group_discount", "discount"
        ).rows()
    ]
    return lines.filter(~pl.col("is_waiting")).select(*KEY, *_SENT), notices


def with_discounts(run: RunFolder, sent: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Return the lines that were `sent` and all others of group breaks, at the discounts that they earn together."""
    lines, notices = repriced(run, sent)
    both = pl.concat([sent, lines], how="diagonal")
    return both.with_columns(pl.col("arrives_on", "first_due").first().over(KEY)).unique(KEY, keep="last"), notices

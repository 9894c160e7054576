"""Explains why an order differs from the SKU's own best order, and what the difference costs."""

import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.schemas.rule_kinds import shown
from newsvendor.schemas.warnings import Note

DISCOUNT = "group_discount"
CAUSES = ("moved_by", "purpose", "verdict")
BUDGET_PREFIX = "budget '"  # how `moved_by` starts when it names a budget
OFF = "% off"  # `moved_by` has this when it names a tier of a group break
_ORDER = pl.col("order_quantity")
_OWN = pl.col("unbudgeted_quantity")


def budget_named(column: str) -> pl.Expr:
    return pl.format(BUDGET_PREFIX + "{}'", column)


def moves(orders: pl.DataFrame, rows: pl.DataFrame, causes: pl.DataFrame | None, cost: Floats) -> pl.DataFrame:
    """Return `moved_by`, `move_reason`, `move_cost` and DISCOUNT for each row.

    A move is put down to the row's budget unless `causes` or a fixed order explains it.
    """
    known = orders.hstack(rows.select("fixed_order", "budget_group")).with_columns(cost=cost)
    absent = [pl.lit(None, pl.String).alias(name) for name in CAUSES]
    known = (
        known.with_columns(*absent, pl.lit(None).alias(DISCOUNT))
        if causes is None
        else known.hstack(causes.select(*CAUSES, DISCOUNT))
    )
    is_fixed = pl.col("fixed_order").is_not_null()
    budget = budget_named("budget_group")
    is_accepted = pl.lit(rows[accepted]) if (accepted := Note.ALREADY_ACCEPTED.column) in rows else pl.lit(False)
    cause = pl.when(is_accepted).then(pl.lit("order_book")).otherwise(pl.lit("fixed_order"))
    reason = (
        pl.when(is_accepted).then(pl.lit("since its order was already accepted")).otherwise(pl.lit("by fixed_order"))
    )
    verb = pl.when(is_fixed).then(pl.lit("changed")).when(_ORDER > _OWN).then(pl.lit("raised")).otherwise(pl.lit("cut"))
    purpose = pl.when(is_fixed).then(reason).otherwise(pl.coalesce("purpose", "to stay within " + budget))
    sentence = pl.format("{} from {} to {} {}", verb, shown(_OWN.round(4)), shown(_ORDER.round(4)), purpose)
    moved = (_ORDER - _OWN).abs() > 1e-9 * _OWN
    return known.select(
        DISCOUNT,
        moved_by=pl.when(moved).then(pl.when(is_fixed).then(cause).otherwise(pl.coalesce("moved_by", budget))),
        move_reason=pl.when(moved).then(pl.coalesce(pl.when(~is_fixed).then("verdict"), sentence)),
        move_cost=pl.when(moved).then("cost"),
    )

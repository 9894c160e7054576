"""Each SKU's reorder point and order-up-to level, to load into a stock system."""

import polars as pl

from newsvendor.common.wording import count_of
from newsvendor.errors import InputError
from newsvendor.orders.group_totals import GROUP_NAME
from newsvendor.orders.published_groups import memberships
from newsvendor.schemas.plan_tables import STOCK_LEVELS
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.run_tables import with_inputs

_GROUPS_NAMED = 3


def min_max_levels(run: RunFolder) -> pl.DataFrame:
    """Return the key, the two levels and the pack size of each SKU that keeps."""
    levels = run.table(STOCK_LEVELS.name, [*KEY, "reorder_point", "order_up_to"])
    if STOCK_LEVELS.name not in run.manifest["tables"] or levels["reorder_point"].has_nulls():
        raise InputError(f"Run {run.run_id} is from an earlier release, so it has no reorder points. Run again.")
    if levels.is_empty():
        raise InputError(
            f"No SKU of run {run.run_id} keeps, so none has a reorder point. Give shelf_periods, or set keeps = true "
            "under [stock], and run again."
        )
    return levels.join(run.table("inputs", [*KEY, "pack_size"]), on=KEY, nulls_equal=True, maintain_order="left")


def shared_terms_notice(run: RunFolder, levels: pl.DataFrame) -> str | None:
    """Return a warning if some of these SKUs share a fee or a minimum, which levels for one SKU can't follow."""
    groups = run.table("shared_limits").filter((pl.col("fee") > 0) | (pl.col("minimum") > 0))
    if groups.is_empty():
        return None
    groups = groups.with_columns(number=pl.int_range(pl.len()))
    rows = with_inputs(run.table("policies"), run.table("inputs")).join(levels, on=KEY, how="semi", nulls_equal=True)
    members = memberships(groups, rows)
    if members.is_empty():
        return None
    names = groups.join(members, on="number", how="semi").sort("number").select(GROUP_NAME).to_series()
    names = names.fill_null("(blank)").unique(maintain_order=True)
    listed = ", ".join(f"'{name}'" for name in names.head(_GROUPS_NAMED))
    if len(names) > _GROUPS_NAMED:
        listed += f" and {len(names) - _GROUPS_NAMED:,} more"
    return (
        f"Min-max orders each SKU alone, and ignores the fee or minimum that applies to "
        f"{count_of(members['index'].n_unique(), 'SKU')} ({listed}). Expect more fees or short orders, unless you "
        "gather each supplier's lines into one order."
    )

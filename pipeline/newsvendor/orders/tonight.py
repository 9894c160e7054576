"""Reads a published run's orders as they are to be sent tonight, which leaves out the purchases for a later day."""

from datetime import date

import polars as pl

from newsvendor.schemas.season_tables import LATER_PURCHASES
from newsvendor.schemas.table import KEY
from newsvendor.store.run_tables import RunTables, with_inputs


def later_days(run: RunTables, part: str, keys: pl.DataFrame) -> pl.Series:
    """Return the day of each later purchase among these rows of a part. It is null for any other row."""
    later = run.part(LATER_PURCHASES.name, part, [*KEY, "ordered_on"])
    return keys.select(KEY).join(later, on=KEY, how="left", nulls_equal=True, maintain_order="left")["ordered_on"]


def earliest_delivery(run: RunTables) -> date:
    """Return the day before which nothing can arrive. A run with no dates plans a period that has already begun."""
    day = run.manifest.get("earliest_delivery") if run.manifest["kind"] == "run" else None
    return date.fromisoformat(day) if day else date.min


def tonights_policies(run: RunTables, part: str) -> pl.DataFrame:
    """Return a part of `policies` in which a later purchase orders nothing.

    Whatever a buyer orders on such a line is bought tonight, so its `purchase_time` is 0.
    """
    policies = run.part("policies", part)
    is_later = pl.lit(later_days(run, part, policies).is_not_null())
    policies = policies.with_columns(
        pl.col("order_quantity", "order_packs", "purchase_cost") * ~is_later,
        pl.col("arrives_on").clip(earliest_delivery(run)),
    )
    if LATER_PURCHASES.name not in run.manifest.get("tables", ()):  # An earlier release made this run.
        return policies
    return policies.with_columns(pl.col("purchase_time") * (pl.col("order_quantity") > 0))


def ordered_keys(run: RunTables) -> pl.DataFrame:
    """Return the keys of the SKUs that the run orders tonight."""
    ordered = run.table("policies", [*KEY, "order_quantity"]).filter(pl.col("order_quantity") > 0)
    return ordered.select(KEY).join(run.table(LATER_PURCHASES.name), on=KEY, how="anti", nulls_equal=True)


def waiting_lines(run: RunTables, ordered: pl.DataFrame) -> pl.DataFrame | None:
    """Return the published policies and inputs of the later purchases that are not among `ordered`, if any."""
    waiting = run.table(LATER_PURCHASES.name).join(ordered, on=KEY, how="anti", nulls_equal=True)
    if waiting.is_empty():
        return None
    parts = (with_inputs(run.part("policies", name), run.part("inputs", name)) for name in run.parts("policies"))
    return pl.concat(
        (each.join(waiting, on=KEY, how="semi", nulls_equal=True) for each in parts), how="diagonal_relaxed"
    )

"""What suppliers should expect to deliver, by week."""

import polars as pl

from newsvendor.errors import InputError
from newsvendor.schemas.plan_tables import ORDER_PLAN
from newsvendor.schemas.season_tables import LATER_PURCHASES
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder, planned_from

NOTE = "Forecast, not an order"


def check_has_plan(run: RunFolder) -> None:
    run.parts(ORDER_PLAN.name)  # This refuses a backtest.
    if not run.manifest["settings"].get("plan"):
        cause = "was made with the plan off" if "plan" in run.manifest["settings"] else "is from an earlier release"
        raise InputError(
            f"Run {run.run_id} {cause}, so it has no plan. Add a line [plan] to newsvendor.toml, and run again."
        )


def weekly_plan(run: RunFolder, tonight: pl.DataFrame) -> pl.DataFrame:
    """Return each SKU's units by the Monday of their delivery. `tonight` is from `ordered_lines`, so it has edits."""
    start = planned_from(run)
    first = tonight.select(*KEY, pl.col("arrives_on").fill_null(start), quantity="order_quantity")
    later = run.table(ORDER_PLAN.name).filter(pl.col("ordered_on") > start)
    brought_forward = run.table(LATER_PURCHASES.name).join(first, on=KEY, how="semi", nulls_equal=True)
    later = later.join(brought_forward, on=[*KEY, "ordered_on"], how="anti", nulls_equal=True).select(first.columns)
    weeks = pl.concat([first, later]).group_by(*KEY, week=pl.col("arrives_on").dt.truncate("1w"))
    return weeks.agg(pl.sum("quantity").round(6)).sort("week").with_columns(note=pl.lit(NOTE))

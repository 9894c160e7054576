"""Carries `open_forecasts` and `forecast_accuracy` on from the previous run, so that they outlive it."""

from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.execution.routing import Directory, Router
from newsvendor.engine.stages.follow_stock import StockedPartition
from newsvendor.errors import InputError
from newsvendor.planning.accuracy.actuals import still_kept, with_actuals
from newsvendor.schemas.accuracy_tables import FORECAST_ACCURACY, OPEN_FORECASTS
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import Note
from newsvendor.store.run_folder import RunFolder

_EARLIER = "earlier_forecasts"
_WITH_ACTUALS = "forecasts_with_actuals"
_LINE = (*KEY, "period")


class Carried(NamedTuple):
    plan: PartitionPlan
    gone: pl.DataFrame  # the lines of SKUs that have left skus
    notices: list[str]


def route_forecasts(plan: PartitionPlan, directory: Directory, previous: RunFolder) -> Carried:
    """Send each partition its SKUs' lines of both tables. A line that is still open has no `actual`."""
    router = Router(plan.scratch, _EARLIER, len(plan.partitions))
    gone = [FORECAST_ACCURACY.empty()]
    try:
        for table in (FORECAST_ACCURACY.name, OPEN_FORECASTS.name):
            for name in previous.parts(table):
                if (lines := FORECAST_ACCURACY.conform(previous.part(table, name))).height:
                    indexes, partitions = directory.exact(lines)
                    # A key that is on several rows of skus goes to one partition only.
                    indexes, first = np.unique(indexes, return_index=True)
                    router.send(lines, indexes, partitions[first])
                    gone.append(lines.filter(np.bincount(indexes, minlength=lines.height) == 0))
    except InputError as error:
        notice = f"forecast_accuracy starts afresh, because the previous run can't be read. {error}"
        return Carried(plan, gone[0], [notice])
    return Carried(plan.with_lines(_EARLIER, router.close()), still_kept(pl.concat(gone), plan.config), [])


def store_actuals(plan: PartitionPlan, partition: int, stocked: StockedPartition) -> None:
    """Store the partition's earlier forecasts with tonight's sales. Rows that will be rejected are included."""
    if (lines := plan.lines(_EARLIER, partition)) is None:
        return
    rows = stocked.portfolio.rows
    if (is_season := Note.SEASON_NOT_SCORED.column) in rows:  # Its plan was never meant for one period.
        lines = lines.join(rows.filter(is_season), on=KEY, how="anti", nulls_equal=True, maintain_order="left")
    # A forecast whose sales have only now come is shown at least once, however old it is.
    lines = pl.concat([still_kept(lines.drop_nulls("actual"), plan.config), lines.filter(pl.col("actual").is_null())])
    lines = with_actuals(lines, rows, stocked.lines.get(HISTORY.name), plan.config)
    still_open = still_kept(lines.filter(pl.col("actual").is_null()), plan.config)
    plan.scratch.put(chunk_name(_WITH_ACTUALS, partition), pl.concat([lines.drop_nulls("actual"), still_open]))


def earlier_forecasts(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    """Return what `store_actuals` stored."""
    has_lines = _EARLIER in plan.routed and plan.routed[_EARLIER][partition]
    return plan.scratch.get(chunk_name(_WITH_ACTUALS, partition)) if has_lines else FORECAST_ACCURACY.empty()


def _in_order(lines: pl.DataFrame, keys: pl.DataFrame | None) -> pl.DataFrame:
    """Sort by period within the order of `keys`, so that a table is the same however the run was partitioned."""
    if keys is None or lines.is_empty():
        return lines.sort(_LINE)
    ranks = keys.select(KEY).unique(KEY, keep="first", maintain_order=True).with_row_index("rank")
    return lines.join(ranks, on=KEY, how="left", nulls_equal=True).sort("rank", *_LINE).drop("rank")


def accuracy_table(earlier: pl.DataFrame, keys: pl.DataFrame | None = None) -> pl.DataFrame:
    """Return `forecast_accuracy`. A period that a replay planned again keeps its later forecast."""
    return _in_order(earlier.drop_nulls("actual").unique(_LINE, keep="last", maintain_order=True), keys)


def open_table(earlier: pl.DataFrame, tonight: pl.DataFrame, keys: pl.DataFrame | None = None) -> pl.DataFrame:
    """Return `open_forecasts`: tonight's, and the earlier ones that still wait and that tonight's don't replace."""
    waiting = OPEN_FORECASTS.conform(earlier.filter(pl.col("actual").is_null()))
    if waiting.is_empty():
        return tonight
    return _in_order(pl.concat([waiting.join(tonight, on=_LINE, how="anti", nulls_equal=True), tonight]), keys)

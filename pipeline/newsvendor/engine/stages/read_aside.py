"""Reads a table that is only scored or shown: a history that sets no demand, or the forecasts in a backtest.

Its lines are routed apart from those that orders rest on. So it changes no order, and no fault in it stops the run.
"""

from dataclasses import replace

import polars as pl

from newsvendor.common.wording import count_of
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.routing import Directory
from newsvendor.engine.stages.read_side_tables import route_lines
from newsvendor.errors import InputError
from newsvendor.inputs.run_input import RunInput
from newsvendor.inputs.side_tables.history import HistoryReader
from newsvendor.inputs.side_tables.side_table import SideTable
from newsvendor.schemas.inputs import FORECASTS, HISTORY
from newsvendor.schemas.table import Table

_ASIDE = "aside_"
_HISTORY = SideTable(HISTORY, reader=HistoryReader)
_PAST_FORECASTS = SideTable(FORECASTS, has_joined_keys=True)


def read_history_aside(
    run_input: RunInput, plan: PartitionPlan, directory: Directory
) -> tuple[PartitionPlan, list[str]]:
    """Return the plan with its `history_aside`, and the notices."""
    outranked = (
        "history set no demand, because every SKU has its own demand_mean, which outranks it. Clear demand_mean and "
        "demand_std to order from it."
    )
    try:
        read, notices = _route(run_input, plan, directory, _HISTORY)
    except InputError as error:
        return plan, [
            outranked,
            f"history can't be read, so forecast_accuracy and recent_sales lack its sales. {error}",
        ]
    if "period" not in plan.config.settings.history.model_fields_set:
        notices.append(
            "Each demand_mean is set beside a week's sales, in forecast_accuracy and the report. Set period under "
            '[history] to the time that it is for: "day", "week" or "month".'
        )
    config = replace(plan.config, history_aside=read.config.history)
    return replace(plan, config=config, routed=read.routed), [outranked, *notices]


def read_past_forecasts(
    run_input: RunInput, plan: PartitionPlan, directory: Directory
) -> tuple[PartitionPlan, list[str]]:
    """Return the plan with the forecasts that a backtest scores, and the notices."""
    try:
        read, notices = _route(run_input, plan, directory, _PAST_FORECASTS, needs=("date", "cutoff"))
    except InputError as error:
        return plan, [f"forecasts was not scored. {error}"]
    return replace(plan, routed=read.routed), notices


def _route(
    run_input: RunInput, plan: PartitionPlan, directory: Directory, table: SideTable, needs: tuple[str, ...] = ()
) -> tuple[PartitionPlan, list[str]]:
    opened = run_input.open(table.schema)
    if missing := [name for name in needs if name not in opened.layout.given]:
        raise InputError(f"{opened.name} has no column for {' or '.join(missing)}. Add it, or map it under [columns].")
    plan, rejected, notices = route_lines(plan, directory, table, opened, [], _ASIDE + table.name)
    if rejected.height:
        row, message = rejected.select("row", "message").row(0)
        notices.append(f"{table.name} has {count_of(rejected.height, 'line')} that can't be used. Row {row}: {message}")
    return plan, [*opened.notices, *notices]


def was_read_aside(plan: PartitionPlan, schema: Table) -> bool:
    return _ASIDE + schema.name in plan.routed


def lines_aside(plan: PartitionPlan, schema: Table, partition: int) -> pl.DataFrame | None:
    return plan.lines(_ASIDE + schema.name, partition)

"""Puts one partition's rows together with their price breaks and demand."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.arrays import Floats
from newsvendor.ingest.conversion import convert
from newsvendor.limits import MAX_MAGNITUDE
from newsvendor.portfolio.keys import with_duplicates
from newsvendor.runner import Runner
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.table import POSITION
from newsvendor.sources import lines as matching
from newsvendor.sources import points, recency
from newsvendor.sources.demand_tables import with_demand_tables
from newsvendor.sources.forecasts import with_forecasts
from newsvendor.sources.history import with_history, with_sales
from newsvendor.sources.price_breaks import with_price_breaks
from newsvendor.sources.sales import Sales
from newsvendor.stages.job import Job

_JOINS = {
    "duplicates": with_duplicates,
    "price_breaks": with_price_breaks,
    "demand_tables": with_demand_tables,
    "forecasts": with_forecasts,
}


class Assembled(NamedTuple):
    raw: pl.DataFrame
    rows: pl.DataFrame
    sales: Sales | None  # of the rows that wait for their history


def assemble(job: Job, partition: int, blanked: tuple[str, ...] = ()) -> Assembled:
    raw = job.raw_rows(partition)
    rows = convert(raw, job.layout)
    rows = rows.with_columns(
        (pl.int_range(pl.len()) + partition * job.partition_rows).alias(POSITION),
        *(pl.lit(None, rows.schema[name]).alias(name) for name in blanked),
    )
    for kind, join in _JOINS.items():
        lines = job.lines(kind, partition)
        rows = rows if lines is None else join(rows, lines)
    if job.calendar is None:
        return Assembled(raw, rows, None)
    waiting = points.without_demand(rows)
    chunks = [matching.owned(lines, waiting) for lines in job.line_chunks("history", partition)]
    if not any(chunk.height for chunk in chunks):
        return Assembled(raw, rows, None)
    return Assembled(raw, *with_sales(rows, pl.concat(chunks), job.calendar, job.settings.history.missing))


def rows_to_solve(job: Job, half_life: float, partition: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The raw rows, and the typed ones with everything attached."""
    raw, rows, sales = assemble(job, partition)
    if sales is None or job.calendar is None:
        return raw, rows
    return raw, with_history(rows, sales, job.calendar, half_life)


def trial_costs(job: Job, targets: range, blanked: tuple[str, ...], partition: int) -> Floats | None:
    _, rows, sales = assemble(job, partition, blanked)
    if sales is None or job.calendar is None:
        return None
    # Rows aren't validated yet, and one absurd price mustn't choose for the whole portfolio.
    money = [pl.col("price"), *(value(name) for name in ("unit_cost", "salvage", "shortage_penalty"))]
    sound = rows[sales.owner].select(pl.all_horizontal(each.abs() < MAX_MAGNITUDE for each in money).fill_null(False))
    return recency.trial_costs(rows, sales.take(np.flatnonzero(sound.to_series().to_numpy())), job.calendar, targets)


def total_trial_costs(runner: Runner, job: Job, targets: range, blanked: tuple[str, ...] = ()) -> Floats | None:
    found = runner.map("Weighing history", partial(trial_costs, job, targets, blanked), job.partitions)
    costs = [each for each in found if each is not None]
    return np.sum(costs, axis=0) if costs else None


def chosen_half_life(runner: Runner, job: Job) -> float:
    if job.calendar is None:
        return np.inf
    costs = total_trial_costs(runner, job, recency.trial_periods(job.calendar, len(job.calendar.starts)))
    return np.inf if costs is None else recency.best_half_life(costs)

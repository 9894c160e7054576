"""Streams the input into partitions, and does the checks that span them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from newsvendor.analysis.scenarios import filter_columns
from newsvendor.arrays import Ints
from newsvendor.errors import InputError
from newsvendor.ingest.conversion import convert, convert_keys
from newsvendor.ingest.layout import Layout
from newsvendor.ingest.tables import OpenTable, open_table
from newsvendor.portfolio import keys, rejections
from newsvendor.schemas import sku_terms
from newsvendor.schemas.inputs import BUDGETS, INPUT_TABLES, SKUS
from newsvendor.schemas.outputs import REJECTED
from newsvendor.schemas.table import POSITION, ROW
from newsvendor.sources.calendar import Calendar, closing_times
from newsvendor.stages.job import Job, raw_file
from newsvendor.stages.origin import Origin
from newsvendor.stages.routing import Directory, Router
from newsvendor.store.place import Place

_DEMAND_SOURCES = ("demand_tables", "forecasts", "history")
_FEATURES = ("balk_sale_rate", "yield_rate", "opening_stock_std", "reservation_curve", "purchase_window")
_CHUNK_LINES = 500_000
_LINES_WRITTEN = 1_500_000  # by one partition, over all tables: about 200 MB in memory


@dataclass
class Ingested:
    job: Job
    directory: Directory
    limits: pl.DataFrame  # `budget_group` and `limit`
    rejected_lines: pl.DataFrame = field(default_factory=REJECTED.empty)
    notices: list[str] = field(default_factory=list)


def _partition_rows(origin: Origin, layout: Layout) -> int:
    """As large as memory allows, because each partition has a fixed cost. Results don't depend on it."""
    settings = origin.settings
    if settings.run.partition_rows:
        return settings.run.partition_rows
    lines = 6 + 2 * settings.evai.enabled + len(settings.sensitivity.order_errors)
    lines += 24 * bool(settings.sensitivity.parameter_error) + 3 * sum(each.steps for each in settings.scenarios)
    lines += 150 * any(source in origin.inputs.sources for source in _DEMAND_SOURCES)
    # Mixed features split a partition into hundreds of batches, which raises that cost.
    mixed = sum(name in layout.given for name in _FEATURES) > 1
    return max(int(_LINES_WRITTEN * (2.25 if mixed else 1) / lines), 100)


def open_skus(origin: Origin) -> OpenTable:
    """Raises for whatever is wrong with the table as a whole."""
    opened = open_table(origin.inputs.sources["skus"], origin.settings)
    for scenario in origin.settings.scenarios:
        filter_columns(scenario, opened.layout.carried, origin.settings.headers_for(SKUS))
    return opened


def ingest(origin: Origin, scratch: Place, *, history_only: bool = False) -> Ingested:
    """With `history_only`, every row takes its demand from history, and budgets are left out."""
    sources, settings = origin.inputs.sources, origin.settings
    opened, directory, count = open_skus(origin), Directory(), 0
    size = _partition_rows(origin, opened.layout)
    has_source, lacks_demand = any(source in sources for source in _DEMAND_SOURCES), history_only
    for partition, raw in enumerate(opened.chunks(size)):
        raw_file(scratch, partition).write_frame(raw, durable=False)
        directory.add(convert_keys(raw, opened.layout))
        count += raw.height
        if has_source and not lacks_demand:
            lacks_demand = not convert(raw, opened.layout).select(sku_terms.HAS_OWN_DEMAND.all()).item()

    job = Job(scratch, settings, opened.layout, count, size, {})
    ingested = Ingested(job, directory, BUDGETS.empty(), notices=[*origin.inputs.notices, *opened.notices])
    _route_duplicates(job, directory)
    wanted = ["price_breaks", *(("history",) if history_only else _DEMAND_SOURCES if lacks_demand else ())]
    for table in wanted:
        if table in sources:
            _route_lines(ingested, table, open_table(sources[table], settings))
    if "budgets" in sources and not history_only:
        _read_limits(ingested, sources["budgets"].name, open_table(sources["budgets"], settings))
    return ingested


def _route_duplicates(job: Job, directory: Directory) -> None:
    def keys_at(positions: Ints) -> pl.DataFrame:
        holders, places = np.divmod(positions, job.partition_rows)
        found = []
        for partition in np.unique(holders).tolist():
            raw = job.raw_rows(partition)[places[holders == partition]]
            found.append(convert_keys(raw, job.layout).with_columns(raw[ROW]))
        return pl.concat(found)

    shared = keys.duplicates(np.concatenate(directory.key_hashes), keys_at)
    router = Router(job.scratch, "duplicates", len(job.partitions))
    router.send(shared, np.arange(shared.height), (shared[POSITION].to_numpy() // job.partition_rows).astype(np.int32))
    job.routed["duplicates"] = router.close()


def _route_lines(ingested: Ingested, table: str, opened: OpenTable) -> None:
    job, rejected, strays = ingested.job, [ingested.rejected_lines], 0
    router, closings = (
        Router(job.scratch, table, len(job.partitions)),
        [pl.Series("moment", [], pl.Datetime("us"))],
    )
    for raw in opened.chunks(_CHUNK_LINES):
        lines, refused = rejections.checked_lines(convert(raw, opened.layout), INPUT_TABLES[table])
        if table == "history":
            closings.append(closing_times(lines["date"]))
            if "location" not in job.layout.given:
                # One order for the whole chain covers the sales of all its locations.
                lines = lines.with_columns(location=pl.lit(None, pl.String))
        unknown = router.send(lines, *ingested.directory.holding(lines))
        if table == "history":
            strays += int(unknown.sum())  # a sales export always has SKUs that are no longer bought
        else:
            refused = rejections.merged(refused, rejections.unknown_skus(lines.filter(unknown)))
        rejected.append(rejections.rejected_rows(rejections.merged(refused), table, raw, opened.layout))
    job.routed[table] = router.close()
    ingested.rejected_lines = pl.concat(rejected)
    ingested.notices += opened.notices
    if strays:
        ingested.notices.append(f"{strays:,} lines of history are for SKUs that skus doesn't have, and were not used.")
    if table == "history":
        ingested.job = replace(job, calendar=Calendar.of(pl.concat(closings), job.settings.history.period))


def _read_limits(ingested: Ingested, name: str, opened: OpenTable) -> None:
    """A bad limit stops the run: going on without it would overspend."""
    for raw in opened.chunks(2**40):
        lines, refused = rejections.checked_lines(convert(raw, opened.layout), BUDGETS)
        refused = refused.filter(pl.col("rules") != "limit_missing")
        if refused.height:
            raise InputError(f"{name}, row {refused[ROW][0]}: {refused['message'][0]}")
        repeated = lines.filter(pl.col("budget_group").is_duplicated()).sort("budget_group", ROW)
        if repeated.height:
            raise InputError(
                f"{name}, rows {repeated[ROW][0]} and {repeated[ROW][1]}: "
                f"budget_group '{repeated['budget_group'][0]}' has two limits. Keep one."
            )
        ingested.limits = lines.select("budget_group", "limit").drop_nulls()
    ingested.notices += opened.notices

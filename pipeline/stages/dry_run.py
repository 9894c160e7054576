"""What a run would reject or warn of, without an output folder."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from newsvendor.runner import Runner
from newsvendor.settings import EvaiSettings, SensitivitySettings
from newsvendor.stages.assembly import chosen_half_life
from newsvendor.stages.attempt import too_many_rejected
from newsvendor.stages.ingestion import ingest
from newsvendor.stages.job import Job
from newsvendor.stages.notices import portfolio_notices
from newsvendor.stages.origin import Origin
from newsvendor.stages.partition import partition_tables
from newsvendor.stages.tally import Tally, Totals, rejection_counts, tally_of
from newsvendor.store.local import LocalPlace


@dataclass(frozen=True)
class Findings:
    rows_in: int
    totals: Totals
    rejected: pl.DataFrame
    warned: pl.DataFrame
    notices: list[str]
    blocked: bool


def _check(job: Job, half_life: float, most: int, partition: int) -> tuple[Tally, pl.DataFrame, pl.DataFrame]:
    tables, scenario_counts = partition_tables(job, half_life, None, partition)
    warned = tables["policies"].select("sku", "location", "warnings", "ignored_columns").drop_nulls("warnings")
    return tally_of(tables, scenario_counts), tables["rejected"].head(most), warned.head(most)


def dry_run(origin: Origin, runner: Runner, most: int) -> Findings:
    """Solves the orders too, since some warnings depend on them. Keeps the first `most` rows of each kind."""
    no_grids = {
        "evai": EvaiSettings(enabled=False),
        "sensitivity": SensitivitySettings(order_errors=[], parameter_error=0),
    }
    origin = replace(origin, settings=origin.settings.model_copy(update=no_grids))
    with tempfile.TemporaryDirectory(prefix="newsvendor-") as folder:
        ingested = runner.step("Reading input", partial(ingest, origin, LocalPlace.at(folder)))
        job = ingested.job
        found = runner.map("Validating", partial(_check, job, chosen_half_life(runner, job), most), job.partitions)
    tallies, rejected, warned = zip(*found, strict=True)
    totals = Totals([*tallies, Tally(counts=rejection_counts(ingested.rejected_lines), sums={})])
    return Findings(
        job.rows,
        totals,
        pl.concat([pl.concat(rejected).head(most), ingested.rejected_lines.head(most)]),
        pl.concat(warned).head(most),
        [*ingested.notices, *portfolio_notices(ingested, totals)],
        too_many_rejected(job.rows, totals.counts("rejected")["skus"], origin.settings.run),
    )

"""Lists the runs of an output folder, and says which of them were accepted."""

from datetime import datetime

import polars as pl

from newsvendor.common.runner import log
from newsvendor.errors import InputError
from newsvendor.inputs.history.periods import Timeline, as_day
from newsvendor.orders.book import OrderBook
from newsvendor.schemas.outputs import RUNS
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder, planned_from


def runs_table(folder: OutputFolder) -> pl.DataFrame:
    """Return the `runs` table of a folder of nightly runs, oldest first."""
    latest, rolled_back = folder.latest_id(), folder.rolled_back()
    accepted = {each["run_id"] for each in OrderBook.of(folder).acceptances}
    rows = [
        (
            run.run_id,
            planned_from(run),
            datetime.fromisoformat(run.manifest["finished_at"]).replace(tzinfo=None),
            ",".join(check.partition(":")[0] for check in run.manifest.get("failed_checks", ())) or None,
            *(run.run_id == latest, run.run_id in accepted, run.run_id in rolled_back),
        )
        for run in folder.published(latest)
        if run.manifest["kind"] == "run"
    ]
    return pl.DataFrame(rows, RUNS.dtypes, orient="row")


def write_runs_table(folder: OutputFolder) -> None:
    """Rewrite runs.parquet. It only repeats what the folder holds, so a failure is only a warning."""
    try:
        if (table := runs_table(folder)).height:
            (folder.root / f"{RUNS.name}.parquet").write_frame(table)
    except (OSError, InputError) as error:
        log.warning("runs.parquet could not be brought up to date: %s", error)


def latest_run(folder: OutputFolder) -> RunFolder:
    """Return the folder's published run, or raise if it has none."""
    run = folder.latest()
    if run is None or run.manifest["kind"] != "run":
        raise InputError(
            f"{folder.root} holds no published run. Name the folder that `newsvendor run` was given as --out."
        )
    return run


def timeline_of(run: RunFolder) -> Timeline:
    """Return the periods that a run planned."""
    return Timeline(run.manifest["settings"]["history"]["period"], as_day(planned_from(run)))

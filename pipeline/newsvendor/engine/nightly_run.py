"""A run from files to a published folder: read, the shared stages, audit, publish."""

from collections.abc import Callable
from functools import partial

import polars as pl

from newsvendor.common.runner import COMBINE, READ
from newsvendor.engine.checks.failed_checks import baseline_runs, failed_checks
from newsvendor.engine.checks.feed_checks import unchanged_stock
from newsvendor.engine.checks.feed_facts import feed_facts, feed_sums
from newsvendor.engine.checks.notices import line_notices, run_notices, unchanged_start
from newsvendor.engine.execution.checkpoints import (
    Checkpoint,
    read_checkpoints,
    read_exposures,
    write_checkpoint,
    write_exposure,
    write_parts,
)
from newsvendor.engine.execution.runners import PooledRunner
from newsvendor.engine.execution.tally import Totals, tally_of, tally_of_rest
from newsvendor.engine.stages.changes import route_previous
from newsvendor.engine.stages.combine_risk import run_risk
from newsvendor.engine.stages.manifest import run_manifest
from newsvendor.engine.stages.open_files import FileInput
from newsvendor.engine.stages.publish import PendingRun, pending_run
from newsvendor.engine.stages.read import RoutedInput, read_input
from newsvendor.engine.stages.sequence import solve_portfolio
from newsvendor.engine.stages.solve import SolvedPartition
from newsvendor.outputs.report.page import render_report
from newsvendor.outputs.report.report_data import report_data
from newsvendor.schemas.analysis_tables import PORTFOLIO_RISK
from newsvendor.schemas.manifest import RiskFacts
from newsvendor.schemas.outputs import CHANGES
from newsvendor.store import parts
from newsvendor.store.publishing import Staging
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.scratch import StoredScratch


def run_portfolio(run_input: FileInput, out: str, runner: PooledRunner, *, force: bool = False) -> RunFolder:
    """Solve the input and publish the run in `out`. With `force`, a failed check doesn't block it."""
    with pending_run("run", run_input, out) as pending:
        staging = pending.staging
        with runner.with_processes() as start_processes:
            routed, gone = runner.step(READ, partial(_read, pending, start_processes))
            checkpoints = read_checkpoints(staging)
            reused = len(checkpoints)
            waiting = [each for each in routed.plan.partitions if each not in checkpoints]
            write = partial(_write_partition, staging, routed.plan.settings.history.period)
            found, fitted = solve_portfolio(runner, routed, write, waiting)
        checkpoints.update(zip(waiting, found, strict=True))
        done = [checkpoints[partition] for partition in sorted(checkpoints)]

        # Lines that belong to no partition are written after the last one.
        rest = {"rejected": routed.rejected_lines, "changes": gone}
        totals = Totals([*(each["tally"] for each in done), tally_of_rest(routed.rejected_lines, gone)])

        def combine() -> tuple[parts.Written, RiskFacts | None]:
            table, facts = run_risk(routed.plan, read_exposures(staging, len(done)), totals, fitted.fees)
            whole = fitted.tables | {PORTFOLIO_RISK.name: table}
            return write_parts(staging, len(done), rest) | write_parts(staging, 0, whole), facts

        last, risk = runner.step(COMBINE, combine)
        written = parts.combined(*(each["written"] for each in done), last)
        notices = run_notices(routed, totals, fitted)
        manifest = run_manifest(pending.heading, routed.plan, totals, notices, fitted, risk, written)
        manifest["partitions_reused"] = reused
        earlier = baseline_runs(staging.folder, pending.previous, run_input.settings.checks.runs)
        manifest["feed"] = feed_facts(routed, totals)
        manifest["warnings"] += unchanged_start(routed.plan.config, earlier) + unchanged_stock(manifest, earlier)
        manifest["failed_checks"] = failed_checks(manifest, earlier, run_input.settings)
        manifest["forced"] = force and bool(manifest["failed_checks"])
        data = [*(each["report_data"] for each in done), report_data(rest)]
        staged = RunFolder(staging.run, manifest)
        return pending.conclude(
            runner, manifest, partial(render_report, staged, pending.book, data, line_notices(totals))
        )


def _read(pending: PendingRun, start_processes: Callable[[], None]) -> tuple[RoutedInput, pl.DataFrame]:
    """Return the input, and the changes for SKUs that only the previous run has."""
    routed = read_input(
        pending.run_input,
        StoredScratch(pending.staging.scratch),
        start_processes,
        book=pending.book,
        previous=pending.previous,
    )
    return routed, route_previous(routed, pending.previous) if pending.previous else CHANGES.empty()


def _write_partition(staging: Staging, period: str, solved: SolvedPartition, partition: int) -> Checkpoint:
    written = write_parts(staging, partition, solved)
    tally = tally_of(solved, solved.counts)
    tally["sums"] |= feed_sums(solved, period)
    write_exposure(staging, partition, solved.analyses.placed_risk.exposure)
    return write_checkpoint(staging, partition, written, tally, report_data(solved, solved.placed))

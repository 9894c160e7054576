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
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.runners import PooledRunner
from newsvendor.engine.execution.tally import Totals, tally_of, tally_of_rest
from newsvendor.engine.stages.accuracy import accuracy_table, open_table, route_forecasts
from newsvendor.engine.stages.changes import route_previous
from newsvendor.engine.stages.combine_risk import run_risk
from newsvendor.engine.stages.fit_limits import FittedLimits
from newsvendor.engine.stages.manifest import run_manifest
from newsvendor.engine.stages.open_files import FileInput
from newsvendor.engine.stages.publish import PendingRun, pending_run
from newsvendor.engine.stages.read import RoutedInput, read_input
from newsvendor.engine.stages.sequence import solve_portfolio
from newsvendor.engine.stages.solve import SolvedPartition
from newsvendor.outputs.report.page import render_report
from newsvendor.outputs.report.report_data import report_data
from newsvendor.schemas.accuracy_tables import FORECAST_ACCURACY, OPEN_FORECASTS
from newsvendor.schemas.analysis_tables import PORTFOLIO_RISK
from newsvendor.schemas.manifest import RiskFacts, RunManifest
from newsvendor.schemas.outputs import CHANGES
from newsvendor.schemas.supplier_tables import SUPPLIERS
from newsvendor.store import parts
from newsvendor.store.publishing import Staging
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.scratch import StoredScratch


def run_portfolio(
    run_input: FileInput, out: str, runner: PooledRunner, *, force: bool = False, to_accept: bool = False
) -> RunFolder:
    """Solve the input and publish the run in `out`. With `force`, a failed check doesn't block it.

    `to_accept` notes in the manifest that the orders are sent as they are, unless a check failed without `force`.
    """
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
        rest = {"rejected": routed.rejected_lines, **gone}
        totals = Totals([*(each["tally"] for each in done), tally_of_rest(routed.rejected_lines, gone["changes"])])
        last, risk = runner.step(COMBINE, partial(_combine, staging, routed, totals, fitted, rest))
        written = parts.combined(*(each["written"] for each in done), last)

        facts = run_manifest(
            pending.heading, routed.plan, totals, run_notices(routed, totals, fitted), fitted, risk, written
        )
        manifest = _checked(
            {
                **facts,
                "partitions_reused": reused,
                "feed": feed_facts(routed, totals),
            },
            pending,
            routed.plan,
            force=force,
        )
        if to_accept and (force or not manifest["failed_checks"]):
            manifest["to_accept"] = True
        data = [*(each["report_data"] for each in done), report_data(rest)]
        of_lines = line_notices(totals, routed.plan.config)
        report = partial(render_report, RunFolder(staging.run, manifest), pending.book, data, of_lines)
        return pending.conclude(runner, manifest, report, routed.seen)


def _combine(
    staging: Staging, routed: RoutedInput, totals: Totals, fitted: FittedLimits, rest: dict[str, pl.DataFrame]
) -> tuple[parts.Written, RiskFacts | None]:
    """Work out the portfolio's risk, and write the tables and lines that belong to no partition."""
    plan = routed.plan
    count = len(plan.partitions)
    table, facts = run_risk(plan, read_exposures(staging, count), totals, fitted.fees)
    whole = fitted.tables | {PORTFOLIO_RISK.name: table, SUPPLIERS.name: routed.suppliers}
    return write_parts(staging, count, rest) | write_parts(staging, 0, whole), facts


def _checked(manifest: RunManifest, pending: PendingRun, plan: PartitionPlan, *, force: bool) -> RunManifest:
    """Return the manifest with the notices and failed checks that come from comparing it with earlier runs."""
    earlier = baseline_runs(pending.staging.folder, pending.previous, plan.settings.checks.runs)
    notices = [*manifest["warnings"], *unchanged_start(plan.config, earlier), *unchanged_stock(manifest, earlier)]
    failed = failed_checks(manifest, earlier, plan.settings)
    return {**manifest, "warnings": notices, "failed_checks": failed, "forced": force and bool(failed)}


def _read(pending: PendingRun, start_processes: Callable[[], None]) -> tuple[RoutedInput, dict[str, pl.DataFrame]]:
    """Return the input, and by table the lines for SKUs that only earlier runs had."""
    routed = read_input(
        pending.run_input,
        StoredScratch(pending.staging.scratch),
        start_processes,
        folder=pending.staging.folder,
    )
    if pending.previous is None:
        return routed, {CHANGES.name: CHANGES.empty()}
    routed.plan, gone, notices = route_forecasts(routed.plan, routed.directory, pending.previous)
    routed.notices += notices
    return routed, {
        CHANGES.name: route_previous(routed, pending.previous),
        FORECAST_ACCURACY.name: accuracy_table(gone),
        OPEN_FORECASTS.name: open_table(gone, OPEN_FORECASTS.empty()),
    }


def _write_partition(staging: Staging, period: str, solved: SolvedPartition, partition: int) -> Checkpoint:
    written = write_parts(staging, partition, solved)
    tally = tally_of(solved, solved.counts)
    tally["sums"] |= feed_sums(solved, period)
    write_exposure(staging, partition, solved.analyses.placed_risk.exposure)
    return write_checkpoint(staging, partition, written, tally, report_data(solved, solved.placed))

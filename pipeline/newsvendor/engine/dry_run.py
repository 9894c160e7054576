"""What a run would reject or warn of, without writing anything."""

import tempfile
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from newsvendor.common.runner import READ
from newsvendor.engine.checks.failed_checks import failed_checks
from newsvendor.engine.checks.notices import run_notices
from newsvendor.engine.execution.runners import PooledRunner
from newsvendor.engine.execution.tally import Tally, Totals, tally_of, tally_of_rest
from newsvendor.engine.stages.combine_risk import run_risk
from newsvendor.engine.stages.manifest import Heading, run_manifest
from newsvendor.engine.stages.publish import too_many_rejected
from newsvendor.engine.stages.read import read_input
from newsvendor.engine.stages.sequence import solve_portfolio
from newsvendor.engine.stages.solve import SolvedPartition
from newsvendor.inputs.run_input import RunInput
from newsvendor.inputs.settings.sections import EvaiSettings, SensitivitySettings
from newsvendor.planning.risk.exposure import Exposure
from newsvendor.schemas.analysis_tables import PORTFOLIO_RISK
from newsvendor.schemas.supplier_tables import SUPPLIERS
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.parts import audited
from newsvendor.store.paths import LocalPath
from newsvendor.store.scratch import StoredScratch


@dataclass(frozen=True)
class DryRun:
    rows_in: int
    totals: Totals
    rejected: pl.DataFrame
    warned: pl.DataFrame
    notices: list[str]
    blocked: bool
    failed_checks: list[str]  # Only the checks that need no earlier run are made.


def _check(
    most: int, solved: SolvedPartition, _partition: int
) -> tuple[Tally, pl.DataFrame, pl.DataFrame, Exposure | None]:
    for name, table in solved.items():
        audited("dry-run", name, table)
    warned = solved["policies"].select("sku", "location", "warnings", "ignored_columns").drop_nulls("warnings")
    exposure = solved.analyses.placed_risk.exposure
    return tally_of(solved, solved.counts), solved["rejected"].head(most), warned.head(most), exposure


def dry_run(run_input: RunInput, runner: PooledRunner, most: int, out: OutputFolder | None = None) -> DryRun:
    """Solve without publishing, since some warnings depend on the orders. Keep `most` rows of each kind.

    With `out`, the run sees that folder's order book.
    """
    no_errors = SensitivitySettings(order_errors=[], parameter_error=0)
    no_grids = {"evai": EvaiSettings(enabled=False), "sensitivity": no_errors}
    run_input = replace(run_input, settings=run_input.settings.model_copy(update=no_grids))
    with tempfile.TemporaryDirectory(prefix="newsvendor-") as folder, runner.with_processes() as start_processes:
        routed = runner.step(
            READ,
            partial(
                read_input,
                run_input,
                StoredScratch(LocalPath.at(folder)),
                start_processes,
                folder=out,
            ),
        )
        found, fitted = solve_portfolio(runner, routed, partial(_check, most))
    tallies, rejected, warned, exposures = zip(*found, strict=True)
    totals = Totals([*tallies, tally_of_rest(routed.rejected_lines)])
    risk, _ = run_risk(routed.plan, filter(None, exposures), totals, fitted.fees)
    whole = {PORTFOLIO_RISK.name: risk, SUPPLIERS.name: routed.suppliers, **fitted.tables}
    for name, table in {"rejected": routed.rejected_lines, **whole}.items():
        audited("dry-run", name, table)
    notices = run_notices(routed, totals, fitted)
    manifest = run_manifest(Heading("dry-run", run_input.location), routed.plan, totals, notices, fitted, None)
    return DryRun(
        routed.plan.rows,
        totals,
        pl.concat([pl.concat(rejected).head(most), routed.rejected_lines.head(most)]),
        pl.concat(warned).head(most),
        notices,
        too_many_rejected(routed.plan.rows, totals.counts("rejected")["skus"], run_input.settings.run),
        failed_checks(manifest, [], run_input.settings),
    )

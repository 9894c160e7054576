"""The commands that solve a portfolio: run, backtest, schedule and validate."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from typing import NoReturn

from newsvendor.cli.main import discard_output, exit_code
from newsvendor.cli.progress import showing_progress
from newsvendor.common.wording import count_of, printable
from newsvendor.engine.backtest import backtest_portfolio, require_history
from newsvendor.engine.dry_run import DryRun, dry_run
from newsvendor.engine.execution.runners import DirectRunner
from newsvendor.engine.nightly_run import run_portfolio
from newsvendor.engine.stages.open_files import FileInput, opened_input
from newsvendor.engine.stages.publish import require_kind
from newsvendor.engine.stages.read import open_skus
from newsvendor.outputs.report.summary import summary
from newsvendor.schemas.manifest import Manifest
from newsvendor.schemas.warnings import ADVICE
from newsvendor.store import storage_path
from newsvendor.store.output_folder import OutputFolder

_ROWS_SHOWN = 50
_QUICK_TO_READ = 20 * 2**20  # bytes


def _opened(options: Namespace) -> AbstractContextManager[FileInput]:
    return opened_input(options.input, options.config, options.max_rejected, vars(options).get("start"))


def run_command(options: Namespace) -> int:
    with ExitStack() as progress:
        progress.enter_context(showing_progress())
        if options.direct:
            with _opened(options) as run_input:
                runner = DirectRunner(run_input.settings.run.workers)
                manifest = run_portfolio(run_input, options.out, runner, force=options.force).manifest
        else:
            _check_first(options, "run")
            from newsvendor.flows import run_flow
            from newsvendor.flows.launch import launch

            arguments = (options.input, options.out, options.config, options.max_rejected, options.start, options.force)
            manifest = launch(run_flow, arguments, options.dask, partial(_exit_now, options, progress))
    return _print_result(options, manifest)


def backtest_command(options: Namespace) -> int:
    with ExitStack() as progress:
        progress.enter_context(showing_progress())
        if options.direct:
            with _opened(options) as run_input:
                runner = DirectRunner(run_input.settings.run.workers)
                manifest = backtest_portfolio(run_input, options.out, options.periods, runner).manifest
        else:
            _check_first(options, "backtest")
            from newsvendor.flows import backtest_flow
            from newsvendor.flows.launch import launch

            arguments = (options.input, options.out, options.config, options.max_rejected, options.periods)
            manifest = launch(backtest_flow, arguments, options.dask, partial(_exit_now, options, progress))
    return _print_result(options, manifest)


def schedule_command(options: Namespace) -> int:
    with showing_progress(None, bar=False):
        _check_first(options, "run")
        from newsvendor.flows.schedule import serve_schedule

        serve_schedule(
            options.input,
            options.out,
            options.config,
            options.max_rejected,
            options.cron,
            options.timezone,
            options.accept,
        )
    return 0


def _check_first(options: Namespace, kind: str) -> None:
    """Find the plain mistakes before Prefect is started, which takes a while."""
    if options.input.startswith("s3://"):
        storage_path(options.input)
    else:
        with _opened(options) as run_input:
            run_input.sources.require_reachable()
            skus = run_input.files.tables.get("skus")
            if skus and (skus.format == "parquet" or skus.files[0].stat().st_size < _QUICK_TO_READ):
                open_skus(run_input)
            if kind == "backtest":
                require_history(run_input, options.periods)
            if options.command == "schedule" and (start := run_input.settings.run.start):
                print(f"Warning: every run will plan from {start}. Remove start under [run].", file=sys.stderr)
    require_kind(OutputFolder.at(options.out), kind)
    # Our own messages cover the terminal. Prefect's still go to its server.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def _print_result(options: Namespace, manifest: Manifest) -> int:
    folder = f"{options.out.rstrip('/')}/runs/{manifest['run_id']}"
    try:
        print(json.dumps(manifest, indent=2) if options.json else summary(manifest, folder), flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:  # Exit 1 would say that nothing was published, and skip a following `&& accept`.
        discard_output()
        with suppress(OSError):
            print(f"Warning: {folder} is published, but its summary could not be printed: {error}", file=sys.stderr)
    return 0


def _exit_now(options: Namespace, progress: ExitStack, result: Callable[[], Manifest]) -> NoReturn:
    """End the command as it would have ended, from any thread, and without waiting for Prefect."""
    code = 1
    try:
        with suppress(Exception):  # The outcome must still be told.
            progress.close()
        code = exit_code(lambda: _print_result(options, result()))
    finally:
        os._exit(code)


def _key(sku: str | None, location: str | None) -> str:
    return "no sku" if sku is None else sku + (f" at {location}" if location else "")


def _validation_lines(checked: DryRun) -> Iterator[str]:
    totals = checked.totals
    rows = checked.totals.counts("rows")
    yield from (f"Failed check: {check}" for check in checked.failed_checks)
    yield (
        f"{count_of(checked.rows_in, 'row')}: {rows['solved']:,} would be solved, "
        f"{totals.counts('rejected')['skus']:,} rejected, {rows['warned']:,} warned of."
    )
    if checked.rejected.height:
        yield ""
        yield "Rejected: " + ", ".join(f"{rule} {count:,}" for rule, count in totals.counts("rules").items())
        for table, row, sku, location, message in checked.rejected["table", "row", "sku", "location", "message"].rows():
            yield f"  {'skus' if table == 'scenarios' else table} row {row}, {_key(sku, location)}: {message}"
        if hidden := totals.counts("rejected").total() - checked.rejected.height:
            yield f"  and {hidden:,} more; --all lists them."
    if checked.warned.height:
        yield ""
        yield from (f"{code} {count:,}: {ADVICE[code]}" for code, count in totals.counts("warnings").items())
        for sku, location, codes, ignored in checked.warned.rows():
            yield f"  {_key(sku, location)}: {codes}" + (f" ({ignored})" if ignored else "")
        if hidden := rows["warned"] - checked.warned.height:
            yield f"  and {hidden:,} more; --all lists them."
    for notice in checked.notices:
        yield from ("", f"Warning: {notice}")
    if checked.blocked:
        yield from ("", "A run would not be published: too many rows are rejected.")


def validate_command(options: Namespace) -> int:
    most = 2**31 if options.all else _ROWS_SHOWN
    with showing_progress(), _opened(options) as run_input:
        checked = dry_run(
            run_input, DirectRunner(run_input.settings.run.workers), most, options.out and OutputFolder.at(options.out)
        )
    print("\n".join(printable(line) for line in _validation_lines(checked)))
    return 3 if checked.blocked or (checked.failed_checks and run_input.settings.checks.block) else 0

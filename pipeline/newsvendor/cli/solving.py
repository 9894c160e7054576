"""The commands that solve and publish: run, backtest and schedule."""

import json
import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import NoReturn

from newsvendor.cli.main import exit_code
from newsvendor.cli.progress import showing_progress
from newsvendor.engine.backtest import backtest_portfolio, require_history
from newsvendor.engine.file_input import opened_input
from newsvendor.engine.nightly_run import run_portfolio
from newsvendor.engine.pending_run import require_kind
from newsvendor.engine.reading import open_skus
from newsvendor.engine.run_input import RunInput
from newsvendor.engine.runners import DirectRunner
from newsvendor.report.summary import summary
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.locations import place_at
from newsvendor.store.output_folder import OutputFolder


def run_command(options: Namespace) -> int:
    with ExitStack() as progress:
        progress.enter_context(showing_progress())
        if options.direct:
            with opened_input(options.input, options.config, options.max_rejected, options.start) as run_input:
                runner = DirectRunner(run_input.settings.run.workers)
                manifest = run_portfolio(run_input, options.out, runner, force=options.force).manifest
        else:
            _check_first(options, "run")
            from newsvendor.flows import run_flow
            from newsvendor.flows.launch import launch

            arguments = (options.input, options.out, options.config, options.max_rejected, options.start, options.force)
            manifest = launch(run_flow, arguments, options.dask, partial(_leave, options, progress))
    return _print_result(options, manifest)


def backtest_command(options: Namespace) -> int:
    with ExitStack() as progress:
        progress.enter_context(showing_progress())
        if options.direct:
            with opened_input(options.input, options.config, options.max_rejected) as run_input:
                runner = DirectRunner(run_input.settings.run.workers)
                manifest = backtest_portfolio(run_input, options.out, options.periods, runner).manifest
        else:
            _check_first(options, "backtest", lambda run_input: require_history(run_input, options.periods))
            from newsvendor.flows import backtest_flow
            from newsvendor.flows.launch import launch

            arguments = (options.input, options.out, options.config, options.max_rejected, options.periods)
            manifest = launch(backtest_flow, arguments, options.dask, partial(_leave, options, progress))
    return _print_result(options, manifest)


def schedule_command(options: Namespace) -> int:
    with showing_progress(bar=False):
        _check_first(options, "run")
        from newsvendor.flows.schedule import serve_schedule

        serve_schedule(options.input, options.out, options.config, options.max_rejected, options.cron, options.timezone)
    return 0


_QUICK_TO_READ = 20 * 2**20


def _check_first(options: Namespace, kind: str, also: Callable[[RunInput], None] | None = None) -> None:
    """Finds the plain mistakes before Prefect is started, which takes a while."""
    if options.input.startswith("s3://"):
        place_at(options.input)
    else:
        with opened_input(options.input, options.config, options.max_rejected, vars(options).get("start")) as run_input:
            skus = run_input.files.tables["skus"]
            if skus.format == "parquet" or skus.files[0].stat().st_size < _QUICK_TO_READ:
                open_skus(run_input)
            if also:
                also(run_input)
    require_kind(OutputFolder.at(options.out), kind)
    # Our own messages cover the terminal. Prefect's still go to its server.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def _print_result(options: Namespace, manifest: Manifest) -> int:
    folder = f"{options.out.rstrip('/')}/runs/{manifest['run_id']}"
    print(json.dumps(manifest, indent=2) if options.json else summary(manifest, folder))
    return 0


def _leave(options: Namespace, progress: ExitStack, result: Callable[[], Manifest]) -> NoReturn:
    """Ends the command as it would have ended, from any thread, and without waiting for Prefect."""
    code = 1
    try:
        progress.close()
        code = exit_code(lambda: _print_result(options, result()))
    finally:
        os._exit(code)

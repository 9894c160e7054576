"""The two flows."""

from collections.abc import Callable
from typing import Any, cast

from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from newsvendor.engine.backtest import backtest_portfolio
from newsvendor.engine.file_input import opened_input
from newsvendor.engine.nightly_run import run_portfolio
from newsvendor.errors import BlockedError, InputError
from newsvendor.flows.artifacts import attach_tables, attach_text
from newsvendor.flows.outcome import recorded
from newsvendor.flows.tasks import PrefectRunner
from newsvendor.flows.workspace import require_lasting
from newsvendor.report.summary import summary
from newsvendor.runner import cores
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.run_folder import RunFolder
from newsvendor.wording import printable

# One more than the cores, so that Prefect's bookkeeping for a task overlaps the work of the others.
_THREADS: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=cores() + 1)


def _summarised(prefix: str, out: str, work: Callable[[], RunFolder]) -> dict[str, Any]:
    """The manifest of the run that `work` publishes. `prefix` starts the keys of its artifacts."""
    try:
        require_lasting(out)
        run = recorded(work)
    except (InputError, BlockedError) as error:
        advice = error.advice if isinstance(error, BlockedError) else []
        checks = [line for line in advice if line.startswith("Failed check")]
        lines = [*checks, f"Not published. {error}", *(line for line in advice if line not in checks)]
        attach_text(prefix, "\n".join(map(printable, lines)))
        if isinstance(error, BlockedError) and error.manifest:
            attach_tables(prefix, cast(Manifest, error.manifest))
        raise
    attach_text(prefix, summary(run.manifest, str(run.place)))
    attach_tables(prefix, run.manifest)
    return dict(run.manifest)


@flow(name="newsvendor-run", persist_result=False, task_runner=_THREADS)
def run_flow(
    input: str,
    out: str,
    config: str | None = None,
    max_rejected: float | None = None,
    start: str | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Solves a portfolio and publishes its tables, as `newsvendor run` does. Returns the manifest."""

    def work() -> RunFolder:
        with opened_input(input, config, max_rejected, start) as run_input:
            return run_portfolio(run_input, out, PrefectRunner(run_input.settings.run.workers), force=force)

    return _summarised("newsvendor", out, work)


@flow(name="newsvendor-backtest", persist_result=False, task_runner=_THREADS)
def backtest_flow(
    input: str, out: str, config: str | None = None, max_rejected: float | None = None, periods: int = 13
) -> dict[str, Any]:
    """Scores our orders on past sales, as `newsvendor backtest` does. Returns the manifest."""

    def work() -> RunFolder:
        with opened_input(input, config, max_rejected) as run_input:
            return backtest_portfolio(run_input, out, periods, PrefectRunner(run_input.settings.run.workers))

    return _summarised("newsvendor-backtest", out, work)

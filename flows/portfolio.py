"""The two flows, and the artifacts that they show in Prefect: a summary, the totals and the rejections by cause."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from prefect import flow
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.context import FlowRunContext
from prefect.task_runners import ThreadPoolTaskRunner

from newsvendor.common.runner import cores, log
from newsvendor.common.wording import printable
from newsvendor.engine.backtest import backtest_portfolio
from newsvendor.engine.nightly_run import run_portfolio
from newsvendor.engine.stages.open_files import opened_input
from newsvendor.errors import BlockedError, InputError, RunError
from newsvendor.flows.accepting import NotAcceptedError, accept_owed, accept_published
from newsvendor.flows.launch import recorded
from newsvendor.flows.parameters import withhold_from_tasks, withholding
from newsvendor.flows.tasks import PrefectRunner
from newsvendor.outputs.report.summary import summary
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.paths import LocalPath
from newsvendor.store.run_folder import RunFolder

# A process worker starts a run with no working directory in the first, and `serve` keeps pulled code in the second.
_TEMPORARY = re.compile(r"/(tmp\w{8}prefect|runner_storage/[0-9a-f-]{36})(/|$)")
# There is one more thread than cores, so that Prefect's bookkeeping for a task overlaps the work of the others.
_THREADS: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=cores() + 1)


def _require_permanent(out: str) -> None:
    """Refuse a deployment's output folder if Prefect will delete it. A calling flow may still copy it."""
    context = FlowRunContext.get()
    if not (context and context.flow_run and context.flow_run.deployment_id) or "://" in out:
        return
    path = LocalPath.at(out).path.resolve()
    if _TEMPORARY.search(path.as_posix()):
        raise InputError(
            f"out is '{out}', which here means {path}, in a temporary folder that Prefect deletes. "
            "Give the deployment an absolute path or an s3:// location."
        )


@contextmanager
def _optional() -> Iterator[None]:
    """Turn a failure to attach an artifact into a warning, so that the run's outcome stands."""
    try:
        yield
    except Exception as error:
        log.warning("The summary could not be attached to Prefect: %s", error)


def _attach_text(prefix: str, text: str) -> None:
    # In a fence longer than any in the text, a SKU's name can't become markup.
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", text))])
    with _optional():
        create_markdown_artifact(f"{fence}text\n{text}\n{fence}", key=f"{prefix}-summary")


def _attach_tables(prefix: str, manifest: Manifest) -> None:
    if manifest["kind"] == "run":
        counts = {name: manifest[name] for name in ("rows_in", "rows_solved", "rows_rejected", "rows_ordered")}
        totals = [{"total": name, "value": value} for name, value in {**counts, **manifest["totals"]}.items()]
    else:
        totals = [{"method": method, **figures} for method, figures in manifest["totals"].items()]
    causes = [{"cause": rule, "rows": count} for rule, count in manifest["rejected_by_rule"].items()]
    with _optional():
        create_table_artifact(totals, key=f"{prefix}-totals", description="Totals")
        create_table_artifact(causes, key=f"{prefix}-rejections", description="Rejected rows, by cause")


def _summarised(prefix: str, out: str, work: Callable[[], RunFolder]) -> dict[str, Any]:
    """Do the work, attach its artifacts under keys that start with `prefix`, and return its manifest."""
    withhold_from_tasks()
    try:
        _require_permanent(out)
        run = recorded(work)
    except NotAcceptedError as error:
        _attach_text(prefix, printable(str(error)))
        raise
    except (InputError, BlockedError, RunError) as error:
        advice = error.advice if isinstance(error, BlockedError) else []
        checks = [line for line in advice if line.startswith("Failed check")]
        lines = [*checks, f"Not published. {error}", *(line for line in advice if line not in checks)]
        _attach_text(prefix, "\n".join(map(printable, lines)))
        if isinstance(error, BlockedError) and error.manifest:
            _attach_tables(prefix, cast(Manifest, error.manifest))
        raise
    with _optional():
        _attach_text(prefix, summary(run.manifest, str(run.root)))
        _attach_tables(prefix, run.manifest)
    return dict(run.manifest)


@withholding
@flow(name="newsvendor-run", persist_result=False, task_runner=_THREADS)
def run_flow(
    input: str | dict[str, Any],
    out: str,
    config: str | None = None,
    max_rejected: float | None = None,
    start: str | None = None,
    force: bool = False,
    accept: bool = False,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Solves a portfolio and publishes its tables, as `newsvendor run` does. Returns the manifest.

    `input` is a location, or a dict of frames by table. `settings` are laid over those of any settings file.

    With `accept`, its orders go into the order book too, unless it failed a check and was not forced. So do
    those of the last such run, first, if a failure or a stop kept them out.
    """

    def work() -> RunFolder:
        with opened_input(input, config, max_rejected, start, settings) as run_input:
            runner = PrefectRunner(run_input.settings.run.workers)
            if accept:
                accept_owed(runner, out)
            run = run_portfolio(run_input, out, runner, force=force, to_accept=accept)
        if accept:
            accept_published(runner, out, run)
        return run

    return _summarised("newsvendor", out, work)


@withholding
@flow(name="newsvendor-backtest", persist_result=False, task_runner=_THREADS)
def backtest_flow(
    input: str | dict[str, Any],
    out: str,
    config: str | None = None,
    max_rejected: float | None = None,
    periods: int = 13,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Scores our orders on past sales, as `newsvendor backtest` does. Returns the manifest."""

    def work() -> RunFolder:
        with opened_input(input, config, max_rejected, changes=settings) as run_input:
            return backtest_portfolio(run_input, out, periods, PrefectRunner(run_input.settings.run.workers))

    return _summarised("newsvendor-backtest", out, work)

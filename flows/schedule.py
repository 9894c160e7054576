"""Serves the run flow as a Prefect deployment on a cron."""

import asyncio
import hashlib
import logging
import os
import re
import signal
import threading
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import flow
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.deployments.runner import RunnerDeployment
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from newsvendor.common.clock import SCHEDULE_TIMEZONE
from newsvendor.common.runner import log
from newsvendor.common.wording import printable
from newsvendor.flows.cron import next_times
from newsvendor.flows.portfolio import run_flow
from newsvendor.flows.schedule_link import LINK, exit_with_schedule, serving_runs, taking_turn
from newsvendor.flows.server import prefect_server
from newsvendor.store import storage_path
from newsvendor.store.paths import LocalPath

_SECONDS_TO_STOP = 15


@flow(name=run_flow.name, persist_result=False, task_runner=run_flow.task_runner)
def scheduled_run(
    input: str,
    out: str,
    config: str | None = None,
    max_rejected: float | None = None,
    start: str | None = None,
    force: bool = False,
    accept: bool = False,
) -> Any:
    """Solves a portfolio and publishes its tables, unless this schedule's last run is still going."""
    with taking_turn() as has_turn:
        if not has_turn:
            log.warning("This run is cancelled, because the last one is still going.")
            return Cancelled(message="The last run is still going.")
        try:
            return run_flow.fn(input, out, config, max_rejected, start, force, accept)
        except Exception as error:
            log.error("The run failed. %s", printable(str(error) or repr(error)))
            raise


# This starts when a run's process imports it, since Prefect may wait on a dead server before it calls the flow.
if LINK in os.environ and "PREFECT__FLOW_RUN_ID" in os.environ:
    threading.Thread(target=exit_with_schedule, daemon=True).start()
    # Prefect's own lines are kept off the terminal, so warnings and failures need a way to the schedule's log.
    _problems = logging.StreamHandler()
    _problems.setLevel(logging.WARNING)
    _problems.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log.addHandler(_problems)


def _deployment_name(out: str) -> str:
    """Return a name for each output folder, so that scheduling it again replaces only its own schedule."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', Path(out).name).strip('-')}-{hashlib.sha256(out.encode()).hexdigest()[:6]}"


def _close_abandoned_runs(deployment_id: UUID) -> None:
    """Mark the runs of a killed `schedule` as crashed, or they would show as running for ever."""
    deployment = DeploymentFilter.model_validate({"id": {"any_": [deployment_id]}})
    unfinished = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(deployment_filter=deployment, flow_run_filter=unfinished):
            client.set_flow_run_state(run.id, Crashed(message="The schedule stopped during this run."), force=True)


class _ScheduleRunner(Runner):
    """Stops in bounded time. Prefect's own would retry for minutes if its server were gone."""

    def __init__(self) -> None:
        super().__init__()
        self._deadline = threading.Timer(_SECONDS_TO_STOP, self._give_up)
        self._deadline.daemon = True

    def _give_up(self) -> None:
        log.warning("Stopped without waiting any longer for Prefect, so the schedule may not be paused.")
        os._exit(0)

    def handle_sigterm(self, *args: Any, **kwargs: Any) -> None:
        if self._deadline.ident is None:
            self._deadline.start()
        super().handle_sigterm(*args, **kwargs)

    def serve(self) -> None:
        signal.signal(signal.SIGINT, self.handle_sigterm)
        asyncio.run(self.start())
        APILogWorker.drain_all(timeout=_SECONDS_TO_STOP)
        EventsWorker.drain_all(timeout=_SECONDS_TO_STOP)


def serve_schedule(
    input: str, out: str, config: str | None, max_rejected: float | None, cron: str, timezone: str, accept: bool = False
) -> None:
    """Serve the deployment until the process is stopped, and then pause its schedule."""
    next_times(cron, timezone)  # This refuses a bad schedule before a server is started.
    folder = storage_path(out)
    spare_home = folder.path / ".prefect" if isinstance(folder, LocalPath) else None
    out = str(folder)
    config = config and str(Path(config).expanduser().absolute())
    with prefect_server(schedules=True, spare_home=spare_home) as url, serving_runs():
        deployment = scheduled_run.to_deployment(
            _deployment_name(out),
            schedule=Cron(cron, timezone=timezone),
            parameters={"input": str(storage_path(input)), "out": out, "config": config, "max_rejected": max_rejected}
            | ({"accept": True} if accept else {}),
            concurrency_limit=None,  # This removes any limit that the deployment has, with its taken slots.
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        assert isinstance(deployment, RunnerDeployment)
        os.environ[SCHEDULE_TIMEZONE] = timezone
        runner = _ScheduleRunner()
        deployment_id = runner.add_deployment(deployment)
        assert isinstance(deployment_id, UUID)
        _close_abandoned_runs(deployment_id)
        print(f"Prefect is at {url.removesuffix('/api')}", flush=True)
        times = ", ".join(f"{each:%a %Y-%m-%d %H:%M}" for each in next_times(cron, timezone))
        print(f"The next runs are at {times}.", flush=True)
        print(f"Serving {run_flow.name}/{deployment.name} on '{cron}' in {timezone}. Ctrl-C stops it.", flush=True)
        logging.getLogger("prefect.runner").handlers += log.handlers
        runner.serve()

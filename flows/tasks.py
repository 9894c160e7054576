"""Runs the steps of a run as Prefect tasks, and keeps a stopped run's tasks from writing after its lock is released."""

from __future__ import annotations

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from prefect import State, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import StateDetails
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture
from prefect.settings import PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED, temporary_settings
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from newsvendor.common.runner import RETRY_DELAYS, Found, Stage, is_transient, log, report_progress, report_step
from newsvendor.engine.execution.runners import PooledRunner
from newsvendor.errors import RunError

_SKIPPED = "Skipped, because the run has stopped."


class _ThreadTasks:
    """Bounds the partitions that are in memory at once, and stops the rest after a failure."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._slots = threading.Semaphore(workers)
        self._stopped = False

    def run(self, work: Callable[[int], Found], partition: int) -> Found:
        with self._slots:
            if self._stopped:
                raise RunError(_SKIPPED)
            return work(partition)

    def stop(self) -> None:
        """Skip the partitions that haven't started, and return once none is writing."""
        self._stopped = True
        for _ in range(self._workers):
            self._slots.acquire()
        self._slots.release(self._workers)


# Each Dask worker has its own copy of these, keyed by the name of a `_ClusterTasks`.
_guard = threading.Lock()
_running: Counter[str] = Counter()
_stopped: set[str] = set()


class _ClusterTasks:
    """Dask can cancel only the tasks that it hasn't started, so its workers keep count of the others."""

    def __init__(self) -> None:
        self._name = uuid.uuid4().hex

    def run(self, work: Callable[[int], Found], partition: int) -> Found:
        with _guard:
            if self._name in _stopped:
                raise RunError(_SKIPPED)
            _running[self._name] += 1
        try:
            return work(partition)
        finally:
            with _guard:
                _running[self._name] -= 1
                if not _running[self._name]:
                    del _running[self._name]

    def _stop_here(self) -> int:
        with _guard:
            _stopped.add(self._name)
            return _running[self._name]

    def stop(self, client: Any) -> None:
        """Skip the partitions that haven't started, and return once no reachable worker is writing."""

        def writing() -> bool:
            return any(client.run(self._stop_here, on_error="ignore").values())

        try:
            if writing():
                log.info("Waiting for the partitions that Dask's workers have begun.")
                while writing():
                    time.sleep(0.1)
        except Exception as error:  # The cause of the stop matters more.
            log.warning("Dask's workers could not be told to stop: %s", error)


def _worth_retrying(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, BaseException) and is_transient(state.data)


# Work arrives as a closure, which Prefect neither hashes nor searches for futures.
@task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(RETRY_DELAYS),
    retry_delay_seconds=list(RETRY_DELAYS),
    retry_condition_fn=_worth_retrying,
)
def _stage(work: Callable[..., Any], partition: int | None = None) -> Any:
    return _Opaque(work() if partition is None else work(partition))


class _Opaque:
    """Keeps Prefect from walking through a result, frames and all, in search of links between tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


class PrefectRunner(PooledRunner):
    """Each task names the tasks that it follows, so that Prefect's graph of a run reads like the pipeline."""

    def __init__(self, workers: int | None = None) -> None:
        super().__init__(workers)
        self._last: dict[int | None, State[Any]] = {}  # These are the previous stage's tasks, by partition.

    @property
    def is_local(self) -> bool:
        context = FlowRunContext.get()
        return context is not None and isinstance(context.task_runner, ThreadPoolTaskRunner)

    def _upstream(self, partition: int | None) -> list[State[Any]]:
        return [self._last[partition]] if partition in self._last else list(self._last.values())

    def step(self, stage: Stage, work: Callable[[], Found]) -> Found:
        report_step(stage.label)
        named = _stage.with_options(name=stage.name, task_run_name=stage.name)
        state = named(work, wait_for=self._upstream(None), return_state=True)
        found: Found = state.result().value
        self._last = {None: _without_result(state)}
        return found

    def map(self, stage: Stage, work: Callable[[int], Found], partitions: Sequence[int]) -> list[Found]:
        report_progress(stage.label, 0, len(partitions))
        named = _stage.with_options(name=stage.name, task_run_name=stage.name + " {partition}")
        futures: list[PrefectFuture[Any]] = []
        with self._stoppable(work, futures) as work:
            for partition in partitions:
                futures.append(named.submit(work, partition, wait_for=self._upstream(partition), return_state=False))
            results = []
            states: dict[int | None, State[Any]] = {}
            for partition, future in zip(partitions, futures, strict=True):
                results.append(future.result().value)
                states[partition] = _without_result(future.state)
                report_progress(stage.label, len(results), len(partitions))
            self._last = states or self._last
            return results

    @contextmanager
    def _stoppable(
        self, work: Callable[[int], Found], futures: list[PrefectFuture[Any]]
    ) -> Iterator[Callable[[int], Found]]:
        """Yield the work to submit. However the block ends, no partition is still writing afterwards."""
        context = FlowRunContext.get()
        assert context is not None
        if self.is_local:
            threads = _ThreadTasks(self.workers)
            try:
                yield partial(threads.run, self._local(work))
            finally:
                threads.stop()
            return
        cluster = _ClusterTasks()
        try:
            # Tasks inherit this. The check is the one thing for which a worker would wait on Prefect's server.
            with temporary_settings({PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED: False}):
                try:
                    yield partial(cluster.run, work)
                finally:
                    for future in futures:
                        # Else Dask would repeat a finished partition if the worker that held its result died.
                        getattr(future, "wrapped_future").cancel()  # noqa: B009
        except BaseException:
            cluster.stop(getattr(context.task_runner, "client"))  # noqa: B009
            raise


def _without_result(state: State[Any]) -> State[Any]:
    """Return enough to draw an edge from a finished task, without a result that every worker would be sent."""
    return Completed(data=True, state_details=StateDetails(task_run_id=state.state_details.task_run_id))

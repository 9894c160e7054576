"""Runs the steps of a run as Prefect tasks."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from prefect import State, task, unmapped
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.task_runners import ThreadPoolTaskRunner

from newsvendor.errors import RunError
from newsvendor.runner import RETRY_DELAYS, Found, Runner, is_transient, report_progress, report_step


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


class PrefectRunner(Runner):
    def step(self, name: str, work: Callable[[], Found]) -> Found:
        report_step(name)
        found: Found = _stage.with_options(name=name)(work).value
        return found

    def map(self, name: str, work: Callable[[int], Found], partitions: Sequence[int]) -> list[Found]:
        report_progress(name, 0, len(partitions))
        context, gate = FlowRunContext.get(), _Gate(self.workers)
        in_threads = context is not None and isinstance(context.task_runner, ThreadPoolTaskRunner)
        mapped = _stage.with_options(name=name, task_run_name=name + " {partition}")
        futures = mapped.map(
            unmapped(partial(gate.passing, self._local(work)) if in_threads else work), list(partitions)
        )
        try:
            results = []
            for future in futures:
                results.append(future.result().value)
                report_progress(name, len(results), len(partitions))
            return results
        finally:
            gate.close()
            for future in () if in_threads else futures:
                # Else Dask would repeat a finished partition if the worker that held its result died.
                getattr(future, "wrapped_future").cancel()  # noqa: B009


class _Gate:
    """Bounds the partitions that are in memory at once, and stops the rest after a failure."""

    def __init__(self, workers: int) -> None:
        self._workers, self._turns, self._closed = workers, threading.Semaphore(workers), False

    def passing(self, work: Callable[[int], Found], partition: int) -> Found:
        with self._turns:
            if self._closed:
                raise RunError("Skipped, because the run has stopped.")
            return work(partition)

    def close(self) -> None:
        """Returns once no partition is writing, so that the output folder can be handed on."""
        self._closed = True
        for _ in range(self._workers):
            self._turns.acquire()
        self._turns.release(self._workers)

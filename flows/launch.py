"""Runs a flow for the command line, whose result must not depend on the Prefect server staying up."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

from prefect import Flow
from prefect.exceptions import TerminationSignal

from newsvendor.common.runner import log
from newsvendor.errors import InputError
from newsvendor.flows.server import finish_recording, is_answering, prefect_server
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.run_folder import RunFolder

_SECONDS_OF_SILENCE = 5  # After this long, the server counts as gone.
_SECONDS_TO_BEGIN = 20  # This is longer, since giving up before the work begins loses the run.
_SECONDS_TO_RECORD = 30  # A server that answers has this long to record the end of a run.

ExitNow = Callable[[Callable[[], Manifest]], NoReturn]


@dataclass
class WorkState:
    """The state of a flow's work, kept apart from Prefect, which can't finish a flow run without its server."""

    begun: bool = False
    result: RunFolder | BaseException | None = None  # It is None until the output folder is unlocked.


_state: ContextVar[WorkState] = ContextVar("work_state")


def recorded(work: Callable[[], RunFolder]) -> RunFolder:
    """Do the work, and record how it ended for the thread that watches the server."""
    state = _state.get(WorkState())
    state.begun = True
    try:
        state.result = run = work()
    except BaseException as error:
        state.result = error
        raise
    return run


def launch(flow: Flow[..., Any], arguments: tuple[object, ...], dask: str | None, exit_now: ExitNow) -> Manifest:
    """Return the published run's manifest, or raise what stopped it.

    Without its server Prefect retries for minutes, even at exit, and can't be interrupted. So another thread
    then calls `exit_now` with a function that returns or raises as this one would have. It must end the process.
    """
    if dask:
        from newsvendor.flows.cluster import dask_runner

        flow = flow.with_options(task_runner=dask_runner(dask))
    state = WorkState()
    with prefect_server() as url, _watching(state, url, exit_now):
        try:
            try:
                flow(*arguments)
            except BaseException as error:
                if state.result is None and (not isinstance(error, Exception) or is_answering(_SECONDS_OF_SILENCE)):
                    state.result = error
                elif isinstance(state.result, RunFolder):
                    log.warning("The run is published, but Prefect may not have recorded that: %r", error)
            finish_recording()
        except KeyboardInterrupt as stop:
            state.result = state.result or stop
            exit_now(partial(_manifest_or_raise, state, url))
    return _manifest_or_raise(state, url)


def _manifest_or_raise(state: WorkState, url: str) -> Manifest:
    match state.result:
        case RunFolder() as run:
            return run.manifest
        case TerminationSignal():
            raise KeyboardInterrupt(signal.SIGTERM)
        case BaseException() as error:
            raise error
    raise InputError(f"Can't reach the Prefect server at {url} any more. Start it, or use --direct.")


@contextmanager
def _watching(state: WorkState, url: str, exit_now: ExitNow) -> Iterator[None]:
    """Exit if Prefect waits for a server that is gone. The work itself needs no server while it runs."""
    finished = threading.Event()
    deciding = threading.Lock()

    def watch() -> None:
        answered = working = time.monotonic()
        while not finished.wait(0.5):
            if state.begun and state.result is None:
                answered = working = time.monotonic()
            elif is_answering(_SECONDS_OF_SILENCE):
                answered = time.monotonic()
            silence = time.monotonic() - answered
            delay = time.monotonic() - working
            with deciding:
                if finished.is_set():
                    return
                if state.result is not None and (silence > _SECONDS_OF_SILENCE or delay > _SECONDS_TO_RECORD):
                    log.warning("The Prefect server at %s isn't answering, so its record may be incomplete.", url)
                    exit_now(partial(_manifest_or_raise, state, url))
                if not state.begun and silence > _SECONDS_TO_BEGIN:
                    exit_now(partial(_manifest_or_raise, state, url))

    token = _state.set(state)
    watcher = threading.Thread(target=copy_context().run, args=(watch,))
    watcher.start()
    try:
        yield
    finally:
        with deciding:
            finished.set()
        watcher.join()  # A thread that is in native code when the interpreter ends can abort the process.
        _state.reset(token)

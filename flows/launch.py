"""Runs a flow for the command line, whose result must not depend on the Prefect server staying up."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import Any, NoReturn

from prefect import Flow
from prefect.exceptions import TerminationSignal

from newsvendor.errors import InputError
from newsvendor.flows.outcome import Outcome, watched
from newsvendor.flows.server import finish_recording, is_answering, prefect_server
from newsvendor.runner import log
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.run_folder import RunFolder

_SECONDS_OF_SILENCE = 5  # after which the server counts as gone
_SECONDS_TO_BEGIN = 20  # more patient, since giving up before the work loses the run
_SECONDS_TO_RECORD = 30  # for a server that answers, to take in the end of a run

Leave = Callable[[Callable[[], Manifest]], NoReturn]


def launch(flow: Flow[..., Any], arguments: tuple[object, ...], dask: str | None, leave: Leave) -> Manifest:
    """Gives the published run's manifest, or raises what stopped it.

    Without its server Prefect retries for minutes, even at exit, and can't be interrupted. So `leave` is then called
    from another thread, with a function that returns or raises as this one would have, and must end the process.
    """
    if dask:
        from newsvendor.flows.cluster import dask_runner

        flow = flow.with_options(task_runner=dask_runner(dask))
    outcome = Outcome()
    with prefect_server() as url, _watching(outcome, url, leave):
        try:
            try:
                flow(*arguments)
            except BaseException as error:
                if outcome.ending is None and (not isinstance(error, Exception) or is_answering(_SECONDS_OF_SILENCE)):
                    outcome.ending = error
                elif isinstance(outcome.ending, RunFolder):
                    log.warning("The run is published, but Prefect may not have recorded that: %r", error)
            finish_recording()
        except KeyboardInterrupt as stop:
            outcome.ending = outcome.ending or stop
            leave(partial(_result, outcome, url))
    return _result(outcome, url)


def _result(outcome: Outcome, url: str) -> Manifest:
    match outcome.ending:
        case RunFolder() as run:
            return run.manifest
        case TerminationSignal():
            raise KeyboardInterrupt(signal.SIGTERM)
        case BaseException() as error:
            raise error
    raise InputError(f"Can't reach the Prefect server at {url} any more. Start it, or use --direct.")


@contextmanager
def _watching(outcome: Outcome, url: str, leave: Leave) -> Iterator[None]:
    """Leaves if Prefect waits for a server that is gone. While the work itself goes on, none is needed."""
    finished, deciding = threading.Event(), threading.Lock()

    def watch() -> None:
        answered = working = time.monotonic()
        while not finished.wait(0.5):
            if outcome.begun and outcome.ending is None:
                answered = working = time.monotonic()
            elif is_answering(_SECONDS_OF_SILENCE):
                answered = time.monotonic()
            silence, delay = time.monotonic() - answered, time.monotonic() - working
            with deciding:
                if finished.is_set():
                    return
                if outcome.ending is not None and (silence > _SECONDS_OF_SILENCE or delay > _SECONDS_TO_RECORD):
                    log.warning("The Prefect server at %s isn't answering, so its record may be incomplete.", url)
                    leave(partial(_result, outcome, url))
                if not outcome.begun and silence > _SECONDS_TO_BEGIN:
                    leave(partial(_result, outcome, url))

    token = watched.set(outcome)
    watcher = threading.Thread(target=copy_context().run, args=(watch,))
    watcher.start()
    try:
        yield
    finally:
        with deciding:
            finished.set()
        watcher.join()  # a thread that is in native code when the interpreter ends can abort the process
        watched.reset(token)

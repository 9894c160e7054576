"""Runs partitions in worker processes, for portfolios where threads would queue for the interpreter lock.

A worker is a Python command that reads pickled calls from a pipe. It exits as soon as the pipe closes, so it never
writes to the output folder after a killed parent has lost the lock on it.

The usual pools don't fit. multiprocessing runs the caller's main script again in each worker. loky waits forever if a
worker is killed while it sends a large answer, and can't start workers from a daemonic process.
"""

import importlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from newsvendor.common.process_tuning import tune_process
from newsvendor.common.runner import Found, log
from newsvendor.errors import RunError

# The worker takes its parent's `sys.path` before it imports anything, so that both run the same code.
_START = "import sys; sys.path[:] = sys.argv[1:]; from newsvendor.engine.execution.workers import serve; serve()"


class _Worker:
    def __init__(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("this Python has no interpreter to start")
        # A new session keeps Ctrl-C from the worker, so that the parent can let the current partition finish.
        command = [sys.executable, "-c", _START, *map(os.fspath, sys.path)]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)

    def call(self, work: Callable[..., Found], *arguments: Any) -> Found:
        calls = self._process.stdin
        answers = self._process.stdout
        assert calls is not None and answers is not None
        # The call is pickled twice, so that the worker reads all of it from the pipe even if it then fails to load.
        call = pickle.dumps((work, arguments))
        try:
            pickle.dump(call, calls)
            calls.flush()
            answer = pickle.load(answers)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise RunError(
                "A worker process was killed, perhaps for lack of memory. Lower [run] workers or partition_rows."
            ) from None
        found, error = pickle.loads(answer)
        if error is not None:
            raise error
        return cast(Found, found)

    def close(self) -> None:
        """Kill the process, and return once it can write no more."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe is not None
                pipe.close()


class Processes:
    """Shares calls among `count` workers. This process is one of them, and takes partitions while the others start."""

    def __init__(self, count: int) -> None:
        self._idle: queue.SimpleQueue[_Worker | None] = queue.SimpleQueue()
        self._idle.put(None)  # None stands for a thread of this process.
        self._workers: list[_Worker] = []
        self._is_closed = False
        for _ in range(count - 1):
            try:
                self._workers.append(_Worker())
            except OSError as error:
                self._use_a_thread(error)
            else:
                threading.Thread(target=self._join_when_ready, args=self._workers[-1:], daemon=True).start()

    def _join_when_ready(self, worker: _Worker) -> None:
        try:
            worker.call(os.getpid)
        except RunError:
            self._use_a_thread("it ended at once")
        else:
            self._idle.put(worker)

    def _use_a_thread(self, cause: object) -> None:
        if not self._is_closed:
            log.warning("A worker process could not start (%s). A thread does its work, more slowly.", cause)
            self._idle.put(None)

    def call(self, work: Callable[[int], Found], partition: int) -> Found:
        worker = self._idle.get()
        try:
            return worker.call(work, partition) if worker else work(partition)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        self._is_closed = True
        for worker in self._workers:
            worker.close()


def _listen(descriptor: int, calls: queue.SimpleQueue[bytes]) -> None:
    """Queue the calls. Exit if the parent dies, since the output folder is then no longer locked."""
    with suppress(OSError, EOFError, pickle.UnpicklingError), os.fdopen(descriptor, "rb") as pipe:
        while True:
            calls.put(pickle.load(pipe))
    os._exit(1)


def serve() -> None:
    """Answer the calls that arrive on standard input, until it closes. A worker process runs this."""
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Printed text goes to standard error, where it can't corrupt the answers.
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    # On Windows, loading NumPy hangs while a thread waits on standard input (numpy#24290), so the pipe moves off it.
    descriptor = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    threading.Thread(target=_listen, args=(descriptor, calls), daemon=True).start()
    # The first answer tells the parent that this worker is ready, so the slow imports come before it.
    for module in ("newsvendor.engine.nightly_run", "newsvendor.schemas.pandera_schemas"):
        importlib.import_module(module)
    while True:
        call = calls.get()
        try:
            work, arguments = pickle.loads(call)
            answer = pickle.dumps((work(*arguments), None))
        except BaseException as error:  # A panic in polars is not an `Exception`.
            answer = _pickled_failure(error)
        with suppress(BrokenPipeError):
            pickle.dump(answer, answers)
            answers.flush()


def _pickled_failure(error: BaseException) -> bytes:
    """Pickle the error itself if it can be unpickled, and otherwise its traceback."""
    account = f"In a worker process:\n{traceback.format_exc()}"
    with suppress(Exception):
        error.add_note(account)
        pickled = pickle.dumps((None, error))
        pickle.loads(pickled)
        return pickled
    return pickle.dumps((None, RuntimeError(account)))

"""Worker processes, for portfolios whose many small batches would keep threads queueing for the interpreter.

multiprocessing would import the caller's main script again in each one. That is not ours to run twice when a user's own
program or a Prefect worker starts the flow, so a worker is a plain command that reads pickled calls from a pipe.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from newsvendor.errors import RunError
from newsvendor.runner import Found, log

# The path comes first, so that the worker runs the same code as its parent.
_START = "import sys; sys.path[:] = sys.argv[1:]; from newsvendor.engine.worker import serve; serve()"


class _Worker:
    def __init__(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("this Python has no interpreter to start")
        # In a session of its own, a terminal's Ctrl-C reaches only the parent, which then lets the partition finish.
        command, pipe = [sys.executable, "-c", _START, *map(os.fspath, sys.path)], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)

    def call(self, work: Callable[..., Found], *arguments: Any) -> Found:
        calls, answers = self._process.stdin, self._process.stdout
        assert calls is not None and answers is not None
        call = pickle.dumps((work, arguments))  # sent as bytes, so that no failure leaves the pipe out of step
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
        """Returns once it can write no more."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe is not None
                pipe.close()


class Processes:
    """So many workers, of which this process is one. It needs no time to start, so it has the first turns."""

    def __init__(self, count: int) -> None:
        self._idle: queue.SimpleQueue[_Worker | None] = queue.SimpleQueue()
        self._idle.put(None)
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

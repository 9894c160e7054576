"""The other end of `processes`: answers the calls that arrive on standard input, until that closes."""

import importlib
import os
import pickle
import queue
import signal
import threading
import traceback
from contextlib import suppress

from newsvendor.process_tuning import tune_process


def _listen(calls: queue.SimpleQueue[bytes]) -> None:
    """If the parent dies, its worker must not go on writing into a folder that is no longer locked."""
    with suppress(OSError, EOFError, pickle.UnpicklingError), os.fdopen(0, "rb") as pipe:
        while True:
            calls.put(pickle.load(pipe))
    os._exit(1)


def serve() -> None:
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed gets among the answers
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    # Loaded before the first answer, so that no partition waits here while the parent could have solved it.
    for module in ("newsvendor.engine.nightly_run", "newsvendor.schemas.pandera_schemas"):
        importlib.import_module(module)
    while True:
        call = calls.get()
        try:
            work, arguments = pickle.loads(call)
            answer = pickle.dumps((work(*arguments), None))
        except BaseException as error:  # a panic of polars is no `Exception`
            answer = _pickled_failure(error)
        with suppress(BrokenPipeError):
            pickle.dump(answer, answers)
            answers.flush()


def _pickled_failure(error: BaseException) -> bytes:
    """The error itself if it survives the journey, and else its traceback."""
    account = f"In a worker process:\n{traceback.format_exc()}"
    with suppress(Exception):
        error.add_note(account)
        pickled = pickle.dumps((None, error))
        pickle.loads(pickled)
        return pickled
    return pickle.dumps((None, RuntimeError(account)))

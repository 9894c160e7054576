"""Runs a module until standard input closes, which it does when the parent exits, even by SIGKILL.

It is started by its path, so that the server's process doesn't import this package.
"""

import os
import runpy
import signal
import sys
import threading
import time

_SECONDS_TO_STOP = 3


def _hold_back_sigterm(held: bool) -> None:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, [signal.SIGTERM])


def _stop_when_orphaned(pipe: int) -> None:
    while os.read(pipe, 1024):
        pass
    _hold_back_sigterm(False)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_SECONDS_TO_STOP)
    os._exit(1)


if __name__ == "__main__":
    # A service manager signals every process at once, but the parent needs its server in order to stop.
    _hold_back_sigterm(True)
    # On Windows, loading NumPy hangs while a thread waits on standard input (numpy#24290), so the pipe moves off it.
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    threading.Thread(target=_stop_when_orphaned, args=(pipe,), daemon=True).start()
    sys.argv = sys.argv[1:]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

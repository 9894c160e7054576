"""Runs a module until standard input closes, which it does when the parent exits, even by SIGKILL.

Started by its path, so that the server's process doesn't import this package.
"""

import os
import runpy
import signal
import sys
import threading
import time

_SECONDS_TO_STOP = 3


def _stop_when_orphaned() -> None:
    while os.read(0, 1024):
        pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_SECONDS_TO_STOP)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    sys.argv = sys.argv[1:]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

"""Imports the heavy libraries once, and forks a process for each command that `support.forking` sends it."""

import gc
import importlib
import json
import os
import runpy
import sys
from contextlib import suppress
from pathlib import Path


def become(request):
    """Turn this fork into the process that `python ARGUMENTS` would have started."""
    os.setsid()
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    log = os.open(request["log"], os.O_WRONLY | os.O_APPEND)
    os.dup2(log, 1)
    os.dup2(log, 2)
    if "prefect" in sys.modules:  # It read its settings when it was imported.
        sys.modules["prefect.context"].refresh_global_settings_context()
    flag, target, *arguments = request["arguments"]
    sys.argv = [target, *arguments]
    if flag == "-m":
        runpy.run_module(target, run_name="__main__", alter_sys=True)
    else:
        exec(target, {"__name__": "__main__"})


def next_fork():
    """Serve until standard input closes. This returns a request only in the fork that is to carry it out."""
    for line in sys.stdin:
        request = json.loads(line)
        if os.fork():
            continue
        if not (pid := os.fork()):
            return request
        # Only a parent learns the exit status, so one stays to pass it on.
        print(pid, flush=True)
        Path(request["status"]).write_text(str(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
        os._exit(0)
    with suppress(ChildProcessError):  # Waiting for the forks adds their time to that of the tests.
        while True:
            os.wait()
    os._exit(0)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        importlib.import_module(name)
    gc.freeze()
    become(next_fork())

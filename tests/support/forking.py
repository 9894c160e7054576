"""Starts real processes without paying seconds of imports for each, by forking one that has made them."""

import itertools
import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from support.services import wait_for

NEWSVENDOR = ("-m", "newsvendor")
# Importing our own package starts the threads of polars, for which a fork would wait for ever.
_LIBRARIES = ("polars", "pandera.polars", "pyarrow.parquet", "scipy.special", "scipy.sparse", "scipy.ndimage", "jinja2")


class Fork:
    """Has what the tests use of `subprocess.Popen`."""

    def __init__(self, pid, status):
        self.pid, self._status = pid, status

    def poll(self):
        return int(code) if (code := self._status.read_text()) else None

    def wait(self, timeout=180):
        return int(wait_for(self._status.read_text, timeout))

    def send_signal(self, number):
        os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class Forks:
    def __init__(self, server, folder):
        self._server, self._files = server, (folder / str(number) for number in itertools.count())

    @contextmanager
    def started(self, *arguments, log, **environment):
        """Yield the process of `python ARGUMENTS`, which start with -m or -c. Its group is killed at the end."""
        status = next(self._files)
        for file in (status, log):
            file.write_text("")
        arguments = list(map(str, arguments))
        request = {"arguments": arguments, "environment": os.environ | environment, "folder": Path.cwd()}
        print(json.dumps(request | {"log": log, "status": status}, default=str), file=self._server.stdin, flush=True)
        process = Fork(int(self._server.stdout.readline()), status)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def run(self, *arguments, **environment):
        """Return the exit status, and all that the process printed."""
        with self.started(*arguments, log=(log := next(self._files)), **environment) as process:
            return process.wait(), log.read_text()


@contextmanager
def forks_with(folder, *modules, **environment):
    """Yield `Forks` that have imported our libraries and these modules, with these variables set while they did."""
    command = [sys.executable, "-P", Path(__file__).with_name("fork_server.py"), *_LIBRARIES, *modules]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | environment, text=True, **pipes) as server:
        yield Forks(server, folder)

"""Timers, and the table that the benchmarks print."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

COMMAND = [sys.executable, "-m", "newsvendor"]


class Line(NamedTuple):
    work: str
    ours: str
    against: str
    result: str
    target: str
    met: bool | None  # None where there is no target

    def __str__(self) -> str:
        verdict = "" if self.met is None else " (met)" if self.met else " (**missed**)"
        return f"| {self.work} | {self.ours} | {self.against} | {self.result} | {self.target}{verdict} |"


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    """The best of several, which is the least disturbed by other work on the machine."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


class Cost(NamedTuple):
    seconds: float
    gibibytes: float


def command_cost(*words: str | Path) -> Cost:
    """A whole command, start-up included, and the peak resident memory of its processes, sampled every 10 ms."""
    with tempfile.TemporaryFile() as output:
        start, peak, tick, workers = time.perf_counter(), 0, 0, []
        process = psutil.Popen([*COMMAND, *map(str, words)], stdout=output, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                workers = process.children() if tick % 50 == 0 else workers
                peak = max(peak, sum(each.memory_info().rss for each in (process, *workers)))
            tick += 1
            time.sleep(0.01)
        if process.returncode:
            output.seek(0)
            raise RuntimeError(output.read().decode())
    return Cost(time.perf_counter() - start, peak / 2**30)

"""Times functions and whole commands, and formats the table that the benchmarks print."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl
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


class Cost(NamedTuple):
    seconds: float
    gibibytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gibibytes:.2f} GiB"


def compared(work: str, ours: Cost, against: str, theirs: float, target: float | None = None) -> Line:
    """Return the line for a command that may take `target` times `theirs` seconds, in under 2 GiB."""
    ratio = ours.seconds / theirs
    result = f"{ratio:.2f}× as long"
    if target is None:
        return Line(work, str(ours), f"{against}, {theirs:,.1f} s", result, "none", None)
    met = ratio <= target and ours.gibibytes < 2
    return Line(work, str(ours), f"{against}, {theirs:,.1f} s", result, f"{target:.3g}×, 2 GiB", met)


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    """The best of several, which is the least disturbed by other work on the machine."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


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


def write_input(folder: Path, settings: str = "", **tables: pl.DataFrame) -> Path:
    shutil.rmtree(folder / "in", ignore_errors=True)
    (folder / "in").mkdir()
    (folder / "in" / "newsvendor.toml").write_text(settings)
    for name, table in tables.items():
        table.write_parquet(folder / "in" / f"{name}.parquet")
    return folder / "in"


def run_cost(source: Path, repeats: int = 1) -> Cost:
    costs = []
    for _ in range(repeats):
        shutil.rmtree(source.with_name("out"), ignore_errors=True)
        costs.append(command_cost("run", source, "--out", source.with_name("out"), "--direct"))
    return Cost(min(cost.seconds for cost in costs), max(cost.gibibytes for cost in costs))

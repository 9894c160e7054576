"""Holds a run in the middle of solving, so that a test needs no large portfolio to catch it there."""

import fcntl
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import psutil

from newsvendor.data.generator import normal_skus
from support.runs import NO_GRIDS
from support.services import wait_for

TWO_WORKERS = f"{NO_GRIDS}[run]\nworkers = 2\npartition_rows = 8_000"


def skus_for_workers():
    """Return just enough SKUs with mixed features for a run to start worker processes."""
    threshold = pl.col("demand_mean") / 9
    return normal_skus(21_000).with_columns(yield_rate=0.9, balk_sale_rate=0.8, balk_threshold=threshold)


class Hold:
    """Processes that solve a partition for one output folder wait here. startup/sitecustomize.py makes them."""

    def __init__(self, lock):
        self._lock = lock

    def waiting(self):
        """Return the ids of the processes that have solved a partition and are about to store it."""
        return {int(word) for word in Path(self._lock.name).read_text().split()}

    def worker_of(self, process):
        """Return the command's one worker process, once that waits here."""
        (pid,) = wait_for(lambda: self.waiting() - {process.pid})
        worker = psutil.Process(pid)
        assert process.pid in [each.pid for each in worker.parents()]
        return worker

    def release(self):
        fcntl.flock(self._lock, fcntl.LOCK_UN)


@contextmanager
def held_while_solving(out):
    with Path(f"{out}.held").open("w", encoding="utf-8") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield Hold(lock)

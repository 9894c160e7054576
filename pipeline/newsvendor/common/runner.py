"""The interface through which the stages run their work. Prefect is one implementation."""

import errno
import logging
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

Found = TypeVar("Found")

RETRY_DELAYS = (0.5, 2.0, 8.0)  # seconds
_PERMANENT = {
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM),
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ENAMETOOLONG),
}

log = logging.getLogger("newsvendor")


class Stage(NamedTuple):
    name: str  # Its Prefect task has this name.
    label: str  # The progress display shows this.


READ = Stage("read", "Reading input")
LEARN_LATENESS = Stage("learn lateness", "Weighing deliveries")
FIT = Stage("learn", "Weighing history")
PREPARE = Stage("prepare", "Preparing")
SEASONS = Stage("follow seasons", "Following seasons")
CYCLES = Stage("choose cycles", "Choosing order cycles")
FIT_LIMITS = Stage("fit limits", "Fitting limits")
SOLVE = Stage("solve", "Solving")
BACKTESTING = Stage("backtest", "Backtesting")
COMBINE = Stage("combine", "Writing")
AUDIT = Stage("audit", "Auditing and reporting")
PUBLISH = Stage("publish", "Publishing")
ACCEPT = Stage("accept", "Accepting the orders")


def is_transient(error: BaseException) -> bool:
    """Return whether this is an I/O failure that may pass. A full disk or a missing permission won't."""
    return isinstance(error, OSError) and error.errno not in _PERMANENT


def is_out_of_room(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def with_retries(work: Callable[[], Found]) -> Found:
    for delay in RETRY_DELAYS:
        try:
            return work()
        except OSError as error:
            if not is_transient(error):
                raise
            log.warning("%s. Trying again in %g s.", error, delay)
            time.sleep(delay)
    return work()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def report_step(name: str) -> None:
    """Log the start of work that has no count to show."""
    log.info(name, extra={"progress": (name, 0, None)})


def report_progress(name: str, done: int, total: int) -> None:
    """Log how far a stage has got. A terminal draws this as a bar."""
    log.info("%s: %d of %d", name, done, total, extra={"progress": (name, done, total)})


class Runner(ABC):
    """Runs the work of a stage. It may retry, so the work must be safe to repeat."""

    @abstractmethod
    def step(self, stage: Stage, work: Callable[[], Found]) -> Found:
        """Run the work in this process."""

    @abstractmethod
    def map(self, stage: Stage, work: Callable[[int], Found], partitions: Sequence[int]) -> list[Found]:
        """Run the work once for each partition, perhaps on other machines. Results keep the partitions' order."""

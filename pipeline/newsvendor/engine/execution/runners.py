"""Runs a run's stages on this machine, in threads or in processes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial

from newsvendor.common.runner import Found, Runner, Stage, cores, report_progress, report_step, with_retries
from newsvendor.engine.execution.workers import Processes


class PooledRunner(Runner):
    """A runner that can hand partitions to worker processes."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or cores()
        self._processes: Processes | None = None

    @contextmanager
    def with_processes(self) -> Iterator[Callable[[], None]]:
        """Yield a function that starts worker processes. From then on, partitions go to them and not to threads."""

        def start() -> None:
            if self.is_local and self.workers > 1 and not self._processes:
                self._processes = Processes(self.workers)

        try:
            yield start
        finally:
            if self._processes:
                self._processes.close()
            self._processes = None

    @property
    def is_local(self) -> bool:
        return True

    def _local(self, work: Callable[[int], Found]) -> Callable[[int], Found]:
        return partial(self._processes.call, work) if self._processes else work


class DirectRunner(PooledRunner):
    """Runs without Prefect, by default in threads, since NumPy, SciPy and polars release the interpreter lock."""

    def step(self, stage: Stage, work: Callable[[], Found]) -> Found:
        report_step(stage.label)
        return with_retries(work)

    def map(self, stage: Stage, work: Callable[[int], Found], partitions: Sequence[int]) -> list[Found]:
        report_progress(stage.label, 0, len(partitions))
        if len(partitions) == 1:
            return [with_retries(partial(self._local(work), partitions[0]))]
        pool = ThreadPoolExecutor(self.workers)
        try:
            futures = [pool.submit(with_retries, partial(self._local(work), partition)) for partition in partitions]
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                report_progress(stage.label, done, len(futures))
            return [future.result() for future in futures]
        finally:
            pool.shutdown(cancel_futures=True)

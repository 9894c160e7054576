"""Shows a run's progress on standard error: a bar on a terminal, log lines otherwise."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from newsvendor.common.runner import log
from newsvendor.common.wording import printable

_SECONDS_BETWEEN_LINES = 5.0


class _Lines(logging.Handler):
    """Says when each step starts. Whenever it has been silent for a while, it says how far the step has got."""

    def __init__(self, stack: ExitStack, step: str | None) -> None:
        super().__init__()
        self._step = self._progress = step
        self._began_at = self._said_at = time.monotonic()
        self._finished = threading.Event()
        heartbeat = threading.Thread(target=self._repeat_step, daemon=True)
        heartbeat.start()
        stack.callback(heartbeat.join)
        stack.callback(self._finished.set)

    def _say(self, message: str) -> None:
        self._said_at = time.monotonic()
        # One write keeps the lines of two threads apart.
        print(f"{time.strftime('%H:%M:%S')} {printable(message)}\n", end="", file=sys.stderr, flush=True)

    def _repeat_step(self) -> None:
        with suppress(OSError):  # The log's reader may have gone.
            while not self._finished.wait(_SECONDS_BETWEEN_LINES / 10):
                now = time.monotonic()
                if self._progress and now - self._said_at >= _SECONDS_BETWEEN_LINES:
                    self._say(f"{self._progress} ({now - self._began_at:.0f} s so far)")

    def emit(self, record: logging.LogRecord) -> None:
        progress = getattr(record, "progress", None)
        if not progress:
            self._say(record.getMessage())
            return
        step, done, _ = progress
        self._progress = record.getMessage() if done else step
        if step != self._step:
            self._step = step
            self._began_at = time.monotonic()
            self._say(step)


class _Bar(logging.Handler):
    def __init__(self, stack: ExitStack, step: str | None) -> None:
        from rich import console, progress

        super().__init__()
        columns = progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TaskProgressColumn()
        terminal = console.Console(stderr=True)
        # rich's own clock stops when the bar is full, which may be long before the next step.
        clock = progress.TextColumn("{task.elapsed:.0f} s", style="progress.elapsed")
        bar = progress.Progress(*columns, clock, console=terminal, transient=True)
        self._bar = stack.enter_context(bar)
        self._task = self._bar.add_task(step or "", total=None)

    def emit(self, record: logging.LogRecord) -> None:
        if progress := getattr(record, "progress", None):
            name, done, total = progress
            if not done:
                self._bar.remove_task(self._task)
                self._task = self._bar.add_task(name, total=total)
            self._bar.update(self._task, completed=done)
        else:
            self._bar.console.print(printable(record.getMessage()), markup=False, highlight=False, emoji=False)


def _can_redraw() -> bool:
    if not sys.stderr.isatty():
        return False
    from rich.console import Console

    return Console(stderr=True).is_interactive


@contextmanager
def showing_progress(step: str | None = "Starting", *, bar: bool = True) -> Iterator[None]:
    """Show the log. `step` is what the command does until it reports a step, or None if it only waits."""
    with ExitStack() as stack:
        handler = (_Bar if bar and _can_redraw() else _Lines)(stack, step)
        log.setLevel(logging.INFO)
        log.propagate = False
        log.addHandler(handler)
        stack.callback(log.removeHandler, handler)
        yield

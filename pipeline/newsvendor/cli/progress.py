"""Shows a run's progress on standard error: a bar on a terminal, log lines otherwise."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from newsvendor.common.runner import log
from newsvendor.common.wording import printable

_SECONDS_BETWEEN_LINES = 5.0


class _Lines(logging.Handler):
    """Says when each step starts, and now and then how far a long one has got."""

    def __init__(self) -> None:
        super().__init__()
        self._step = ""
        self._said_at = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if progress := getattr(record, "progress", None):
            if progress[0] == self._step and record.created - self._said_at < _SECONDS_BETWEEN_LINES:
                return
            self._step = progress[0]
            self._said_at = record.created
            message = message if progress[1] else progress[0]
        print(time.strftime("%H:%M:%S"), printable(message), file=sys.stderr, flush=True)


class _Bar(logging.Handler):
    def __init__(self, stack: ExitStack) -> None:
        from rich import console, progress

        super().__init__()
        columns = progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TaskProgressColumn()
        terminal = console.Console(stderr=True)
        bar = progress.Progress(*columns, progress.TimeElapsedColumn(), console=terminal, transient=True)
        self._bar = stack.enter_context(bar)
        self._task = self._bar.add_task("Starting", total=None)

    def emit(self, record: logging.LogRecord) -> None:
        if progress := getattr(record, "progress", None):
            name, done, total = progress
            if not done:
                self._bar.remove_task(self._task)
                self._task = self._bar.add_task(name, total=total)
            self._bar.update(self._task, completed=done)
        else:
            self._bar.console.print(printable(record.getMessage()), markup=False, highlight=False, emoji=False)


@contextmanager
def showing_progress(*, bar: bool = True) -> Iterator[None]:
    with ExitStack() as stack:
        handler = _Bar(stack) if bar and sys.stderr.isatty() else _Lines()
        log.setLevel(logging.INFO)
        log.propagate = False
        log.addHandler(handler)
        stack.callback(log.removeHandler, handler)
        yield

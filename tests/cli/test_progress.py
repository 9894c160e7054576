import queue
import re
import sys
import threading
from types import SimpleNamespace

import pytest

from newsvendor.cli import progress
from newsvendor.common.runner import log, report_progress, report_step


@pytest.fixture
def lines(monkeypatch):
    """Return a function that takes over standard error, as a log or as a terminal that can't draw a bar."""
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setattr(log, "propagate", log.propagate)
    monkeypatch.setenv("TERM", "dumb")

    def capture(is_terminal):
        written = queue.SimpleQueue()
        stream = SimpleNamespace(write=written.put, flush=lambda: None, isatty=lambda: is_terminal)
        monkeypatch.setattr(sys, "stderr", stream)
        return written

    return capture


def wait_for(written, pattern):
    assert any(re.fullmatch(rf"\d\d:\d\d:\d\d {pattern}\n", written.get(timeout=30)) for _ in range(1000))


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_silent_step_is_repeated_with_its_count_and_time(lines, is_terminal):
    written, threads = lines(is_terminal), set(threading.enumerate())
    with progress.showing_progress():
        wait_for(written, r"Starting \(\d+ s so far\)")
        report_step("Fitting limits")
        wait_for(written, "Fitting limits")
        for _ in range(2):
            wait_for(written, r"Fitting limits \(\d+ s so far\)")
        report_progress("Solving", 0, 3)
        report_progress("Solving", 1, 3)
        wait_for(written, r"Solving: 1 of 3 \(\d+ s so far\)")
    assert set(threading.enumerate()) <= threads


def test_a_command_that_only_waits_stays_silent(lines):
    written = lines(False)
    with progress.showing_progress(None, bar=False), pytest.raises(queue.Empty):
        written.get(timeout=0.1)

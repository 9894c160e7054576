"""`newsvendor run` with no Prefect server configured."""

import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from newsvendor.store import storage_path
from support.forking import NEWSVENDOR
from support.holding import held_while_solving
from support.rows import PLAIN
from support.runs import COMMAND, NO_GRIDS, Run, assert_same_tables, run, write_input
from support.services import NO_BLOCKS, family, gone, started, wait_for


@pytest.fixture(scope="module", autouse=True)
def home(tmp_path_factory):
    """Shared, since setting up a database is the slow part of a start. The first test finds it empty."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(folder := tmp_path_factory.mktemp("prefect") / "home"))
        yield folder


@pytest.fixture
def quick_start(monkeypatch):
    for name, value in NO_BLOCKS.items():
        monkeypatch.setenv(name, value)


def test_a_cold_start_gives_the_direct_tables_and_leaves_no_process(tmp_path, home):
    direct = run(tmp_path, [PLAIN] * 5 + [PLAIN | {"price": -1}], "[run]\npartition_rows = 2")
    log = tmp_path / "log"
    with started(*COMMAND, "run", tmp_path / "in", "--out", tmp_path / "flow", log=log) as process:
        servers = wait_for(lambda: family(process))
        assert process.wait() == 0, log.read_text()
        assert gone(servers)
    assert "Starting Prefect's embedded server" in log.read_text() and "Traceback" not in log.read_text()
    assert_same_tables(direct, Run(tmp_path / "flow"))
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        assert database.execute("select state_type from flow_run").fetchall() == [("COMPLETED",)]


@pytest.mark.parametrize(
    ("number", "moment", "code"),
    [
        (signal.SIGTERM, "Starting Prefect", 143),
        (signal.SIGINT, "Solving", 130),
        (signal.SIGKILL, "Solving", -9),
    ],
)
def test_a_signal_leaves_no_process_and_publishes_nothing(forks, tmp_path, quick_start, number, moment, code):
    write_input(tmp_path / "in", [PLAIN] * 6, f"{NO_GRIDS}[run]\npartition_rows = 1")
    log, out = tmp_path / "log", tmp_path / "out"
    words = (*NEWSVENDOR, "run", tmp_path / "in", "--out", out)
    with held_while_solving(out) as hold, forks.started(*words, log=log) as process:
        servers = wait_for(lambda: moment in log.read_text() and family(process))
        if moment == "Solving":
            wait_for(hold.waiting)
        process.send_signal(number)
        hold.release()
        assert process.wait(60) == code, log.read_text()
        assert gone(servers) or (number == signal.SIGKILL and wait_for(lambda: gone(servers), 20))
    assert not (out / "latest.json").exists()
    assert "Traceback" not in log.read_text()


def test_a_run_that_loses_its_server_publishes_and_says_so(forks, tmp_path, quick_start):
    log, out = tmp_path / "log", tmp_path / "out"
    with ExitStack() as held:
        held.enter_context(storage_path(str(out)).locked())
        source = write_input(tmp_path / "in", [PLAIN], NO_GRIDS)
        with forks.started(*NEWSVENDOR, "run", source, "--out", out, log=log) as process:
            wait_for(lambda: "Another run" in log.read_text(), 120)
            for server in family(process):
                server.kill()
            held.close()
            assert process.wait(30) == 0, log.read_text()
    assert f"Published run {Run(out).manifest['run_id']}" in log.read_text()
    assert "Traceback" not in log.read_text()


def test_telemetry_is_off_by_default():
    script = (
        "import os, newsvendor.flows, prefect.settings\n"
        "found = prefect.settings.get_current_settings()\n"
        "print(os.environ['DO_NOT_TRACK'], found.server.analytics_enabled, found.cloud.enable_orchestration_telemetry)"
    )
    # Reading the settings starts no server and runs no flow.
    bare = {
        name: value
        for name, value in os.environ.items()
        if not any(word in name for word in ("TRACK", "ANALYTICS", "TELEMETRY"))
    }
    shown = subprocess.run([sys.executable, "-c", script], env=bare, capture_output=True, text=True, check=True).stdout
    assert shown.split() == ["1", "False", "False"]

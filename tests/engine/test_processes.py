"""A large portfolio with mixed features is solved in worker processes."""

import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from newsvendor.engine.execution.workers import Processes, _pickled_failure
from support.holding import TWO_WORKERS, held_while_solving, skus_for_workers
from support.runs import COMMAND, NO_GRIDS, Run, assert_same_tables, run, write_input
from support.services import gone, started, wait_for

pytestmark = pytest.mark.slow


def test_processes_give_the_tables_that_one_thread_does(tmp_path):
    skus = skus_for_workers().with_columns(budget_group=pl.lit("g"))
    alone = run(tmp_path, skus, f"{NO_GRIDS}[run]\nworkers = 1", budgets=[{"budget_group": "g", "limit": 7e6}])
    write_input(tmp_path / "in", skus, TWO_WORKERS)
    out = tmp_path / "apart"
    command = (*COMMAND, "run", tmp_path / "in", "--out", out, "--direct")
    with held_while_solving(out) as hold, started(*command, log=tmp_path / "log") as process:
        hold.worker_of(process)
        hold.release()
        assert process.wait(120) == 0, (tmp_path / "log").read_text()
    assert_same_tables(alone, Run(out))


@pytest.mark.parametrize(
    ("victim", "number", "code"),
    [("parent", signal.SIGKILL, -9), ("parent", signal.SIGTERM, 143), ("worker", signal.SIGKILL, 1)],
)
def test_no_process_outlives_a_kill(tmp_path, victim, number, code):
    out = tmp_path / "out"
    command = (*COMMAND, "run", write_input(tmp_path / "in", skus_for_workers(), TWO_WORKERS), "--out", out, "--direct")
    with held_while_solving(out) as hold, started(*command, log=tmp_path / "log") as process:
        worker = hold.worker_of(process)
        (process if victim == "parent" else worker).send_signal(number)
        if code != -signal.SIGKILL:  # a parent that lives lets its partitions finish
            hold.release()
        assert process.wait(60) == code
        assert wait_for(lambda: gone([worker]), 20)
    assert not (out / "latest.json").exists()
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_a_script_with_no_main_guard_uses_a_worker_and_runs_once(tmp_path):
    skus, out, script = skus_for_workers(), tmp_path / "out", tmp_path / "nightly.py"
    script.write_text("import sys, newsvendor\nprint('begun', flush=True)\nnewsvendor.run(*sys.argv[1:])")
    command = (sys.executable, script, write_input(tmp_path / "in", skus, TWO_WORKERS), out)
    with held_while_solving(out) as hold, started(*command, log=tmp_path / "log") as process:
        worker = hold.worker_of(process)
        hold.release()
        assert process.wait(60) == 0 and not worker.is_running()
    assert (tmp_path / "log").read_text() == "begun\n"
    assert Run(out).manifest["rows_solved"] == skus.height


def test_an_error_in_a_worker_is_raised_as_it_was(tmp_path):
    processes = Processes(2)
    try:
        wait_for(lambda: processes.call(os.getsid, 0) != os.getsid(0))
        for _ in range(2):  # the two take turns
            with pytest.raises(FileNotFoundError, match="absent") as failure:
                processes.call(os.stat, tmp_path / "absent")
        assert "In a worker process" in failure.value.__notes__[0]
    finally:
        processes.close()


def test_a_worker_does_not_wait_on_standard_input():
    """On Windows, that would hang the import of NumPy."""
    processes = Processes(2)
    try:
        wait_for(lambda: processes.call(os.getsid, 0) != os.getsid(0))
        assert processes.call(os.getsid, 0) == os.getsid(0)  # The two take turns, so the worker is next.
        assert os.path.samestat(processes.call(os.fstat, 0), Path(os.devnull).stat())
    finally:
        processes.close()


def test_a_server_does_not_wait_on_standard_input(tmp_path):
    (tmp_path / "server.py").write_text("import sys; sys.exit(len(sys.stdin.read()) + 7)")
    wrapper = Path(__file__).parents[2] / "flows" / "exit_with_parent.py"
    command, environment = [sys.executable, "-P", wrapper, "server"], os.environ | {"PYTHONPATH": str(tmp_path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as server:
        assert server.wait(60) == 7


class Awkward(BaseException):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def test_an_error_that_cannot_be_pickled_keeps_its_cause():
    try:
        raise Awkward("this", "that")
    except Awkward as error:
        answer = _pickled_failure(error)
    assert "Awkward: this and that" in str(pickle.loads(answer)[1])


@pytest.mark.parametrize("interpreter", ["/absent/python", "false", None])
def test_a_thread_stands_in_for_a_worker_that_cannot_start(interpreter, monkeypatch, caplog):
    monkeypatch.setattr(sys, "executable", interpreter)
    processes = Processes(2)
    try:
        assert wait_for(lambda: "could not start" in caplog.text)
        assert [processes.call(abs, -number) for number in range(3)] == [0, 1, 2]
    finally:
        processes.close()

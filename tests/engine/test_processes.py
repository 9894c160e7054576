"""A large portfolio with mixed features is solved in worker processes."""

import os
import pickle
import signal
import subprocess
import sys

import polars as pl
import pytest

from newsvendor.data.generator import normal_skus
from newsvendor.engine.processes import Processes
from newsvendor.engine.worker import _pickled_failure
from support.runs import COMMAND, NO_GRIDS, Run, assert_same_tables, run, write_input
from support.services import started, wait_for, worker_of


def mixed(rows):
    return normal_skus(rows).with_columns(yield_rate=0.9, balk_sale_rate=0.8, balk_threshold=pl.col("demand_mean") / 9)


def test_processes_give_the_tables_that_one_thread_does(tmp_path):
    skus, budgets = mixed(21_000).with_columns(budget_group=pl.lit("g")), [{"budget_group": "g", "limit": 7e6}]
    alone = run(tmp_path, skus, f"{NO_GRIDS}[run]\nworkers = 1", budgets=budgets)
    write_input(tmp_path / "in", skus, f"{NO_GRIDS}[run]\nworkers = 2\npartition_rows = 8_000")
    subprocess.run([*COMMAND, "run", tmp_path / "in", "--out", tmp_path / "apart", "--direct"], check=True)
    assert_same_tables(alone, Run(tmp_path / "apart"))


@pytest.mark.parametrize(
    ("victim", "number", "code"),
    [("parent", signal.SIGKILL, -9), ("parent", signal.SIGTERM, 143), ("worker", signal.SIGKILL, 1)],
)
def test_no_process_outlives_a_kill(tmp_path, victim, number, code):
    write_input(tmp_path / "in", mixed(120_000), "[run]\nworkers = 2\npartition_rows = 500")
    with started(
        *COMMAND, "run", tmp_path / "in", "--out", tmp_path / "out", "--direct", log=tmp_path / "log"
    ) as process:
        worker = worker_of(process)
        (process if victim == "parent" else worker).send_signal(number)
        assert process.wait(60) == code
        assert wait_for(lambda: not worker.is_running() or worker.status() == "zombie", 20)
    assert not (tmp_path / "out" / "latest.json").exists()
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_a_script_with_no_main_guard_uses_a_worker_and_runs_once(tmp_path):
    write_input(tmp_path / "in", mixed(80_000), f"{NO_GRIDS}[run]\nworkers = 2\npartition_rows = 1_000")
    script = tmp_path / "nightly.py"
    script.write_text("import sys, newsvendor\nprint('begun', flush=True)\nnewsvendor.run(*sys.argv[1:])")
    with started(sys.executable, script, tmp_path / "in", tmp_path / "out", log=tmp_path / "log") as process:
        worker = worker_of(process)
        assert process.wait(60) == 0 and not worker.is_running()
    assert (tmp_path / "log").read_text() == "begun\n"
    assert Run(tmp_path / "out").manifest["rows_solved"] == 80_000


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

"""Whatever fails and whenever, readers see a whole run."""

import errno
import itertools
import json
import os
import resource
import shutil
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pytest

from newsvendor.common import runner
from newsvendor.engine.stages import prepare, sequence
from support.forking import NEWSVENDOR, forks_with
from support.holding import held_while_solving
from support.rows import PLAIN
from support.runs import COMMAND, NO_GRIDS, Run, assert_same_tables, cli, run, write_input
from support.services import wait_for

SETTINGS = f"{NO_GRIDS}[run]\npartition_rows = 1\nworkers = 1\nkeep_runs = 1\n"
NEW = [PLAIN | {"demand_mean": 300}] * 2


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return run(tmp_path_factory.mktemp("old"), [PLAIN], SETTINGS)


@pytest.fixture(scope="module")
def forks(tmp_path_factory):
    with forks_with(tmp_path_factory.mktemp("forks")) as found:
        yield found


@pytest.fixture
def night(old, tmp_path):
    """A published run, and new input waiting. Gives the old run's id."""
    shutil.copytree(old.folder.parents[1], tmp_path / "out", symlinks=True)
    write_input(tmp_path / "in", NEW, SETTINGS)
    return old.manifest["run_id"]


def words(folder, out="out"):
    return ["run", str(folder / "in"), "--out", str(folder / out), "--direct"]


def whole_runs(out):
    """Checks each run that a pointer names or a glob finds. Returns the pointer's and the link's."""
    for folder in (out / "runs").iterdir():
        manifest = json.loads((folder / "manifest.json").read_text())
        assert (folder / "report.html").exists()
        for table, facts in manifest["tables"].items():
            assert pl.read_parquet(folder / table).height == facts["rows"]
    return Run(out).manifest["run_id"], json.loads((out / "latest" / "manifest.json").read_text())["run_id"]


def failing_at(monkeypatch, step, error, calls=None):
    """Makes the call to the disk with this number fail. Gives a list that then holds the call's name."""
    calls, failed = calls or itertools.count(), []

    def patched(name, real):
        def call(*arguments, **options):
            if next(calls) == step:
                failed.append(name)
                raise error
            return real(*arguments, **options)

        return call

    for name in ("replace", "rename", "symlink", "fsync", "rmdir"):
        monkeypatch.setattr(os, name, patched(name, getattr(os, name)))
    return failed


def solve_once(monkeypatch):
    """Work out each partition only once. Every write to the disk is still made."""

    def remember(module, name, key):
        real, found = getattr(module, name), {}

        def remembered(*arguments):
            if key(arguments) not in found:
                found[key(arguments)] = real(*arguments)
            return found[key(arguments)]

        monkeypatch.setattr(module, name, remembered)

    remember(prepare, "join_side_tables", lambda arguments: arguments[-1])
    for name in ("follow_stock", "_forecast", "_validate", "_project"):
        remember(prepare, name, lambda arguments: id(arguments[0]))  # Each takes what the one before remembered.
    remember(sequence, "SolvedPartition", lambda arguments: arguments[-1])


def test_a_full_disk_at_any_step(tmp_path, night, monkeypatch):
    solve_once(monkeypatch)
    with monkeypatch.context() as patch:
        calls = itertools.count()
        failing_at(patch, None, None, calls)
        assert cli(*words(tmp_path, shutil.copytree(tmp_path / "out", tmp_path / "counted", symlinks=True).name)) == 0
    codes, ending = [], next(calls) - 30
    # In between, the same few operations write one table after another, and a stride of 7 meets each of them.
    for step in itertools.chain(range(20), range(20, ending, 7), itertools.count(ending)):
        out = shutil.copytree(tmp_path / "out", tmp_path / f"out{step}", symlinks=True)
        with monkeypatch.context() as patch:
            failed = failing_at(patch, step, OSError(errno.ENOSPC, "No space left on device"))
            codes.append(cli(*words(tmp_path, out.name)))
        pointer, link = whole_runs(out)
        assert pointer == link and (pointer == night) == (codes[-1] != 0), (step, failed)
        assert codes[-1] == 0 or [folder.name for folder in (out / "runs").iterdir()] == [night]
        assert codes[-1] == 0 or not (out / ".staging").exists()
        if not failed:
            break
    assert codes.count(1) > 30 and codes[-1] == 0


KILLED = """
import os, signal, sys
from newsvendor.cli.main import main
name, target, when = sys.argv[1:4]
real = getattr(os, name)
def dying(*arguments, **options):
    hit = str(arguments[-1]).endswith(target) or target in str(arguments[-1]).split(os.sep)[-2:-1]
    if hit and when == "before":
        os.kill(os.getpid(), signal.SIGKILL)
    real(*arguments, **options)
    if hit:
        os.kill(os.getpid(), signal.SIGKILL)
setattr(os, name, dying)
main(sys.argv[4:])
"""


@pytest.mark.parametrize(
    ("call", "target", "when", "published", "reused"),
    [
        ("replace", "attempt.json", "before", False, 0),
        ("replace", "policies/part-00001.parquet", "before", False, 1),
        ("replace", "manifest.json", "before", False, 2),
        ("rename", "runs", "before", False, 2),
        ("rename", "runs", "after", False, 2),
        ("replace", "latest.json", "before", False, 2),
        ("replace", "latest.json", "after", True, 0),
        ("rename", "-expired", "after", True, 0),
    ],
)
def test_sigkill_then_running_again(forks, tmp_path, night, capsys, call, target, when, published, reused):
    out = tmp_path / "out"
    code, said = forks.run("-c", KILLED, call, target, when, *words(tmp_path))
    assert code == -signal.SIGKILL, said
    pointer, link = whole_runs(out)
    assert (pointer != night) == published and link in (night, pointer)
    capsys.readouterr()
    assert cli("runs", out, "--json") == 0
    assert {each["run_id"] for each in json.loads(capsys.readouterr().out)} <= {night, pointer}

    assert cli(*words(tmp_path)) == 0
    again = Run(out)
    assert again.manifest["partitions_reused"] == reused
    assert again["policies"]["order_quantity"].to_list() == [294, 294]
    assert set(whole_runs(out)) == {folder.name for folder in (out / "runs").iterdir()}
    assert {entry.name for entry in out.iterdir()} - {".lock"} == {"runs", "runs.parquet", "latest", "latest.json"}
    assert not list(out.rglob(".newsvendor-*"))


def breaking_partition(monkeypatch, error, times=99):
    real, attempts = sequence.SolvedPartition, []

    def flaky(*arguments):
        if arguments[-1] == 1:
            attempts.append(1)
            if len(attempts) <= times:
                raise error
        return real(*arguments)

    monkeypatch.setattr(sequence, "SolvedPartition", flaky)
    monkeypatch.setattr(runner, "RETRY_DELAYS", (0, 0))
    return attempts


@pytest.mark.parametrize(
    ("error", "times", "code", "tries"),
    [
        (OSError(errno.EIO, "blip"), 2, 0, 3),
        (OSError(errno.EIO, "down"), 9, 1, 3),
        (ZeroDivisionError(), 9, 1, 1),
    ],
)
def test_only_transient_failures_are_retried(tmp_path, night, monkeypatch, error, times, code, tries):
    attempts = breaking_partition(monkeypatch, error, times)
    assert (cli(*words(tmp_path)), len(attempts)) == (code, tries)
    assert (whole_runs(tmp_path / "out")[0] == night) == bool(code)


@pytest.mark.parametrize("change", ["nothing", "input", "settings", "version", "part"])
def test_partitions_are_reused_only_for_the_same_work(tmp_path, night, monkeypatch, change):
    with monkeypatch.context() as patch:
        breaking_partition(patch, ZeroDivisionError())
        assert cli(*words(tmp_path)) == 1
    if change == "input":
        write_input(tmp_path / "in", [PLAIN] * 2)
    if change == "settings":
        write_input(tmp_path / "in", NEW, SETTINGS + "[defaults]\npack_size = 7")
    if change == "version":
        monkeypatch.setattr("newsvendor.engine.stages.publish.VERSION", "99")
    if change == "part":
        next((tmp_path / "out").glob(".staging/*/run/policies/*")).write_bytes(b"cut")
    assert cli(*words(tmp_path)) == 0
    assert Run(tmp_path / "out").manifest["partitions_reused"] == (change == "nothing")
    assert not (tmp_path / "out" / ".staging").exists()
    assert cli(*words(tmp_path, "fresh")) == 0
    assert Run(tmp_path / "out")["policies"].equals(Run(tmp_path / "fresh")["policies"])


@pytest.mark.parametrize("fault", ["nan", "lost row", "wrong type", "cut file"])
def test_the_audit_stops_a_faulty_table(tmp_path, night, monkeypatch, fault):
    real = sequence.SolvedPartition
    faults = {
        "nan": lambda table: table.with_columns(fill_rate=float("nan")),
        "lost row": lambda table: table.clear(),
        "wrong type": lambda table: table.with_columns(pl.col("fill_rate").cast(pl.Float32)),
        "cut file": lambda table: table,
    }

    def faulty(*arguments):
        solved = real(*arguments)
        for part in (tmp_path / "out").glob(".staging/*/run/policies/*") if fault == "cut file" else ():
            part.write_bytes(part.read_bytes()[:-1])
        solved._tables["policies"] = faults[fault](solved["policies"])
        return solved

    monkeypatch.setattr(sequence, "SolvedPartition", faulty)
    assert cli(*words(tmp_path)) == 1
    assert whole_runs(tmp_path / "out") == (night, night)


def test_a_summary_that_cannot_be_printed_does_not_hide_that_the_run_is_published(forks, tmp_path, night):
    script = "import sys; from newsvendor.cli.main import main; sys.stdout = open('/dev/full', 'w'); sys.exit(main())"
    if not Path("/dev/full").exists():
        pytest.skip("needs /dev/full")
    code, said = forks.run("-c", script, *words(tmp_path))
    assert code == 0 and "is published, but" in said and whole_runs(tmp_path / "out")[0] != night


def test_a_real_limit_on_file_size_is_one_clear_message(tmp_path, night):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4_000, 4_000))

    found = subprocess.run([*COMMAND, *words(tmp_path)], preexec_fn=limit, capture_output=True, text=True)
    assert found.returncode == 1 and "File too large" in found.stderr and "Traceback" not in found.stderr
    assert whole_runs(tmp_path / "out") == (night, night)


def test_runs_started_together_take_turns(forks, tmp_path):
    write_input(tmp_path / "in", NEW, f"{NO_GRIDS}[run]\npartition_rows = 1")
    logs = [tmp_path / f"log{number}" for number in range(3)]
    with ExitStack() as running:
        with held_while_solving(tmp_path / "out") as hold:
            command = (*NEWSVENDOR, *words(tmp_path), "--json")
            processes = [running.enter_context(forks.started(*command, log=log)) for log in logs]
            wait_for(lambda: hold.waiting() and sum("Another run" in log.read_text() for log in logs) == 2, 120)
        assert [process.wait() for process in processes] == [0, 0, 0]
    printed = (json.loads("{" + log.read_text().partition("{")[2]) for log in logs)
    manifests = sorted(printed, key=lambda each: each["run_id"])
    ids = [manifest["run_id"] for manifest in manifests]
    assert [manifest["previous_run_id"] for manifest in manifests] == [None, *ids[:2]]
    assert whole_runs(tmp_path / "out") == (ids[2], ids[2])
    assert cli(*words(tmp_path, "alone")) == 0
    assert_same_tables(Run(tmp_path / "out"), Run(Path(tmp_path / "alone")))

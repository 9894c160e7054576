"""`runs`, `rollback` and `keep_runs`."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from newsvendor.engine.stages import sequence
from newsvendor.errors import InputError
from newsvendor.orders.runs import write_runs_table
from newsvendor.store import publishing
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.publishing import roll_back
from support.rows import PLAIN
from support.runs import NO_GRIDS, Run, cli, run
from support.services import wait_for


def night(folder, keep=30):
    return run(folder, [PLAIN], f"{NO_GRIDS}[run]\nkeep_runs = {keep}").manifest["run_id"]


def latest(folder):
    run_id = Run(folder / "out").manifest["run_id"]
    assert (folder / "out" / "latest").resolve().name == run_id
    return run_id


def test_rollback_steps_back_or_to_a_named_run(tmp_path, capsys):
    first, second, third = (night(tmp_path) for _ in range(3))
    for expected in (second, first):
        assert cli("rollback", tmp_path / "out") == 0 and latest(tmp_path) == expected
    assert cli("rollback", tmp_path / "out") == 2
    assert cli("rollback", tmp_path / "out", "../elsewhere") == 2
    assert cli("rollback", tmp_path / "out", second) == 0
    capsys.readouterr()
    assert cli("runs", tmp_path / "out") == 0
    lines = capsys.readouterr().out.splitlines()[1:]
    assert [(line.split()[0], "latest" in line) for line in lines] == [
        (third, False),
        (second, True),
        (first, False),
    ]
    assert "5,820.00" in lines[0]

    # The run that was rolled back from is skipped the next time too.
    night(tmp_path)
    assert cli("rollback", tmp_path / "out") == 0 and latest(tmp_path) == second


def test_rollback_refuses_a_damaged_run_and_mends_a_damaged_pointer(tmp_path, capsys):
    first, second = night(tmp_path), night(tmp_path)
    (tmp_path / "out" / "runs" / first / "risk" / "part-00000.parquet").unlink()
    assert cli("rollback", tmp_path / "out") == 2 and latest(tmp_path) == second
    (tmp_path / "out" / "latest.json").write_text("{")
    assert cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct") == 2
    assert "newsvendor rollback" in capsys.readouterr().err
    assert cli("rollback", tmp_path / "out", second) == 0 and latest(tmp_path) == second


def test_clean_up_removes_only_our_old_runs(tmp_path):
    first, runs = night(tmp_path, 2), tmp_path / "out" / "runs"
    theirs = {"kept-for-audit", "20200101T000000000Z-abcdef", "20200101T000000000Z-000000"}
    for name in theirs:
        shutil.copytree(runs / first, runs / name)
    (runs / "20200101T000000000Z-000000" / "manifest.json").write_text("[]")
    (tmp_path / "out" / ".staging" / "notes").mkdir(parents=True)
    newer = {night(tmp_path, 2), night(tmp_path, 2)}
    assert {entry.name for entry in runs.iterdir()} == theirs | newer
    assert (tmp_path / "out" / ".staging" / "notes").exists()


def test_a_published_run_never_changes(tmp_path):
    folder = run(tmp_path, [PLAIN]).folder
    before = {file: file.read_bytes() for file in folder.rglob("*.*")}
    night(tmp_path)
    assert cli("rollback", tmp_path / "out") == 0
    assert {file: file.read_bytes() for file in folder.rglob("*.*")} == before


def test_a_file_system_without_links(tmp_path, monkeypatch):
    def refuse(*_arguments, **_options):
        raise OSError(errno.EPERM, "no links here")

    night(tmp_path)
    monkeypatch.setattr(os, "symlink", refuse)
    assert night(tmp_path) == Run(tmp_path / "out").manifest["run_id"]
    assert not (tmp_path / "out" / "latest").is_symlink()


def test_a_copy_that_lost_its_link_goes_on_working(tmp_path):
    night(tmp_path / "here")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    assert night(tmp_path / "there") == latest(tmp_path / "there")


@pytest.mark.parametrize("name", ["latest/notes.txt", "latest", "latest.json", "runs"])
def test_a_users_own_files_are_never_replaced(tmp_path, name):
    night(tmp_path)
    own = tmp_path / "other" / name
    own.parent.mkdir(parents=True)
    own.write_text(json.dumps({"mine": True}))
    assert cli("run", tmp_path / "in", "--out", tmp_path / "other", "--direct") == 2
    assert "mine" in own.read_text()


def listed(folder, capsys):
    capsys.readouterr()
    assert cli("runs", folder / "out", "--json") == 0
    return [each["run_id"] for each in json.loads(capsys.readouterr().out)]


@pytest.fixture(params=["forwards", "backwards"])
def clock(request, monkeypatch):
    years = iter(range(2030, 2040) if request.param == "forwards" else range(2030, 2020, -1))
    monkeypatch.setattr(publishing, "new_run_id", lambda: f"{next(years)}0101T000000000Z-abcdef")


def test_a_rolled_back_run_is_cleared_first_and_never_comes_back(tmp_path, clock, capsys):
    _, good, bad = (night(tmp_path, 2) for _ in range(3))
    assert listed(tmp_path, capsys) == [bad, good]
    assert cli("rollback", tmp_path / "out") == 0
    newest = night(tmp_path, 2)
    assert listed(tmp_path, capsys) == [newest, good]
    assert cli("rollback", tmp_path / "out") == 0 and latest(tmp_path) == good
    assert cli("rollback", tmp_path / "out") == 2 and latest(tmp_path) == good


def test_a_format_1_folder_whose_good_run_is_gone(tmp_path, clock):
    good, bad = night(tmp_path), night(tmp_path)
    pointer = {"format_version": 1, "run_id": good, "path": f"runs/{good}"}  # as that release rolled back
    (tmp_path / "out" / "latest.json").write_text(json.dumps(pointer))
    newest = night(tmp_path)
    shutil.rmtree(tmp_path / "out" / "runs" / good)
    assert cli("rollback", tmp_path / "out") == 2 and latest(tmp_path) == newest
    assert cli("rollback", tmp_path / "out", bad) == 0 and latest(tmp_path) == bad


def test_rollback_steps_over_a_deleted_run_and_a_rolled_back_one(tmp_path):
    first, second, _, fourth = (night(tmp_path) for _ in range(4))
    assert cli("rollback", tmp_path / "out", second) == 0
    assert cli("rollback", tmp_path / "out", fourth) == 0
    shutil.rmtree(tmp_path / "out" / "runs" / second)
    assert cli("rollback", tmp_path / "out") == 0 and latest(tmp_path) == first


@pytest.mark.parametrize("keep", [2, 3])
def test_a_rollback_that_waits_for_a_run(tmp_path, monkeypatch, caplog, keep):
    good, _ = night(tmp_path, keep), night(tmp_path, keep)
    real, waiting = sequence.SolvedPartition, []

    def meanwhile(*arguments):
        waiting.append(pool.submit(roll_back, OutputFolder.at(str(tmp_path / "out")), None, write_runs_table))
        wait_for(lambda: "Waiting for it" in caplog.text)
        return real(*arguments)

    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(sequence, "SolvedPartition", meanwhile)
        assert cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct") == 0
    after = latest(tmp_path)
    if keep == 3:
        assert waiting[0].result().run_id == after == good
    else:
        assert isinstance(waiting[0].exception(), InputError) and f"{after} replaced" in str(waiting[0].exception())
    assert cli("rollback", tmp_path / "out") == 2 and latest(tmp_path) == after


def test_the_link_stays_where_it_cannot_be_renamed_over(tmp_path, monkeypatch):
    first, link, seen = night(tmp_path), tmp_path / "out" / "latest", []
    replace, solve = os.replace, sequence.SolvedPartition

    def as_on_windows(source, target):
        if Path(target).is_dir():
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(sequence, "SolvedPartition", lambda *given: seen.append(link.resolve().name) or solve(*given))
    assert night(tmp_path) == latest(tmp_path) and seen == [first]


CRASH_WITHOUT_FLOCK = """
import errno, fcntl, os, sys, filelock
def missing(*_):
    raise OSError(errno.ENOSYS, "no flock")
fcntl.flock = missing
lock = filelock.FileLock(sys.argv[1])
lock.acquire()
os._exit(0)
"""


def without_flock(monkeypatch, code):
    def missing(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", missing)


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_without_flock_a_crash_is_got_over_or_the_remedy_is_named(tmp_path, monkeypatch, caplog):
    marker = tmp_path / "out" / ".lock"
    subprocess.run([sys.executable, "-W", "ignore", "-c", CRASH_WITHOUT_FLOCK, marker], check=True)
    assert marker.read_text()
    without_flock(monkeypatch, errno.ENOSYS)
    first, _ = night(tmp_path), night(tmp_path)

    marker.write_text("1\nanother-machine\n")
    with ThreadPoolExecutor(1) as pool:
        rollback = pool.submit(roll_back, OutputFolder.at(str(tmp_path / "out")), None, write_runs_table)
        try:
            wait_for(lambda: f"delete {marker}" in caplog.text, 20)
        finally:
            marker.unlink()
    assert rollback.result().run_id == first


def test_a_mount_that_refuses_locks_is_exit_2(tmp_path, monkeypatch, capsys):
    night(tmp_path)
    without_flock(monkeypatch, errno.ENOLCK)
    assert cli("rollback", tmp_path / "out") == 2
    assert f"Can't lock {tmp_path / 'out'}" in capsys.readouterr().err

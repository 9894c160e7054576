"""`runs`, `rollback` and `keep_runs`."""

import errno
import json
import os
import shutil

import pytest

from support.rows import PLAIN
from support.runs import NO_GRIDS, Run, cli, run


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

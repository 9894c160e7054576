"""What Windows refuses, imitated on this system."""

import errno
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from newsvendor.store import paths, retrying
from newsvendor.store.destination import Destination
from support.rows import PLAIN
from support.runs import NO_GRIDS, Run, cli, run


def night(folder):
    return run(folder, [PLAIN], NO_GRIDS).manifest["run_id"]


def no_privilege(*_arguments, **_options):
    raise OSError(errno.EINVAL, "A required privilege is not held by the client")


def refuse_renames(monkeypatch, times):
    """Refuse each rename this many times. Return the count of tries for each source and target."""
    tries = Counter()

    def refusing(real):
        def call(source, target):
            tries[source, target] += 1
            if tries[source, target] <= times:
                raise PermissionError(errno.EACCES, "Access is denied")
            real(source, target)

        return call

    monkeypatch.setattr(retrying, "PAUSES", (0,) * len(retrying.PAUSES))
    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    return tries


def test_renames_that_are_refused_for_a_moment_lose_nothing(tmp_path, monkeypatch):
    tries, out = refuse_renames(monkeypatch, 3), tmp_path / "out"
    first, second = night(tmp_path), night(tmp_path)
    assert (out / "latest").resolve().name == second
    for words in (["accept"], ["export", "--to", tmp_path / "orders.csv"], ["rollback"]):
        assert cli(words[0], out, *words[1:]) == 0
    assert (out / "latest").resolve().name == first
    assert {first, "latest.json", "book.json", "runs.parquet", "orders.csv"} <= {Path(to).name for _, to in tries}


def test_a_lasting_refusal_leaves_the_last_run_published(tmp_path, monkeypatch):
    first = night(tmp_path)
    refuse_renames(monkeypatch, 1000)
    assert cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct") != 0
    assert cli("export", tmp_path / "out", "--to", tmp_path / "orders.csv") == 2
    assert Run(tmp_path / "out").manifest["run_id"] == first and not list(tmp_path.glob(".newsvendor-*"))


def test_a_junction_stands_in_for_the_link(tmp_path, monkeypatch, caplog):
    # A link with an absolute target plays the junction, which Python doesn't count as a symbolic link.
    monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace(CreateJunction=os.symlink))
    monkeypatch.setattr(paths, "is_junction", os.path.islink)
    monkeypatch.setattr(Path, "is_symlink", lambda _: False)
    monkeypatch.setattr(os, "symlink", no_privilege)
    out = tmp_path / "out"
    first, second = night(tmp_path), night(tmp_path)
    assert (out / "latest").readlink() == out / "runs" / second
    assert cli("rollback", out) == 0 and Run(out).manifest["run_id"] == first
    assert (out / "latest").readlink() == out / "runs" / first and "no link" not in caplog.text


def test_with_neither_link_a_notice_names_the_pointer(tmp_path, monkeypatch, caplog):
    def not_on_this_disk(_target, link):
        Path(link).mkdir()
        raise OSError(errno.EINVAL, "Incorrect function")

    night(tmp_path)
    monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace(CreateJunction=not_on_this_disk))
    monkeypatch.setattr(os, "symlink", no_privilege)
    run_id = night(tmp_path)
    (notice,) = [message for message in caplog.messages if "no link" in message]
    assert run_id in notice and "latest.json" in notice
    assert not os.path.lexists(tmp_path / "out" / "latest") and not list(tmp_path.glob("out/.newsvendor-*"))


KILLED_EXPORT = """
import os, pathlib, sys
from newsvendor.store.destination import Destination
with Destination(pathlib.Path(sys.argv[1]), "csv").writing():
    os._exit(0)
"""


@pytest.mark.slow
def test_an_export_clears_what_a_killed_one_left_and_nothing_else(tmp_path):
    with Destination(tmp_path / "running.csv", "csv").writing() as running:
        running.write_text("whole")
        (tmp_path / ".newsvendor-notes").touch()
        before = set(tmp_path.iterdir())
        subprocess.run([sys.executable, "-c", KILLED_EXPORT, tmp_path / "killed.csv"], check=True)
        assert set(tmp_path.iterdir()) > before
        with Destination(tmp_path / "next.csv", "csv").writing():
            pass
    assert sorted(entry.name for entry in tmp_path.iterdir()) == [".newsvendor-notes", "next.csv", "running.csv"]
    assert (tmp_path / "running.csv").read_text() == "whole"

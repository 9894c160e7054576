"""Input and output in a bucket, on moto's S3 server."""

import errno
import json
import threading

import pytest

from newsvendor.common import runner
from newsvendor.engine.stages import sequence
from newsvendor.errors import RunError
from newsvendor.store import lease, storage_path
from support.rows import PLAIN, frame
from support.runs import NO_GRIDS, Run, assert_same_tables, cli, run, write_input
from support.services import download, upload


def listed(capsys, out):
    capsys.readouterr()
    assert cli("runs", out, "--json") == 0
    return [(each["run_id"], each["latest"]) for each in json.loads(capsys.readouterr().out)]


def test_bucket_to_bucket_with_every_command(endpoint, tmp_path, capsys):
    local = run(tmp_path, [PLAIN | {"breaks": [(220, 27, None)]}, PLAIN], "[run]\nkeep_runs = 2")
    upload(endpoint, tmp_path / "in", "a")
    for _ in range(3):
        assert cli("run", "s3://shop/a/", "--out", "s3://shop/a/out", "--direct") == 0
    copy = download(endpoint, "a/out", tmp_path / "copy")
    assert_same_tables(local, Run(copy))
    assert {entry.name for entry in copy.iterdir()} == {"runs", "runs.parquet", "latest.json"}
    (newer, _), (older, _) = listed(capsys, "s3://shop/a/out")
    assert cli("rollback", "s3://shop/a/out") == 0
    assert listed(capsys, "s3://shop/a/out") == [(newer, False), (older, True)]
    assert cli("explain", "s3://shop/a/out", "row-0") == 0
    assert cli("export", "s3://shop/a/out", "--to", tmp_path / "orders.csv") == 0
    assert len((tmp_path / "orders.csv").read_text().splitlines()) == 3


def test_one_object_or_a_folder_of_parts_as_input(endpoint, tmp_path):
    frame([PLAIN | {"location": place} for place in "xy"]).write_parquet(
        tmp_path / "in" / "skus", partition_by="location", mkdir=True
    )
    frame([PLAIN]).write_csv(tmp_path / "in" / "items.csv")
    upload(endpoint, tmp_path / "in", "b")
    for source, locations in (("b", ["x", "y"]), ("b/skus", ["x", "y"]), ("b/items.csv", [None])):
        assert cli("run", f"s3://shop/{source}", "--out", tmp_path / "out", "--direct") == 0
        assert Run(tmp_path / "out")["policies"]["location"].to_list() == locations


@pytest.mark.parametrize("suffix", [".parquet", ".PQ", ""])
def test_a_folder_of_parts_is_read_with_its_subfolders(endpoint, tmp_path, suffix):
    frame([PLAIN | {"location": "x"}]).write_parquet(tmp_path / "in" / f"0{suffix}", mkdir=True)
    frame([PLAIN | {"location": "y"}]).write_parquet(tmp_path / "in" / "late" / f"1{suffix}", mkdir=True)
    (tmp_path / "in" / "-empty").touch()
    upload(endpoint, tmp_path / "in", f"nested{suffix}")
    assert cli("run", f"s3://shop/nested{suffix}", "--out", tmp_path / "out", "--direct") == 0
    assert Run(tmp_path / "out")["policies"]["location"].to_list() == ["x", "y"]


def test_a_misspelt_folder_is_told_of_as_on_a_disk(endpoint, tmp_path, capsys):
    source = write_input(tmp_path / "in", [PLAIN], NO_GRIDS)
    frame([PLAIN]).write_parquet(source / "price_brakes" / "0.parquet", mkdir=True)
    upload(endpoint, source, "misspelt")
    for each in (source, "s3://shop/misspelt"):
        assert cli("run", each, "--out", tmp_path / "out", "--direct") == 0
        said = " ".join(capsys.readouterr().out.split())
        assert "price_brakes is not read. If it holds the price_breaks table, name it price_breaks." in said


@pytest.mark.parametrize("source", ["s3://shop/nothing", "s3://no-such-bucket/in"])
def test_a_missing_input_is_exit_2(endpoint, tmp_path, capsys, source):
    assert cli("run", source, "--out", tmp_path, "--direct") == 2
    assert source in capsys.readouterr().err


def test_an_object_that_changes_during_a_run_is_noticed(endpoint, tmp_path, monkeypatch, capsys):
    upload(endpoint, write_input(tmp_path / "in", [PLAIN]), "c")
    real = sequence.SolvedPartition

    def interrupted(*arguments):
        upload(endpoint, write_input(tmp_path / "in", [PLAIN] * 2), "c")
        return real(*arguments)

    monkeypatch.setattr(sequence, "SolvedPartition", interrupted)
    assert cli("run", "s3://shop/c", "--out", tmp_path / "out", "--direct") == 2
    assert "skus.parquet changed" in capsys.readouterr().err


def test_a_failure_while_publishing_keeps_the_previous_run(endpoint, intercept, tmp_path, monkeypatch, capsys):
    words = ("run", write_input(tmp_path / "in", [PLAIN], NO_GRIDS), "--out", "s3://shop/down", "--direct")
    assert cli(*words) == 0
    before, refused = listed(capsys, words[3]), set()

    def refuse(call, request):
        if call in ("CopyObject", "PutObject") and target in request.url and ".staging" not in request.url:
            refused.add(target)
            raise OSError(errno.EIO, "the service is down")

    monkeypatch.setattr(runner, "RETRY_DELAYS", (0,))
    intercept(refuse)
    # Each try resumes the last one's work, and gets one step further.
    for target in ("risk/", "manifest.json", "latest.json"):
        assert cli(*words) == 1 and target in refused
        assert listed(capsys, words[3]) == before
    intercept(lambda *_: None)
    assert cli(*words) == 0
    copy = download(endpoint, "down", tmp_path / "copy")
    assert len(list((copy / "runs").iterdir())) == 2 and Run(copy)["policies"].height == 1


def test_one_writer_at_a_time_and_a_dead_ones_lock_expires(endpoint, monkeypatch):
    monkeypatch.setattr(lease, "RENEWAL_SECONDS", 0.1)
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 2)
    folder, events = storage_path("s3://shop/locked"), []

    def second():
        with folder.locked():
            events.append("second")

    (folder / ".lock").write(b"left by a run that was killed")
    with folder.locked():
        waiter = threading.Thread(target=second)
        waiter.start()
        waiter.join(3)  # longer than the expiry, which renewal holds off
        events.append("first")
    waiter.join()
    assert events == ["first", "second"]

    monkeypatch.setattr(lease, "RENEWAL_SECONDS", 60)
    with folder.locked() as still_locked, pytest.raises(RunError, match="took over"):
        (folder / ".lock").write(b"taken over")
        still_locked()

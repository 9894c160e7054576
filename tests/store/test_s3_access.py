"""Buckets with a narrow policy, archived objects, or no conditional writes."""

from urllib.parse import urlsplit

import pytest

from newsvendor.store import storage_path
from support.rows import PLAIN
from support.runs import NO_GRIDS, cli, write_input
from support.s3_answers import refusal
from support.services import upload


def archive(file):
    with file.calling() as client:
        client.put_object(Bucket=file.bucket, Key=file.key, Body=b"long ago", StorageClass="GLACIER")


def test_a_policy_for_only_the_keys_in_two_folders(endpoint, intercept, tmp_path):
    upload(endpoint, write_input(tmp_path, [PLAIN], NO_GRIDS), "narrow/in")

    def policy(call, request):
        is_allowed = call == "ListObjectsV2" or call == "DeleteObjects"
        is_allowed |= urlsplit(request.url).path.startswith(("/shop/narrow/in/", "/shop/narrow/out/"))
        return None if is_allowed else refusal(request, 403, "AccessDenied")

    intercept(policy)
    assert cli("run", "s3://shop/narrow/in", "--out", "s3://shop/narrow/out", "--direct") == 0
    assert cli("validate", "s3://shop/narrow/other.csv") == 2


def test_unrelated_objects_are_not_fetched_and_may_be_archived(endpoint, intercept, tmp_path, caplog):
    upload(endpoint, write_input(tmp_path, [PLAIN], NO_GRIDS), "archived")
    folder, fetched = storage_path("s3://shop/archived"), set()
    for name in ("backup.zip", "dump", "audit.parquet", "2019.xlsx"):
        archive(folder / name)
    intercept(lambda call, request: fetched.add(request.url.rpartition("/")[2]) if call == "GetObject" else None)
    assert cli("run", folder, "--out", tmp_path / "out", "--direct") == 0
    assert not fetched & {"backup.zip", "dump", "audit.parquet"}
    assert "2019.xlsx: it is archived" in caplog.text  # A workbook of any name can hold a table.


@pytest.mark.parametrize("name", ["history.csv", "newsvendor.toml", "history/0001", "0001", "0001.parquet"])
def test_archived_input_stops_the_run(endpoint, capsys, name):
    folder = storage_path(f"s3://shop/needed-{name.replace('/', '-')}")
    (folder / ("0000.parquet" if name.startswith("0") else "skus.csv")).write(b"PAR1")
    archive(folder / name)
    assert cli("validate", folder) == 2
    assert f"{name}: it is archived. Restore it" in " ".join(capsys.readouterr().err.split())


def test_a_service_without_conditional_writes(intercept, tmp_path, capsys):
    intercept(lambda _, sent: refusal(sent, 501, "NotImplemented") if "If-None-Match" in sent.headers else None)
    assert cli("run", write_input(tmp_path, [PLAIN]), "--out", "s3://shop/unconditional", "--direct") == 2
    assert "no conditional writes" in " ".join(capsys.readouterr().err.split())

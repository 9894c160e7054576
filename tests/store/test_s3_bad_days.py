"""One passing error never loses the night."""

import re
from collections import Counter

import pytest

from newsvendor.engine.stages import sequence
from newsvendor.store import storage_path
from support.rows import PLAIN
from support.runs import NO_GRIDS, Run, cli, write_input
from support.s3_answers import answer, apply, refusal
from support.services import download, upload


def test_a_night_with_one_error_of_each_kind(endpoint, intercept, tmp_path):
    upload(endpoint, write_input(tmp_path / "in", [PLAIN], NO_GRIDS), "bad-day/in")
    seen = Counter()

    def first(kind):
        seen[kind] += 1
        return seen[kind] == 1

    def service(call, request):
        if first("request"):
            return refusal(request, 503, "SlowDown")
        if call == "PutObject" and request.url.endswith("attempt.json") and first("conflict"):
            return refusal(request, 409, "OperationAborted")
        if call == "GetObject" and request.url.endswith("latest.json") and first("cut"):
            return answer(request, 200, "{", **{"content-length": "99"})
        if call == "DeleteObjects" and first("delete"):
            key = re.search("<Key>(.*?)</Key>", request.body.decode())[1]
            request.body = request.body.replace(key.encode(), b"x" * len(key))
            apply(request)
            failure = f"<Error><Key>{key}</Key><Code>InternalError</Code><Message>Try again</Message></Error>"
            return answer(request, 200, f"<DeleteResult>{failure}</DeleteResult>")
        return None

    intercept(service)
    assert cli("run", "s3://shop/bad-day/in", "--out", "s3://shop/bad-day/out", "--direct") == 0
    assert set(seen) == {"request", "conflict", "cut", "delete"}
    assert storage_path("s3://shop/bad-day/out").names() == ["latest.json", "runs", "runs.parquet"]
    assert Run(download(endpoint, "bad-day/out", tmp_path / "copy"))["policies"].height == 1


@pytest.mark.parametrize(("status", "code"), [(500, "InternalError"), (409, "ConditionalRequestConflict")])
@pytest.mark.parametrize("applied", [True, False])
def test_a_renewal_that_is_answered_with_an_error(intercept, status, code, applied):
    folder, refused = storage_path("s3://shop/renewal"), []

    def service(_call, request):
        if "If-Match" not in request.headers or refused:
            return None
        refused.append(apply(request) if applied else None)
        return refusal(request, status, code)

    intercept(service)
    with folder.locked() as still_locked:
        before = (folder / ".lock").read()
        still_locked()
        assert refused and (folder / ".lock").read() != before
    assert folder.names() == []


@pytest.mark.parametrize(("status", "code"), [(501, "NotImplemented"), (400, "MissingContentMD5")])
def test_a_service_without_delete_objects(intercept, status, code):
    folder = storage_path(f"s3://shop/plain-{status}")
    for name in ("old/a", "old/b/c", "older"):
        (folder / name).write(b"x")
    intercept(lambda call, request: refusal(request, status, code) if call == "DeleteObjects" else None)
    (folder / "old").remove()
    assert folder.names() == ["older"]


def test_credentials_that_cannot_write_are_exit_2(intercept, tmp_path):
    intercept(lambda call, request: refusal(request, 403, "AccessDenied") if call == "PutObject" else None)
    assert cli("run", write_input(tmp_path, [PLAIN]), "--out", "s3://shop/read-only", "--direct") == 2


@pytest.mark.parametrize(("arriving", "code"), [("notes.csv", 0), ("history.csv", 2)])
def test_only_a_table_that_changes_stops_the_run(endpoint, tmp_path, monkeypatch, capsys, arriving, code):
    upload(endpoint, write_input(tmp_path / "in", [PLAIN], NO_GRIDS), f"beside-{code}")
    folder, real = storage_path(f"s3://shop/beside-{code}"), sequence.SolvedPartition
    for name in ("_export.log", "export.log", "gone.txt"):
        (folder / name).write(b"started")

    def meanwhile(*arguments):
        for name in ("_export.log", "export.log", arriving):
            (folder / name).write(b"sku,date,quantity")
        (folder / "gone.txt").remove()
        return real(*arguments)

    monkeypatch.setattr(sequence, "SolvedPartition", meanwhile)
    assert cli("run", folder, "--out", tmp_path / "out", "--direct") == code
    assert (f"{folder}/{arriving} changed" in capsys.readouterr().err) == bool(code)

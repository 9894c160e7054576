"""A folder of parts that is still being written, on a disk and in a bucket."""

import io

import pytest

from newsvendor.engine.stages.open_files import opened_input
from newsvendor.store import storage_path
from support.rows import PLAIN, frame
from support.runs import cli


@pytest.fixture(params=["disk", "bucket"])
def folder(request, tmp_path):
    if request.param == "disk":
        return storage_path(str(tmp_path / "in"))
    request.getfixturevalue("endpoint")
    return storage_path(f"s3://shop/{tmp_path.name}")


def export(folder, *names):
    frame([PLAIN]).write_parquet(part := io.BytesIO())
    for name in names:
        (folder / "skus" / name).write(part.getvalue() if name.endswith(".parquet") else b"")


@pytest.mark.parametrize(
    "names",
    [
        ["_temporary/0/task_1/part-1.parquet"],
        ["part-0.parquet", "_SUCCESS", "_temporary/0/"],
        ["part-0.parquet", "_started_1", "_committed_1", "_started_2"],
        ["location=x/part-0.parquet", "location=x/_started_7"],
        ["location=x/part-0.parquet", ".spark-staging-1f/location=y/part-0.parquet"],
        ["part-0.parquet", "part-1.parquet._COPYING_"],
    ],
)
def test_an_unfinished_folder_is_exit_2(folder, tmp_path, capsys, names):
    export(folder, *names)
    for location in (folder, folder / "skus"):
        assert cli("run", location, "--out", tmp_path / "out", "--direct") == 2
        assert "still being written" in capsys.readouterr().err


@pytest.mark.parametrize("markers", [[], ["_SUCCESS", ".part-0.parquet.crc"], ["_started_1", "_committed_1"]])
def test_a_finished_one_is_read(folder, markers):
    export(folder, "part-0.parquet", *markers)
    (folder / "_temporary" / "another-job").write(b"")
    for location in (folder, folder / "skus"):
        with opened_input(str(location), None) as found:
            assert [file.name for file in found.files.tables["skus"].files] == ["part-0.parquet"]

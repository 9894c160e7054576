import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pyarrow as pa
import pytest

from newsvendor.errors import InputError
from newsvendor.inputs.readers import formats
from newsvendor.inputs.readers.discovery import discover

KEYS = [f"Köln {number}" for number in range(2_000)]
TEXT = "sku;date;quantity\r\n" + "".join(f"{key};31.01.2025;1,5\r\n" for key in KEYS)


def zipped(content, names=("export/", "export/sales.csv", "__MACOSX/export/._sales.csv")):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, b"" if name.endswith("/") else content)
    return packed.getvalue()


PACKERS = {
    "csv.gz": gzip.compress,
    "CSV.BZ2": bz2.compress,
    "txt.xz": lzma.compress,
    "csv.zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
}


def folder_with(folder, name, content):
    (folder / "skus.csv").write_text("sku\nA\n")
    (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize(("encoding", "is_named"), [("utf-8", True), ("utf-16", True), ("cp1252", False)])
def test_a_compressed_table_is_found_by_name_or_by_content(read, tmp_path, suffix, encoding, is_named):
    name = f"history.{suffix if is_named else 'csv'}"
    result = read(folder_with(tmp_path, name, PACKERS[suffix](TEXT.encode(encoding))), "history")
    assert (result["sku"], set(result["quantity"]), result["row"][-1]) == (KEYS, {1.5}, 2_001)


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("kept", [20, 500, -3])
def test_a_file_cut_short_is_refused(read, tmp_path, suffix, kept):
    with pytest.raises(InputError, match="cut short"):
        read(folder_with(tmp_path, f"history.{suffix}", PACKERS[suffix](TEXT.encode())[:kept]), "history")


@pytest.mark.parametrize("suffix", list(PACKERS)[:4])
def test_streams_joined_end_to_end_are_all_read(read, suffix):
    content = TEXT.encode()
    assert read(PACKERS[suffix](content[:999]) + PACKERS[suffix](content[999:]), "history")["sku"] == KEYS


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_small_file_may_not_unpack_to_a_huge_one(read, monkeypatch, suffix):
    monkeypatch.setattr(formats, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(PACKERS[suffix](b"sku,date,quantity\n" + b"\n" * 2**22), "history")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("history.zip", zipped(b"sku\n", ["a.csv", "b.csv"]), "holds 2 files"),
        ("history.gz", gzip.compress(b'{"sku": 1}'), "holds JSON"),
        ("history.gz", gzip.compress(tarfile.TarInfo("history.csv").tobuf()), "another archive"),
    ],
    ids=["two", "json", "tar"],
)
def test_an_archive_of_something_else_is_not_read(tmp_path, name, content, cause):
    (notice,) = discover(folder_with(tmp_path, name, content)).notices
    assert cause in notice
    with pytest.raises(InputError, match=cause):
        discover(tmp_path / name)

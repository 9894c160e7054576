"""Detects a file's format, and unpacks compressed text as it is read."""

import bz2
import errno
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from newsvendor.errors import InputError

Format = Literal["parquet", "workbook", "text"]

SUFFIXES: dict[str, Format] = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".xlsx", ".xlsm"), "workbook"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "text"),
}
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
SAVE_AS = "Save it as Parquet, CSV or .xlsx."

_PARQUET_SIGNATURE = b"PAR1\x15"
_TAR_MARK = slice(257, 263)
_UNSUPPORTED_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"%PDF-": "a PDF",
    b"ARROW1": "an Arrow IPC file",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b'{"': "JSON",
    b"[{": "JSON",
}
_PATH_ERRORS = {errno.ENOENT, errno.EACCES, errno.EPERM, errno.EISDIR, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG}

# A file may unpack to the larger of these two limits. Real sales data unpacks to about 5 to 50 times its size.
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_UNPACKED_RATIO = 200

_COMPRESSION_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK\x03\x04|PK\x05\x06",
}


@dataclass(frozen=True)
class TableFile:
    """Says where an input table is stored, and in which format."""

    table: str
    files: tuple[Path, ...]
    name: str  # Messages call the file by this name.
    format: Format  # A folder's is "text" unless all its parts are Parquet.
    sheets: tuple[str, ...] = ()  # There are several when only their headers can tell which holds the table.
    folder: Path | None = None  # It holds the table's parts. The folders below it are hive partitions.


@contextmanager
def translate_os_errors(name: str) -> Iterator[None]:
    """Turn a missing or forbidden file into an InputError. Other OSErrors stay, so callers can retry."""
    try:
        yield
    except OSError as error:
        if error.errno not in _PATH_ERRORS:
            raise
        raise InputError(f"{name} can't be read: {error.strerror}. Check the path and its permissions.") from None


def first_bytes(path: Path) -> bytes:
    with translate_os_errors(str(path)), path.open("rb") as file:
        return file.read(16)


def format_of(path: Path) -> Format:
    """Return the file's format. Its content outranks its suffix, since exports are often misnamed."""
    start = first_bytes(path)
    if not start:
        raise InputError(f"{path.name} is empty. Export it again, with a header row.")
    if start.startswith(_PARQUET_SIGNATURE):
        return "parquet"
    if compression := _compression_of(start):
        with translate_os_errors(path.name):
            if compression == "zip" and _is_workbook(path):
                return "workbook"
            _check_holds_text(path)
        return "text"
    if description := _unsupported_format(start):
        raise InputError(f"{path.name} is {description}, which can't be read. {SAVE_AS}")
    return SUFFIXES.get(path.suffix.lower(), "text")


def _unsupported_format(start: bytes) -> str | None:
    return next((name for signature, name in _UNSUPPORTED_SIGNATURES.items() if start.startswith(signature)), None)


def _is_workbook(path: Path) -> bool:
    """Return whether a zip file is a workbook. If its content doesn't tell, its suffix does."""
    try:
        with zipfile.ZipFile(path) as archive:
            if any(name.lower().endswith(("_rels/.rels", "_rels\\.rels")) for name in archive.namelist()):
                return True
            files = _zipped_files(archive)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        files = []
    holds_text = len(files) == 1 and SUFFIXES.get(Path(files[0]).suffix.lower()) == "text"
    return not holds_text and path.suffix.lower() != ".zip"


def _check_holds_text(path: Path) -> None:
    start = next(unpacked_blocks(path, 512), b"")
    if description := _unsupported_format(start):
        raise ArchiveContentError(f"{path.name} holds {description}, which can't be read. {SAVE_AS}")
    if start.startswith(_PARQUET_SIGNATURE) or _compression_of(start) or start[_TAR_MARK] in (b"ustar\0", b"ustar "):
        raise ArchiveContentError(f"{path.name} holds Parquet, a workbook or another archive, not text. Unpack it.")


class ArchiveContentError(InputError):
    """The archive is undamaged, but does not hold exactly one text file that can be read."""


def _compression_of(start: bytes) -> str | None:
    return next((name for name, signature in _COMPRESSION_SIGNATURES.items() if re.match(signature, start)), None)


def _zipped_files(archive: zipfile.ZipFile) -> list[str]:
    """List the archive's files, without folders and the hidden files that a Mac adds."""
    return [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]*$", name)]


def _open_compressed(name: str, file: Any, compression: str, stack: ExitStack) -> Any:
    """Return a stream of the unpacked bytes.

    PyArrow opens only zstd here. It can't read xz or zip, and it refuses gzip and bzip2 files padded with zeros.
    """
    if compression == "zip":
        archive = stack.enter_context(zipfile.ZipFile(file))
        files = _zipped_files(archive)
        if len(files) != 1:
            raise ArchiveContentError(f"{name} holds {len(files)} files, and a .zip must hold one. Unpack it.")
        if archive.getinfo(files[0]).flag_bits & 1:
            raise ArchiveContentError(f"{name} has a password. Unpack it.")
        try:
            return archive.open(files[0])
        except NotImplementedError:
            raise ArchiveContentError(f"{name} is zipped by a method that can't be read. Unpack it.") from None
    if compression == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(file, "zstd")
    if compression == "gzip":
        return gzip.open(file)
    return bz2.open(file) if compression == "bzip2" else lzma.open(file)


def unpacked_blocks(path: Path, size: int) -> Iterator[bytes]:
    """Yield the file's bytes in blocks of `size`, unpacked if it is compressed."""
    with translate_os_errors(path.name), path.open("rb") as file, ExitStack() as stack:
        compression = _compression_of(file.read(16))
        limit = max(MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO * file.seek(0, io.SEEK_END))
        file.seek(0)
        if compression is None:
            yield from iter(lambda: file.read(size), b"")
            return
        try:
            stream = stack.enter_context(_open_compressed(path.name, file, compression, stack))
            unpacked = 0
            while block := stream.read(size):
                unpacked += len(block)
                if unpacked > limit:
                    raise InputError(
                        f"{path.name} unpacks to more than {limit // 2**20:,} MiB, the limit for a file of its size. "
                        "If it is a real table, unpack it first."
                    )
                yield block
        except (OSError, EOFError, UnicodeDecodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if getattr(error, "errno", None):  # An error number means that the system failed, not that the file is bad.
                raise
            raise InputError(
                f"{path.name} is a {compression} file that is cut short or damaged. Copy or export it again."
            ) from None

"""A local copy of an input that is in a bucket."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from newsvendor.common.runner import log, with_retries
from newsvendor.errors import InputError
from newsvendor.inputs.readers.discovery import HIDDEN, SETTINGS_NAME, may_be_opened, table_named
from newsvendor.inputs.readers.formats import COMPRESSED_SUFFIXES, SUFFIXES
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.unread_tables import has_readable_suffix, misspelt_table
from newsvendor.schemas.inputs import INPUT_TABLES

if TYPE_CHECKING:
    from newsvendor.store.s3 import S3Path

_NAME_ONLY = ""  # It stands in for the ETag of an object that is not downloaded.


def _names_a_table(name: str) -> bool:
    return normalized(name.partition(".")[0]) in map(normalized, INPUT_TABLES)


def _is_part(file: S3Path, *, if_refused: bool) -> bool:
    """Return whether the object is Parquet, by its suffix or its last bytes: some warehouses write no suffix."""
    known_format = SUFFIXES.get(Path(file.key).suffix.lower())
    try:
        return known_format == "parquet" or (bool(file.size()) and file.tail(4) == b"PAR1")
    except PermissionError:
        return if_refused


def _holds_named_table(names: Iterable[str]) -> bool:
    """Return whether a file or subfolder has a table's name, in which case the files beside it are not parts."""
    tables = set(map(normalized, INPUT_TABLES))
    entries = (name.partition("/") for name in names if not name.startswith(HIDDEN))
    return any(normalized(first) in tables if slash else table_named(Path(first)) for first, slash, _ in entries)


def _is_needed(name: str, names: Iterable[str]) -> bool:
    """Return whether the object is, or may be, a table, a part or the settings, so that a run can't do without it."""
    path = Path(name)
    if "/" not in name:
        if not name or name.lower() == SETTINGS_NAME or table_named(path):
            return True
        if _holds_named_table(names):
            return False
    elif _names_a_table(path.parts[0]) and has_readable_suffix(path):
        return True
    suffix = path.suffix.lower()
    return suffix not in COMPRESSED_SUFFIXES and SUFFIXES.get(suffix, "parquet") == "parquet"


def _holds_parts(source: S3Path, files: list[str], folders: set[str]) -> bool:
    """Return whether this is a folder of parts, which is read with all its subfolders, as on a disk."""
    files, subfolders = ([name for name in names if not name.startswith(HIDDEN)] for names in (files, folders))
    if not subfolders or any(map(_names_a_table, (*files, *subfolders))):
        return False
    return any("=" in name for name in subfolders) or any(_is_part(source / name, if_refused=False) for name in files)


def _listing(source: S3Path) -> dict[str, str]:
    """Return ETags by name: a single object's under '', or those of a folder's files and of what may be parts.

    What is hidden is never read, but its name can tell that a folder is unfinished.
    """
    try:
        if head := source.head():
            return {"": head["ETag"]}
    except PermissionError as error:  # A policy for `input/*` doesn't cover the key `input`.
        if not source.names():
            raise InputError(
                f"{source} holds nothing, or can't be read: {error.strerror}. Check the location, and s3:GetObject."
            ) from None
    tags = source.versions(nested=False)
    folders = set(source.names()) - set(tags)
    holds_parts = _holds_parts(source, list(tags), folders)
    for folder in folders:
        if folder.startswith(HIDDEN):
            tags[folder] = _NAME_ONLY
        elif holds_parts or "=" in folder or _names_a_table(folder):
            tags |= {f"{folder}/{name}": tag for name, tag in (source / folder).versions().items()}
        elif misspelt_table(folder):
            tags[f"{folder}/.unread"] = _NAME_ONLY  # The copy gets the folder, so that the run warns of it.
    listed = {}
    for name, tag in tags.items():
        segments = name.split("/")
        hidden = next((at for at, each in enumerate(segments) if each.startswith(HIDDEN)), None)
        if ".." in segments:
            raise InputError(f"{source / name} has '..' in its key, which can't be a file's name. Rename it.")
        if hidden is not None:
            listed["/".join(segments[: hidden + 1])] = _NAME_ONLY
        elif not name.endswith("/"):
            listed[name] = tag
    has_table = _holds_named_table(listed)
    for name in [name for name, tag in listed.items() if "/" not in name and tag != _NAME_ONLY]:
        is_opened = table_named(Path(name)) or may_be_opened(Path(name))
        if not is_opened and (has_table or not _is_part(source / name, if_refused=True)):
            listed[name] = _NAME_ONLY
    return {name: tag for name, tag in listed.items() if Path(name).name}


class BucketCopy:
    def __init__(self, source: S3Path, folder: Path) -> None:
        self.source = source
        self.path = folder / (Path(source.key).name or source.bucket)
        self._folder = folder
        self.tags: dict[Path, str] = {}  # These are the copied files' ETags.

    def refresh(self) -> None:
        """Download what has changed since the last call, and delete what is gone."""
        names = _listing(self.source)
        for gone in set(self.tags) - {self.path / name for name in names}:
            gone.unlink()
            del self.tags[gone]
        for name, tag in names.items():
            file = self.path / name
            if self.tags.get(file) == tag:
                continue
            if not file.resolve().is_relative_to(self._folder.resolve()):
                raise InputError(f"{self.source / name} has a key that can't be a file's name. Rename it.")
            file.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):  # It was deleted after it was listed.
                if tag == _NAME_ONLY:
                    file.write_bytes(b"")
                else:
                    self._download(name, names)
                self.tags[file] = tag

    def _download(self, name: str, names: Iterable[str]) -> None:
        source = self.source / name if name else self.source
        file = self.path / name
        try:
            with_retries(partial(source.download, file))
        except PermissionError as error:
            is_archived = "InvalidObjectState" in str(error)
            cause = "it is archived" if is_archived else error.strerror
            remedy = "Restore it" if is_archived else "Allow s3:GetObject on it"
            message = f"Can't read {source}: {cause}. {remedy} or, if it is not input, move it away."
            if _is_needed(name, names):
                raise InputError(message) from None
            log.warning("%s The run takes it to be empty.", message)
            file.write_bytes(b"")

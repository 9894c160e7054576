"""A local copy of an input that is in a bucket."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from newsvendor.errors import InputError
from newsvendor.readers.discovery import HIDDEN
from newsvendor.readers.formats import SUFFIXES
from newsvendor.readers.names import normalized
from newsvendor.readers.unread_tables import misspelt_table
from newsvendor.runner import with_retries
from newsvendor.schemas.inputs import INPUT_TABLES

if TYPE_CHECKING:
    from newsvendor.store.s3 import S3Path

_NAME_ONLY = ""  # It stands in for the ETag of an object that is not downloaded.


def _names_a_table(name: str) -> bool:
    return normalized(name.partition(".")[0]) in map(normalized, INPUT_TABLES)


def _is_part(file: S3Path) -> bool:
    """Return whether the object is Parquet, by its suffix or its last bytes: some warehouses write no suffix."""
    known_format = SUFFIXES.get(Path(file.key).suffix.lower())
    return known_format == "parquet" or (bool(file.size()) and file.tail(4) == b"PAR1")


def _holds_parts(source: S3Path, files: list[str], folders: set[str]) -> bool:
    """Return whether this is a folder of parts, which is read with all its subfolders, as on a disk."""
    files, subfolders = ([name for name in names if not name.startswith(HIDDEN)] for names in (files, folders))
    if not subfolders or any(map(_names_a_table, (*files, *subfolders))):
        return False
    return any("=" in name for name in subfolders) or any(_is_part(source / name) for name in files)


def _listing(source: S3Path) -> dict[str, str]:
    """Return ETags by name: a single object's under '', or those of a folder's files and of what may be parts.

    What is hidden is never read, but its name can tell that a folder is unfinished.
    """
    if head := source.head():
        return {"": head["ETag"]}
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
    return {name: tag for name, tag in listed.items() if Path(name).name}


class BucketCopy:
    def __init__(self, source: S3Path, folder: Path) -> None:
        self.source, self.path = source, folder / (Path(source.key).name or source.bucket)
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
                    file.touch()
                else:
                    with_retries(partial((self.source / name if name else self.source).download, file))
                self.tags[file] = tag

"""Opens the input of a published run: finds its files, frames and sources, and notices if a file changes."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from newsvendor.errors import InputError
from newsvendor.inputs.readers.discovery import InputFiles, discover, settings_file_in
from newsvendor.inputs.readers.tables import OpenTable, open_table
from newsvendor.inputs.run_input import IN_MEMORY, RunInput
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.file import load_settings, parse_settings
from newsvendor.inputs.settings.source import PLACES, Source
from newsvendor.inputs.settings.values import known_word
from newsvendor.inputs.sources.addresses import place_of, source_name
from newsvendor.inputs.sources.snapshots import Snapshot, Sources, frame_snapshots
from newsvendor.schemas.inputs import INPUT_TABLES, SKUS
from newsvendor.schemas.manifest import Fingerprint
from newsvendor.schemas.table import Table
from newsvendor.store import storage_path
from newsvendor.store.bucket_copy import BucketCopy
from newsvendor.store.destination import sha256_of
from newsvendor.store.paths import LocalPath

Stamps = dict[str, object]  # For each file, this holds something that changes whenever the file does.


@dataclass(frozen=True)
class FileInput(RunInput):
    """Tables in files or in frames, with those of `[sources]`."""

    path: Path | None  # It is None for frames, and otherwise local: an input in a bucket is copied here.
    copy: BucketCopy | None
    files: InputFiles
    stamps: Stamps
    frames: Mapping[str, Snapshot]
    sources: Sources

    def has(self, table: Table) -> bool:
        return any(table.name in given for given in (self.files.tables, self.frames, self.sources.places))

    def _open(self, table: Table, settings: Settings) -> OpenTable:
        if table.name in self.files.tables:
            return open_table(self.files.tables[table.name], settings)
        return self._snapshots[table.name].open(settings)

    @property
    def _snapshots(self) -> dict[str, Snapshot]:
        return {**self.frames, **self.sources.snapshots}

    @cached_property
    def fingerprints(self) -> list[Fingerprint]:
        return [*self._file_fingerprints(), *(each.fingerprint for each in self._snapshots.values())]

    def _file_fingerprints(self) -> list[Fingerprint]:
        if self.path is None:
            return []
        base = self.path if self.path.is_dir() else self.path.parent
        return [
            {
                "table": table,
                "file": file.relative_to(base).as_posix(),
                "bytes": file.stat().st_size,
                "sha256": sha256_of(file),
            }
            for table, source in self.files.tables.items()
            for file in source.files
        ]

    def require_unchanged(self) -> None:
        """Raise if a file that was read has changed, or if other files would be read now."""
        if self.path is None:
            return
        try:
            if self.copy:
                self.copy.refresh()
            stamps = _stamps(discover(self.path, self.sources.paths), self.copy)
        except (InputError, FileNotFoundError):
            stamps = {}
        changed = sorted(name for name in stamps | self.stamps if stamps.get(name) != self.stamps.get(name))
        if changed:
            raise InputError(
                f"{changed[0]} changed during the run, so nothing was published. "
                "Run again once the export has finished."
            )


def _stamps(files: InputFiles, copy: BucketCopy | None) -> Stamps:
    paths = [file for table in files.tables.values() for file in table.files]
    paths += filter(None, [files.settings_file])
    if copy:
        return {str(file).replace(str(copy.path), str(copy.source), 1): copy.tags[file] for file in paths}
    statuses = {str(file): file.stat() for file in paths}
    return {name: (status.st_size, status.st_mtime_ns, status.st_ctime_ns) for name, status in statuses.items()}


@contextmanager
def opened_input(
    given: object,
    config: str | None,
    max_rejected: float | None = None,
    start: str | date | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Iterator[FileInput]:
    """Yield the tables and settings of a location, or of a dict of frames.

    `config` replaces the input's own settings. `changes` are laid over those, and `max_rejected` and `start` over all.
    """
    with ExitStack() as lifetime:
        if isinstance(given, Mapping):
            location, path, copy = IN_MEMORY, None, None
        elif isinstance(given, str | os.PathLike):
            location = os.fspath(given)
            path, copy = _local_copy(location, lifetime)
        else:
            raise InputError(
                f"input is a {type(given).__name__}. Pass a path, or a dict of tables such as {{'skus': frame}}."
            )
        file = Path(config).expanduser() if config else path and settings_file_in(path)
        settings = _overridden(load_settings(file, changes), max_rejected, start)
        folder = None if copy and not config else file.parent if file else Path()
        sources = _sources(settings, changes or {}, folder, lifetime)
        # Settings are sent to workers, so from here on only `sources` has the passwords.
        shown = {table: Source(**source.model_dump()) for table, source in settings.sources.items()}
        settings = settings.model_copy(update={"sources": shown})
        files = discover(path, sources.paths) if path else InputFiles({}, None, ())
        frames = _frames(given, sources) if isinstance(given, Mapping) else {}
        yield FileInput(location, settings, files.notices, path, copy, files, _stamps(files, copy), frames, sources)


def _local_copy(location: str, lifetime: ExitStack) -> tuple[Path, BucketCopy | None]:
    source = storage_path(location)
    if isinstance(source, LocalPath):
        return source.path, None
    from newsvendor.store.s3 import S3Path

    assert isinstance(source, S3Path)
    folder = lifetime.enter_context(tempfile.TemporaryDirectory(prefix="newsvendor-", ignore_cleanup_errors=True))
    copy = BucketCopy(source, Path(folder))
    copy.refresh()
    if not copy.tags:
        raise InputError(f"{source} holds nothing. Check the location.")
    return copy.path, copy


def _sources(settings: Settings, changes: Mapping[str, Any], folder: Path | None, lifetime: ExitStack) -> Sources:
    """A relative path starts at the settings file's `folder`, or at the working folder if `changes` gave it."""
    changed = changes.get("sources", {}).items()
    moved = {known_word(table, INPUT_TABLES) for table, entry in changed if any(map(entry.get, PLACES))}
    sources = settings.sources
    places = {table: place_of(table, each, Path() if table in moved else folder) for table, each in sources.items()}
    return Sources(places, {table: each.query for table, each in sources.items() if each.query}, lifetime)


def _frames(given: Mapping[str, object], sources: Sources) -> dict[str, Snapshot]:
    frames = frame_snapshots(given)
    for table in frames.keys() & sources.places.keys():
        raise InputError(f"The {table} table is given both as a frame and by {source_name(table)}. Remove one.")
    if SKUS.name not in frames and SKUS.name not in sources.places:
        raise InputError("input has no skus table. Pass one, as in {'skus': frame}.")
    return frames


def _overridden(settings: Settings, max_rejected: float | None, start: str | date | None) -> Settings:
    if start is not None:
        first = parse_settings({"run": {"start": start}}, "--start").run.start
        settings = settings.model_copy(update={"run": settings.run.model_copy(update={"start": first})})
    if max_rejected is None:
        return settings
    if not 0 <= max_rejected <= 1:
        raise InputError(f"max_rejected is {max_rejected:g}. Give a share from 0 to 1, such as 0.05.")
    return settings.model_copy(update={"run": settings.run.model_copy(update={"max_rejected": max_rejected})})

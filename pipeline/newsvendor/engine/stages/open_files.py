"""Input that is in files: finds them, fingerprints them, and notices if they change."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

from newsvendor.errors import InputError
from newsvendor.inputs.readers.discovery import InputFiles, discover
from newsvendor.inputs.readers.tables import OpenTable, open_table
from newsvendor.inputs.run_input import RunInput
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.file import load_settings, parse_settings
from newsvendor.schemas.manifest import Fingerprint
from newsvendor.schemas.table import Table
from newsvendor.store import storage_path
from newsvendor.store.bucket_copy import BucketCopy
from newsvendor.store.destination import sha256_of
from newsvendor.store.paths import LocalPath

Stamps = dict[str, object]  # For each file, this holds something that changes whenever the file does.


@dataclass(frozen=True)
class FileInput(RunInput):
    path: Path  # It is always local: an input in a bucket is copied here.
    copy: BucketCopy | None
    files: InputFiles
    stamps: Stamps

    def has(self, table: Table) -> bool:
        return table.name in self.files.tables

    def _open(self, table: Table, settings: Settings) -> OpenTable:
        return open_table(self.files.tables[table.name], settings)

    @cached_property
    def fingerprints(self) -> list[Fingerprint]:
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
        try:
            if self.copy:
                self.copy.refresh()
            stamps = _stamps(discover(self.path), self.copy)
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
    location: str, config: str | None, max_rejected: float | None = None, start: str | date | None = None
) -> Iterator[FileInput]:
    """Yield the input's files and settings. `config`, `max_rejected` and `start` override its own settings."""
    source = storage_path(location)

    def found(path: Path, copy: BucketCopy | None = None) -> FileInput:
        files = discover(path)
        stamps = _stamps(files, copy)
        settings = _settings(files, config, max_rejected, start)
        return FileInput(location, settings, files.notices, path, copy, files, stamps)

    if isinstance(source, LocalPath):
        yield found(source.path)
        return
    from newsvendor.store.s3 import S3Path

    assert isinstance(source, S3Path)
    with tempfile.TemporaryDirectory(prefix="newsvendor-", ignore_cleanup_errors=True) as folder:
        copy = BucketCopy(source, Path(folder))
        copy.refresh()
        if not copy.tags:
            raise InputError(f"{source} holds nothing. Check the location.")
        yield found(copy.path, copy)


def _settings(files: InputFiles, config: str | None, max_rejected: float | None, start: str | date | None) -> Settings:
    file = Path(config).expanduser() if config else files.settings_file
    settings = load_settings(file) if file else Settings()
    if start is not None:
        first = parse_settings({"run": {"start": start}}, "--start").run.start
        settings = settings.model_copy(update={"run": settings.run.model_copy(update={"start": first})})
    if max_rejected is None:
        return settings
    if not 0 <= max_rejected <= 1:
        raise InputError(f"max_rejected is {max_rejected:g}. Give a share from 0 to 1, such as 0.05.")
    return settings.model_copy(update={"run": settings.run.model_copy(update={"max_rejected": max_rejected})})

"""Holds each table that is not a file as it was when the run began, with a fingerprint by which a run can resume."""

from __future__ import annotations

import hashlib
import io
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from newsvendor.common.wording import suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.formats import TableFile
from newsvendor.inputs.readers.frames import read_frame
from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.raw_table import RawTable
from newsvendor.inputs.readers.tables import OpenTable, open_table
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.sources import sqlite
from newsvendor.inputs.sources.addresses import Delta, Place, Postgres, Sqlite, source_name
from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.manifest import Fingerprint


@dataclass(frozen=True)
class Snapshot:
    content: TableFile | RawTable
    fingerprint: Fingerprint

    @classmethod
    def of_frame(cls, table: str, name: str, frame: object) -> Snapshot:
        # It is partitioned as a file is, so that its checkpoints don't depend on the number of workers.
        raw = replace(read_frame(frame, name), rows_in_memory=None)
        encoded = io.BytesIO()
        for batch in raw.batches(None):
            batch.rechunk().write_parquet(encoded, compression="lz4")
        encoded.write(repr(raw.headers).encode())
        return cls(raw, _fingerprint(table, name, encoded))

    @classmethod
    def of_file(cls, table: str, name: str, file: Path) -> Snapshot:
        with file.open("rb") as encoded:
            return cls(TableFile(table, (file,), name, "parquet"), _fingerprint(table, name, encoded))

    def open(self, settings: Settings) -> OpenTable:
        if isinstance(self.content, TableFile):
            return open_table(self.content, settings)
        return OpenTable(self.content, Vocabulary(INPUT_TABLES[self.fingerprint["table"]], settings), settings)


def _fingerprint(table: str, name: str, encoded: io.BytesIO | io.BufferedReader) -> Fingerprint:
    digest = hashlib.file_digest(encoded, "sha256").hexdigest()
    return {"table": table, "file": name, "bytes": encoded.seek(0, io.SEEK_END), "sha256": digest}


def frame_snapshots(frames: Mapping[str, object]) -> dict[str, Snapshot]:
    """Read each frame once, since a stream or a lazy frame may not give the same rows twice. None is no table."""
    for name in frames:
        if name not in INPUT_TABLES:
            advice = suggestion(str(name), list(INPUT_TABLES)) or f" Use {', '.join(INPUT_TABLES)}."
            raise InputError(f"'{name}' is no table.{advice}")
    return {name: Snapshot.of_frame(name, name, frames[name]) for name in INPUT_TABLES if frames.get(name) is not None}


class Sources:
    """The tables of `[sources]`. All are read together, when the first is needed."""

    def __init__(self, places: Mapping[str, Place], queries: Mapping[str, str], lifetime: ExitStack) -> None:
        self.places = places
        self._queries = queries
        self._lifetime = lifetime  # Closing it removes the copies.

    @property
    def paths(self) -> dict[str, Path | None]:
        """Each table, with the file or folder that it is read from, if it has one."""
        return {table: None if isinstance(place, Postgres) else place.path for table, place in self.places.items()}

    def require_reachable(self) -> None:
        with ExitStack() as stack:
            self._connections(stack)

    @cached_property
    def snapshots(self) -> dict[str, Snapshot]:
        with ExitStack() as stack:
            connections = self._connections(stack)
            return {table: self._read(table, place, connections.get(place)) for table, place in self.places.items()}

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.TemporaryDirectory(prefix="newsvendor-", ignore_cleanup_errors=True)
        return Path(self._lifetime.enter_context(folder))

    def _connections(self, stack: ExitStack) -> dict[Place, Any]:
        """Connect once to each database, so that its tables are of the same moment. The drivers are optional."""
        connections: dict[Place, Any] = {}
        for table, place in self.places.items():
            name = source_name(table)
            match place:
                case Postgres(address) if place not in connections:
                    from newsvendor.inputs.sources import postgres

                    connections[place] = stack.enter_context(postgres.connected(name, address))
                case Sqlite(path) if place not in connections:
                    connections[place] = stack.enter_context(sqlite.connected(name, path))
                case Delta(path):
                    from newsvendor.inputs.sources import delta

                    delta.require_table(name, path)
        return connections

    def _read(self, table: str, place: Place, connection: Any) -> Snapshot:
        name = source_name(table)
        if isinstance(place, Sqlite):
            return Snapshot.of_frame(table, name, sqlite.read_query(name, connection, self._queries[table]))
        file = self._folder / f"{table}.parquet"
        if isinstance(place, Postgres):
            from newsvendor.inputs.sources import postgres

            postgres.copy_query(name, connection, self._queries[table], file)
        else:
            from newsvendor.inputs.sources import delta

            delta.copy_table(name, place.path, file)
        return Snapshot.of_file(table, name, file)

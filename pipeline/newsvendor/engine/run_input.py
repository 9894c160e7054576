"""A run's tables and settings, whether they come from files or are already in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from newsvendor.readers.tables import OpenTable, open_frame
from newsvendor.schemas.manifest import Fingerprint
from newsvendor.schemas.table import Table
from newsvendor.settings import Settings


@dataclass(frozen=True)
class RunInput(ABC):
    location: str  # as the user named it
    settings: Settings
    notices: tuple[str, ...]

    @abstractmethod
    def has(self, table: Table) -> bool: ...

    @abstractmethod
    def open(self, table: Table) -> OpenTable: ...

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """For the manifest, what identifies each file that is read."""
        return []


@dataclass(frozen=True)
class FrameInput(RunInput):
    frames: Mapping[str, object]  # polars, pandas or Arrow tables, by name

    def has(self, table: Table) -> bool:
        return table.name in self.frames

    def open(self, table: Table) -> OpenTable:
        return open_frame(self.frames[table.name], table, self.settings)

"""A run's tables and settings, whether they come from files or are already in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from newsvendor.errors import AmbiguousDatesError, InputError
from newsvendor.inputs.readers.tables import OpenTable, open_frame
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.manifest import Fingerprint
from newsvendor.schemas.table import Table

IN_MEMORY = "memory"  # It is the location of an input of frames.


@dataclass(frozen=True)
class RunInput(ABC):
    location: str  # as the user named it
    settings: Settings
    notices: tuple[str, ...]

    @abstractmethod
    def has(self, table: Table) -> bool: ...

    @abstractmethod
    def _open(self, table: Table, settings: Settings) -> OpenTable: ...

    def open(self, table: Table) -> OpenTable:
        """Open a table. If its dates are ambiguous, they take the order that the other tables agree on."""
        try:
            return self._open(table, self.settings)
        except AmbiguousDatesError:
            shown = {}
            for other in (each for each in INPUT_TABLES.values() if each is not table and self.has(each)):
                with suppress(InputError):
                    if (layout := self._open(other, self.settings).layout).shows_date_order:
                        shown[layout.date_order] = other.name
            if len(shown) != 1:
                raise
        ((order, source),) = shown.items()
        conventions = self.settings.input.model_copy(update={"date_order": order})
        opened = self._open(table, self.settings.model_copy(update={"input": conventions}))
        opened.opening_notices.append(
            f"{opened.name}: its dates could start with the day or the month, and were read {order.replace('_', ' ')}, "
            f'like those of {source}. If that is right, set date_order = "{order}" under [input].'
        )
        return opened

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """The fingerprint of each file that is read, for the manifest."""
        return []


@dataclass(frozen=True)
class FrameInput(RunInput):
    frames: Mapping[str, object]  # polars, pandas or Arrow tables, by name

    def has(self, table: Table) -> bool:
        return table.name in self.frames

    def _open(self, table: Table, settings: Settings) -> OpenTable:
        return open_frame(self.frames[table.name], table, settings)

"""Working frames that pass between the stages of a run, by name: in memory, or in a folder that workers share."""

from __future__ import annotations

import io
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import polars as pl

from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import SKUS
from newsvendor.store.paths import StoragePath


class Scratch(ABC):
    @abstractmethod
    def put(self, name: str, frame: pl.DataFrame) -> None: ...

    @abstractmethod
    def get(self, name: str) -> pl.DataFrame: ...

    @abstractmethod
    def has(self, name: str) -> bool: ...

    def put_rows(self, name: str, rows: pl.DataFrame) -> None:
        """Store typed rows of `skus` or a packed portfolio, without the columns that are blank throughout."""
        self.put(name, rows.drop(each for each in SKUS.dtypes if each in rows and is_blank(rows, each)))

    def get_rows(self, name: str) -> pl.DataFrame:
        rows = self.get(name)
        absent = [pl.lit(None, dtype).alias(each) for each, dtype in SKUS.dtypes.items() if each not in rows]
        return rows.with_columns(absent)


@dataclass(frozen=True)
class MemoryScratch(Scratch):
    frames: dict[str, pl.DataFrame] = field(default_factory=dict)

    def put(self, name: str, frame: pl.DataFrame) -> None:
        self.frames[name] = frame

    def get(self, name: str) -> pl.DataFrame:
        return self.frames[name]

    def has(self, name: str) -> bool:
        return name in self.frames

    def put_rows(self, name: str, rows: pl.DataFrame) -> None:
        self.put(name, rows)


@dataclass(frozen=True)
class StoredScratch(Scratch):
    place: StoragePath

    def put(self, name: str, frame: pl.DataFrame) -> None:
        buffer = io.BytesIO()
        frame.write_parquet(buffer, compression="lz4", statistics=False)
        (self.place / name).write(buffer.getvalue(), durable=False)

    def get(self, name: str) -> pl.DataFrame:
        return (self.place / name).read_frame()

    def has(self, name: str) -> bool:
        return (self.place / name).size() is not None

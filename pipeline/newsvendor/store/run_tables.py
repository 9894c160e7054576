"""A run's manifest and tables, wherever they are held. `explain`, `export` and results read runs through this."""

from __future__ import annotations

from abc import ABC, abstractmethod

import polars as pl

from newsvendor.schemas.manifest import Manifest


def part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


class RunTables(ABC):
    """A table comes in parts, and one SKU's lines sit in parts of the same name in every table."""

    @property
    @abstractmethod
    def manifest(self) -> Manifest: ...

    @property
    def run_id(self) -> str:
        return self.manifest["run_id"]

    @property
    def notices(self) -> list[str]:
        return list(self.manifest["warnings"])

    @abstractmethod
    def parts(self, table: str) -> list[str]:
        """Return the names of the table's parts, in order. There is at least one."""

    @abstractmethod
    def part(self, table: str, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        """Return one part, with today's columns. It is empty if the table has no part of that name."""

    def table(self, table: str, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.concat([self.part(table, name, columns) for name in self.parts(table)])


def with_inputs(policies: pl.DataFrame, inputs: pl.DataFrame) -> pl.DataFrame:
    """Return the policies beside the same rows' inputs. A column that both have keeps the policy's value."""
    return policies.hstack(inputs.drop(policies.columns, strict=False))

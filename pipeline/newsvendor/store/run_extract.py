"""Some SKUs of a run, gathered from several parts so that they can be worked on together."""

import polars as pl

from newsvendor.schemas.manifest import Manifest
from newsvendor.schemas.table import KEY
from newsvendor.store.run_tables import RunTables, part_name

ONLY_PART = part_name(0)


class RunExtract(RunTables):
    """A run with only some rows of `policies` and their SKUs' lines, in one part. Each table is read once."""

    def __init__(self, run: RunTables, rows_by_part: dict[str, pl.Series]) -> None:
        self._run = run
        self._rows_by_part = rows_by_part
        policies = {name: run.part("policies", name)[rows] for name, rows in rows_by_part.items()}
        self._keys_by_part = {name: each.select(KEY) for name, each in policies.items()}
        self._read: dict[tuple[str, ...], pl.DataFrame] = {("policies",): pl.concat(policies.values()).rechunk()}

    @property
    def manifest(self) -> Manifest:
        return self._run.manifest

    def parts(self, table: str) -> list[str]:
        return [ONLY_PART]

    def part(self, table: str, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        """Return the SKUs' lines. Any `columns` must include the key."""
        request = (table, *(columns or ()))
        if request not in self._read:
            stored = self._run.parts(table)
            names = [each for each in self._keys_by_part if each in stored] or list(self._keys_by_part)[:1]
            self._read[request] = pl.concat(self._lines(table, each, columns) for each in names).rechunk()
        return self._read[request]

    def _lines(self, table: str, name: str, columns: list[str] | None) -> pl.DataFrame:
        lines = self._run.part(table, name, columns)
        if table == "inputs":  # It has the same rows as `policies`.
            return lines[self._rows_by_part[name]]
        if lines.is_empty():
            return lines
        return lines.join(self._keys_by_part[name], on=KEY, how="semi", nulls_equal=True, maintain_order="left")

"""One run's folder: its manifest and its tables."""

from __future__ import annotations

import io
from datetime import date

import polars as pl

from newsvendor.errors import InputError
from newsvendor.schemas.manifest import Manifest
from newsvendor.schemas.outputs import BACKTEST_TABLES, OUTPUT_TABLES, RUN_TABLES
from newsvendor.schemas.table import KEY, SKU_KEY, Table, with_sku_key
from newsvendor.store.paths import StoragePath
from newsvendor.store.run_tables import RunTables, part_name

FORMAT_VERSION = 4
MANIFEST = "manifest.json"
REPORT = "report.html"


class RunFolder(RunTables):
    """A stored run. It has no empty parts, except the first of a table.

    A run from an earlier release opens with today's tables and columns: those that it lacks are empty or null.
    """

    def __init__(self, root: StoragePath, manifest: Manifest) -> None:
        self.root = root
        self._manifest = manifest

    @property
    def manifest(self) -> Manifest:
        return self._manifest

    @classmethod
    def at(cls, root: StoragePath) -> RunFolder | None:
        """Return the run in this folder, or None unless it holds a manifest of ours."""
        try:
            manifest: Manifest = (root / MANIFEST).read_json()
        except (FileNotFoundError, IsADirectoryError, ValueError):
            return None
        ours = isinstance(manifest, dict) and manifest.get("product") == "newsvendor"
        return cls(root, manifest) if ours else None

    def parts(self, table: str) -> list[str]:
        if self.manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.root} was written by a later release of newsvendor. Upgrade to read it.")
        if table in self.manifest["tables"]:
            return list(self.manifest["tables"][table]["parts"])
        if table not in (RUN_TABLES if self.manifest["kind"] == "run" else BACKTEST_TABLES):
            raise InputError(f"{self.root} holds a {self.manifest['kind']}, which has no {table} table.")
        return [part_name(0)]

    def part(self, table: str, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        schema = OUTPUT_TABLES[table]
        if name not in self.parts(table) or table not in self.manifest["tables"]:
            return schema.empty().select(columns or pl.all())
        if not self.manifest["tables"][table]["rows"] and not schema.carries_other_columns:
            return schema.empty().select(columns) if columns else schema.empty()
        try:
            content = (self.root / table / name).read()
            stored = list(pl.read_parquet_schema(io.BytesIO(content)))
            names = self._names_today(schema, stored)
            needs_key = columns is None or SKU_KEY in columns  # An older run's is worked out from its key.
            needed = (*(columns or names.values()), "run_id", *(KEY * needs_key))
            wanted = [each for each in stored if names[each] in needed]
            frame = pl.read_parquet(content, columns=wanted).rename({each: names[each] for each in wanted})
        except (FileNotFoundError, pl.exceptions.PolarsError):
            raise InputError(f"{self.root / table / name} is missing or damaged. Restore it, or run again.") from None
        frame = schema.conform(frame, *(each for each in frame.columns if each not in schema.dtypes))
        frame = with_sku_key(frame) if needs_key else frame
        return frame.select(columns) if columns else frame

    def _names_today(self, schema: Table, stored: list[str]) -> dict[str, str]:
        """Map stored column names to today's. A carried column is renamed if a later release took its name."""
        names = {name: name for name in stored}
        # `scenarios` carries columns too, but those that had one of our names were renamed as they were written.
        if schema.name == "policies" and self.manifest["kind"] == "run":
            # Format 1 doesn't list the carried columns, which follow ours.
            carried = self.manifest.get("carried_columns", stored[stored.index("ignored_columns") + 1 :])
            for name in filter(schema.dtypes.__contains__, carried):
                while names[name] in (*schema.dtypes, *stored):
                    names[name] = f"input_{names[name]}"
        return names


def planned_from(run: RunFolder) -> date:
    """Return the first day that a run planned. A run before format 3 doesn't say, so it is worked out."""
    manifest = run.manifest
    assert manifest["kind"] == "run"
    if given := manifest.get("planned_from") or manifest["settings"]["run"].get("start"):
        return date.fromisoformat(given)
    days = [
        each
        for table, name in (("stock_projection", "period"), ("policies", "arrives_on"))
        for each in run.table(table, [name]).min().row(0)
        if each
    ]
    return min(days, default=date.fromisoformat(manifest["started_at"][:10]))

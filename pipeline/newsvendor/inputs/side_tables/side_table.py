"""Describes a side table to the engine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.table import Table


class LineReader:
    """Hooks that see each line of a table once, before it goes to a partition.

    A subclass overrides them to change the lines or to collect facts about them.
    """

    rejects_unknown = True  # It is false for a table that may well list SKUs that are no longer bought.

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        self.config = config
        self.table = table
        self.notices: list[str] = []
        self.unknown_lines = 0  # The engine adds up here the lines that `unknown` returns.
        self.general_lines = 0  # The number of lines that hold for every SKU, which the reader keeps.

    def kept(self, raw: pl.DataFrame) -> pl.DataFrame:
        """Return the lines of a raw chunk that are to be read."""
        return raw

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        """Return the lines to send to the partitions, given the checked ones and their raw chunk."""
        return lines

    def at_known_locations(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Blank the lines' locations if `skus` has none, since its one order is then for the whole chain."""
        if "location" in self.config.layout.given:
            return lines
        return lines.with_columns(location=pl.lit(None, pl.String))

    def unknown(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Given the lines that match no row of `skus`, return those that are of no use."""
        return lines

    def finished(self) -> RunConfig:
        """Return the run's config, updated with what the lines have shown."""
        return self.config


@dataclass(frozen=True)
class SideTable:
    """Describes how one input table is read.

    If `whole` is set, the table's lines apply to the whole run. Otherwise each line is sent to its SKU's partition.
    """

    schema: Table
    reader: type[LineReader] = LineReader
    # Takes the table's name for messages, its checked lines and the refusals among them. Returns the lines to use.
    whole: Callable[[str, pl.DataFrame, pl.DataFrame, RunConfig], pl.DataFrame] | None = None
    gives_demand: bool = False  # A row's own demand outranks it.
    has_joined_keys: bool = False  # Its `sku` may hold a SKU and a location as one id.
    in_backtest: bool = False
    # Takes the settings, and returns why they leave the table unread; None if they don't.
    unread_because: Callable[[Settings], str | None] = lambda _: None
    most_lines: int | None = None  # The most lines that one SKU may have.

    @property
    def name(self) -> str:
        return self.schema.name

"""A portfolio: rows of `skus`, with the lines that the stages have given them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import polars as pl

from newsvendor.common.arrays import Ints, concatenated
from newsvendor.planning.portfolio.lines import SkuLines, lines_of_rows
from newsvendor.schemas.working_columns import OWNER, WORKING_PREFIX

Lines = TypeVar("Lines", bound=SkuLines)
PACKED = WORKING_PREFIX + "lines_of_"  # starts the name of a column of `Portfolio.packed`


@dataclass(frozen=True)
class Portfolio:
    """Some of a run's SKUs. Read and write the lines as the typed arrays of `portfolio.lines`.

    A line's OWNER is the index of its row in `rows`. A row's POSITION is its index among all the run's rows.
    """

    rows: pl.DataFrame
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # lines by table name, in order of OWNER

    def get(self, kind: type[Lines]) -> Lines | None:
        """Return the lines of this kind, or None if no row has any."""
        return kind.from_table(self.tables[kind.table]) if kind.table in self.tables else None

    def by_row(self, kind: type[Lines]) -> Lines | None:
        """Return the lines of a kind that has at most one per row, padded with blank lines to exactly one per row."""
        if kind.table not in self.tables:
            return None
        return kind.from_table(self.aligned(self.tables[kind.table]).fill_null(False))

    def has(self, kind: type[SkuLines]) -> pl.Expr:
        """Return an expression that is true on the rows with lines of this kind."""
        if kind.table not in self.tables:
            return pl.lit(False)
        return pl.lit(pl.Series(np.bincount(self.tables[kind.table][OWNER], minlength=self.rows.height) > 0))

    def aligned(self, found: pl.DataFrame) -> pl.DataFrame:
        """Pad `found`, which has at most one line for each OWNER, with nulls to exactly one line for each row."""
        owners = pl.select(pl.int_range(self.rows.height).alias(OWNER))
        return owners.join(found, on=OWNER, how="left", maintain_order="left")

    def with_values(self, found: pl.DataFrame) -> Portfolio:
        """Add the columns of `found`, which has at most one line for each OWNER, to the rows.

        Where a column already exists, its values are replaced by those that are not null.
        """
        if found.is_empty():
            return self
        columns = self.aligned(found).drop(OWNER)
        merged = (pl.coalesce(pl.lit(each), each.name) if each.name in self.rows else each for each in columns)
        return self.with_rows(self.rows.with_columns(merged))

    def with_rows(self, rows: pl.DataFrame) -> Portfolio:
        """Return the portfolio with other columns. The rows must be the same ones, in the same order."""
        return replace(self, rows=rows)

    def with_table(self, name: str, lines: pl.DataFrame) -> Portfolio:
        """Add lines with an OWNER to those of this table."""
        if lines.is_empty():
            return self
        lines = pl.concat([self.tables[name], lines], rechunk=True) if name in self.tables else lines
        lines = lines if lines[OWNER].is_sorted() else lines.sort(OWNER, maintain_order=True)
        return replace(self, tables={**self.tables, name: lines})

    def with_lines(self, *added: SkuLines) -> Portfolio:
        """Add these lines to any that the portfolio has of the same kind."""
        added = tuple(each for each in added if each.owner.size)
        for name in dict.fromkeys(each.table for each in added):
            alike = [each for each in added if each.table == name]
            self = self.with_table(name, (concatenated(alike) if alike[1:] else alike[0]).to_table())
        return self

    def without(self, *kinds: type[SkuLines]) -> Portfolio:
        dropped = {kind.table for kind in kinds}
        return replace(self, tables={name: lines for name, lines in self.tables.items() if name not in dropped})

    def only(self, *kinds: type[SkuLines]) -> Portfolio:
        return Portfolio(
            self.rows, {kind.table: self.tables[kind.table] for kind in kinds if kind.table in self.tables}
        )

    def without_lines_of(self, rows: Ints, *kinds: type[SkuLines]) -> Portfolio:
        """Drop these rows' lines of these kinds."""
        portfolio = self.without(*kinds)
        for name in (kind.table for kind in kinds if kind.table in self.tables):
            portfolio = portfolio.with_table(name, self.tables[name].filter(~np.isin(self.tables[name][OWNER], rows)))
        return portfolio

    def take(self, rows: Ints) -> Portfolio:
        """Return the rows at these indexes, with their lines."""
        if np.array_equal(rows, np.arange(self.rows.height)):
            return self
        taken = Portfolio(self.rows[rows])
        for name, table in self.tables.items():
            lines, owner = lines_of_rows(table[OWNER].to_numpy(), rows)
            taken = taken.with_table(name, table[lines].with_columns(pl.Series(OWNER, owner)))
        return taken

    def indexes(self, wanted: pl.Expr) -> Ints:
        """Return the indexes of the rows on which the expression is true."""
        return np.flatnonzero(self.rows.with_columns(wanted.fill_null(False).alias(OWNER))[OWNER].to_numpy())

    def packed(self) -> pl.DataFrame:
        """Return the portfolio as one frame that can be stored, split and joined. Each table is a column of lists."""
        rows = self.rows
        for name, table in self.tables.items():
            lists = table.group_by(OWNER, maintain_order=True).agg(pl.struct(pl.exclude(OWNER)).alias(PACKED + name))
            rows = rows.with_columns(self.aligned(lists).drop(OWNER))
        return rows

    @classmethod
    def unpacked(cls, rows: pl.DataFrame) -> Portfolio:
        """Reverse `packed`. The rows may be any selection from packed frames."""
        names = [name for name in rows.columns if name.startswith(PACKED)]
        portfolio = cls(rows.drop(names))
        for name in names:
            lines = rows.select(pl.int_range(pl.len()).alias(OWNER), name)
            lines = lines.explode(name, empty_as_null=False, keep_nulls=False).unnest(name)
            portfolio = portfolio.with_table(name.removeprefix(PACKED), lines.rechunk())
        return portfolio

"""How a table, a column and a rule are described, and the pandera schema that follows from them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

if TYPE_CHECKING:
    import pandera.polars as pandera

# Working columns. The prefix keeps them apart from anything that a user's table holds.
WORKING_PREFIX = "__nv_"
ROW = "__nv_row"  # as the file's owner counts it
POSITION = "__nv_position"  # among all rows of `skus`, from 0
UNREADABLE = "__nv_unreadable"  # says which cells could not be read; null when all could

KEY = ("sku", "location")


@dataclass(frozen=True)
class Column:
    name: str
    dtype: pl.DataType
    description: str
    required: bool = False
    default: float | str | bool | None = None
    additive: bool = False  # may be summed over SKUs


@dataclass(frozen=True, eq=False)
class Rule:
    """A named condition that a row must not meet. A null `broken` counts as not broken."""

    code: str
    broken: pl.Expr
    message: pl.Expr
    # The rule can't be broken while one of these is blank throughout, so it is then skipped.
    needs: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    grain: str  # what one row stands for
    columns: tuple[Column, ...]
    rules: tuple[Rule, ...] = ()
    carries_other_columns: bool = False

    @cached_property
    def dtypes(self) -> dict[str, pl.DataType]:
        return {column.name: column.dtype for column in self.columns}

    @cached_property
    def defaults(self) -> dict[str, float | str | bool]:
        return {column.name: column.default for column in self.columns if column.default is not None}

    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.dtypes)

    def conform(self, frame: pl.DataFrame, *carried: str) -> pl.DataFrame:
        """The frame in this table's column order and types, with nulls for the columns that it lacks."""
        present = set(frame.columns)
        absent = [pl.lit(None, dtype).alias(name) for name, dtype in self.dtypes.items() if name not in present]
        ours = [pl.col(name).cast(dtype) for name, dtype in self.dtypes.items()]
        return frame.with_columns(absent).select(*ours, *carried)

    def schema(self, rules: Iterable[Rule] | None = None) -> pandera.DataFrameSchema:
        """The pandera schema: each column with its type, and one check for each rule, numbered in order."""
        import pandera.polars as pandera

        def check(rule: Rule) -> pandera.Check:
            kept = ~rule.broken.fill_null(False)
            return pandera.Check(lambda data: data.lazyframe.select(kept), name=rule.code, error=rule.code)

        return pandera.DataFrameSchema(
            {
                column.name: pandera.Column(column.dtype, nullable=True, description=column.description)
                for column in self.columns
            },
            checks=[check(rule) for rule in (self.rules if rules is None else rules)],
            name=self.name,
            description=f"One row for each {self.grain}.",
        )


def number(
    name: str,
    description: str,
    *,
    required: bool = False,
    default: float | None = None,
    additive: bool = False,
) -> Column:
    return Column(name, pl.Float64(), description, required, default, additive)


def text(name: str, description: str, *, required: bool = False, default: str | None = None) -> Column:
    return Column(name, pl.String(), description, required, default)

"""Defines how a table, a column and a rule are declared."""

from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

KEY = ("sku", "location")
SKU_NAME = pl.concat_str(KEY, separator=" at ", ignore_nulls=True)  # as messages name a row
SKU_KEY = "sku_key"


def sku_keys(rows: pl.DataFrame) -> pl.Series:
    """Return each row's key as one text. A backslash escapes any `|` in it, so that no two keys give the same."""
    parts = [rows[name] for name in KEY if name == "sku" or (name in rows and rows[name].count())]
    parts = [
        each.str.replace_many(["\\", "|"], ["\\\\", "\\|"]) if each.str.contains(r"[|\\]").any() else each
        for each in parts
    ]
    if len(parts) == 1:
        return parts[0].alias(SKU_KEY)
    joined = pl.when(parts[0].is_not_null()).then(pl.concat_str(*parts, separator="|", ignore_nulls=True))
    return pl.select(joined.alias(SKU_KEY)).to_series()


def with_sku_key(frame: pl.DataFrame) -> pl.DataFrame:
    """Fill in an output table's SKU_KEY, if it has that column and has left it blank."""
    return frame.with_columns(sku_keys(frame)) if SKU_KEY in frame and frame[SKU_KEY].has_nulls() else frame


@dataclass(frozen=True)
class Column:
    name: str
    dtype: pl.DataType
    description: str
    required: bool = False
    default: float | str | bool | None = None
    additive: bool = False  # may be summed over SKUs
    is_share: bool = False  # a fraction, which users may write as a percentage
    is_lenient: bool = False  # a cell that can't be read counts as blank, and doesn't reject its line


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
    unique: tuple[str, ...] = ()  # no two rows share their values of these
    needs_its_headers: bool = False  # a file that lacks its required columns is the user's own, and is left unread
    is_recorded: bool = False  # a run publishes each solved SKU's lines, as `input_<name>`
    # These rules judge one SKU's lines together, so their expressions aggregate.
    joint_rules: tuple[Rule, ...] = ()
    # A pattern for other names that users give the table. A file with such a name is not read, but gets a notice.
    other_names: str | None = None
    # The optional columns whose absence changes what every line means, each with a clause that says how.
    assumed_without: dict[str, str] = field(default_factory=dict)
    # A clause that says what an unused header fails to do. If given, every unused header gets a notice.
    unused_header_effect: str | None = None

    @cached_property
    def dtypes(self) -> dict[str, pl.DataType]:
        return {column.name: column.dtype for column in self.columns}

    @cached_property
    def defaults(self) -> dict[str, float | str | bool]:
        return {column.name: column.default for column in self.columns if column.default is not None}

    @cached_property
    def shares(self) -> set[str]:
        return {column.name for column in self.columns if column.is_share}

    @cached_property
    def lenient(self) -> set[str]:
        return {column.name for column in self.columns if column.is_lenient}

    def help_lines(self) -> list[str]:
        """Return the lines for `help`: the table, then each column with its default and its meaning."""
        lines = [f"{self.name}: one row for each {self.grain}"]
        for column in self.columns:
            default = f" (default {column.default})" if column.default is not None else ""
            lines.append(f"    {column.name}{default}: {column.description.replace('**', '')}")
        return [*lines, ""]

    @cached_property
    def _no_rows(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.dtypes)

    def empty(self) -> pl.DataFrame:
        return self._no_rows.clone()  # Building a wide frame anew takes milliseconds.

    def conform(self, frame: pl.DataFrame, *carried: str) -> pl.DataFrame:
        """Return the frame in this table's column order and types, with nulls for the columns that it lacks."""
        present = frame.schema
        changed = [
            (pl.col(name).cast(dtype) if name in present else pl.lit(None, dtype)).alias(name)
            for name, dtype in self.dtypes.items()
            if name not in present or present[name] != dtype
        ]
        return (frame.with_columns(changed) if changed else frame)[[*self.dtypes, *carried]]


def number(
    name: str, description: str, *, required: bool = False, default: float | None = None, additive: bool = False
) -> Column:
    return Column(name, pl.Float64(), description, required, default, additive)


def fraction(name: str, description: str, *, required: bool = False, default: float | None = None) -> Column:
    return Column(name, pl.Float64(), description, required, default, is_share=True)


def text(name: str, description: str, *, required: bool = False, default: str | None = None) -> Column:
    return Column(name, pl.String(), description, required, default)

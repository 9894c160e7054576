"""A table's pandera schemas. Users and the pipeline get theirs from the same columns and rules."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import pandera.polars as pandera
import polars as pl

from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.table import KEY, Rule, Table


class _CastingSchema(pandera.DataFrameSchema):
    """Casts the columns that a user's frame has. pandera's coercion fails on an absent one, and on dates as text."""

    def validate(self, check_obj: Any, *arguments: Any, **options: Any) -> Any:
        frame = check_obj.lazy().collect()
        for name in self.columns.keys() & set(frame.columns):
            dtype = self.columns[name].dtype.type
            is_dated_text = dtype == pl.Datetime and frame[name].dtype == pl.String
            with suppress(pl.exceptions.PolarsError):  # pandera then reports the column's type
                frame = frame.with_columns(
                    (frame[name].str.to_datetime() if is_dated_text else frame[name]).cast(dtype)
                )
        # pandera finds its backend by the schema's exact class.
        plain = pandera.DataFrameSchema(self.columns, checks=self.checks, name=self.name)
        frame = plain.validate(frame, *arguments, **options)
        return frame.lazy() if isinstance(check_obj, pl.LazyFrame) else frame


@cache
def _columns(table: Table) -> dict[str, pandera.Column]:
    # A blank where one isn't allowed has a rule, with a remedy.
    return {
        column.name: pandera.Column(
            column.dtype, nullable=True, required=column.required, description=column.description
        )
        for column in table.columns
    }


def schema_of(table: Table, checks: Iterable[pandera.Check], *, as_given: bool = False) -> pandera.DataFrameSchema:
    """The table's columns and these checks. A frame `as_given` is first cast to the columns' types."""
    return (_CastingSchema if as_given else pandera.DataFrameSchema)(
        _columns(table), checks=list(checks), name=table.name, description=f"One row for each {table.grain}."
    )


def check_of(rule: Rule, table: Table) -> pandera.Check:
    """A check that fails on the rows that break the rule. An absent column counts as blank."""
    used = set(rule.broken.meta.root_names())

    def kept(data: pandera.PolarsData) -> pl.LazyFrame:
        present = data.lazyframe.collect_schema()
        if rule.code == "demand_mean_missing" and "demand_mean" not in present:
            return data.lazyframe.select(kept=True)  # with no such column, demand is meant to come from elsewhere
        rows = data.lazyframe.with_columns(
            _as_read(name) if name in present else pl.lit(None, dtype).alias(name)
            for name, dtype in table.dtypes.items()
            if name in used or not used
        )
        return rows.with_columns(kept=~rule.broken.fill_null(False)).select("kept")

    return pandera.Check(kept, name=rule.code, error=rule.code)


def _as_read(name: str) -> pl.Expr:
    """The readers take a choice in any case and spacing, so the checks do too."""
    if name not in CHOICES:
        return pl.col(name)
    spellings = {choice.replace("_", ""): choice for choice in CHOICES[name]} | {"": None}
    squashed = pl.col(name).str.to_lowercase().str.replace_all(r"[\s_.\-]", "")
    return squashed.replace_strict(spellings, default=pl.col(name), return_dtype=pl.String).alias(name)


def public_schema(table: Table, *, as_given: bool, skipped: tuple[str, ...] = ()) -> pandera.DataFrameSchema:
    """Every rule that one table can be held to by itself, but for those whose codes are `excused`."""
    joint = [replace(rule, broken=rule.broken.over(*KEY, *{"date"} & set(table.dtypes))) for rule in table.joint_rules]
    rules = [*table.rules, *joint]
    if table.unique:
        rules.append(Rule("duplicate_key", pl.len().over(table.unique) > 1, pl.lit("")))
    checks = [check_of(rule, table) for rule in rules if rule.code not in skipped]
    return schema_of(table, checks, as_given=as_given)

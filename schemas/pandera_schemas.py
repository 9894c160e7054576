"""Builds a table's pandera schemas. Users and the pipeline get theirs from the same columns and rules."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import pandera.polars as pandera
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrorReason, SchemaErrors

from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.table import KEY, Rule, Table


class _CastingSchema(pandera.DataFrameSchema):
    """A schema that casts a frame's columns. pandera's own coercion fails on absent ones, and on dates as text."""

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
    # Every column is nullable, since a rule reports a missing value and gives a remedy.
    return {
        column.name: pandera.Column(
            column.dtype, nullable=True, required=column.required, description=column.description
        )
        for column in table.columns
    }


def failure_cases(frame: pl.DataFrame, table: Table, checks: list[pandera.Check]) -> pl.DataFrame | None:
    """Return pandera's failure cases, or None. Environment variables can't turn these checks off."""
    # pandera copies every column of a schema, so an optional one that the frame lacks is left out.
    columns = {name: column for name, column in _columns(table).items() if column.required or name in frame}
    try:
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            pandera.DataFrameSchema(columns, checks=checks, name=table.name).validate(frame, lazy=True)
    except SchemaErrors as errors:
        if any(error.reason_code != SchemaErrorReason.DATAFRAME_CHECK for error in errors.schema_errors):
            raise TypeError(f"{table.name} does not have its schema's columns and types: {errors}") from None
        cases: pl.DataFrame = errors.failure_cases
        return cases
    return None


def check_of(rule: Rule, table: Table) -> pandera.Check:
    """Return a check that fails on the rows that break the rule. An absent column counts as blank."""
    used = set(rule.broken.meta.root_names())

    def passes(data: pandera.PolarsData) -> pl.LazyFrame:
        present = data.lazyframe.collect_schema()
        if rule.code == "demand_mean_missing" and "demand_mean" not in present:
            return data.lazyframe.select(passes=True)  # with no such column, demand is meant to come from elsewhere
        rows = data.lazyframe.with_columns(
            _normalized_choice(name) if name in present else pl.lit(None, dtype).alias(name)
            for name, dtype in table.dtypes.items()
            if name in used or not used
        )
        return rows.with_columns(passes=~rule.broken.fill_null(False)).select("passes")

    return pandera.Check(passes, name=rule.code, error=rule.code)


def _normalized_choice(name: str) -> pl.Expr:
    """Return the column with its choices in our spelling, since the readers accept any case and spacing."""
    if name not in CHOICES:
        return pl.col(name)
    spellings = {choice.replace("_", ""): choice for choice in CHOICES[name]} | {"": None}
    normalized = pl.col(name).str.to_lowercase().str.replace_all(r"[\s_.\-]", "")
    return normalized.replace_strict(spellings, default=pl.col(name), return_dtype=pl.String).alias(name)


def public_schema(table: Table, *, as_given: bool, skipped: tuple[str, ...] = ()) -> pandera.DataFrameSchema:
    """Return a schema with the table's own rules, but not the codes in `skipped`. `as_given` casts a frame first."""
    joint = [replace(rule, broken=rule.broken.over(*KEY, *{"date"} & set(table.dtypes))) for rule in table.joint_rules]
    rules = [*table.rules, *joint]
    if table.unique:
        rules.append(Rule("duplicate_key", pl.len().over(table.unique) > 1, pl.lit("")))
    checks = [check_of(rule, table) for rule in rules if rule.code not in skipped]
    schema = _CastingSchema if as_given else pandera.DataFrameSchema
    return schema(_columns(table), checks=checks, name=table.name, description=f"One row for each {table.grain}.")

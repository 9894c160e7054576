"""Finds the rules that each row breaks."""

import threading
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from newsvendor.schemas.table import UNREADABLE, WORKING_PREFIX, Rule, Table

INDEX = WORKING_PREFIX + "index"
_PROBLEM = WORKING_PREFIX + "problem_"

# pandera keeps its configuration in globals while it validates.
_PANDERA = threading.Lock()


def problem(code: str) -> str:
    """The name of a working column whose text, where there is any, rejects the row under this code."""
    return _PROBLEM + code


def is_blank(frame: pl.DataFrame, name: str) -> bool:
    return name not in frame or frame[name].null_count() == frame.height


def broken_rules(frame: pl.DataFrame, table: Table, rules: Iterable[Rule] | None = None) -> pl.DataFrame:
    """INDEX, `rules` and `message` of each bad row, in order.

    pandera makes a pass for each check, so one fused pass first narrows the frame to the rows that fail any.
    """
    noted = {"unreadable": UNREADABLE} | {
        name.removeprefix(_PROBLEM): name for name in frame.columns if name.startswith(_PROBLEM)
    }
    every = [Rule(code, pl.col(name).is_not_null(), pl.col(name), (name,)) for code, name in noted.items()]
    every += table.rules if rules is None else rules
    live = [rule for rule in every if not any(is_blank(frame, name) for name in rule.needs)]
    flags = frame.lazy().select(pl.any_horizontal(rule.broken for rule in live)).collect().to_series()
    if not flags.any():
        return pl.DataFrame(schema={INDEX: pl.Int64, "rules": pl.String, "message": pl.String})

    suspects = frame.filter(flags).with_columns(flags.arg_true().cast(pl.Int64).alias(INDEX))
    live = [rule for rule in live if not any(is_blank(suspects, name) for name in rule.needs)]
    if not is_blank(suspects, UNREADABLE):
        live = [_unless_unreadable(rule, table) for rule in live]
    failures = [
        suspects[rows].select(INDEX, rules=pl.lit(live[number].code), message=live[number].message)
        for number, rows in sorted(failed_checks(suspects, table, live).items())
    ]
    by_row = pl.concat(failures).group_by(INDEX, maintain_order=True)
    return by_row.agg(pl.col("rules").str.join(","), pl.col("message").str.join(" ")).sort(INDEX)


def _unless_unreadable(rule: Rule, table: Table) -> Rule:
    """A cell that couldn't be read is null, but it isn't blank. Nor is any cell of a broken line."""
    column = rule.code.removesuffix("_missing")
    if column not in table.dtypes:
        return rule
    names_a_cell = pl.col(UNREADABLE).str.contains(f"^({'|'.join(table.dtypes)}) ")
    unread = pl.col(UNREADABLE).str.contains(rf"(^|\. ){column} ") | ~names_a_cell
    return replace(rule, broken=rule.broken & ~unread.fill_null(False))


def failed_checks(frame: pl.DataFrame, table: Table, rules: list[Rule]) -> dict[int, pl.Series]:
    """For each rule that pandera finds broken: its place in `rules`, and the rows that break it."""
    from pandera.config import ValidationDepth, config_context
    from pandera.errors import SchemaErrors

    used = {name for rule in rules for name in rule.broken.meta.root_names()} | set(table.dtypes)
    try:
        with (
            _PANDERA,
            config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA),
        ):
            table.schema(rules).validate(frame.select(name for name in frame.columns if name in used), lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases
        if cases["index"].has_nulls():
            raise TypeError(f"{table.name} does not have its schema's columns and types: {errors}") from None
        by_check = cases.partition_by("check_number", as_dict=True)
        return {int(number): rows["index"] for (number,), rows in by_check.items()}
    return {}

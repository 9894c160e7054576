"""Validates a frame with its table's pandera schema, and says which rules each row breaks."""

from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from newsvendor.schemas.table import Rule, Table
from newsvendor.schemas.working_columns import PROBLEM_PREFIX, UNREADABLE, WORKING_PREFIX

INDEX = WORKING_PREFIX + "index"
NOTHING_BROKEN = pl.DataFrame(schema={INDEX: pl.Int64, "rules": pl.String, "message": pl.String})


def is_blank(frame: pl.DataFrame, name: str) -> bool:
    """Return whether the column is absent or null throughout."""
    return name not in frame or frame[name].null_count() == frame.height


def broken_rules(frame: pl.DataFrame, table: Table, rules: Iterable[Rule] | None = None) -> pl.DataFrame:
    """Return INDEX, `rules` and `message` for each bad row, in order.

    pandera makes a pass for each check, which is slow with a hundred rules. So one check combines them all, and only
    the rows that fail it go through a check for each rule.
    """
    messages = {"unreadable": UNREADABLE} | {
        name.removeprefix(PROBLEM_PREFIX): name for name in frame.columns if name.startswith(PROBLEM_PREFIX)
    }
    all_rules = [Rule(code, pl.col(name).is_not_null(), pl.col(name), (name,)) for code, name in messages.items()]
    all_rules += table.rules if rules is None else rules
    applicable = [rule for rule in all_rules if not any(is_blank(frame, name) for name in rule.needs)]
    flags = _flag_broken_rows(frame, table, applicable)
    if flags is None:
        return NOTHING_BROKEN

    bad_rows = frame.filter(flags).with_columns(flags.arg_true().cast(pl.Int64).alias(INDEX))
    applicable = [rule for rule in applicable if not any(is_blank(bad_rows, name) for name in rule.needs)]
    if not is_blank(bad_rows, UNREADABLE):
        applicable = [_unless_unreadable(rule, table) for rule in applicable]
    failures = [
        bad_rows[rows].select(INDEX, rules=pl.lit(applicable[number].code), message=applicable[number].message)
        for number, rows in sorted(_failed_checks(bad_rows, table, applicable).items())
    ]
    by_row = pl.concat(failures).group_by(INDEX, maintain_order=True)
    return by_row.agg(pl.col("rules").str.join(","), pl.col("message").str.join(" ")).sort(INDEX)


def _unless_unreadable(rule: Rule, table: Table) -> Rule:
    """Keep a rule against blanks from flagging cells that are null only because they couldn't be read."""
    column = rule.code.removesuffix("_missing")
    if column not in table.dtypes:
        return rule
    names_a_cell = pl.col(UNREADABLE).str.contains(f"^({'|'.join(table.dtypes)}) ")
    unread = pl.col(UNREADABLE).str.contains(rf"(^|\. ){column} ") | ~names_a_cell
    return replace(rule, broken=rule.broken & ~unread.fill_null(False))


def _flag_broken_rows(frame: pl.DataFrame, table: Table, rules: list[Rule]) -> pl.Series | None:
    """Flag the rows that break any rule, or return None if no row does."""
    from pandera.polars import Check

    from newsvendor.schemas.pandera_schemas import failure_cases

    flags = frame.lazy().select(pl.any_horizontal(False, *(rule.broken for rule in rules))).collect().to_series()
    combined = Check(lambda _: not flags.any(), name="every_rule")
    # Each column costs pandera some time, and a blank optional one has nothing to check.
    filled = [column.name for column in table.columns if column.required or not is_blank(frame, column.name)]
    return None if failure_cases(frame[filled], table, [combined]) is None else flags


def _failed_checks(frame: pl.DataFrame, table: Table, rules: list[Rule]) -> dict[int, pl.Series]:
    """Map the index of each rule that pandera finds broken to the rows that break it."""
    from newsvendor.schemas.pandera_schemas import check_of, failure_cases

    used = {name for rule in rules for name in rule.broken.meta.root_names()} | set(table.dtypes)
    checks = [check_of(rule, table) for rule in rules]
    cases = failure_cases(frame.select(name for name in frame.columns if name in used), table, checks)
    by_check = {} if cases is None else cases.partition_by("check_number", as_dict=True)
    return {int(number): rows["index"] for (number,), rows in by_check.items()}

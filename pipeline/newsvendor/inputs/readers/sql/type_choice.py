"""Chooses a type for each use of a column, since a text file's columns have none.

The first choice is the type of the constant beside it, as in `"Qty" > 0`. The next is the type of most of its cells,
and the last is any type that makes the operation valid.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.readers.sql import evaluation
from newsvendor.inputs.readers.sql.column_types import ColumnTypes
from newsvendor.inputs.readers.sql.functions import OF_TEXT
from newsvendor.inputs.readers.sql.terms import (
    DATE,
    FLAG,
    NUMBER,
    TEXT,
    ExpressionError,
    Input,
    MismatchError,
    Role,
    Step,
    Term,
)
from newsvendor.inputs.readers.sql.text_growth import GROWING

Options = list[Step]  # These are the ways to type a term, the likeliest first, with one for each type of result.

_FLEXIBLE = (Role.SUM, Role.CHOICE, Role.CASE)  # The type of their result depends on their operands' types.
_FEW_OPERANDS = 3  # With more, only the likeliest types and those that are all alike are tried.
_SHORT_CONSTANT = 200
_MOST_DAYS = 100_000  # A larger constant beside 20260331 shows that it is meant as a number.
_ONE_LINE = pl.DataFrame({"": [None]})
_DATES_AND_NUMBERS = (
    "it mixes a date with a number. Write a date as '2026-03-31', or take one date from another for a number of days"
)


class TypeChoice:
    def __init__(self, sample: pl.DataFrame, layout: Layout, usual: pl.DataType | None) -> None:
        """`usual` is the type of a column that has nothing beside it to suggest one."""
        self._sample = sample
        self._layout = layout
        self._usual = usual
        self._columns: dict[str, ColumnTypes] = {}
        self._tried: dict[tuple[object, ...], pl.DataType | str] = {}

    def options(self, term: Term, hint: pl.DataType | None = None, in_sum: bool = False) -> Options:
        if term.role is Role.COLUMN:
            return self._of_column(term, hint, in_sum)
        if term.role is Role.INTERVAL:
            return [Step(term, pl.Duration("us"), constant=term.sql)]
        if term.role is Role.CONSTANT:
            try:
                return [Step(term, _constant_type(term.sql), constant=term.sql)]
            except evaluation.FAILURES as error:
                raise ExpressionError(f"can't read {term.sql[:60]}: {evaluation.cause_of(error)}.") from None
        in_sum = (in_sum and term.role in _FLEXIBLE) or (term.role is Role.SUM and not _has_large_constant(term))
        inner = {each: self.options(each, None, in_sum) for each in term.operands if each.role is not Role.COLUMN}
        beside = term.operands[-2:] if term.role is Role.CASE else term.operands
        hint = _hint(term, [inner[each][0] for each in beside if each in inner])
        hints: dict[Term, pl.DataType | None] = dict.fromkeys(beside, hint)
        if term.name in OF_TEXT:
            hints = {each: TEXT if hint == TEXT or each is beside[0] else None for each in beside}
        elif term.name in ("CONCAT", "CONCAT_WS") and hint != TEXT:
            hints = dict.fromkeys(beside, TEXT if any(each[0].dtype == TEXT for each in inner.values()) else None)
        elif term.name == "DATE" and len(beside) == 1 and not inner and self._column(beside[0]).holds_dates:
            hints = {beside[0]: DATE}
        operands = [inner.get(each) or self._of_column(each, hints.get(each), in_sum) for each in term.operands]
        if term.role is Role.SUM:
            operands = self._for_sum(term, *operands)
        return self._of_operation(term, operands)

    def _column(self, term: Term) -> ColumnTypes:
        if term.sql not in self._columns:
            self._columns[term.sql] = ColumnTypes(term.sql, self._sample, self._layout)
        return self._columns[term.sql]

    def _of_column(self, term: Term, hint: pl.DataType | None, in_sum: bool) -> Options:
        column = self._column(term)
        types = column.likeliest(hint or self._usual)
        if in_sum and (column.holds_dates or column.holds_compact_dates):
            types = [DATE, *[NUMBER] * column.holds_compact_dates]
        return [Step(term, each, input=Input(f"{column.position} {each}", column.position, each)) for each in types]

    def _for_sum(self, term: Term, left: Options, right: Options) -> list[Options]:
        """Prefer a date to a number of days after a date and a minus, if the cells could be a spreadsheet's dates."""
        if term.name == "-" and left[0].kind == DATE:
            right = sorted(right, key=lambda each: not (each.kind == DATE and self._has_dates(each)))
        return [left, right]

    def _has_dates(self, step: Step) -> bool:
        if step.input:
            return self._column(step.term).may_hold_dates
        return all(self._has_dates(each) for each in step.operands if each.kind == DATE)

    def _of_operation(self, term: Term, operands: list[Options]) -> Options:
        found: dict[pl.DataType, Step] = {}
        causes = []
        for chosen in _case_choices(operands) if term.role is Role.CASE else _choices(operands):
            try:
                step = self._step(term, chosen)
            except MismatchError as error:
                causes.append(str(error))
                continue
            found.setdefault(step.kind, step)
            if term.role not in _FLEXIBLE:
                break
        if not found:
            raise ExpressionError(f"can't be worked out at {term.name}: {causes[0]}.")
        return list(found.values())

    def _step(self, term: Term, operands: tuple[Step, ...]) -> Step:
        step = Step(term, pl.Null(), operands)
        _check_dates(step)
        trial = _case_trial(step) if term.role is Role.CASE else step
        # Text constants of any spelling give a comparison the same type, so a long CASE needs few trials.
        is_plain = term.role is Role.EQUALITY
        key = (
            trial.term.sql,
            *((each.dtype, bool(each.constant) if is_plain else each.constant) for each in trial.operands),
        )
        if key not in self._tried:
            blanks = {
                str(index): pl.Series([None], dtype=each.dtype)
                for index, each in enumerate(trial.operands)
                if not each.constant
            }
            try:
                self._tried[key] = evaluation.apply(trial, _ONE_LINE, blanks).dtype
            except evaluation.FAILURES as error:
                self._tried[key] = evaluation.cause_of(error)
        if isinstance(dtype := self._tried[key], str):
            raise MismatchError(dtype)
        return replace(step, dtype=dtype, constant=_as_constant(step))


def _constant_type(sql: str) -> pl.DataType:
    if sql.startswith("'"):
        return TEXT
    return pl.Int32() if len(sql) < 10 and sql.isdecimal() else evaluation.constant_value(sql).dtype


def _has_large_constant(term: Term) -> bool:
    return any(
        each.role is Role.CONSTANT and each.sql.isdecimal() and float(each.sql) > _MOST_DAYS for each in term.operands
    )


def _is_fixed(step: Step) -> bool:
    return bool(step.constant) or (not step.input and all(map(_is_fixed, step.operands)))


def _hint(term: Term, others: Sequence[Step]) -> pl.DataType | None:
    """Return the type that an operation and its constants suggest for the columns among its operands."""
    if term.role in (Role.NULL_TEST, Role.FLAG_TEST):
        return TEXT if term.role is Role.NULL_TEST else FLAG
    for each in reversed(others):
        if each.dtype != pl.Null and _is_fixed(each):
            dtype = pl.Series(dtype=each.dtype.inner).dtype if isinstance(each.dtype, pl.List) else each.dtype
            return NUMBER if dtype.is_numeric() else DATE if dtype.is_temporal() else dtype
    # An operand of these is an amount or a date, even if many of its cells can't be read as one.
    return NUMBER if term.role in (Role.SUM, Role.PRODUCT, Role.ORDER) and term.name != "BETWEEN" else None


def _choices(operands: Sequence[Options]) -> Iterator[tuple[Step, ...]]:
    """Yield ways to pick an option for each operand, starting with those that depart least from the likeliest."""
    if sum(len(each) > 1 for each in operands) <= _FEW_OPERANDS:
        ranks = set(itertools.product(*(range(len(each)) for each in operands)))
    else:
        alike = (
            tuple(next((rank for rank, option in enumerate(each) if option.kind == kind), 0) for each in operands)
            for kind in (None, NUMBER, DATE, FLAG, TEXT)
        )
        ranks = set(alike)
    for picked in sorted(ranks, key=lambda each: (sum(map(bool, each)), [not rank for rank in each], each)):
        yield tuple(each[rank] for each, rank in zip(operands, picked, strict=True))


def _case_choices(operands: Sequence[Options]) -> Iterator[tuple[Step, ...]]:
    """Yield the choices of a CASE, whose conditions can only be flags."""
    narrowed = list(operands)
    for index in range(0, len(operands) - 1, 2):
        narrowed[index] = [each for each in operands[index] if each.dtype in (FLAG, pl.Null)][:1]
        if not narrowed[index]:
            raise ExpressionError("can't be worked out: a condition must be true or false, as a comparison is.")
    return _choices(narrowed)


def _values_of(step: Step) -> tuple[Step, ...]:
    return (*step.operands[1::2], step.operands[-1]) if step.term.role is Role.CASE else step.operands


def _case_trial(step: Step) -> Step:
    """Return a short CASE that has the same type as this one."""
    values = tuple({(each.dtype, bool(each.constant)): each for each in _values_of(step)}.values())
    holds = Step(Term(Role.COLUMN, ""), FLAG)
    sql = f"CASE {'WHEN {} THEN {} ' * len(values)}END"
    return Step(Term(Role.OTHER, sql), pl.Null(), tuple(each for value in values for each in (holds, value)))


def _check_dates(step: Step) -> None:
    """Refuse what polars would work out from a date's count of microseconds."""
    kinds = {each.kind for each in _values_of(step)}
    role = step.term.role
    if DATE not in kinds or evaluation.is_date_sum(step):
        return
    if role is Role.SUM and any(each.term.role is Role.INTERVAL for each in step.operands):
        return
    if role in (Role.SUM, Role.PRODUCT):
        raise MismatchError("a date can only have days added, or days or another date taken from it")
    if role in (Role.ORDER, Role.EQUALITY, Role.CHOICE, Role.CASE) and kinds & {NUMBER, FLAG}:
        raise MismatchError(_DATES_AND_NUMBERS)


def _as_constant(step: Step) -> str | None:
    """Return the SQL of a small operation on plain constants, since some functions take only a constant."""
    if step.term.role is Role.CASE or step.term.name in GROWING or any(each.kind == DATE for each in step.operands):
        return None
    if not all(each.constant and not any(inner.operands for inner in each.operands) for each in step.operands):
        return None
    sql = f"({evaluation.sql_of(step)})"
    return sql if len(sql) <= _SHORT_CONSTANT else None

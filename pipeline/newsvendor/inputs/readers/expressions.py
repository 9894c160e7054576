"""Prepares a SQL expression of `[filter]` or `[derive]`, which sees a file's own columns and nothing else."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import polars as pl

from newsvendor.common.wording import listed
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import ParsedColumn, parse_cells
from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.readers.sql import evaluation
from newsvendor.inputs.readers.sql.terms import FLAG, TEXT, ExpressionError, Input, Step, Term
from newsvendor.inputs.readers.sql.type_choice import TypeChoice

_EXTRA_FRAMES = 4_000  # The parser takes some 25 frames for each level of brackets.
_DEEP_STACK = threading.RLock()


@dataclass(frozen=True)
class Expression:
    setting: str  # for messages, such as "[derive.skus] unit_cost"
    step: Step
    inputs: tuple[Input, ...]
    texts: frozenset[str]  # its text constants

    def read(self, batch: pl.DataFrame, layout: Layout, label: str) -> tuple[pl.DataFrame, pl.Series]:
        """Parse the expression's input columns. Return them, and a message for each row with an unreadable cell."""
        parsed = {each.name: _parsed(batch, each.position, each.dtype, layout, label) for each in self.inputs}
        problems = (column.problems for column in parsed.values() if column.problems is not None)
        none = pl.repeat(None, batch.height, dtype=pl.String, eager=True)
        inputs = pl.DataFrame({"": none} | {name: column.values for name, column in parsed.items()})
        return inputs.with_columns(pl.col(pl.String).str.strip_chars().replace(["NULL", "\\N"], None)), pl.select(
            pl.coalesce(*problems, none)
        )[:, 0]

    def evaluate(self, inputs: pl.DataFrame) -> pl.Series:
        try:
            return evaluation.evaluate(self.step, inputs)
        except ExpressionError as error:
            raise InputError(f"{self.setting} {error}") from None
        except evaluation.FAILURES as error:
            cause = evaluation.cause_of(error)
            raise InputError(f"{self.setting} failed on a line: {cause}. Correct the expression.") from None


def _parsed(batch: pl.DataFrame, position: int, dtype: pl.DataType, layout: Layout, label: str) -> ParsedColumn:
    return parse_cells(batch, position, dtype, layout, f"{label} (column '{layout.headers[position]}')", is_share=True)


def prepare(
    setting: str, sql: str, wanted: pl.DataType, sample: pl.DataFrame, layout: Layout, today: date
) -> Expression:
    """Parse the SQL of a setting, and choose a type for each column that it uses.

    `wanted` is the type that the result should have, and `sample` holds the file's first rows.
    """
    # The parser is slow to import, and most runs have no expression.
    from newsvendor.inputs.readers.sql.parsing import parse

    try:
        with _deep_stack():
            term, texts = parse(sql, today)
            options = TypeChoice(sample, layout, TEXT if wanted == TEXT or _joins_text(term) else None).options(term)
            if setting.startswith("[filter]") and not (options := [each for each in options if each.dtype == FLAG]):
                raise ExpressionError("can't be worked out: it must be true or false, as a comparison is.")
            return Expression(setting, options[0], tuple(dict.fromkeys(_inputs(options[0]))), texts)
    except ExpressionError as error:
        headers = listed(list(layout.headers), 40)
        raise InputError(f"{setting} {error} The headers of {layout.table} are {headers}.") from None


@contextmanager
def _deep_stack() -> Iterator[None]:
    with _DEEP_STACK:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _EXTRA_FRAMES)
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)


def _joins_text(term: Term) -> bool:
    return term.name == "||" or any(map(_joins_text, term.operands))


def _inputs(step: Step) -> list[Input]:
    return [step.input] if step.input else [each for operand in step.operands for each in _inputs(operand)]

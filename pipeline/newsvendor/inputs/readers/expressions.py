"""Prepares a SQL expression of `[filter]` or `[derive]`, which sees a file's own columns and nothing else.

A text file's columns have no types, so each use of a column is read as a number, a date, a flag or text. The first
choice is the type of the constant beside it, as in `"Qty" > 0`. The next is the type of most of its cells, and the last
is any type that makes the expression valid.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import polars as pl

from newsvendor.common.wording import listed, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import ParsedColumn, blank_cells, parse_cells
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.names import header_position

NUMBER = pl.Float64()
DATE = pl.Datetime("us")
FLAG = pl.Boolean()
TEXT = pl.String()
_QUOTED = re.compile(r"""(\b(?:date|timestamp)\s+)?'((?:[^']|'')*)'|"((?:[^"]|"")*)"|\bcurrent_date\b""", re.I)
_AGGREGATE = re.compile(
    r"\b(over|sum|total|avg|min|max|count|median|first|last|corr|(std|var|covar|quantile|approx)\w*|\w+agg)\s*\(", re.I
)
# An input beside one of these operators is an amount or a date, even if many of its cells can't be read as one.
_OPERATOR = r"(?:[-+*/]|<(?!>)=?|(?<!<)>=?)"
_MEASURED = re.compile(rf'"(input \d+)"(?=\s*{_OPERATOR})|{_OPERATOR}\s*"(input \d+)"')
_ORDERED_AS_TEXT = re.compile(r"(?i)(?:[<>]=|<|(?<!<)>|\bbetween)\s*('(?:-?\d+(?:[.,]\d+)?|\d+[-/.]\d+[-/.]\d+)')")
_MOST_TRIALS = 2_000


class Input(NamedTuple):
    name: str  # The name by which the rewritten expression refers to the column.
    position: int
    dtype: pl.DataType


@dataclass(frozen=True)
class Expression:
    setting: str  # for messages, such as "[derive.skus] unit_cost"
    expression: pl.Expr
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
            values = inputs.with_columns(result=self.expression)["result"]
        except pl.exceptions.PolarsError as error:
            raise InputError(f"{self.setting} failed on a line: {_cause(error)}. Correct the expression.") from None
        return values.dt.total_seconds() / 86_400 if values.dtype == pl.Duration else values


def _parsed(batch: pl.DataFrame, position: int, dtype: pl.DataType, layout: Layout, label: str) -> ParsedColumn:
    return parse_cells(batch, position, dtype, layout, f"{label} (column '{layout.headers[position]}')", is_share=True)


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0][:200].rstrip(". ")


def prepare(
    setting: str, sql: str, wanted: pl.DataType, sample: pl.DataFrame, layout: Layout, today: date
) -> Expression:
    """Compile the SQL of a setting, and choose a type for each column that it uses.

    `wanted` is the type that the result should have, and `sample` holds the file's first rows.
    """
    headers = layout.headers
    texts = set()
    quoted: dict[str, str] = {}

    def refusal(cause: str) -> InputError:
        return InputError(f"{setting} {cause} The headers of {layout.table} are {listed(list(headers), 40)}.")

    def rewritten(token: re.Match[str]) -> str:
        kind, text, header = token.groups()
        if header is not None:
            quoted[name := f"input {len(quoted)}"] = header.replace('""', '"')
            return f'"{name}"'
        if text is None or (not kind and re.fullmatch(r"\d{4}-\d\d-\d\d", text)):
            return f"DATE '{text or today}'"
        texts.add(text.replace("''", "'"))
        return token[0]

    plain = _QUOTED.sub(rewritten, sql)
    # Polars would open a file or an address that a subquery names while it parses.
    if re.search(r"(?i)read_\w+\W*\(", plain) or re.search(r"(?i)\bselect\b", _QUOTED.sub("", plain)):
        raise refusal("has a subquery. An expression sees only the line that it is applied to.")
    if constant := _ORDERED_AS_TEXT.search(plain):
        raise refusal(
            f"compares with {constant[1]} as text, letter by letter. Write a number without quotes, and a date as "
            "'2026-03-31'."
        )
    try:
        expression = pl.sql_expr(f"({plain}\n)")
    except pl.exceptions.PolarsError:
        raise refusal(
            f"is not a SQL expression that polars can read: {sql[:200]}. Put headers in double quotes, and text in "
            "single quotes."
        ) from None
    if expression.meta.has_multiple_outputs() or _AGGREGATE.search(_QUOTED.sub("", plain)):
        raise refusal("combines several lines. An expression sees only the line that it is applied to.")

    positions = {}
    for name in dict.fromkeys(expression.meta.root_names()):
        header = quoted.get(name, name)
        if (position := header_position(header, headers)) is None:
            raise refusal(f"names '{header}', which is no header.{suggestion(header, headers)}")
        positions[name] = position
    hints = dict(_hints(expression))
    usual = TEXT if wanted == TEXT or "||" in plain else None
    hints = {left or right: NUMBER for left, right in _MEASURED.findall(plain)} | hints
    hints |= dict.fromkeys(re.findall(r'(?i)"(input \d+)"\s+is\s+(?:not\s+)?null', plain), TEXT)
    choices = [_types(sample, position, layout, hints.get(name, usual)) for name, position in positions.items()]
    cause = "it must be true or false, as a comparison is"
    for types in itertools.islice(_combinations(choices), _MOST_TRIALS):
        inputs = tuple(map(Input, positions, positions.values(), types))
        trial = pl.DataFrame(schema={"": TEXT} | {each.name: each.dtype for each in inputs}).clear(1)
        try:
            if trial.with_columns(result=expression)["result"].dtype == FLAG or not setting.startswith("[filter]"):
                return Expression(setting, expression, inputs, frozenset(texts))
        except pl.exceptions.PolarsError as error:
            cause = _cause(error) if types == [each[0] for each in choices] else cause
    raise refusal(f"can't be worked out: {cause}.")


def _hints(expression: pl.Expr) -> Iterator[tuple[str, pl.DataType]]:
    """Yield each column that stands beside a constant, with that constant's type."""
    operands = expression.meta.pop()
    constants = [each for each in operands if not each.meta.root_names()]
    for operand in operands:
        if not operand.meta.is_column():
            yield from _hints(operand)
            continue
        for constant in constants:
            with suppress(pl.exceptions.PolarsError):
                dtype = pl.select(constant).dtypes[0]
                while isinstance(dtype, pl.List):
                    dtype = pl.Series(dtype=dtype.inner).dtype
                if dtype != pl.Null:
                    hint = NUMBER if dtype.is_numeric() else DATE if dtype.is_temporal() else dtype
                    yield operand.meta.output_name(), hint


def _readable_share(sample: pl.DataFrame, position: int, dtype: pl.DataType, layout: Layout) -> float:
    """Return the share of a column's filled cells that read as this type, under either convention."""
    layouts = layout, replace(layout, decimal=",", date_order="month_first")
    read = max(_parsed(sample, position, dtype, each, "").values.count() for each in layouts)
    filled = int((~blank_cells(sample[raw_name(position)])).sum())
    return min(read / filled, 1) if filled else 1.0


def _types(sample: pl.DataFrame, position: int, layout: Layout, hint: pl.DataType | None) -> list[pl.DataType]:
    """Return the types that a column may be read as, the likeliest first."""
    shares: dict[pl.DataType, float]
    shares = {dtype: _readable_share(sample, position, dtype, layout) for dtype in (NUMBER, DATE, FLAG)}
    shares[TEXT] = 2 if hint == TEXT else 0.5 if hint is None else -1
    return sorted(shares, key=lambda dtype: (dtype != hint or shares[dtype] < 1, -shares[dtype], dtype != hint))


def _combinations(choices: Sequence[Sequence[pl.DataType]]) -> Iterator[list[pl.DataType]]:
    """Yield every way to pick a type for each input, starting with those that depart least from the likeliest."""
    for count in range(len(choices) + 1):
        for departing in itertools.combinations(range(len(choices)), count):
            options = (each[1:] if index in departing else each[:1] for index, each in enumerate(choices))
            yield from map(list, itertools.product(*options))

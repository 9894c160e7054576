"""Bounds the text that an operation can build, before it builds any."""

import re
from collections.abc import Sequence

import polars as pl

from newsvendor.common.size_limits import MAX_ADDED_TEXT, MAX_EXPRESSION_BYTES
from newsvendor.inputs.readers.sql.terms import ExpressionError

_COUNTED = ("LPAD", "RPAD", "REPEAT")
_JOINING = ("||", "CONCAT", "CONCAT_WS", "FORMAT", "PRINTF")
_MULTIPLYING = ("REPLACE", "REGEXP_REPLACE", "ARRAY_TO_STRING", "STRFTIME", "TO_CHAR")
GROWING = (*_COUNTED, *_JOINING, *_MULTIPLYING)
_FIELDS = {"PRINTF": r"%[^a-zA-Z%]*", "FORMAT": r"\{[^}]*|%[^a-zA-Z%]*"}
_WRITTEN_OUT = 40  # A number or a date is about this long at most.


def longest(values: pl.Series) -> int:
    """Return the length of the longest value as text."""
    if values.dtype == pl.List:
        sizes = values.list.eval(pl.element().cast(pl.String).str.len_chars() + 1).list.sum()
    elif values.dtype == pl.String:
        sizes = values.str.len_chars()
    else:
        return _WRITTEN_OUT
    return int(sizes.to_frame().max().item() or 0)


def too_long(name: str) -> ExpressionError:
    return ExpressionError(
        f"builds too long a text with {name}: the limit is {MAX_ADDED_TEXT:,} characters more than twice the cells "
        "that it reads. Make the text shorter."
    )


def lines_at_once(name: str, operands: Sequence[pl.Series]) -> int:
    """Return how many lines a growing function may take at once. Refuse it if even one line could be too large."""
    first, *others = sizes = [longest(each) for each in operands]
    if name in _COUNTED and others:
        count = _checked_count(name, operands[1].cast(pl.Float64, strict=False).abs().to_frame().max().item())
        most = first * count if name == "REPEAT" else count
    elif name in _JOINING:
        most = sum(sizes) + len(others) * first * (name == "CONCAT_WS")
        for form in operands[0].cast(pl.String).drop_nulls().unique() if name in _FIELDS else ():
            for field in re.findall(_FIELDS[name], form):
                widths = [float(each) for each in re.findall(r"\d+", field)] + [float("inf")] * ("*" in field)
                most += _checked_count(name, max(widths, default=0)) + max(sizes)
    else:
        most = (first + 1) * (sum(others) + _WRITTEN_OUT)
    if most > MAX_EXPRESSION_BYTES:
        raise too_long(name)
    return max(MAX_EXPRESSION_BYTES // 4 // max(most, 1), 1)


def _checked_count(name: str, count: float | None) -> int:
    if not (count or 0) <= MAX_ADDED_TEXT:
        raise ExpressionError(
            f"gives {name} a length or count of {count:,.0f}, and the limit is {MAX_ADDED_TEXT:,}. Use a smaller one."
        )
    return int(count or 0)

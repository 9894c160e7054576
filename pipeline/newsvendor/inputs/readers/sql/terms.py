"""The parts of an expression, as it is parsed and once its types are chosen."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import polars as pl

NUMBER = pl.Float64()
DATE = pl.Datetime("us")
FLAG = pl.Boolean()
TEXT = pl.String()


class ExpressionError(Exception):
    """An expression is refused. The message continues a sentence that starts with the name of its setting."""


class MismatchError(Exception):
    """An operation can't take operands of these types."""


class Role(Enum):
    COLUMN = auto()
    CONSTANT = auto()
    INTERVAL = auto()
    SUM = auto()  # an addition or a subtraction
    PRODUCT = auto()  # a multiplication, a division or a change of sign
    ORDER = auto()  # a comparison of size
    EQUALITY = auto()
    NULL_TEST = auto()
    FLAG_TEST = auto()
    CHOICE = auto()  # a function that gives one of its operands, such as COALESCE
    CASE = auto()  # Its operands are each condition and its value in turn, and then the value otherwise.
    OTHER = auto()


@dataclass(frozen=True, eq=False)
class Term:
    role: Role
    sql: str  # This is a header, a constant, or polars' SQL with {} for each operand.
    operands: tuple[Term, ...] = ()
    name: str = ""  # The function or operator.


class Input(NamedTuple):
    name: str  # The column's name in the frame that the expression is applied to.
    position: int
    dtype: pl.DataType


@dataclass(frozen=True, eq=False)
class Step:
    """A term whose types are chosen."""

    term: Term
    dtype: pl.DataType
    operands: tuple[Step, ...] = ()
    input: Input | None = None
    constant: str | None = None  # This is its SQL, if it is small and the same on every line.

    @property
    def kind(self) -> pl.DataType:
        """Return the type that a column beside it should be read as."""
        if self.dtype.is_numeric() or self.dtype == pl.Duration:
            return NUMBER
        return DATE if self.dtype in (pl.Date, pl.Datetime) else self.dtype

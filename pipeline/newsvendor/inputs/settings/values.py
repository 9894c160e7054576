"""Reads the words and values of settings, in any case or spacing."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from datetime import date, datetime
from typing import Annotated

import polars as pl
from pydantic import BaseModel, BeforeValidator, ConfigDict

from newsvendor.common.wording import snake_case, suggestion
from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.table import Table

Value = bool | int | float | str | date


def known_word(given: object, known: Iterable[str]) -> object:
    """Return the known word that `given` matches, ignoring case and spacing, or else `given` unchanged."""
    if not isinstance(given, str):
        return given
    return {word.replace("_", ""): word for word in known}.get(snake_case(given).replace("_", ""), given)


def any_case(*words: str, **other_words: str) -> BeforeValidator:
    def known(given: object) -> object:
        word = known_word(given, (*words, *other_words))
        return other_words.get(word, word) if isinstance(word, str) else word

    return BeforeValidator(known)


def with_known_keys(given: object, known: Collection[str]) -> object:
    if not isinstance(given, dict):
        return given
    entries = {snake_case(str(key)) if snake_case(str(key)) in known else key: value for key, value in given.items()}
    if len(entries) < len(given):
        raise ValueError("one name is given twice, in different spellings. Keep one")
    return entries


Headers = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


def checked_value(table: Table, column: str, value: Value) -> Value:
    dtype = table.dtypes[column]
    if dtype == pl.Float64:
        if isinstance(value, bool | str | date):
            raise ValueError(f"{column} takes a number without quotes, not {value!r}")
        return float(value)
    if dtype == pl.Boolean:
        if not isinstance(value, bool):
            raise ValueError(f"{column} takes true or false, not {value!r}")
        return value
    if column in ("last_sale_date", "demand_from", "demand_until"):
        try:
            return datetime.fromisoformat(str(value))
        except ValueError:
            raise ValueError(f"{column} takes a date such as 2027-03-31, not {value!r}") from None
    if dtype != pl.String:
        raise ValueError(f"{column} can't be set here. Put it in the table")
    if not isinstance(value, str):
        raise ValueError(f"{column} takes text in quotes, not {value!r}")
    choice = str(known_word(value, CHOICES.get(column, ())))
    if column in CHOICES and choice not in CHOICES[column]:
        raise ValueError(f"{column} can't be '{value}'. Use one of {', '.join(CHOICES[column])}")
    return choice


def require_column(name: str, known: list[str]) -> None:
    if name not in known:
        raise ValueError(f"'{name}' is not a column that can be used here.{suggestion(name, known)}")

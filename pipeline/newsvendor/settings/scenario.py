"""One `[[scenarios]]` entry of `newsvendor.toml`."""

from __future__ import annotations

import math
from typing import Annotated, Self

import polars as pl
from pydantic import Field, field_validator, model_validator

from newsvendor.schemas.analysis_tables import SWEEPABLE
from newsvendor.schemas.inputs import SKUS
from newsvendor.settings.values import (
    Section,
    Value,
    checked_value,
    require_column,
    with_known_keys,
)


class Scenario(Section):
    name: str = Field(min_length=1)
    where: dict[str, Value | list[Value]] = {}
    set: dict[str, Value] = {}
    scale: dict[str, float] = {}
    add: dict[str, float] = {}
    sweep: dict[str, Annotated[list[Value], Field(min_length=1)]] = {}

    @field_validator("set", "scale", "add", "sweep", mode="before")
    @classmethod
    def _columns_in_any_case(cls, given: object) -> object:
        return with_known_keys(given, SWEEPABLE)

    @model_validator(mode="after")
    def _changes_known_columns(self) -> Self:
        if not (self.set or self.scale or self.add or self.sweep):
            raise ValueError(f"scenario '{self.name}' changes nothing. Give it set, scale, add or sweep")
        for name in (*self.scale, *self.add):
            require_column(name, [name for name in SWEEPABLE if SKUS.dtypes[name] == pl.Float64])
        for name in (*self.set, *self.sweep):
            require_column(name, list(SWEEPABLE))
        for name, value in self.set.items():
            self.set[name] = checked_value(SKUS, name, value)
        for name, values in self.sweep.items():
            if name in self.set:
                raise ValueError(f"scenario '{self.name}' both sets and sweeps {name}. Keep one")
            self.sweep[name] = list(dict.fromkeys(checked_value(SKUS, name, value) for value in values))
        return self

    @property
    def steps(self) -> int:
        """Return the number of combinations that the sweeps make."""
        return math.prod(len(values) for values in self.sweep.values())

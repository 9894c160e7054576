"""One `[[scenarios]]` entry of `newsvendor.toml`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
import polars as pl
from pydantic import Field, field_validator, model_validator

from newsvendor.common.size_limits import MAX_SCENARIOS
from newsvendor.inputs.settings.values import (
    Section,
    Value,
    checked_value,
    require_column,
    with_known_keys,
)
from newsvendor.schemas.analysis_tables import SWEEPABLE
from newsvendor.schemas.inputs import SKUS


class Step(NamedTuple):
    """One combination of a scenario's swept values and multipliers, each by column."""

    values: dict[str, Value]
    multipliers: dict[str, float]

    @property
    def label(self) -> str:
        """Return the step as a scenario's name shows it, such as `price=40, demand_mean×0.7`."""
        signed = (("=", self.values), ("×", self.multipliers))
        return ", ".join(
            f"{name}{sign}{str(each).removesuffix('.0')}" for sign, swept in signed for name, each in swept.items()
        )


def steps_of(sweep: Mapping[str, Sequence[Value]], sweep_scale: Mapping[str, Sequence[float]]) -> Iterator[Step]:
    """Yield every combination. A scenario that sweeps nothing has one, with an empty label."""
    for values, factors in itertools.product(
        itertools.product(*sweep.values()), itertools.product(*sweep_scale.values())
    ):
        yield Step(dict(zip(sweep, values, strict=True)), dict(zip(sweep_scale, factors, strict=True)))


def _plain(given: object) -> object:
    """Convert a value to plain Python: arrays, series, ranges and tuples to lists, and NumPy scalars to built-ins."""
    if isinstance(given, np.floating):
        # This drops the rounding error of `linspace` or of 32 bits, which would show in the scenario's name.
        return float(f"{float(str(given)):.12g}")
    if isinstance(given, np.generic):
        return given.item()
    if isinstance(given, range) and given[MAX_SCENARIOS:]:
        raise ValueError(f"{given} is past the limit of {MAX_SCENARIOS:,} values. Shorten it")
    if hasattr(given, "__array__"):
        array = np.asarray(given)
        return [_plain(each) for each in array] if array.ndim else _plain(array[()])
    return [_plain(each) for each in given] if isinstance(given, list | tuple | range) else given


class Scenario(Section):
    name: str = Field(min_length=1)
    where: dict[str, Value | list[Value]] = {}
    set: dict[str, Value] = {}
    scale: dict[str, float] = {}
    add: dict[str, float] = {}
    sweep: dict[str, Annotated[list[Value], Field(min_length=1)]] = {}
    sweep_scale: dict[str, Annotated[list[float], Field(min_length=1)]] = {}
    keep_orders: bool = False

    @field_validator("where", "set", "scale", "add", "sweep", "sweep_scale", mode="before")
    @classmethod
    def _plain_values(cls, given: object) -> object:
        return {name: _plain(each) for name, each in given.items()} if isinstance(given, dict) else given

    @field_validator("set", "scale", "add", "sweep", "sweep_scale", mode="before")
    @classmethod
    def _columns_in_any_case(cls, given: object) -> object:
        return with_known_keys(given, SWEEPABLE)

    @model_validator(mode="after")
    def _changes_known_columns(self) -> Self:
        if not self.changed_columns:
            raise ValueError(f"scenario '{self.name}' changes nothing. Give it set, scale, add, sweep or sweep_scale")
        if self.keep_orders and "purchase_window" in self.changed_columns:
            raise ValueError(
                f"scenario '{self.name}' keeps the time of purchase, so it can't change purchase_window. "
                "Remove that change, or keep_orders"
            )
        for name in (*self.scale, *self.add, *self.sweep_scale):
            require_column(name, [name for name in SWEEPABLE if SKUS.dtypes[name] == pl.Float64])
        for name in (*self.set, *self.sweep):
            require_column(name, list(SWEEPABLE))
        for name, value in self.set.items():
            self.set[name] = checked_value(SKUS, name, value)
        for name, values in self.sweep.items():
            if name in self.set:
                raise ValueError(f"scenario '{self.name}' both sets and sweeps {name}. Keep one")
            self.sweep[name] = list(dict.fromkeys(checked_value(SKUS, name, value) for value in values))
        for name, factors in self.sweep_scale.items():
            if name in self.sweep:
                raise ValueError(f"scenario '{self.name}' has {name} in both sweep and sweep_scale. Keep one")
            self.sweep_scale[name] = list(dict.fromkeys(factors))
        return self

    @property
    def changed_columns(self) -> frozenset[str]:
        return frozenset({*self.set, *self.scale, *self.add, *self.sweep, *self.sweep_scale})

    @property
    def steps(self) -> int:
        """Return the number of combinations that the sweeps make."""
        return math.prod(map(len, self.sweep.values())) * math.prod(map(len, self.sweep_scale.values()))

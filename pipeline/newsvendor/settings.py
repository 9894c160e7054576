"""Defines and validates what `newsvendor.toml` may hold."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Collection, Iterable
from datetime import date, datetime
from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

import polars as pl
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from newsvendor import clock
from newsvendor.demand.registry import REFERENCE_FAMILIES
from newsvendor.schemas.input_columns import CHOICES
from newsvendor.schemas.inputs import INPUT_TABLES, SKUS
from newsvendor.schemas.outputs import SWEEPABLE
from newsvendor.schemas.table import Table
from newsvendor.size_limits import MAX_DRIVERS, MAX_ORDER_ERRORS, MAX_SCENARIOS
from newsvendor.wording import snake_case, suggestion

Value = bool | int | float | str | date


def _known_word(given: object, known: Iterable[str]) -> object:
    """Return the known word that this is in another case or spacing. Anything else is returned as it was typed."""
    if not isinstance(given, str):
        return given
    return {word.replace("_", ""): word for word in known}.get(snake_case(given).replace("_", ""), given)


def _any_case(*words: str, **other_words: str) -> BeforeValidator:
    def known(given: object) -> object:
        word = _known_word(given, (*words, *other_words))
        return other_words.get(word, word) if isinstance(word, str) else word

    return BeforeValidator(known)


def _with_known_keys(given: object, known: Collection[str]) -> object:
    if not isinstance(given, dict):
        return given
    entries = {snake_case(str(key)) if snake_case(str(key)) in known else key: value for key, value in given.items()}
    if len(entries) < len(given):
        raise ValueError("one name is given twice, in different spellings. Keep one")
    return entries


Headers = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class RunSettings(Section):
    max_rejected: float = Field(default=0.05, ge=0, le=1)
    keep_runs: int = Field(default=30, ge=1)
    partition_rows: int | None = Field(default=None, ge=1)
    workers: int | None = Field(default=None, ge=1)
    start: date | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _parse_date(cls, given: object) -> object:
        try:
            moment = datetime.fromisoformat(given.strip()) if isinstance(given, str) else given
        except ValueError:
            raise ValueError(f"'{given}' is not a date. Give one such as 2026-03-02") from None
        return moment.date() if isinstance(moment, datetime) else moment


class CheckSettings(Section):
    """The checks before publishing. A factor is how far a figure may lie outside its range over the last `runs`."""

    block: bool = False
    runs: int = Field(default=7, ge=1)
    skus_factor: float = Field(default=1.5, ge=1)
    prices_factor: float = Field(default=2, ge=1)
    totals_factor: float = Field(default=4, ge=1)
    stopped_share: float = Field(default=0.25, ge=0, le=1)
    history_age_days: int | None = Field(default=None, ge=0)


class InputSettings(Section):
    """The conventions of text files, for when a file leaves them ambiguous."""

    decimal: Literal[".", ","] | None = None
    date_order: Annotated[Literal["day_first", "month_first"] | None, _any_case("day_first", "month_first")] = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    unused: Headers = []  # those that draw no notice

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"'{name}' is not an encoding. Use a name such as utf-8 or cp1252") from None


class EvaiSettings(Section):
    enabled: bool = True
    references: list[Annotated[str, _any_case(*REFERENCE_FAMILIES)]] = ["normal", "uniform", "student_t", "gamma"]

    @field_validator("references")
    @classmethod
    def _known_families(cls, names: list[str]) -> list[str]:
        for name in names:
            if name not in REFERENCE_FAMILIES:
                raise ValueError(f"'{name}' can't be a reference. Use any of {', '.join(REFERENCE_FAMILIES)}")
        return names


class SensitivitySettings(Section):
    order_errors: list[Annotated[float, Field(ge=-1, le=100)]] = Field(
        default=[-0.2, -0.15, -0.1, -0.05, 0.05, 0.1, 0.15, 0.2], max_length=MAX_ORDER_ERRORS
    )
    parameter_error: float = Field(default=0.1, ge=0, lt=1)


class HistorySettings(Section):
    period: Annotated[
        Literal["day", "week", "month"], _any_case("day", "week", "month", daily="day", weekly="week", monthly="month")
    ] = "week"
    missing: Annotated[Literal["zero", "skip"], _any_case("zero", "skip")] = "zero"
    method: Annotated[Literal["auto", "recent"], _any_case("auto", "recent")] = "auto"
    drivers: Headers = Field(default=[], max_length=MAX_DRIVERS)
    holidays: str | None = None  # a country, with an optional region
    timezone: str | None = None
    day_starts: str | None = None
    negate: bool | None = None  # None stops a run whose sales are mostly negative
    fill_down: Headers = []
    exclude: dict[str, Value | list[Value]] = {}
    returns: dict[str, Value | list[Value]] = {}
    line_id: str | None = None  # a header; lines that repeat it count once

    @property
    def drivers_in_use(self) -> list[str]:
        return self.drivers if self.method == "auto" else []

    @field_validator("drivers")
    @classmethod
    def _without_repeats(cls, names: list[str]) -> list[str]:
        return list(dict.fromkeys(names))

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, given: str | None) -> str | None:
        if given is None:
            return None
        from holidays import list_supported_countries

        (country, _, region), known = given.strip().upper().replace("_", "-").partition("-"), list_supported_countries()
        if country not in known:
            raise ValueError(f"'{given}' is not a known country. Give its code, and any region's, as in \"DE-BW\"")
        regions = {name.upper(): f"{country}-{name}" for name in known[country]} | {"": country}
        if region not in regions:
            raise ValueError(f"{country} has no region '{region}'. Give one of {', '.join(regions.values())}")
        return regions[region]

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, given: str | None) -> str | None:
        if given is None:
            return None
        # EST and MST are zones with no summer time, which few who write them mean.
        known = available_timezones() - {"EST", "MST", "Factory", "localtime"}
        zones = {name.lower(): name for name in sorted(known)}
        name = given.strip().lower().replace(" ", "_")
        if name not in zones:
            near = next((zone for key, zone in zones.items() if key.endswith(f"/{name}")), "America/Chicago")
            raise ValueError(f"'{given}' is not the name of a time zone. Give a region and city, such as \"{near}\"")
        return zones[name]

    @field_validator("day_starts", mode="before")
    @classmethod
    def _time_of_day(cls, given: object) -> str | None:
        match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", str(given).strip())
        if given is not None and not match:
            raise ValueError(f'{given!r} is not a time of day. Give one such as "05:00"')
        return match and f"{match[1]:0>2}:{match[2]}"


def _checked_value(table: Table, column: str, value: Value) -> Value:
    dtype = table.dtypes[column]
    if dtype == pl.Float64:
        if isinstance(value, bool | str | date):
            raise ValueError(f"{column} takes a number without quotes, not {value!r}")
        return float(value)
    if dtype == pl.Boolean:
        if not isinstance(value, bool):
            raise ValueError(f"{column} takes true or false, not {value!r}")
        return value
    if column == "last_sale_date":
        try:
            return datetime.fromisoformat(str(value))
        except ValueError:
            raise ValueError(f"{column} takes a date such as 2027-03-31, not {value!r}") from None
    if dtype != pl.String:
        raise ValueError(f"{column} can't be set here. Put it in the table")
    if not isinstance(value, str):
        raise ValueError(f"{column} takes text in quotes, not {value!r}")
    choice = str(_known_word(value, CHOICES.get(column, ())))
    if column in CHOICES and choice not in CHOICES[column]:
        raise ValueError(f"{column} can't be '{value}'. Use one of {', '.join(CHOICES[column])}")
    return choice


def _require_column(name: str, known: list[str]) -> None:
    if name not in known:
        raise ValueError(f"'{name}' is not a column that can be used here.{suggestion(name, known)}")


class OrderSettings(Section):
    by: list[str] | None = None  # the columns that part purchase orders; by default any supplier and location
    columns: Headers = []  # further columns of skus to show on purchase orders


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
        return _with_known_keys(given, SWEEPABLE)

    @model_validator(mode="after")
    def _changes_known_columns(self) -> Self:
        if not (self.set or self.scale or self.add or self.sweep):
            raise ValueError(f"scenario '{self.name}' changes nothing. Give it set, scale, add or sweep")
        for name in (*self.scale, *self.add):
            _require_column(name, [name for name in SWEEPABLE if SKUS.dtypes[name] == pl.Float64])
        for name in (*self.set, *self.sweep):
            _require_column(name, list(SWEEPABLE))
        for name, value in self.set.items():
            self.set[name] = _checked_value(SKUS, name, value)
        for name, values in self.sweep.items():
            if name in self.set:
                raise ValueError(f"scenario '{self.name}' both sets and sweeps {name}. Keep one")
            self.sweep[name] = list(dict.fromkeys(_checked_value(SKUS, name, value) for value in values))
        return self

    @property
    def steps(self) -> int:
        """Return the number of combinations that the sweeps make."""
        return math.prod(len(values) for values in self.sweep.values())


EVERY_COLUMN = sorted({name for table in INPUT_TABLES.values() for name in table.dtypes})


class Settings(Section):
    run: RunSettings = RunSettings()
    input: InputSettings = InputSettings()
    columns: dict[str, str | dict[str, str]] = {}
    defaults: dict[str, Value | dict[str, Value]] = {}
    fill_down: dict[str, Headers] = {}
    filter: dict[str, str] = {}
    derive: dict[str, dict[str, str]] = {}
    evai: EvaiSettings = EvaiSettings()
    sensitivity: SensitivitySettings = SensitivitySettings()
    history: HistorySettings = HistorySettings()
    checks: CheckSettings = CheckSettings()
    orders: OrderSettings = OrderSettings()
    scenarios: list[Scenario] = []

    @field_validator("columns", mode="before")
    @classmethod
    def _mapped_in_any_case(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        plain = {key: _known_word(entry, EVERY_COLUMN) for key, entry in given.items() if not isinstance(entry, dict)}
        return plain | {
            _known_word(table, INPUT_TABLES): {
                header: _known_word(name, EVERY_COLUMN) for header, name in entries.items()
            }
            for table, entries in given.items()
            if isinstance(entries, dict)
        }

    @field_validator("defaults", mode="before")
    @classmethod
    def _defaults_in_any_case(cls, given: object) -> object:
        if isinstance(given, dict):
            given = {key: _with_known_keys(entry, EVERY_COLUMN) for key, entry in given.items()}
        return _with_known_keys(given, (*EVERY_COLUMN, *INPUT_TABLES))

    @field_validator("fill_down", "filter", "derive", mode="before")
    @classmethod
    def _by_table(cls, given: object, field: ValidationInfo) -> object:
        entries = _with_known_keys(given, INPUT_TABLES)
        for name in entries if isinstance(entries, dict) else ():
            if name not in INPUT_TABLES:
                form = "[derive.skus]" if field.field_name == "derive" else "open_orders = ..."
                advice = suggestion(str(name), list(INPUT_TABLES)) or f" Name the table, as in {form}"
                raise ValueError(f"'{name}' is no table.{advice}")
        if field.field_name == "derive" and isinstance(entries, dict):
            return {table: _with_known_keys(columns, EVERY_COLUMN) for table, columns in entries.items()}
        return entries

    def today(self) -> date:
        """Return the business's date at this moment."""
        return clock.today(self.history.timezone)

    def headers_for(self, table: Table) -> dict[str, str]:
        """Map the user's headers to this table's columns, from `[columns]` and then `[columns.<table>]`."""
        shared = {
            header: name for header, name in self.columns.items() if isinstance(name, str) and name in table.dtypes
        }
        own = self.columns.get(table.name)
        return shared | own if isinstance(own, dict) else shared

    def defaults_for(self, table: Table) -> dict[str, Value]:
        """Return this table's default values, from `[defaults]` and then `[defaults.<table>]`.

        A plain default for a column of `skus` fills that table alone: a blank salvage on a price break and a
        blank location on any line already mean something.
        """
        values = {
            name: value
            for name, value in self.defaults.items()
            if not isinstance(value, dict) and name in table.dtypes and (table is SKUS or name not in SKUS.dtypes)
        }
        own = self.defaults.get(table.name)
        values |= own if isinstance(own, dict) else {}
        return {name: _checked_value(table, name, value) for name, value in values.items()}

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for section, entries in (("columns", self.columns), ("defaults", self.defaults)):
            for key, entry in entries.items():
                if not isinstance(entry, dict):
                    _require_column(str(entry) if section == "columns" else key, EVERY_COLUMN)
                    continue
                if key not in INPUT_TABLES:
                    raise ValueError(f"[{section}.{key}] names no table.{suggestion(key, list(INPUT_TABLES))}")
                for name in entry.values() if section == "columns" else entry:
                    _require_column(str(name), list(INPUT_TABLES[key].dtypes))
        for table in INPUT_TABLES.values():
            self.defaults_for(table)
            known = [*table.dtypes, *(self.history.drivers if table.name in ("history", "drivers") else ())]
            for name in self.derive.get(table.name, {}).keys() - set(known):
                advice = suggestion(name, known) or f" Use one of {', '.join(known)}"
                raise ValueError(f"[derive.{table.name}] sets '{name}', which is not one of our columns.{advice}")
        return self

    @model_validator(mode="after")
    def _scenarios_are_few_and_distinct(self) -> Self:
        steps = sum(scenario.steps for scenario in self.scenarios)
        if steps > MAX_SCENARIOS:
            raise ValueError(
                f"the scenarios and their sweeps come to {steps:,}, past the limit of {MAX_SCENARIOS:,}. "
                "Sweep fewer values"
            )
        names = [scenario.name for scenario in self.scenarios]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two scenarios are named '{name}'. Rename one")
        return self

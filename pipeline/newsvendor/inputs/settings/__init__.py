"""Defines and validates what `newsvendor.toml` may hold."""

from __future__ import annotations

from datetime import date
from typing import Self

from pydantic import ValidationInfo, field_validator, model_validator

from newsvendor.common import clock
from newsvendor.common.size_limits import MAX_SCENARIOS
from newsvendor.common.wording import suggestion
from newsvendor.inputs.settings.scenario import Scenario
from newsvendor.inputs.settings.sections import (
    BuyerSettings,
    CheckSettings,
    EvaiSettings,
    ForecastSettings,
    HistorySettings,
    InputSettings,
    OrderSettings,
    PlanSettings,
    RiskSettings,
    RunSettings,
    SeasonSettings,
    SensitivitySettings,
    StockSettings,
)
from newsvendor.inputs.settings.source import Source
from newsvendor.inputs.settings.values import (
    Headers,
    Section,
    Value,
    checked_value,
    known_word,
    require_column,
    with_known_keys,
)
from newsvendor.schemas.inputs import INPUT_TABLES, SKUS
from newsvendor.schemas.table import Table

_USUAL_PLAN = {"day": 56, "week": 8, "month": 3}
EVERY_COLUMN = sorted({name for table in INPUT_TABLES.values() for name in table.dtypes})


class Settings(Section):
    run: RunSettings = RunSettings()
    input: InputSettings = InputSettings()
    sources: dict[str, Source] = {}
    columns: dict[str, str | dict[str, str]] = {}
    defaults: dict[str, Value | dict[str, Value]] = {}
    fill_down: dict[str, Headers] = {}
    filter: dict[str, str] = {}
    derive: dict[str, dict[str, str]] = {}
    evai: EvaiSettings = EvaiSettings()
    sensitivity: SensitivitySettings = SensitivitySettings()
    history: HistorySettings = HistorySettings()
    forecasts: ForecastSettings = ForecastSettings()
    stock: StockSettings = StockSettings()
    checks: CheckSettings = CheckSettings()
    orders: OrderSettings = OrderSettings()
    buyer: BuyerSettings = BuyerSettings()
    plan: PlanSettings | None = None
    season: SeasonSettings = SeasonSettings()
    risk: RiskSettings | None = None
    scenarios: list[Scenario] = []

    @field_validator("columns", mode="before")
    @classmethod
    def _mapped_in_any_case(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        plain = {key: known_word(entry, EVERY_COLUMN) for key, entry in given.items() if not isinstance(entry, dict)}
        return plain | {
            known_word(table, INPUT_TABLES): {
                header: known_word(name, EVERY_COLUMN) for header, name in entries.items()
            }
            for table, entries in given.items()
            if isinstance(entries, dict)
        }

    @field_validator("defaults", mode="before")
    @classmethod
    def _defaults_in_any_case(cls, given: object) -> object:
        if isinstance(given, dict):
            given = {key: with_known_keys(entry, EVERY_COLUMN) for key, entry in given.items()}
        return with_known_keys(given, (*EVERY_COLUMN, *INPUT_TABLES))

    @field_validator("sources", "fill_down", "filter", "derive", mode="before")
    @classmethod
    def _by_table(cls, given: object, field: ValidationInfo) -> object:
        entries = with_known_keys(given, INPUT_TABLES)
        for name in entries if isinstance(entries, dict) else ():
            if name not in INPUT_TABLES:
                form = (
                    f"[{field.field_name}.skus]" if field.field_name in ("derive", "sources") else "open_orders = ..."
                )
                advice = suggestion(str(name), list(INPUT_TABLES)) or f" Name the table, as in {form}"
                raise ValueError(f"'{name}' is no table.{advice}")
        if field.field_name == "derive" and isinstance(entries, dict):
            return {table: with_known_keys(columns, EVERY_COLUMN) for table, columns in entries.items()}
        return entries

    @property
    def plan_periods(self) -> int:
        """The periods that the order plan covers, which is 0 if it is off."""
        return 0 if self.plan is None else self.plan.periods or _USUAL_PLAN[self.history.period]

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

        A plain `[defaults]` entry for a column of `skus` applies only to `skus`. In other tables a blank already has a
        meaning: a line with no location, for example, holds for every location.
        """
        values = {
            name: value
            for name, value in self.defaults.items()
            if not isinstance(value, dict) and name in table.dtypes and (table is SKUS or name not in SKUS.dtypes)
        }
        own = self.defaults.get(table.name)
        values |= own if isinstance(own, dict) else {}
        return {name: checked_value(table, name, value) for name, value in values.items()}

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for section, entries in (("columns", self.columns), ("defaults", self.defaults)):
            for key, entry in entries.items():
                if not isinstance(entry, dict):
                    require_column(str(entry) if section == "columns" else key, EVERY_COLUMN)
                    continue
                if key not in INPUT_TABLES:
                    raise ValueError(f"[{section}.{key}] names no table.{suggestion(key, list(INPUT_TABLES))}")
                for name in entry.values() if section == "columns" else entry:
                    require_column(str(name), list(INPUT_TABLES[key].dtypes))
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

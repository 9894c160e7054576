"""The sections of `newsvendor.toml` that have fixed keys."""

from __future__ import annotations

import codecs
import re
from datetime import date, datetime
from typing import Annotated, Literal
from zoneinfo import available_timezones

from pydantic import Field, field_validator

from newsvendor.common.size_limits import MAX_DRIVERS, MAX_ORDER_ERRORS, MAX_PLAN_PERIODS
from newsvendor.inputs.settings.values import (
    Headers,
    Section,
    Value,
    any_case,
)
from newsvendor.maths.demand.registry import REFERENCE_FAMILIES


class RunSettings(Section):
    max_rejected: float = Field(default=0.05, ge=0, le=1)
    keep_runs: int = Field(default=30, ge=1)
    keep_accuracy_days: int | None = Field(default=None, ge=1, le=36_500)  # None is as long as the scorecard.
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
    """Settings of the checks that run before publishing.

    A figure fails if it lies outside its range over the last `runs` runs by more than its factor.
    """

    block: bool = False
    runs: int = Field(default=7, ge=1)
    skus_factor: float = Field(default=1.5, ge=1)
    prices_factor: float = Field(default=2, ge=1)
    totals_factor: float = Field(default=4, ge=1)
    stopped_share: float = Field(default=0.25, ge=0, le=1)
    ended_share: float = Field(default=0.5, ge=0, le=1)
    history_age_days: int | None = Field(default=None, ge=0)


class InputSettings(Section):
    """The conventions of text files, for when a file leaves them ambiguous."""

    decimal: Literal[".", ","] | None = None
    date_order: Annotated[Literal["day_first", "month_first"] | None, any_case("day_first", "month_first")] = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    unused: Headers = []  # These headers get no notice for being unread.

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"'{name}' is not an encoding. Use a name such as utf-8 or cp1252") from None


class EvaiSettings(Section):
    enabled: bool = True
    references: list[Annotated[str, any_case(*REFERENCE_FAMILIES)]] = ["normal", "uniform", "student_t", "gamma"]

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
        Literal["day", "week", "month"], any_case("day", "week", "month", daily="day", weekly="week", monthly="month")
    ] = "week"
    missing: Annotated[Literal["zero", "skip"], any_case("zero", "skip")] = "zero"
    method: Annotated[Literal["auto", "recent"], any_case("auto", "recent")] = "auto"
    drivers: Headers = Field(default=[], max_length=MAX_DRIVERS)
    holidays: str | None = None  # a country, with an optional region
    timezone: str | None = None
    day_starts: str | None = None
    negate: bool | None = None  # None stops a run whose sales are mostly negative
    fill_down: Headers = []
    exclude: dict[str, Value | list[Value]] = {}
    returns: dict[str, Value | list[Value]] = {}
    line_id: str | None = None  # a header; lines that repeat it count once
    # The holding-time multiplier is chosen by replay only with at least this many SKUs.
    replay_from: int = Field(default=200, ge=0)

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

        country, _, region = given.strip().upper().replace("_", "-").partition("-")
        known = list_supported_countries()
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


class ForecastSettings(Section):
    model: str | None = None  # the one to read, where `forecasts` has the columns of several
    # Between any two periods of a SKU's dated forecast. None is 0, with a notice.
    correlation: float | None = Field(default=None, ge=0, le=0.9)


class StockSettings(Section):
    # What a blank shelf_periods means. None writes leftovers off as False does, but warns where that matters.
    keeps: bool | None = None
    yearly_holding_rate: float | None = Field(default=None, gt=0)  # of unit_cost, where holding_cost is blank
    excess_after_days: int = Field(default=90, ge=1, le=3_650)  # Stock that won't sell by then is excess.

    @field_validator("yearly_holding_rate")
    @classmethod
    def _is_a_share(cls, rate: float | None) -> float | None:
        if rate is not None and rate > 1:
            raise ValueError(f"{rate:g} is over the whole unit_cost a year. Give a share, such as 0.25 for 25%")
        return rate


class PlanSettings(Section):
    periods: int | None = Field(default=None, ge=1, le=MAX_PLAN_PERIODS)  # None is about eight weeks.


class SeasonSettings(Section):
    by: str | None = None  # a column of skus, whose rows share their luck
    correlation: float = Field(default=0.7, ge=0, le=1)  # between any two rows of such a group


class RiskSettings(Section):
    # The correlation between the normal scores of any two SKUs' demands.
    correlation: float = Field(default=0.3, ge=0, le=1)
    tail: float = Field(default=0.1, ge=0.001, lt=1)  # the share of seasons that count as bad
    aversion: float = Field(default=0, ge=0, le=1)  # the weight that orders give to those seasons alone
    by: str | None = None  # a column of skus


class OrderSettings(Section):
    # The columns that split lines into purchase orders. The default is any supplier and location.
    by: list[str] | None = None
    columns: Headers = []  # further columns of skus to show on purchase orders
    back_orders: bool = False  # whether the rest of a short delivery stays on order
    choose_cycle: bool = True  # whether an order of goods that keep may last for several covers
    learn_lateness: bool = True  # whether leads allow for how late each supplier has been


class BuyerSettings(Section):
    """Says on a printed purchase order who is ordering."""

    name: str | None = Field(default=None, max_length=200)
    address: str | None = Field(default=None, max_length=600)  # It may have several lines.
    currency: str | None = Field(default=None, max_length=12)  # It labels the amounts, and converts none.

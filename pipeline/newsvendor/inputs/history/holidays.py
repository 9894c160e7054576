"""Public holidays, and the days just before them, counted by period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from newsvendor.common.arrays import Floats, Ints
from newsvendor.common.wording import listed
from newsvendor.inputs.history.periods import FRIDAY, SATURDAY, SUNDAY, as_date, as_day, first_day, weekday_of

if TYPE_CHECKING:
    from holidays import HolidayBase

_FURTHEST_MOVE = 7  # days by which a law moves a holiday
_SWAPPED = "substituted from"  # the package's English words for a day off that is worked on another day


@dataclass(frozen=True)
class Holidays:
    days: Ints  # ascending, counted from 1970
    rest_day: int  # the weekday that a holiday is most like, with 0 for Monday

    @classmethod
    def of(cls, code: str, first: int, last: int) -> Holidays:
        """Return the holidays of a country or region, such as DE-BW, in the years that days `first` to `last` touch.

        A day off in place of a holiday at the weekend is left out, since people still shop for the holiday itself. A
        holiday that the law moves, as Colombia's does to a Monday, counts on its new day.
        """
        years = range(as_date(first).year, as_date(last).year + 1)
        official = _listed_days(code, years, observed=True)
        days_off, dated = (
            np.array(sorted(map(as_day, each)), dtype=np.int64) for each in (official, _listed_days(code, years))
        )
        rest_day = _rest_day(official, last)
        vacated = np.setdiff1d(dated, days_off)
        added = np.setdiff1d(days_off, dated)
        moved = added[(np.abs(added[:, None] - vacated) <= _FURTHEST_MOVE).any(axis=1)]
        days = np.union1d(np.setdiff1d(dated, vacated[weekday_of(vacated) != rest_day]), moved)
        # A bridge day before a holiday, such as Hungary's on 24 December, is still that holiday's eve.
        bridges = [as_day(day) for day, name in official.items() if _SWAPPED in name]
        return cls(np.setdiff1d(days, np.intersect1d(bridges, np.setdiff1d(days, bridges) - 1)), rest_day)

    def counts(self, numbers: Ints, period: str) -> Floats:
        """Count the holidays in each period, and the days that lead up to one.

        Row 0 counts the holidays that don't fall on the day of rest. Row 1 counts 1 for the eve of a holiday, and 0.5
        for the day before.
        """
        eves = np.setdiff1d(self.days - 1, self.days)
        earlier = np.setdiff1d(eves - 1, np.union1d(self.days, eves))
        edges = first_day(np.array([numbers, numbers + 1]), period)
        holidays, eves, earlier = (
            np.diff(np.searchsorted(days, edges), axis=0)[0]
            for days in (self.days[weekday_of(self.days) != self.rest_day], eves, earlier)
        )
        return np.array([holidays, eves + earlier / 2])


def holiday_notices(code: str, year: int) -> Iterator[str]:
    """Yield a notice if the code has no holidays in this year, or lacks some that its country's regions have."""
    country = _listed_days(code, year)
    if not country:
        yield (
            f'[history] holidays = "{code}" has no days in {year}, so none is expected. '
            "If some days sell differently, flag them in a driver."
        )
    elif "-" not in code and (names := _regional_holidays(code, year)):
        regions = [f"{code}-{region}" for region in country.subdivisions]
        yield (
            f'[history] holidays = "{code}" lacks the days that depend on the region, such as {names[0]}. '
            f"Name your region: {listed(regions)}."
        )


def _listed_days(code: str, years: range | int, *, observed: bool = False) -> HolidayBase:
    from holidays import country_holidays

    country, _, region = code.partition("-")
    return country_holidays(country, region or None, years, expand=False, observed=observed, language="en_US")


def _rest_day(official: HolidayBase, day: int) -> int:
    """Return the main day of the weekend that is in force on this day."""
    week = day - np.arange(7)
    weekend = weekday_of(week)[[official.is_weekend(as_date(each)) for each in week.tolist()]]
    if SUNDAY in weekend:
        return SUNDAY
    # Of a Friday and a Saturday, only Israel rests mainly on the second.
    return FRIDAY if FRIDAY in weekend and official.country != "IL" else SATURDAY


@cache
def _regional_holidays(country: str, year: int) -> tuple[str, ...]:
    """Return the names of the holidays that only regions have, with the most widespread first."""
    national = _listed_days(country, year)
    names = Counter(
        name
        for region in national.subdivisions
        for day, name in sorted(_listed_days(f"{country}-{region}", year).items())
        if day not in national
    )
    return tuple(name for name, _ in names.most_common())

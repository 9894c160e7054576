"""Public holidays, and the days just before them, counted by period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, Ints
from newsvendor.inputs.history.periods import SUNDAY, as_date, as_day, first_day, weekday_of


@dataclass(frozen=True)
class Holidays:
    days: Ints  # ascending, counted from 1970

    @classmethod
    def of(cls, code: str, first: int, last: int) -> Holidays:
        """Return the holidays of a country or region, such as DE-BW, in the years that days `first` to `last` touch."""
        from holidays import country_holidays

        country, _, region = code.partition("-")
        found = country_holidays(country, region or None, range(as_date(first).year, as_date(last).year + 1))
        return cls(np.array(sorted(map(as_day, found)), dtype=np.int64))

    def counts(self, numbers: Ints, period: str) -> Floats:
        """Count the holidays in each period, and the days that lead up to one.

        Row 0 counts the holidays other than Sundays. Row 1 counts 1 for the eve of a holiday, and 0.5 for the day
        before.
        """
        eves = np.setdiff1d(self.days - 1, self.days)
        earlier = np.setdiff1d(eves - 1, np.union1d(self.days, eves))
        edges = first_day(np.array([numbers, numbers + 1]), period)
        holidays, eves, earlier = (
            np.diff(np.searchsorted(days, edges), axis=0)[0]
            for days in (self.days[weekday_of(self.days) != SUNDAY], eves, earlier)
        )
        return np.array([holidays, eves + earlier / 2])

"""Works out which periods a sales history covers, and in which of them each location was trading."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.common.size_limits import MAX_HISTORY_PERIODS
from newsvendor.errors import InputError
from newsvendor.inputs.history import closures
from newsvendor.inputs.history.holidays import Holidays
from newsvendor.inputs.history.periods import as_date, first_day, next_open_day, period_number, weekday_of

_MOMENT = pl.col("date")
# An unknown quantity still shows that the shop was open.
_SELLS = (pl.col("quantity") > 0).fill_null(True)
_SUMMED = (pl.col("first").min(), pl.col("last").max(), pl.col("selling", "units").sum())
CHAIN = 0  # The site number of all locations together, and of lines with no location.


def activity_of(lines: pl.DataFrame) -> pl.DataFrame:
    """Summarise sales lines by `location` and `day`.

    `first` and `last` are the times of the day's first and last lines. `selling` counts the lines that may be a sale,
    and `units` adds up the positive quantities.
    """
    days = lines.lazy().filter(_MOMENT.is_not_null()).group_by("location", day=_MOMENT.dt.date().cast(pl.Int64))
    return days.agg(
        first=_MOMENT.min(),
        last=_MOMENT.max(),
        selling=_SELLS.sum().cast(pl.Int64),
        units=pl.col("quantity").clip(0).sum(),
    ).collect()


def summed_by(activity: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return activity.group_by(keys).agg(_SUMMED).sort(keys)


@dataclass(frozen=True)
class Calendar:
    """The periods that a sales history covers, and when each site was trading.

    A site is the whole chain (CHAIN) or one location (its index in `locations`, plus 1). Days count from 1970.
    """

    period: str
    numbers: Ints  # The numbers of the finished periods in which the chain was trading.
    next_number: int  # The number of the period after the last finished one.
    locations: pl.Series
    open_weekdays: Flags  # by site and weekday
    trading: Flags  # By site and period. Where it is false, sales say nothing about demand.
    assumptions: Assumptions
    holidays: Holidays | None = None

    @classmethod
    def of(cls, activity: pl.DataFrame, period: str, missing: str = "zero") -> Calendar:
        days = summed_by(activity, "day").with_columns(site=pl.lit(CHAIN, pl.Int64))
        outlying = days["day"].tail(closures.outlying_days(days)).to_numpy()
        days = days.head(days.height - len(outlying))
        locations = activity["location"].drop_nulls().unique().sort()
        located = summed_by(activity.drop_nulls("location").join(days, on="day", how="semi"), "location", "day")
        located = located.with_columns(site=locations.search_sorted(located["location"]).cast(pl.Int64) + 1)
        every = pl.concat([days, located.select(days.columns)])

        open_weekdays = ~closures.closed_weekdays(every, len(locations) + 1)
        sold_on = np.isin(np.arange(7), weekday_of(days.filter(pl.col("selling") > 0)["day"].to_numpy()))
        # A history of under a week has not reached every weekday, which doesn't make those closed.
        is_partial = days.height > 0 and days["day"][-1] - days["day"][0] < 6
        reached = np.isin(np.arange(7), weekday_of(days["day"].to_numpy())) | (not is_partial)
        open_weekdays[CHAIN] &= sold_on | ~sold_on.any() | (~reached & (period == "day"))
        open_weekdays &= open_weekdays[CHAIN]
        open_weekdays |= ~open_weekdays.any(axis=1, keepdims=True) & open_weekdays[CHAIN]

        with_lines = np.unique(period_number(days["day"].to_numpy(), period))
        stop = int(with_lines[-1]) + closures.is_finished(days, period, open_weekdays[CHAIN]) if days.height else 0
        first = int(with_lines[0]) + (period == "day" and closures.starts_late(days)) if days.height else 0
        numbers = np.arange(first, stop)
        trading, lost = _trading(days, open_weekdays[:1], period, numbers)
        kept = trading[CHAIN] & (np.isin(numbers, with_lines) | (missing == "zero"))
        shut = numbers[lost[CHAIN]]
        numbers = numbers[kept]
        if len(numbers) > MAX_HISTORY_PERIODS:
            raise InputError(
                f"history covers {len(numbers):,} periods, past the limit of {MAX_HISTORY_PERIODS:,}. "
                "Drop the oldest, or set a longer [history] period."
            )
        trading, lost = _trading(every, open_weekdays, period, numbers)
        trading[CHAIN] = True
        lost[CHAIN] = False
        assumptions = Assumptions(outlying, with_lines, shut, lost, days.height > len(with_lines))
        return cls(period, numbers, stop, locations, open_weekdays, trading, assumptions)

    @property
    def starts(self) -> Ints:
        return first_day(self.numbers, self.period)

    @property
    def last_day(self) -> date | None:
        """The last day of the last finished period, or None if there is none."""
        return as_date(first_day(self.numbers[-1:] + 1, self.period)[0] - 1) if len(self.numbers) else None

    def sites_of(self, locations: pl.Series) -> Ints:
        sites = range(1, len(self.locations) + 1)
        return locations.replace_strict(self.locations, sites, default=CHAIN, return_dtype=pl.Int64).to_numpy()

    def first_open(self, number: int, sites: Ints) -> Ints:
        """Return, for each site, the first period from `number` on in which it is open. Only days are ever skipped."""
        numbers = np.full(len(sites), number)
        return next_open_day(numbers, self.open_weekdays[sites]) if self.period == "day" else numbers

    def holiday_counts(self, numbers: Ints) -> Floats:
        """Return `Holidays.counts` for these periods. It has no rows unless holidays are set."""
        return self.holidays.counts(numbers, self.period) if self.holidays else np.empty((0, len(numbers)))

    def like(self, number: int) -> Ints:
        """Return the indexes of the comparable earlier periods: all of them, or for days those of the same weekday."""
        earlier = self.numbers < number
        return np.flatnonzero(earlier & ((number - self.numbers) % 7 == 0) if self.period == "day" else earlier)


@dataclass(frozen=True)
class Assumptions:
    """What was assumed in drawing up a calendar."""

    outlying_days: Ints
    with_lines: Ints  # the numbers of the periods that have any line
    shut: Ints  # the numbers of the periods in which the whole chain was closed or had no data
    lost: Flags  # by site and period: a location was closed or had no data
    is_finer: bool  # some period has lines on several days


def _trading(activity: pl.DataFrame, open_weekdays: Flags, period: str, numbers: Ints) -> tuple[Flags, Flags]:
    """Return (was trading, had an outage), as two arrays by site and period."""
    if not numbers.size:
        return np.zeros((len(open_weekdays), 0), dtype=bool), np.zeros((len(open_weekdays), 0), dtype=bool)
    lost = closures.outages(activity, open_weekdays, period, numbers)
    if period == "day":
        return open_weekdays[:, weekday_of(numbers)] & ~lost, lost
    return ~lost & ~closures.late_starts(activity, open_weekdays, period, numbers), lost

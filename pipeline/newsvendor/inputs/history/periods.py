"""Days, weeks and months, on days that are counted from 1970. Weeks start on Monday."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Ints

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
DAYS_IN = {"day": 1, "week": 7, "month": 31}  # at most
_EPOCH = date(1970, 1, 1)
_EPOCH_WEEKDAY = 3


class Timeline(NamedTuple):
    """The periods that a run plans."""

    period: str  # day, week or month
    first_day: int  # counted from 1970
    is_dated: bool = True  # It is false if no input gives a start, in which case today's period is used.

    @property
    def mean_days(self) -> float:
        return 30.44 if self.period == "month" else DAYS_IN[self.period]


def as_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def as_day(moment: date) -> int:
    return moment.toordinal() - _EPOCH.toordinal()


def weekday_of(days: Ints) -> Ints:
    """Return each day's weekday, with 0 for Monday."""
    return (days + _EPOCH_WEEKDAY) % 7


def period_number(days: Ints, period: str) -> Ints:
    """Return the number of the period that holds each day. Consecutive periods have consecutive numbers."""
    if period == "month":
        return days.astype("M8[D]").astype("M8[M]").astype(np.int64)
    return days if period == "day" else (days + _EPOCH_WEEKDAY) // 7


def first_day(numbers: Ints, period: str) -> Ints:
    if period == "month":
        return numbers.astype("M8[M]").astype("M8[D]").astype(np.int64)
    return numbers if period == "day" else 7 * numbers - _EPOCH_WEEKDAY


def open_days_before(days: Ints, open_weekdays: Flags) -> Ints:
    """Return the count of open days from 1970 until each day. `open_weekdays` has seven flags for each day."""
    weeks, weekday = np.divmod(days + _EPOCH_WEEKDAY, 7)
    counts: Ints = weeks * open_weekdays.sum(axis=1) + (open_weekdays & (np.arange(7) < weekday[:, None])).sum(axis=1)
    return counts


def next_open_day(days: Ints, open_weekdays: Flags) -> Ints:
    """Return each day if it is open, or else the first open one after it."""
    ahead = weekday_of(days[:, None] + np.arange(7))
    wait: Ints = np.take_along_axis(open_weekdays, ahead, axis=1).argmax(axis=1)
    return days + wait

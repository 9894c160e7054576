"""Tells closures and gaps in the export apart from days on which nobody bought anything.

The functions take the output of `calendar.activity_of`. `activity` has a `site` for each location, counted from 0.
`days` has the whole chain's activity, in date order.
"""

from datetime import timedelta

import numpy as np
import polars as pl
from scipy import special

from newsvendor.common.arrays import Flags, Floats, Ints, spread_out
from newsvendor.inputs.history.periods import first_day, open_days_before, period_number, weekday_of

_RECENT_WEEKS = 8
_CLOSED_CHANCE = 0.01  # A weekday is closed if so few sales would be less likely than this on an ordinary weekday.
# A run with no sales is an outage if one so long is less likely than this in the location's history.
_OUTAGE_CHANCE = 0.05
_BUSY = 10  # A busy location has at least this many lines, or units, on a typical day with sales.
_FEWEST_SLOTS = 6  # It takes this many days or periods with sales to estimate how often a location sells nothing.
_MOST_SHUT = 1 / 3  # A period is left out if outages take this share of its open days. A holiday or two takes less.
MOST_MISSING = 0.1  # A first period is left out if it lacks more than this share of its days.
_MOST_OUTLYING_DAYS = 3
_HOUR = timedelta(hours=1)


def _too_few(sold: Floats, seen: Floats) -> Flags:
    """Flag, by site and weekday, where too few days had sales for chance to explain it.

    `seen` counts the days observed, and `sold` those of them with sales.
    """
    others = (sold.sum(axis=1, keepdims=True) - sold + 0.5) / (seen.sum(axis=1, keepdims=True) - seen + 1)
    return (sold <= seen / 4) & (special.bdtr(sold, seen.astype(np.int64), others) < _CLOSED_CHANCE)


def closed_weekdays(activity: pl.DataFrame, sites: int) -> Flags:
    """Flag, by site, the weekdays on which it is closed: they have next to no sales, while other weekdays do."""
    selling = activity.filter(pl.col("selling") > 0)
    site = selling["site"].to_numpy()
    day = selling["day"].to_numpy()
    first = np.full(sites, day.max(initial=0) + 1)
    last = np.full(sites, day.min(initial=0) - 1)
    np.minimum.at(first, site, day)
    np.maximum.at(last, site, day)

    def within(weeks: int) -> tuple[Floats, Floats]:
        start = np.maximum(first, last - 7 * weeks + 1)
        recent = day >= start[site]
        sold = np.bincount(site[recent] * 7 + weekday_of(day[recent]), minlength=7 * sites).reshape(sites, 7)
        wait = (np.arange(7) - weekday_of(start)[:, None]) % 7
        seen = np.maximum(((last - start)[:, None] - wait) // 7 + 1, 0)
        return sold.astype(np.float64), seen.astype(np.float64)

    # The 3-week window finds a weekday that has just closed. The last 2 weeks show one that has just opened.
    closed = _too_few(*within(3)) | _too_few(*within(_RECENT_WEEKS)) | _too_few(*within(10**6))
    return closed & (within(2)[0] < 2)


def _silences(slots: pl.DataFrame) -> pl.DataFrame:
    """Find the runs with no sales that are too long to be chance.

    A slot is an open day or a period. `slots` is sorted, and gives each site's `end` slot and its `end_day`. The result
    has each run's `site`, the last `day` with sales before it, and the first day after it (`until`).
    """
    slot = pl.col("slot")
    units = pl.col("units").median().over("site")
    active = slots.with_columns(next_line=slot.shift(-1).over("site")).filter(pl.col("selling") > 0)
    active = active.with_columns(
        length=slot.shift(-1).over("site").fill_null(pl.col("end") + 1) - slot - 1,
        until=pl.col("day").shift(-1).over("site").fill_null(pl.col("end_day") + 1),
    )
    length = pl.col("length")
    count = pl.len().over("site")
    lines = pl.col("selling").median().over("site")
    quiet = length.sum().over("site") - length
    # The more a location sells, the less likely it is to sell nothing, even if it never has yet.
    unlikely = count * ((quiet + 1 / (1 + units)) / (quiet + count + 1)) ** length < _OUTAGE_CHANCE
    unlikely &= count >= _FEWEST_SLOTS
    busy = (lines >= _BUSY) & (length.median().over("site") == 0)
    # Lines with a quantity of 0 show that there was no outage, unless several items that sell well all stop at once.
    says_zero = (pl.col("next_line") <= slot + length).fill_null(False)
    believed = says_zero & ((lines < 2) | (units < _BUSY))
    return active.filter((length > 0) & (unlikely | busy) & ~believed).select("site", "day", "until")


def _lost_days(activity: pl.DataFrame, open_weekdays: Flags, period: str, end_day: int) -> pl.DataFrame:
    """Return the `site`, first `day` and day after (`until`) of each outage, whether of days or of whole periods."""
    site = activity["site"].to_numpy()
    day = activity["day"].to_numpy()
    is_open = open_weekdays[site]
    by_day = activity.with_columns(
        slot=open_days_before(day, is_open),
        end=open_days_before(np.full_like(day, end_day + 1), is_open) - 1,
        end_day=end_day,
    ).filter(is_open[np.arange(len(day)), weekday_of(day)])
    by_day = _silences(by_day).with_columns(pl.col("day") + 1)
    if period == "day":
        return by_day
    slots = activity.with_columns(slot=period_number(day, period)).group_by("site", "slot", maintain_order=True)
    end = int(period_number(np.array([end_day]), period)[0])
    periods = slots.agg(pl.col("selling", "units").sum(), days=pl.len())
    periods = periods.with_columns(day="slot", end=pl.lit(end, pl.Int64), end_day=pl.lit(end, pl.Int64))
    whole = _silences(periods)
    whole = whole.with_columns(
        day=first_day(whole["day"].to_numpy() + 1, period), until=first_day(whole["until"].to_numpy(), period)
    )
    # Gaps between days mean nothing at a site that reports one total for each period.
    is_daily = periods.filter(pl.col("days").median().over("site") > 1)["site"]
    return pl.concat([by_day.filter(pl.col("site").is_in(is_daily.implode())), whole])


def outages(activity: pl.DataFrame, open_weekdays: Flags, period: str, numbers: Ints) -> Flags:
    """Flag, by site and period, where outages took a third or more of the open days. `numbers` must ascend."""
    starts = first_day(numbers, period)
    stops = first_day(numbers + 1, period)
    lost = _lost_days(activity.filter(pl.col("day") < stops[-1]), open_weekdays, period, int(stops[-1]) - 1)
    site, day, until = (lost[name].to_numpy().astype(np.int64) for name in ("site", "day", "until"))
    first = np.searchsorted(stops, day, "right")
    gap, step = spread_out(np.maximum(np.searchsorted(starts, until) - first, 0))
    at = first[gap] + step
    is_open = open_weekdays[site[gap]]

    def open_days(start: Ints, stop: Ints) -> Ints:
        return open_days_before(stop, is_open) - open_days_before(start, is_open)

    shut = open_days(np.maximum(day[gap], starts[at]), np.minimum(until[gap], stops[at]))
    shares = np.zeros((len(open_weekdays), len(numbers)))
    np.add.at(shares, (site[gap], at), shut / np.maximum(open_days(starts[at], stops[at]), 1))
    return shares > _MOST_SHUT - 1e-9


def late_starts(activity: pl.DataFrame, open_weekdays: Flags, period: str, numbers: Ints) -> Flags:
    """Flag, by site and period, a site's first period if its daily lines begin partway through it."""
    counted = activity.with_columns(number=period_number(activity["day"].to_numpy(), period))
    firsts = counted.group_by("site").agg(pl.col("day", "number").min(), often=pl.len() / pl.col("number").n_unique())
    site, day, number = (firsts[name].to_numpy().astype(np.int64) for name in ("site", "day", "number"))
    start, reached, stop = (
        open_days_before(each, open_weekdays[site])
        for each in (first_day(number, period), day, first_day(number + 1, period))
    )
    is_late = (reached - start > MOST_MISSING * (stop - start)) & (firsts["often"].to_numpy() >= 1.5)
    late = np.zeros((len(open_weekdays), len(numbers)), dtype=bool)
    late[site[is_late]] = numbers == number[is_late, None]
    return late


def outlying_days(days: pl.DataFrame) -> int:
    """Return how many of the last days lie so far beyond the rest that their year was likely mistyped.

    Such a day would become the newest period of every SKU, with no sales.
    """
    gaps = np.diff(days["day"].to_numpy())
    for count in range(min(_MOST_OUTLYING_DAYS, len(gaps) - 4), 0, -1):
        if gaps[-count] > max(180, 4 * gaps[:-count].max()):
            return count
    return 0


def _times_of_day(days: pl.DataFrame, name: str) -> pl.Series:
    return days[name] - days[name].dt.truncate("1d")


def starts_late(days: pl.DataFrame) -> bool:
    """Return whether the export seems to begin partway through its first day.

    It does if that day's first line is over an hour later than on every other day, and there are at least seven others.
    """
    opening = _times_of_day(days, "first")
    latest = opening.tail(-1).max()
    return days.height > 7 and isinstance(latest, timedelta) and bool(opening[0] > latest + _HOUR)


def _ends_early(days: pl.DataFrame) -> bool:
    """Return whether the export seems cut off: its last day ends over an hour earlier than every other day."""
    closing = _times_of_day(days, "last")
    earliest = closing.head(-1).min()
    return isinstance(earliest, timedelta) and bool(closing[-1] < earliest - _HOUR)


def is_finished(days: pl.DataFrame, period: str, open_weekdays: Flags) -> bool:
    """Return whether the last period is over."""
    if period == "day":
        return not _ends_early(days)
    numbers = period_number(days["day"].to_numpy(), period)
    if (np.diff(numbers) > 0).all():
        return True
    last = days["day"][-1] - _ends_early(days)
    # A period is over when only closed weekdays remain, such as an office's weekend. A history of one period can't show
    # which weekdays are closed.
    rest = np.arange(last + 1, first_day(numbers[-1:] + 1, period)[0])
    return not (open_weekdays[weekday_of(rest)].any() if numbers[0] < numbers[-1] else rest.size)

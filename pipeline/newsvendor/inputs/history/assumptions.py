"""Says what a calendar assumed about the periods with no sales."""

from collections.abc import Iterator

import numpy as np

from newsvendor.common.wording import count_of, listed
from newsvendor.inputs.history.calendar import CHAIN, Calendar
from newsvendor.inputs.history.periods import WEEKDAYS, as_date, first_day

_LEAST_DAYS = {"day": 1, "week": 7, "month": 28}


def calendar_notices(calendar: Calendar, *, by_location: bool) -> Iterator[str]:
    """Yield a notice for each assumption. `by_location` is false where one order covers all locations."""
    found = calendar.assumptions
    period = calendar.period

    def day(number: int) -> str:
        return as_date(first_day(np.array([number]), period)[0]).isoformat()

    if found.outlying_days.size:
        yield (
            f"history has lines from {as_date(found.outlying_days[0])} on, long after the rest end. "
            "They were left out; check their dates."
        )
    spacing = np.diff(first_day(found.with_lines, period))
    if len(spacing) > 1 and np.median(spacing) >= 4 * _LEAST_DAYS[period]:
        yield (
            f"history has lines only about every {np.median(spacing):.0f} days, and each {period} with lines is read "
            f"as one {period}'s sales. If they are totals for longer, set [history] period."
        )
    if found.shut.size:
        yield (
            f"history has no sales at all in a third or more of {count_of(len(found.shut), period)}, the last from "
            f"{day(found.shut[-1])}. That was taken for a closure or a gap in the export, and left out."
        )
    if (empty := np.setdiff1d(calendar.numbers, found.with_lines)).size:
        yield (
            f"history has no line in {count_of(len(empty), period)}, the last from {day(empty[-1])}. So little sells "
            'that this was counted as no demand. If lines are missing, set missing = "skip" under [history].'
        )
    yield from _outages(calendar, by_location)
    if period == "day" and by_location:
        yield from _closed_weekdays(calendar)


def _outages(calendar: Calendar, by_location: bool) -> Iterator[str]:
    lost = calendar.assumptions.lost
    period = calendar.period
    if not lost.any():
        return
    # Find each site's last trading period and its last period with an outage. A closed weekday counts as neither.
    traded, missed = (np.where(each, np.arange(each.shape[1]), -1).max(axis=1) for each in (calendar.trading, lost))
    outcome = "was left out" if by_location else "counts as no demand there, because skus has no location"
    if (stopped := np.flatnonzero(missed > traded)).size:
        names = [
            f"'{calendar.locations[int(site) - 1]}' (from {as_date(calendar.starts[traded[site] + 1])})"
            for site in stopped
        ]
        remedy = "Its orders rest on earlier sales: mend the feed, or take a closed location out of skus."
        yield f"Sales have stopped at {listed(names, quoted=False)}. The time since {outcome}. " + remedy * by_location
    if (resumed := np.flatnonzero((missed >= 0) & (missed < traded))).size:
        yield (
            f"history has no sales at {listed(calendar.locations.gather(resumed - 1).to_list())} in a third or more of "
            f"{count_of(int(lost[resumed].any(axis=0).sum()), period)}. That was taken for a closure or a gap in the "
            f"feed, and {outcome}."
        )


def _closed_weekdays(calendar: Calendar) -> Iterator[str]:
    """Yield a notice of the locations that are closed on a weekday on which the chain is open."""
    differs = calendar.open_weekdays[1:] != calendar.open_weekdays[CHAIN]
    closed = [
        f"on {name}s at {listed(calendar.locations.filter(differs[:, weekday]).to_list(), most=3)}"
        for weekday, name in enumerate(WEEKDAYS)
        if differs[:, weekday].any()
    ]
    if closed:
        yield f"Next to nothing sells {'; '.join(closed)}. Such a day is taken as closed, and orders are for the next."

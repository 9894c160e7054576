"""Features for the mild seasons that `seasons` doesn't remove: what sales did at this time in earlier years."""

from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints

_YEAR = {"day": 364, "week": 52, "month": 12}
SEASONAL_FEATURES = 12  # the rows of `seasonal_features`
PORTFOLIO_YEAR_AGO = 4  # the row that holds the portfolio's shift in the same period a year ago
_FULL_PEAK = 0.5
_SETTLED = 4  # periods, before which a level means little


class Shifts(NamedTuple):
    """How far sales moved from their level at this time in earlier years, on z. Each is 0 where it is unknown."""

    year_ago: Floats
    around_year_ago: Floats
    two_years_ago: Floats
    around_two_years_ago: Floats
    # These two are last year's shifts for the latest period seen. They show how much of the season is already in recent
    # sales.
    latest: Floats
    around_latest: Floats


def seasonal_features(own: Shifts, portfolio: Shifts) -> Floats:
    """Return the seasonal features, by feature and SKU.

    A SKU's own past years are mostly noise. So extra features pick out where two years agree, and where the portfolio
    peaked too.
    """
    agreed = np.where(own.year_ago * own.two_years_ago > 0, np.minimum(abs(own.year_ago), abs(own.two_years_ago)), 0)
    peak, latest_peak = (np.clip(each, 0, _FULL_PEAK) for each in (portfolio.year_ago, portfolio.latest))
    plain = [
        shift
        for each in (own, portfolio)
        for shift in (each.year_ago, each.around_year_ago, each.around_two_years_ago, each.latest)
    ]
    joint = [own.year_ago * peak, own.around_year_ago * peak, own.around_latest * latest_peak]
    return np.array(np.broadcast_arrays(*plain, *joint, np.sign(own.year_ago) * agreed))


class YearAgo:
    """Records each period's expected level and its actual value, without the effects of its drivers."""

    def __init__(self, numbers: Ints, count: int, period: str, width: int) -> None:
        self._numbers = numbers
        self._year = _YEAR[period]
        self._width = width
        self._levels = np.full((len(numbers), count), np.nan)
        self._sums = np.zeros((len(numbers) + 1, count))
        self._counts = np.zeros((len(numbers) + 1, count))

    def record(self, index: int, level: Floats, value: Floats, has_level: Flags, known: Flags) -> None:
        self._levels[index] = np.where(has_level & (index >= _SETTLED), level, np.nan)
        self._sums[index + 1] = self._sums[index] + value * known
        self._counts[index + 1] = self._counts[index] + known

    def spans_a_year(self, origin: int) -> bool:
        """Return whether the periods before this origin reach back a year. Until they do, no shift is known."""
        return bool(origin and self._numbers[origin - 1] - self._year >= self._numbers[0])

    def shifts(self, origin: int, number: int) -> Shifts:
        """Return how far sales moved in earlier years, between the dates of `origin` and of period `number`."""
        latest = int(self._numbers[origin - 1])
        width = self._width
        windows = (
            (number, 1, 0),
            (number, 1, width),
            (number, 2, 0),
            (number, 2, width),
            (latest, 1, 0),
            (latest, 1, width),
        )
        return Shifts(*(self._shift(origin, each, years * self._year, reach) for each, years, reach in windows))

    def _shift(self, origin: int, number: int, back: int, width: int) -> Floats:
        seen = self._numbers[:origin]
        if not origin or seen[-1] - back < seen[0]:
            return np.zeros(self._levels.shape[1])
        then = min(int(np.searchsorted(seen, seen[-1] + 1 - back)), origin - 1)
        first, stop = np.searchsorted(seen, [number - back - width, number - back + width + 1])
        count = self._counts[stop] - self._counts[first]
        shift = (self._sums[stop] - self._sums[first]) / np.maximum(count, 1) - self._levels[then]
        return np.where((count > 0) & ~np.isnan(shift), shift, 0.0)

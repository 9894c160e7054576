"""Follows each SKU's level, effects and error sizes through time. Given the pooled parameters, SKUs are independent.

Adjusted sales y are modelled on the scale z = log(y + offset). A surprise is a value less its weighted mean so far.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from newsvendor.common.arrays import Flags, Floats
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.periods import weekday_of
from newsvendor.maths.demand.special import normal_density
from newsvendor.planning.forecast.model.adjustment import PRIOR_HOLIDAYS, Adjustment
from newsvendor.planning.forecast.model.smoothing import SMOOTHING, Ewma, dot, solve_each, total
from newsvendor.planning.forecast.model.year_ago import SEASONAL_FEATURES, YearAgo, seasonal_features

STD_PER_ERROR = 1.25  # a normal's std over its mean absolute error
_INTERCEPT = 0.1  # the constant feature, about as large as the others so that it is shrunk like them
_LEAST_STD = 0.03
_MOST_HIDDEN = 2.5  # caps imputed demand at this multiple of sales, since estimates built on estimates can diverge
_WARM_UP = 4  # Sold-out demand is not imputed in this many first periods, when the forecast is still too rough.
_LEAST_COMEBACK = 5.0  # units a period; fewer can be a slow mover's luck
_TOWARDS_REST = 0.5  # how far a holiday's weekday effect is moved towards the day of rest's, before any is seen
_QUICK, _WEEKDAY_BIAS, _WEEKDAY_SIZE = 2, 4, 8  # half-lives


@dataclass(frozen=True)
class Features:
    """What is known of one coming period, before the pooled regressions weigh it."""

    number: int
    baseline: Floats  # the level plus all effects
    # The first SEASONAL_FEATURES rows describe earlier years, and are absent until a year has been seen.
    for_centre: Floats
    has_seasons: bool  # whether `for_centre` includes those seasonal rows
    for_spread: Floats
    uncertainty: Floats  # multiplies the spread while the level rests on few periods
    drivers: Floats  # followed by the holiday counts, and for days a flag for each weekday


@dataclass(frozen=True)
class Weights:
    """The coefficients of the pooled regressions, for forecasts at one horizon."""

    centre: Floats
    spread: Floats
    least_spread: float

    def applied(self, features: Features) -> tuple[Floats, Floats]:
        """Return the centre of z, and the expected size of its error."""
        spread = np.maximum(dot(features.for_spread, self.spread), self.least_spread)
        centre = dot(features.for_centre, self.centre[0 if features.has_seasons else SEASONAL_FEATURES :])
        return features.baseline + centre, spread * features.uncertainty

    def season(self, features: Features) -> Floats:
        """Return what earlier years add to the centre."""
        seasonal = slice(SEASONAL_FEATURES * features.has_seasons)
        return dot(features.for_centre[seasonal], self.centre[seasonal])


def latest_sales_rows(count: int, *, daily: bool) -> Flags:
    """Flag which of the `count` rows of a full `Features.for_centre` say how the latest sales differed from usual.

    They are the last value, the fast mean and, for days, the weekday's bias.
    """
    rows = np.zeros(count, dtype=bool)
    rows[SEASONAL_FEATURES : SEASONAL_FEATURES + 2] = True
    rows[-1] = daily
    return rows


@cache
def _weekday(number: int) -> int:
    return int(weekday_of(np.array(number)))


class Tracker:
    def __init__(self, adjustment: Adjustment, drivers: int, calendar: Calendar) -> None:
        self.smoothing = SMOOTHING[calendar.period]
        self._daily = calendar.period == "day"
        self._named = drivers
        sales = adjustment.sales
        self.offset = adjustment.offset
        self.is_whole = adjustment.is_whole
        self.units = np.ascontiguousarray(np.where(sales.sold_out & (sales.units == 0), np.nan, sales.units).T)
        self.sold_out = np.ascontiguousarray(sales.sold_out.T) & ~np.isnan(self.units)

        self._calendar = calendar
        self._holidays = slice(drivers, drivers + 2 * bool(calendar.holidays))
        count = len(self.offset)
        effects = self._holidays.stop + 7 * self._daily
        smoothing = self.smoothing
        self.origin = 0  # the index of the first period not yet seen
        # The means of z and of each driver. The first half-life is the level's own.
        half_lives = np.array([smoothing.level, *smoothing.other_levels])
        self._levels = Ewma((len(half_lives), 1 + effects, count), half_lives[:, None, None])
        self._sizes = Ewma((2, count), np.array([[smoothing.error_size], [_QUICK]]))
        self._weekday_bias = [Ewma((count,), _WEEKDAY_BIAS) for _ in range(7)]
        self._weekday_size = [Ewma((count,), _WEEKDAY_SIZE) for _ in range(7)]
        # These are the sums of each driver's surprise times the surprises of z and of every driver.
        self.products = np.zeros((effects, 1 + effects, count))
        self._slopes = np.zeros((effects, count))
        self._year_ago = YearAgo(calendar.numbers, count, calendar.period, smoothing.season_width)
        self._by_number: dict[int, tuple[Floats, Floats, Floats]] = {}
        self.highest = np.zeros(count)
        self._quiet, self._streak, self._streak_sum = np.zeros((3, count))
        self.since_comeback = np.full(count, np.inf)

    def fit_effects(self, pooled: Floats) -> None:
        """Fit each SKU's driver effects by regression, with the portfolio's mean `products` (`pooled`) as a prior."""
        pooled = pooled.copy()
        # A small ridge penalty is needed because the weekday flags sum to 1, and drivers may be collinear too.
        pooled[:, 1:] += np.diag(0.01 * np.diag(pooled[:, 1:]) + 1e-6)
        holidays = np.arange(len(pooled))[self._holidays]
        pooled[holidays, 1 + holidays] += PRIOR_HOLIDAYS / self.smoothing.prior_periods
        self._slopes = solve_each(self.products + self.smoothing.prior_periods * pooled[..., None])

    @property
    def _means(self) -> Floats:
        """The weighted means of z and of each driver, at the level's half-life."""
        means: Floats = self._levels.mean[0]
        return means

    @property
    def _periods(self) -> Floats:
        """The weight of the periods behind the level."""
        periods: Floats = self._levels.weight[0, 0]
        return periods

    @property
    def level(self) -> Floats:
        """Each SKU's weighted mean of z."""
        level: Floats = self._means[0].copy()
        return level

    def _calendar_drivers(self, number: int) -> tuple[Floats, Floats, Floats]:
        """Return a period's holiday counts, its weekday flags, and how far a holiday moves those to the day of rest."""
        if number not in self._by_number:
            holidays = self._calendar.holiday_counts(np.array([number]))[:, 0]
            days = np.arange(7 * self._daily)
            weekdays = 1.0 * (days == _weekday(number))
            moved = np.zeros(len(days))
            if self._calendar.holidays:
                moved = _TOWARDS_REST * holidays[0] * ((days == self._calendar.holidays.rest_day) - weekdays)
            self._by_number[number] = holidays, weekdays, moved
        return self._by_number[number]

    def features(self, numbers: Sequence[int], drivers: Sequence[Floats], portfolio: YearAgo) -> list[Features]:
        """Return the features of the periods of these numbers, given each one's drivers."""
        named = self._named
        count = len(self.offset)
        means = self._levels.mean
        sizes = self._sizes
        bare = means[:, 0] - total(means[:, 1:] * self._slopes)  # the levels with every driver at 0
        shared_centre = [*(bare[1:] - bare[0]), np.full(count, _INTERCEPT)]
        shared_spread = [np.ones(count), sizes.shrunk(0, 2)[0], 2 / (sizes.weight[0] + 2), sizes.mean[1]]
        # The last period's driver effect is a feature, since a promotion takes sales from the period after it.
        borrowed = total((means[1, 1 : 1 + named] - means[0, 1 : 1 + named]) * self._slopes[:named])
        uncertainty = np.sqrt(1 + 1 / np.maximum(self._periods, 1))
        has_seasons = self._year_ago.spans_a_year(self.origin)
        found = []
        for number, given in zip(numbers, drivers, strict=True):
            holidays, weekdays, moved = self._calendar_drivers(number)
            every = np.empty(self._slopes.shape)
            every[:named] = given
            every[named:] = np.concatenate([holidays, weekdays + moved])[:, None]
            parts = (every - self._means[1:]) * self._slopes
            of_drivers = total(parts[:named])
            of_day = total(parts[named:])
            centre = shared_centre.copy()
            spread = shared_spread.copy()
            if has_seasons:
                centre[:0] = seasonal_features(
                    *(each.shifts(self.origin, number) for each in (self._year_ago, portfolio))
                )
            if len(parts):
                centre.append(of_drivers + of_day)
            if named:
                centre.append(borrowed)
                spread.append(np.abs(of_drivers))
            if self._daily:
                centre.append(self._weekday_bias[_weekday(number)].shrunk(0, 1))
                spread.append(self._weekday_size[_weekday(number)].shrunk(sizes.mean[0], 1))
            baseline = self._means[0] + of_drivers + of_day
            found.append(
                Features(number, baseline, np.array(centre), has_seasons, np.array(spread), uncertainty, every)
            )
        return found

    def effects(self, features: Features) -> Floats:
        """Return the effects on z in a coming period: by driver, then one row for holidays and one for the weekday."""
        holidays, _, moved = self._calendar_drivers(features.number)
        parts = (features.drivers - self._means[1:]) * self._slopes
        by_weekday = slice(self._holidays.stop, None)
        # A holiday's effect is measured against a period with no holiday, not against the mean period.
        of_holidays = dot(self._slopes[self._named :], np.concatenate([holidays, moved]))
        of_weekday = total(parts[by_weekday]) - dot(self._slopes[by_weekday], moved)
        return np.vstack([parts[: self._named], of_holidays, of_weekday])

    def effects_against(self, drivers: Floats, usual: Floats) -> Floats:
        """Return each driver's effect on z, against its usual value."""
        return (drivers - usual) * self._slopes[: self._named]

    @property
    def has_level(self) -> Flags:
        return self._periods > 0

    def observe(self, features: Features, centre: Floats, spread: Floats) -> tuple[Floats, Flags]:
        """Take in the next period. Return its z, and the SKUs for which it was known and had been forecast."""
        units = self.units[self.origin]
        index = self.origin
        known = ~np.isnan(units)
        has_level = self.has_level
        scored = known & has_level
        value = np.log(np.where(known, units, 0) + self.offset)
        if (cut := self.sold_out[index] & scored & (index >= _WARM_UP)).any():
            # Demand in a sell-out is imputed as E[z | z ≥ sales] under normal errors. Errors on z have a shorter upper
            # tail, so the mean absolute error is used as their std. The std is at least a Poisson's, since sales that
            # always stop at the stock show no spread.
            least = np.sqrt(np.where(cut, units, 0)) / np.exp(value) * self.is_whole
            std = np.maximum(spread, np.maximum(least, _LEAST_STD))
            score = np.clip((value - centre) / std, -8, 8)
            likely = centre + std * normal_density(score) / special.ndtr(-score)
            value = np.where(cut, np.clip(likely, value, value + np.log(_MOST_HIDDEN)), value)
        level = self._means[0]
        self._year_ago.record(index, level, value - features.baseline + level, has_level, scored)
        values = np.concatenate([value[None], features.drivers])
        surprises = (values - self._means) * scored
        self.products *= self.smoothing.kept
        self.products += surprises[1:, None] * surprises
        self._levels.add(values, known)
        miss = np.abs(value - centre) / features.uncertainty
        weekday = _weekday(features.number)
        # Until every weekday has been seen, an error shows the weekday's effect and not chance.
        scored &= index >= self.smoothing.week
        self._sizes.add(miss, scored)
        if self._daily:
            self._weekday_bias[weekday].add(value - features.baseline, scored)
            self._weekday_size[weekday].add(miss, scored)
        self.highest = np.fmax(self.highest, units)
        self._follow_comebacks(units, value)
        self.origin += 1
        return value, scored

    def _follow_comebacks(self, units: Floats, value: Floats) -> None:
        """Reset the level of an item that sells well again after a long pause, since its zeros were out of season."""
        selling = units > 0
        idle = units == 0
        self._quiet = np.where(idle, self._quiet * (self._streak == 0) + 1, self._quiet)
        self._streak = (self._streak + selling) * ~idle
        self._streak_sum = (self._streak_sum + value * selling) * ~idle
        self.since_comeback += 1
        back = np.flatnonzero((self._quiet >= self.smoothing.dormant) & (self._streak >= self.smoothing.comeback))
        if not back.size:
            return
        level = self._streak_sum[back] / self._streak[back]
        strong = np.exp(level) - self.offset[back] >= _LEAST_COMEBACK
        back = back[strong]
        level = level[strong]
        self._levels.mean[:, 0, back] = level
        self._levels.weight[..., back] = np.minimum(self._levels.weight[..., back], self._streak[back])
        for each in (self._sizes, *self._weekday_bias, *self._weekday_size):
            each.mean[..., back] = each.weight[..., back] = 0
        self._quiet[back] = self.since_comeback[back] = 0

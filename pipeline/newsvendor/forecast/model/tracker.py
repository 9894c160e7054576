"""Follows each SKU's level, effects and error sizes through time. Given the pooled parameters, SKUs are independent.

Adjusted sales y are modelled on the scale z = log(y + offset). A surprise is a value less its weighted mean so far.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.arrays import Flags, Floats
from newsvendor.demand.special import normal_density
from newsvendor.forecast.model.adjustment import PRIOR_HOLIDAYS, Adjustment
from newsvendor.forecast.model.smoothing import SMOOTHING, Ewma, dot
from newsvendor.forecast.model.year_ago import Shifts, YearAgo, seasonal_features
from newsvendor.history.calendar import Calendar
from newsvendor.history.periods import SUNDAY, weekday_of

STD_PER_ERROR = 1.25  # a normal's std over its mean absolute error
_INTERCEPT = 0.1  # the constant feature, about as large as the others so that it is shrunk like them
_LEAST_STD = 0.03
_MOST_HIDDEN = 2.5  # times the sales; unbounded, guesses that rest on guesses run away
_WARM_UP = 4  # periods, before which a forecast is too rough to stand in for sold-out demand
_LEAST_COMEBACK = 5.0  # units a period; fewer can be a slow mover's luck
_TOWARDS_SUNDAY = 0.5  # how far a holiday moves from its own weekday, before any holiday has been seen
_QUICK, _WEEKDAY_BIAS, _WEEKDAY_SIZE = 2, 4, 8  # half-lives


@dataclass(frozen=True)
class Features:
    """What is known of one coming period, before the pooled regressions weigh it."""

    baseline: Floats  # the level plus all effects
    effects: Floats  # by driver, then one row for holidays and one for the weekday
    for_centre: Floats
    for_spread: Floats
    uncertainty: Floats  # multiplies the spread while the level rests on few periods
    drivers: Floats  # followed by the holiday counts, and for days a flag for each weekday
    seasonal: int  # how many of the centre's features, from the first, are about earlier years


@dataclass(frozen=True)
class Weights:
    """The coefficients of the pooled regressions, for forecasts at one horizon."""

    centre: Floats
    spread: Floats
    least_spread: float

    def applied(self, features: Features) -> tuple[Floats, Floats]:
        """Return the centre of z, and the expected size of its error."""
        spread = np.maximum(dot(features.for_spread, self.spread), self.least_spread)
        return features.baseline + dot(features.for_centre, self.centre), spread * features.uncertainty

    def season(self, features: Features) -> Floats:
        """Return what earlier years add to the centre."""
        return dot(features.for_centre[: features.seasonal], self.centre[: features.seasonal])


class Tracker:
    def __init__(self, adjustment: Adjustment, drivers: int, calendar: Calendar) -> None:
        self.smoothing, self._daily, self._named = SMOOTHING[calendar.period], calendar.period == "day", drivers
        sales, self.offset, self.is_whole = adjustment.sales, adjustment.offset, adjustment.is_whole
        self.units = np.ascontiguousarray(np.where(sales.sold_out & (sales.units == 0), np.nan, sales.units).T)
        self.sold_out = np.ascontiguousarray(sales.sold_out.T) & ~np.isnan(self.units)

        self._calendar, self._holidays = calendar, slice(drivers, drivers + 2 * bool(calendar.holidays))
        count, effects, smoothing = len(self.offset), self._holidays.stop + 7 * self._daily, self.smoothing
        self.origin = 0  # the index of the first period not yet seen
        self.level, *self._other_levels = (
            Ewma((1 + effects, count), each) for each in (smoothing.level, *smoothing.other_levels)
        )
        self._size, self._quick_size = Ewma((count,), smoothing.error_size), Ewma((count,), _QUICK)
        self._weekday_bias = [Ewma((count,), _WEEKDAY_BIAS) for _ in range(7)]
        self._weekday_size = [Ewma((count,), _WEEKDAY_SIZE) for _ in range(7)]
        # These are the sums of each driver's surprise times the surprises of z and of every driver.
        self.products = np.zeros((effects, 1 + effects, count))
        self._slopes = np.zeros((effects, count))
        self._year_ago = YearAgo(calendar.numbers, count, calendar.period, smoothing.season_width)
        self.highest = np.zeros(count)
        self._quiet, self._streak, self._streak_sum = np.zeros((3, count))
        self.since_comeback = np.full(count, np.inf)

    def fit_effects(self, pooled: Floats) -> None:
        """Regress each SKU's surprises on its drivers', with some periods of the portfolio's `products` added."""
        pooled = pooled.copy()
        pooled[:, 1:] += np.diag(0.01 * np.diag(pooled[:, 1:]) + 1e-6)  # weekdays add up to 1, and drivers may too
        holidays = np.arange(len(pooled))[self._holidays]
        pooled[holidays, 1 + holidays] += PRIOR_HOLIDAYS / self.smoothing.prior_periods
        system = np.moveaxis(self.products, -1, 0) + self.smoothing.prior_periods * pooled
        self._slopes = np.ascontiguousarray(np.linalg.solve(system[..., 1:], system[..., :1])[..., 0].T)

    def _bare(self, level: Ewma) -> Floats:
        """Return the level with every driver at 0."""
        bare: Floats = level.mean[0] - dot(level.mean[1:], self._slopes)
        return bare

    def features(self, number: int, drivers: Floats, portfolio_shifts: Shifts) -> Features:
        """Return the features of the period of this number, given its drivers."""
        named, count = self._named, len(self.offset)
        weekday, holidays = int(weekday_of(np.array(number))), self._calendar.holiday_counts(np.array([number]))[:, 0]
        weekdays = 1.0 * (np.arange(7 * self._daily) == weekday)
        moved = _TOWARDS_SUNDAY * holidays[:1].sum() * ((np.arange(7 * self._daily) == SUNDAY) - weekdays)
        of_calendar = np.concatenate([holidays, weekdays + moved])
        drivers = np.vstack([drivers, np.broadcast_to(of_calendar[:, None], (len(of_calendar), count))])
        parts = (drivers - self.level.mean[1:]) * self._slopes
        of_drivers, of_day = (sum(each, np.zeros(count)) for each in (parts[:named], parts[named:]))
        of_holidays = np.zeros(count) + dot(self._slopes[named:], [*holidays, *moved])
        bare = self._bare(self.level)
        seasonal = seasonal_features(self._year_ago.shifts(self.origin, number), portfolio_shifts)
        centre = [*seasonal, *(self._bare(other) - bare for other in self._other_levels), np.full(count, _INTERCEPT)]
        spread = [np.ones(count), self._size.shrunk(0, 2), 2 / (self._size.weight + 2), self._quick_size.mean]
        if len(parts):
            centre.append(of_drivers + of_day)
        if named:
            # The last period's effect: a promotion borrows from the period after.
            centre.append(dot((self._other_levels[0].mean - self.level.mean)[1 : 1 + named], self._slopes[:named]))
            spread.append(np.abs(of_drivers))
        if self._daily:
            centre.append(self._weekday_bias[weekday].shrunk(0, 1))
            spread.append(self._weekday_size[weekday].shrunk(self._size.mean, 1))
        # Holidays count against a period with none, so their mean effect belongs to the usual level.
        by_weekday = slice(self._holidays.stop, None)
        of_weekday = sum(parts[by_weekday], np.zeros(count)) - dot(self._slopes[by_weekday], moved)
        effects = np.vstack([parts[:named], of_holidays, of_weekday])
        return Features(
            self.level.mean[0] + of_drivers + of_day,
            effects,
            np.array(centre),
            np.array(spread),
            np.sqrt(1 + 1 / np.maximum(self.level.weight, 1)),
            drivers,
            len(seasonal),
        )

    def effects_against(self, drivers: Floats, usual: Floats) -> Floats:
        """Return each driver's effect on z, against its usual value."""
        return (drivers - usual) * self._slopes[: self._named]

    @property
    def has_level(self) -> Flags:
        return self.level.weight > 0

    def observe(self, number: int, features: Features, centre: Floats, spread: Floats) -> tuple[Floats, Flags]:
        """Take in the next period. Return its z, and the SKUs for which it was known and had been forecast."""
        units, index = self.units[self.origin], self.origin
        known, scored = ~np.isnan(units), ~np.isnan(units) & self.has_level
        value = np.log(np.where(known, units, 0) + self.offset)
        if (cut := self.sold_out[index] & scored & (index >= _WARM_UP)).any():
            # This is E[z | z ≥ the sales] for normal errors. Errors on z reach less far up than down, so the mean
            # absolute error serves as their std. Sales that always stop at the stock get at least a Poisson's.
            least = np.sqrt(np.where(cut, units, 0)) / np.exp(value) * self.is_whole
            std = np.maximum(spread, np.maximum(least, _LEAST_STD))
            score = np.clip((value - centre) / std, -8, 8)
            likely = centre + std * normal_density(score) / special.ndtr(-score)
            value = np.where(cut, np.clip(likely, value, value + np.log(_MOST_HIDDEN)), value)
        level = self.level.mean[0]
        self._year_ago.record(index, level, value - features.baseline + level, self.has_level, scored)
        values = np.vstack([value, features.drivers])
        surprises = (values - self.level.mean) * scored
        self.products *= self.smoothing.kept
        self.products += surprises[1:, None] * surprises
        for each in (self.level, *self._other_levels):
            each.add(values, known)
        miss, weekday = np.abs(value - centre) / features.uncertainty, int(weekday_of(np.array(number)))
        # Until every weekday has been seen, an error shows the weekday's effect and not chance.
        scored &= index >= self.smoothing.week
        self._size.add(miss, scored)
        self._quick_size.add(miss, scored)
        if self._daily:
            self._weekday_bias[weekday].add(value - features.baseline, scored)
            self._weekday_size[weekday].add(miss, scored)
        self.highest = np.fmax(self.highest, units)
        self._follow_comebacks(units, value)
        self.origin += 1
        return value, scored

    def _follow_comebacks(self, units: Floats, value: Floats) -> None:
        """Restart an item that sells well again after a long silence, since its zeros were out of season."""
        selling, idle = units > 0, units == 0
        self._quiet = np.where(idle, self._quiet * (self._streak == 0) + 1, self._quiet)
        self._streak, self._streak_sum = (self._streak + selling) * ~idle, (self._streak_sum + value * selling) * ~idle
        self.since_comeback += 1
        back = np.flatnonzero((self._quiet >= self.smoothing.dormant) & (self._streak >= self.smoothing.comeback))
        level = self._streak_sum[back] / self._streak[back]
        strong = np.exp(level) - self.offset[back] >= _LEAST_COMEBACK
        back, level = back[strong], level[strong]
        for each in (self.level, *self._other_levels):
            each.mean[0, back], each.weight[back] = level, np.minimum(each.weight[back], self._streak[back])
        for each in (self._size, self._quick_size, *self._weekday_bias, *self._weekday_size):
            each.mean[back] = each.weight[back] = 0
        self._quiet[back] = self.since_comeback[back] = 0

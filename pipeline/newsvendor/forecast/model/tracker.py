"""Follows a batch of SKUs through time. Given the parameters of the portfolio, each SKU is followed by itself.

Sales y are modelled on the scale z = log(y + offset). A surprise is a value less its fading mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.arrays import Flags, Floats, ratio
from newsvendor.demand.special import normal_density
from newsvendor.forecast.model.seasons import Seasons, Shifts, seasonal_features
from newsvendor.forecast.model.smoothing import SMOOTHING, Ewma, dot
from newsvendor.history.calendar import Calendar
from newsvendor.history.periods import weekday_of
from newsvendor.history.sales import Sales

_OFFSET_SHARE = 0.2  # of mean sales; it keeps a slow period from looking like a collapse
STD_PER_ERROR = 1.25  # a normal's std over its mean absolute error
_LEAST_STD = 0.03
_MOST_HIDDEN = 2.5  # times the sales; unbounded, guesses that rest on guesses run away
_WARM_UP = 4  # periods, before which a forecast is too baseline to stand in for sold-out demand
_LEAST_COMEBACK = 5.0  # units a period; fewer can be a slow mover's luck
_QUICK, _WEEKDAY_BIAS, _WEEKDAY_SIZE = 2, 4, 8  # half-lives


@dataclass(frozen=True)
class Features:
    """What is known of one coming period, before the pooled regressions weigh it."""

    baseline: Floats  # the level plus all effects
    effects: Floats  # by driver, then for days one more for the weekday
    for_centre: Floats
    for_spread: Floats
    drivers: Floats  # with a flag for each weekday
    seasonal: int  # how many of the centre's features, from the first, are about earlier years


@dataclass(frozen=True)
class Weights:
    """Of the pooled regressions, for forecasts at one horizon."""

    centre: Floats
    spread: Floats
    least_spread: float

    def applied(self, features: Features) -> tuple[Floats, Floats]:
        """The centre of z, and the expected size of its error."""
        spread = np.maximum(dot(features.for_spread, self.spread), self.least_spread)
        return features.baseline + dot(features.for_centre, self.centre), spread

    def season(self, features: Features) -> Floats:
        """What earlier years add to the centre."""
        return dot(features.for_centre[: features.seasonal], self.centre[: features.seasonal])


class Tracker:
    def __init__(self, sales: Sales, drivers: int, calendar: Calendar, settled: int) -> None:
        """The scale is set by the first `settled` periods, so that no later one reaches back through it."""
        self.smoothing, self._daily, self._named = SMOOTHING[calendar.period], calendar.period == "day", drivers
        # To sell out at 0 says nothing of demand.
        self.units = np.ascontiguousarray(np.where(sales.sold_out & (sales.units == 0), np.nan, sales.units).T)
        self.sold_out = np.ascontiguousarray(sales.sold_out.T) & ~np.isnan(self.units)
        past = np.ascontiguousarray(sales.units[:, :settled])
        self.is_whole = ~sales.in_periods(np.arange(settled)).have_fractions
        mean = ratio(np.nansum(past, axis=1), (~np.isnan(past)).sum(axis=1), 0.0)
        self.offset = np.where(self.is_whole, 1.0, 0.1) + _OFFSET_SHARE * mean

        count, effects, smoothing = len(mean), drivers + 7 * self._daily, self.smoothing
        self.origin = 0  # the index of the first period not yet seen
        self.level, *self._other_levels = (
            Ewma((1 + effects, count), each) for each in (smoothing.level, *smoothing.other_levels)
        )
        self._size, self._quick_size = Ewma((count,), smoothing.error_size), Ewma((count,), _QUICK)
        self._weekday_bias = [Ewma((count,), _WEEKDAY_BIAS) for _ in range(7)]
        self._weekday_size = [Ewma((count,), _WEEKDAY_SIZE) for _ in range(7)]
        self.products = np.zeros(
            (effects, 1 + effects, count)
        )  # of each driver's surprise with those of z and the drivers
        self._slopes = np.zeros((effects, count))
        self._seasons = Seasons(calendar.numbers, count, calendar.period, smoothing.season_width)
        self.highest = np.zeros(count)
        self._quiet, self._streak, self._streak_sum = np.zeros((3, count))
        self.since_comeback = np.full(count, np.inf)

    def fit_effects(self, pooled: Floats) -> None:
        """Each SKU's regression of surprises on surprises, with some periods of the portfolio's `products` added."""
        pooled = pooled.copy()
        pooled[:, 1:] += np.diag(0.01 * np.diag(pooled[:, 1:]) + 1e-6)  # weekdays add up to 1, and drivers may too
        system = np.moveaxis(self.products, -1, 0) + self.smoothing.prior_periods * pooled
        self._slopes = np.ascontiguousarray(np.linalg.solve(system[..., 1:], system[..., :1])[..., 0].T)

    def _bare(self, level: Ewma) -> Floats:
        """The level with every driver at 0."""
        bare: Floats = level.mean[0] - dot(level.mean[1:], self._slopes)
        return bare

    def features(self, number: int, drivers: Floats, portfolio_shifts: Shifts) -> Features:
        """For the period of this number, given its drivers."""
        named, count = self._named, len(self.offset)
        weekday = int(weekday_of(np.array(number)))
        if self._daily:
            drivers = np.vstack([drivers, np.broadcast_to((np.arange(7) == weekday)[:, None], (7, count))])
        parts = (drivers - self.level.mean[1:]) * self._slopes
        of_drivers, of_weekday = (sum(each, np.zeros(count)) for each in (parts[:named], parts[named:]))
        bare = self._bare(self.level)
        seasonal = seasonal_features(self._seasons.shifts(self.origin, number), portfolio_shifts)
        centre = [*seasonal, *(self._bare(other) - bare for other in self._other_levels)]
        spread = [np.ones(count), self._size.shrunk(0, 2), 2 / (self._size.weight + 2), self._quick_size.mean]
        if len(parts):
            centre.append(of_drivers + of_weekday)
        if named:
            # The last period's effect: a promotion borrows from the period after.
            centre.append(dot((self._other_levels[0].mean - self.level.mean)[1 : 1 + named], self._slopes[:named]))
            spread.append(np.abs(of_drivers))
        if self._daily:
            centre.append(self._weekday_bias[weekday].shrunk(0, 1))
            spread.append(self._weekday_size[weekday].shrunk(self._size.mean, 1))
        effects = np.vstack([parts[:named], *[of_weekday] * self._daily])
        return Features(
            self.level.mean[0] + of_drivers + of_weekday,
            effects,
            np.array(centre),
            np.array(spread),
            drivers,
            len(seasonal),
        )

    def effects_against(self, drivers: Floats, usual: Floats) -> Floats:
        """Each driver's effect on z, against its usual value."""
        return (drivers - usual) * self._slopes[: self._named]

    @property
    def has_level(self) -> Flags:
        return self.level.weight > 0

    def observe(self, number: int, features: Features, centre: Floats, spread: Floats) -> tuple[Floats, Flags]:
        """Sees the next period. Returns its z, and the SKUs for which it was known and had been forecast."""
        units, index = self.units[self.origin], self.origin
        known, scored = ~np.isnan(units), ~np.isnan(units) & self.has_level
        value = np.log(np.where(known, units, 0) + self.offset)
        if (cut := self.sold_out[index] & scored & (index >= _WARM_UP)).any():
            # E[z | z ≥ the sales], were errors normal. Sales that always stop at the stock show no spread of their
            # own, and get at least a Poisson's.
            least = np.sqrt(np.where(cut, units, 0)) / np.exp(value) * self.is_whole
            std = np.maximum(STD_PER_ERROR * spread, np.maximum(least, _LEAST_STD))
            score = np.clip((value - centre) / std, -8, 8)
            likely = centre + std * normal_density(score) / special.ndtr(-score)
            value = np.where(cut, np.clip(likely, value, value + np.log(_MOST_HIDDEN)), value)
        level = self.level.mean[0]
        self._seasons.record(index, level, value - features.baseline + level, self.has_level, scored)
        values = np.vstack([value, features.drivers])
        surprises = (values - self.level.mean) * scored
        self.products *= self.smoothing.kept
        self.products += surprises[1:, None] * surprises
        for each in (self.level, *self._other_levels):
            each.add(values, known)
        miss, weekday = np.abs(value - centre), int(weekday_of(np.array(number)))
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
        """An item that sells well again after a long silence starts afresh, since its zeros were out of season."""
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

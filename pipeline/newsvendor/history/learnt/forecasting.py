"""Forecasts any batch of SKUs, by replaying the lessons over their own sales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.arrays import Floats, ratio, tidy
from newsvendor.history.calendar import Calendar
from newsvendor.history.empirical import Ranked
from newsvendor.history.learnt.lessons import DISTANCES, Lessons
from newsvendor.history.learnt.tracker import Signals, Tracker, Weights
from newsvendor.history.sales import Sales

_FEWEST_LIKE_DAYS = 3
_SEASON_SHARE = 0.5  # a season is less sure than a driver
PLAIN_EFFECT, _STRONG_EFFECT = 0.15, 0.35  # on z


def lean_on_model(tracker: Tracker, signals: Signals, weights: Weights, drivers: int) -> Floats:
    """The model's least weight for each SKU. Recent sales can't know of a promotion, a season or a comeback."""
    effect = np.abs(sum(signals.effects[:drivers], _SEASON_SHARE * weights.season(signals)))
    lean = np.clip((effect - PLAIN_EFFECT) / (_STRONG_EFFECT - PLAIN_EFFECT), 0, 1)
    return np.where(tracker.since_comeback < tracker.pace.trial, 1.0, lean)


@dataclass(frozen=True)
class Forecast:
    quantiles: Floats  # by SKU, at `bins.MIDDLES`
    usual: Floats  # the level, in units
    # By driver and SKU, what each adds to the level: the named ones, their rivals', then for days the weekday.
    effects: Floats


class Forecaster:
    def __init__(self, sales: Sales, drivers: Floats, calendar: Calendar, lessons: Lessons) -> None:
        """`drivers` is by period, driver and SKU."""
        self._sales, self._drivers, self._calendar, self._lessons = sales, drivers, calendar, lessons
        self._tracker = Tracker(sales, drivers.shape[1], calendar, lessons.settled)
        self._recent: dict[int, Floats] = {}
        self._fit()

    def _fit(self) -> None:
        if self._tracker.origin in self._lessons.products:
            self._tracker.fit_effects(self._lessons.products[self._tracker.origin])

    def _signals(self, number: int, drivers: Floats) -> Signals:
        return self._tracker.signals(number, drivers, self._lessons.seasons.shifts(self._tracker.origin, number))

    def see_until(self, origin: int) -> None:
        for index in range(self._tracker.origin, origin):
            number = int(self._calendar.numbers[index])
            signals = self._signals(number, self._drivers[index])
            self._tracker.observe(number, signals, *self._lessons.weights[index].applied(signals))
            self._fit()
            self._recent = {}

    @property
    def next_number(self) -> int:
        """Of the period after the last one seen."""
        numbers, origin = self._calendar.numbers, self._tracker.origin
        return int(numbers[origin]) if origin < len(numbers) else self._calendar.next_number

    def recent_quantiles(self, number: int, half_life: float | None = None) -> Floats:
        """Those of the `recent` method, by default with the guard's half-life; NaN with no like period."""
        origin, kind = self._tracker.origin, number % self._tracker.pace.week
        if kind not in self._recent:
            like = self._calendar.like(number)
            sales = self._sales.in_periods(like[like < origin])
            fading = half_life or self._lessons.guards[origin].half_life
            quantiles = self._recent[kind] = Ranked.binned(sales, fading)
            if half_life is None and self._calendar.period == "day":
                # One or two days of a weekday would pass for a demand that is certain, so all days stand in.
                few = np.flatnonzero((sales.periods_known > 0) & (sales.periods_known < _FEWEST_LIKE_DAYS))
                quantiles[few] = Ranked.binned(self._sales.take(few).in_periods(np.arange(origin)), fading)
        return self._recent[kind]

    def forecast(self, number: int, distance: int, drivers: Floats, usual_drivers: Floats) -> Forecast:
        """For the period of this number, so many periods after the first unseen one."""
        tracker = self._tracker
        verdict, trust = self._lessons.verdicts[tracker.origin], self._lessons.guards[tracker.origin].trust
        nearest = min(int(np.searchsorted(DISTANCES, max(distance, 0), "right")), len(verdict.weights)) - 1
        signals = self._signals(number, drivers)
        centre, spread = verdict.weights[nearest].applied(signals)
        quantiles = verdict.shapes[nearest].quantiles(centre, spread, tracker.offset, tracker.highest)
        if trust < 1:
            recent, weight = (
                self.recent_quantiles(number),
                np.maximum(trust, lean_on_model(tracker, signals, verdict.weights[nearest], len(drivers))),
            )
            quantiles = np.where(np.isnan(recent), quantiles, recent + weight[:, None] * (quantiles - recent))
        if not tracker.has_level.all():
            # An item that has only ever been sold out at 0 has no level, yet is known to be wanted.
            quantiles[~tracker.has_level] = np.nan_to_num(self.recent_quantiles(number)[~tracker.has_level])
        quantiles = np.where(tracker.is_whole[:, None], np.rint(quantiles), tidy(quantiles, 9) * (quantiles > 1e-9))

        # The level is taken at the drivers' usual values, and each effect against those.
        own = tracker.effects_against(drivers, usual_drivers)
        effects = np.vstack([own, signals.effects[len(drivers) :]])
        whole = sum(effects, np.zeros(len(centre)))
        usual = np.exp(signals.rough - whole)
        in_units = effects * ratio(np.abs(np.expm1(whole)), np.abs(whole), 1.0) * usual
        return Forecast(quantiles, np.maximum(usual - tracker.offset, 0), in_units)

"""Forecasts any batch of SKUs, by replaying the parameters over their own sales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.arrays import Floats, ratio, tidy
from newsvendor.forecast.empirical import Ranked
from newsvendor.forecast.model.parameters import HORIZONS, ModelParameters
from newsvendor.forecast.model.tracker import Features, Tracker, Weights
from newsvendor.history.calendar import Calendar
from newsvendor.history.sales import Sales

_FEWEST_LIKE_DAYS = 3
_SEASON_SHARE = 0.5  # a season is less sure than a driver
PLAIN_EFFECT, _STRONG_EFFECT = 0.15, 0.35  # on z


def least_model_weight(tracker: Tracker, features: Features, weights: Weights, drivers: int) -> Floats:
    """The model's least weight for each SKU. Recent sales can't know of a promotion, a season or a comeback."""
    effect = np.abs(sum(features.effects[:drivers], _SEASON_SHARE * weights.season(features)))
    lean = np.clip((effect - PLAIN_EFFECT) / (_STRONG_EFFECT - PLAIN_EFFECT), 0, 1)
    return np.where(tracker.since_comeback < tracker.smoothing.trial, 1.0, lean)


@dataclass(frozen=True)
class Forecast:
    quantiles: Floats  # by SKU, at `bins.MIDDLES`
    usual: Floats  # the level, in units
    # By driver and SKU, what each adds to the level: the named ones, their rivals', then for days the weekday.
    effects: Floats


class Forecaster:
    def __init__(self, sales: Sales, drivers: Floats, calendar: Calendar, parameters: ModelParameters) -> None:
        """`drivers` is by period, driver and SKU."""
        self._sales, self._drivers, self._calendar, self._parameters = sales, drivers, calendar, parameters
        self._tracker = Tracker(sales, drivers.shape[1], calendar, parameters.settled)
        self._recent: dict[int, Floats] = {}
        self._fit()

    def _fit(self) -> None:
        if self._tracker.origin in self._parameters.products:
            self._tracker.fit_effects(self._parameters.products[self._tracker.origin])

    def _features(self, number: int, drivers: Floats) -> Features:
        return self._tracker.features(number, drivers, self._parameters.seasons.shifts(self._tracker.origin, number))

    def update_until(self, origin: int) -> None:
        for index in range(self._tracker.origin, origin):
            number = int(self._calendar.numbers[index])
            features = self._features(number, self._drivers[index])
            self._tracker.observe(number, features, *self._parameters.weights[index].applied(features))
            self._fit()
            self._recent = {}

    @property
    def next_number(self) -> int:
        """Of the period after the last one seen."""
        numbers, origin = self._calendar.numbers, self._tracker.origin
        return int(numbers[origin]) if origin < len(numbers) else self._calendar.next_number

    def recent_quantiles(self, number: int, half_life: float | None = None) -> Floats:
        """Those of the `recent` method, by default with the blend's half-life; NaN with no like period."""
        origin, kind = self._tracker.origin, number % self._tracker.smoothing.week
        if kind not in self._recent:
            like = self._calendar.like(number)
            sales = self._sales.in_periods(like[like < origin])
            fading = half_life or self._parameters.blends[origin].half_life
            quantiles = self._recent[kind] = Ranked.binned(sales, fading)
            if half_life is None and self._calendar.period == "day":
                # One or two days of a weekday would pass for a demand that is certain, so all days stand in.
                few = np.flatnonzero((sales.periods_known > 0) & (sales.periods_known < _FEWEST_LIKE_DAYS))
                quantiles[few] = Ranked.binned(self._sales.take(few).in_periods(np.arange(origin)), fading)
        return self._recent[kind]

    def forecast(self, number: int, horizon: int, drivers: Floats, usual_drivers: Floats) -> Forecast:
        """For the period of this number, so many periods after the first unseen one."""
        tracker = self._tracker
        fitted, model_weight = (
            self._parameters.by_horizon[tracker.origin],
            self._parameters.blends[tracker.origin].model_weight,
        )
        nearest = min(int(np.searchsorted(HORIZONS, max(horizon, 0), "right")), len(fitted.weights)) - 1
        features = self._features(number, drivers)
        centre, spread = fitted.weights[nearest].applied(features)
        quantiles = fitted.shapes[nearest].quantiles(centre, spread, tracker.offset, tracker.highest)
        if model_weight < 1:
            recent, weight = (
                self.recent_quantiles(number),
                np.maximum(model_weight, least_model_weight(tracker, features, fitted.weights[nearest], len(drivers))),
            )
            quantiles = np.where(np.isnan(recent), quantiles, recent + weight[:, None] * (quantiles - recent))
        if not tracker.has_level.all():
            # An item that has only ever been sold out at 0 has no level, yet is known to be wanted.
            quantiles[~tracker.has_level] = np.nan_to_num(self.recent_quantiles(number)[~tracker.has_level])
        quantiles = np.where(tracker.is_whole[:, None], np.rint(quantiles), tidy(quantiles, 9) * (quantiles > 1e-9))

        # The level is taken at the drivers' usual values, and each effect against those.
        own = tracker.effects_against(drivers, usual_drivers)
        effects = np.vstack([own, features.effects[len(drivers) :]])
        whole = sum(effects, np.zeros(len(centre)))
        usual = np.exp(features.baseline - whole)
        in_units = effects * ratio(np.abs(np.expm1(whole)), np.abs(whole), 1.0) * usual
        return Forecast(quantiles, np.maximum(usual - tracker.offset, 0), in_units)

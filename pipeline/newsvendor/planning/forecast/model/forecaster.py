"""Forecasts any batch of SKUs, by applying the fitted parameters to their own sales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Floats, ratio, tidy
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.sales import Sales
from newsvendor.maths.demand.bins import MASSES
from newsvendor.planning.forecast.empirical import Ranked
from newsvendor.planning.forecast.model.adjustment import Adjustment
from newsvendor.planning.forecast.model.blend import least_model_weight
from newsvendor.planning.forecast.model.parameters import HORIZONS, ModelParameters
from newsvendor.planning.forecast.model.tracker import Features, Tracker

_FEWEST_LIKE_DAYS = 3
_MOVING_HALF_LIFE = 4


@dataclass(frozen=True)
class Forecast:
    """One period's demand by SKU. `usual`, `effects` and `season` are in units sold."""

    quantiles: Floats  # at `bins.MIDDLES`
    correlation: Floats  # the share of its variance that is common to the SKU's periods
    usual: Floats
    effects: Floats  # by driver and SKU: the named drivers, their cross-item effects, holidays, and the weekday
    season: Floats


class Forecaster:
    def __init__(
        self,
        sales: Sales,
        drivers: Floats,
        calendar: Calendar,
        parameters: ModelParameters,
        level_std: Floats | float = 0,
    ) -> None:
        """`drivers` is by period, driver and SKU. `level_std` is extra relative error, as from borrowed sales."""
        self._sales = sales
        self._drivers = drivers
        self._calendar = calendar
        self._parameters = parameters
        self.adjustment = Adjustment(sales, drivers, calendar, parameters.settled, parameters.pattern)
        self._tracker = Tracker(self.adjustment, drivers.shape[1], calendar)
        self._level_std = level_std
        self._recent: dict[int, Floats] = {}
        self._fit()

    def _fit(self) -> None:
        if self._tracker.origin in self._parameters.products:
            self._tracker.fit_effects(self._parameters.products[self._tracker.origin])

    def _features(self, number: int, drivers: Floats) -> Features:
        return self._tracker.features([number], [drivers], self._parameters.year_ago)[0]

    def update_until(self, origin: int) -> None:
        for index in range(self._tracker.origin, origin):
            features = self._features(int(self._calendar.numbers[index]), self._drivers[index])
            self._tracker.observe(features, *self._parameters.weights[index].applied(features))
            self._fit()
            self._recent = {}

    @property
    def next_number(self) -> int:
        """The number of the period after the last one seen."""
        numbers = self._calendar.numbers
        origin = self._tracker.origin
        return int(numbers[origin]) if origin < len(numbers) else self._calendar.next_number

    @property
    def correlation(self) -> float:
        """The correlation between the errors of ordinary periods."""
        return self._parameters.by_horizon[self._tracker.origin].correlation

    def recent_quantiles(self, number: int, half_life: float | None = None) -> Floats:
        """Return the `recent` method's quantiles, or NaN for a SKU with no similar period.

        With no half-life they are those for the blend, which has its own half-life and uses the adjusted sales.
        """
        origin = self._tracker.origin
        kind = number % self._tracker.smoothing.week
        if kind not in self._recent:
            like = self._calendar.like(number)
            every = self._sales if half_life else self.adjustment.sales
            sales = every.in_periods(like[like < origin])
            fading = half_life or self._parameters.blends[origin].half_life
            quantiles = self._recent[kind] = Ranked.binned(sales, fading)
            if half_life is None and self._calendar.period == "day":
                # With only one or two samples of a weekday, demand would look certain, so all days are used instead.
                few = np.flatnonzero((sales.periods_known > 0) & (sales.periods_known < _FEWEST_LIKE_DAYS))
                quantiles[few] = Ranked.binned(every.take(few).in_periods(np.arange(origin)), fading)
        return self._recent[kind]

    def forecast(self, number: int, horizon: int, drivers: Floats, usual_drivers: Floats) -> Forecast:
        """Return the forecast for the period of this number, which is `horizon` periods after the first unseen one."""
        tracker = self._tracker
        features = self._features(number, drivers)
        ordinary = self._blended(number, horizon, features)
        holiday_std = self._holiday_std(number)
        # A holiday's effect is learnt on a log scale, so its uncertainty keeps the median and raises the mean.
        ordinary = ordinary * np.exp(holiday_std**2 / 2)
        further_std = np.hypot(self._level_std, holiday_std)
        quantiles, share = self.adjustment.restored(ordinary, number, np.full(len(ordinary), further_std))
        season = np.where(self.adjustment.season(number).mean == 0, 0, ((quantiles - ordinary) * MASSES).sum(axis=1))
        fractional = quantiles[~tracker.is_whole]
        quantiles = np.rint(quantiles)
        quantiles[~tracker.is_whole] = tidy(fractional, 9) * (fractional > 1e-9)

        # The level is taken at the drivers' usual values, and each effect against those.
        effects = np.vstack(
            [tracker.effects_against(drivers, usual_drivers), tracker.effects(features)[len(drivers) :]]
        )
        whole = sum(effects, np.zeros(len(quantiles)))
        usual = np.exp(features.baseline - whole)
        in_units = effects * ratio(np.abs(np.expm1(whole)), np.abs(whole), 1.0) * usual
        correlation = self.correlation + (1 - self.correlation) * share
        return Forecast(quantiles, correlation, np.maximum(usual - tracker.offset, 0), in_units, season)

    def _blended(self, number: int, horizon: int, features: Features) -> Floats:
        """Return the quantiles of adjusted sales, from the model and the `recent` method together."""
        tracker = self._tracker
        fitted = self._parameters.by_horizon[tracker.origin]
        blend = self._parameters.blends[tracker.origin]
        nearer, beyond = divmod(
            float(np.interp(horizon, HORIZONS[: len(fitted.weights)], range(len(fitted.weights)))), 1
        )

        def at(index: int) -> Floats:
            return fitted.shapes[index].quantiles(
                *fitted.weights[index].applied(features), tracker.offset, tracker.highest
            )

        quantiles = at(int(nearer))
        if beyond:
            quantiles += beyond * (at(int(nearer) + 1) - quantiles)
        if blend.model_weight < 1:
            recent = self.recent_quantiles(number)
            weight = np.maximum(blend.model_weight, least_model_weight(tracker, features, fitted.weights[int(nearer)]))
            # A short half-life means that the level moves, so `recent` must widen with the horizon like the model.
            recent = recent + min(_MOVING_HALF_LIFE / blend.half_life, 1) * (quantiles - at(0))
            pull = (1 - weight[:, None]) * np.nan_to_num(recent - quantiles)
            quantiles = np.sort(np.maximum(quantiles + pull, 0), axis=1)
        if not tracker.has_level.all():
            # An item whose only records are sell-outs at 0 has no level, so it takes the `recent` forecast.
            quantiles[~tracker.has_level] = np.nan_to_num(self.recent_quantiles(number)[~tracker.has_level])
        return quantiles

    def _holiday_std(self, number: int) -> float:
        """Return the extra relative std of a holiday or the day before it, since holidays differ from each other."""
        calendar = self._calendar
        if calendar.period != "day" or not (now := calendar.holiday_counts(np.array([number]))[:, 0]).any():
            return 0.0
        return float((now * self._parameters.by_horizon[self._tracker.origin].holiday_stds).sum())

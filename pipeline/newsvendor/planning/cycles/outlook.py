"""Sums each row's demand far ahead, by its mean and variance alone, which is enough to compare order cycles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, RowArrays, sum_by_row
from newsvendor.common.size_limits import MAX_COVER_PERIODS
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.demand.bins import MASSES
from newsvendor.maths.demand.families.lognormal import Lognormal
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import Columns, numbers
from newsvendor.planning.portfolio.demand_columns import demand_of
from newsvendor.planning.portfolio.lines import DemandForecast, ForecastMoments, Lateness
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.late_deliveries import with_given_lateness
from newsvendor.planning.stock.period_demand import LAST_SALE, first_days, lines_by_period, moments_of, share_on_sale
from newsvendor.schemas.working_columns import CENSORED, OWNER, SOLVED_AS

_LEAST_MEAN = 1e-9  # A lognormal demand needs a mean above 0.
_WEEK = 7
_MEAN, _VARIANCE, _STD = range(3)  # the figures in `Outlook.sums`


@dataclass(frozen=True)
class Outlook(RowArrays):
    """Demand from the start until some time after an order arrives. The arrays that are by row have one column."""

    sums: Floats  # by row, then (mean, variance, std), then the number of periods summed
    reach: Floats  # the periods that are summed one by one; later ones are like the last week of those
    correlation: Floats  # between any two periods
    start: Floats  # the periods that have passed; 0 for tonight's order
    lead: Floats  # with the mean lateness
    lateness: Floats
    lead_variance: Floats
    end: Floats  # the periods from the start until selling ends

    @classmethod
    def of(cls, portfolio: Portfolio, timeline: Timeline, longest_cycle: int, plan_periods: int = 0) -> Outlook:
        """Return tonight's outlook. With `plan_periods`, it reaches so much further, and uses all of the forecast."""
        rows = portfolio.rows
        lead = rows.select(schedule.LEAD).to_numpy().astype(np.float64)
        reach = lead + min(longest_cycle, MAX_COVER_PERIODS) + plan_periods + _WEEK
        periods = int(reach.max())
        mean, std, correlation = _moments(portfolio, periods, plan_periods > 0)
        on_sale = share_on_sale(portfolio, first_days(rows, timeline.period, periods + 1))
        by_period = np.stack([mean * on_sale, (std * on_sale) ** 2, std * on_sale], axis=1)
        sums = np.pad(by_period.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        sums[:, _MEAN] += (np.arange(periods + 1) > lead) * numbers(rows, "booked_so_far", 0)[:, None]
        late, lead_variance = np.zeros((2, *lead.shape))
        if lateness := with_given_lateness(portfolio.only(Lateness), timeline).get(Lateness):
            late[lateness.owner, 0] = lateness.days.mean(axis=1) / timeline.mean_days
            lead_variance[lateness.owner, 0] = lateness.days.var(axis=1) / timeline.mean_days**2
        end = rows.select(schedule.step_of(LAST_SALE, timeline.period).cast(pl.Float64).fill_null(np.inf) + 1)
        return cls(
            sums, reach, correlation[:, None], 0 * lead, lead + late, late, lead_variance, end.to_numpy().clip(0)
        )

    @property
    def selling(self) -> Floats:
        """The periods from the order's arrival until selling ends."""
        return self.end - self.start - self.lead

    def _summed(self, figure: int, periods: Floats) -> Floats:
        """Return a figure's sum by row and column, from `start` until so many periods after the order arrives."""
        return self._sum_until(figure, self.start + self.lead + periods) - self._sum_until(figure, self.start)

    def _sum_until(self, figure: int, time: Floats) -> Floats:
        time = np.clip(time, 0, self.end)
        sums = self.sums[:, figure]

        def at(period: Floats) -> Floats:
            return np.take_along_axis(sums, period.astype(np.int64), axis=1)

        whole = np.minimum(np.floor(time), self.reach - 1)
        before = at(whole)
        rate = np.where(time > self.reach, (at(self.reach) - at(self.reach - _WEEK)) / _WEEK, at(whole + 1) - before)
        return np.asarray(before + (time - whole) * rate)

    def mean(self, periods: Floats) -> Floats:
        """Return the mean demand in the first so many periods after the order arrives."""
        return self._summed(_MEAN, periods) - self._summed(_MEAN, 0 * self.lead)

    def mean_until(self, periods: Floats) -> Floats:
        """Return the mean demand from the start until so many periods after the order arrives."""
        return np.maximum(self._summed(_MEAN, periods), _LEAST_MEAN)

    def until(self, periods: Floats) -> Lognormal:
        """Return the demand from the start until so many periods after the order arrives."""
        mean, variance, std = (self._summed(figure, periods) for figure in (_MEAN, _VARIANCE, _STD))
        rate = mean / np.maximum(self.lead + periods, 1)
        variance = (1 - self.correlation) * variance + self.correlation * std**2 + self.lead_variance * rate**2
        mean = np.maximum(mean, _LEAST_MEAN)
        return Lognormal(mean, np.maximum(np.sqrt(variance.clip(0)), 1e-9 * mean))


def forecast_moments(portfolio: Portfolio) -> ForecastMoments | None:
    if (forecast := portfolio.get(DemandForecast)) is None:
        return None
    return ForecastMoments(forecast.owner, *moments_of(forecast.quantiles, MASSES), forecast.correlation)


def _moments(portfolio: Portfolio, periods: int, is_for_plan: bool) -> tuple[Floats, Floats, Floats]:
    """Return the mean and the std by row and period, and by row the correlation between periods."""
    count = portfolio.rows.height
    mean, std = np.zeros((2, count, periods))
    correlation = np.zeros(count)
    forecast = portfolio.get(ForecastMoments) if is_for_plan else forecast_moments(portfolio)
    has_forecast = np.zeros(count, dtype=bool)
    if forecast:
        rows = np.unique(forecast.owner)
        has_forecast[rows] = True
        lines = lines_by_period(forecast, periods)
        mean[rows] = forecast.mean[lines]
        std[rows] = forecast.std[lines]
        correlation[rows] = sum_by_row(forecast.owner, forecast.correlation, count)[rows] / forecast.counts
    kinds = portfolio.rows.select(pl.int_range(pl.len()).alias(OWNER), SOLVED_AS, CENSORED)
    for alike in kinds.filter(~has_forecast).partition_by(SOLVED_AS, CENSORED):
        rows = alike[OWNER].to_numpy()
        demand = demand_of(Columns(portfolio, rows), alike[SOLVED_AS][0], alike[CENSORED][0])
        mean[rows] = demand.mean[:, None]
        std[rows] = demand.std[:, None]
    return mean, std, correlation

"""Removes gaps, strong seasons, level shifts and bulk sales from a history, and restores seasons in forecasts.

Sales y are modelled on the scale z = log(y + offset).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from newsvendor.common.arrays import Flags, Floats, Ints, ratio
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.periods import weekday_of
from newsvendor.inputs.history.sales import Sales
from newsvendor.maths.demand.bins import MASSES, MIDDLES
from newsvendor.planning.forecast.model import odd_sales
from newsvendor.planning.forecast.model.portfolio_pattern import PortfolioPattern, WeeklyCurves, week_of
from newsvendor.planning.forecast.model.season_in_units import NOISE_POWER, index_scales, scaled, without_season
from newsvendor.planning.forecast.model.seasons import SeasonalIndex, SkuSeasons
from newsvendor.planning.forecast.model.smoothing import SMOOTHING

PRIOR_HOLIDAYS = 1.0  # Holiday effects are shrunk as if each SKU had also seen this many holidays with no effect.
_OFFSET_SHARE = 0.2  # of mean sales; it keeps a slow period from looking like a collapse
_BALANCED_WEEKS = 8  # Taking a season out keeps the mean of sales over this many weeks, or months.
_STEEP = 0.8  # A week is steep if its seasonal index and its neighbours' span more than this, on z.
_MOST_STD = 0.8  # of a seasonal index; a wider lognormal has an absurd tail
_CELLS_IN_CACHE = 12_000  # SKUs times periods that are regressed at once, so that the arrays stay in the CPU's cache


class Adjustment:
    """A history with its unusual parts removed.

    All estimates use only the first `settled` periods, so that a backtest's later periods can't leak into them.
    """

    def __init__(
        self, sales: Sales, drivers: Floats, calendar: Calendar, settled: int, portfolio: PortfolioPattern | None = None
    ) -> None:
        """`drivers` is by period, driver and SKU. If `portfolio` is None, its pattern is fitted to these SKUs."""
        self._period = calendar.period
        numbers = calendar.numbers
        # A sell-out with zero sales says nothing about demand, so it counts as unknown.
        units = np.where(sales.sold_out & (sales.units == 0), np.nan, sales.units)
        self.gaps = np.zeros(units.shape, dtype=bool)
        self.gaps[:, :settled] = odd_sales.gaps(units[:, :settled], SMOOTHING[self._period].dormant)
        units[self.gaps] = np.nan
        past = np.ascontiguousarray(units[:, :settled])
        mean = ratio(np.nansum(past, axis=1), (~np.isnan(past)).sum(axis=1), 0.0)
        self.is_whole = ~sales.in_periods(np.arange(settled)).have_fractions
        self.offset = np.where(self.is_whole, 1.0, 0.1) + _OFFSET_SHARE * mean
        offset = self.offset[:, None]
        self._response = mean / (mean + self.offset)

        z = np.log(units + offset)
        effects = _driver_effects(z, drivers[: len(numbers)], calendar, settled)
        curves = WeeklyCurves.of((z - effects)[:, :settled], numbers[:settled], self._period, self._response)
        self.portfolio = portfolio or PortfolioPattern.of(curves)
        self._seasons = SkuSeasons(curves, self.portfolio)
        columns = np.minimum(week_of(numbers, self._period) - curves.first, curves.z.shape[1] - 1)
        index = (self._seasons.index + self._seasons.steps)[:, columns]
        level = self._seasons.level[:, columns] + effects
        if self._period == "day":
            index[:, :settled] += self._within_steep_weeks((z - index - level)[:, :settled], columns[:settled], curves)
        for later in range(settled, len(numbers)):
            index[:, later] = self._seasons.expected(int(week_of(numbers[later], self._period))).mean
        self._scales = np.ones((len(z), 2))
        if (skus := np.flatnonzero(index.any(axis=1))).size:
            z, level, index = z[skus], level[skus], index[skus]
            own = self._seasons.own[skus][:, columns[:settled]]
            self._scales[skus] = index_scales((z - index - level)[:, :settled], index[:, :settled], own)
            window = _BALANCED_WEEKS * SMOOTHING[self._period].week
            ordinary = without_season(z, level, scaled(index, self._scales[skus]), offset[skus], window)
            units[skus] = np.where(index == 0, units[skus], ordinary)

        # A sale that its drivers explain is no bulk sale.
        plain = (units + offset) * np.exp(-effects) - offset
        highest, limit = odd_sales.highest_ordinary(np.where(units > 0, plain, units)[:, :settled])
        limits = np.repeat(limit[:, None], len(numbers), axis=1)
        if len(numbers) > settled:
            # In a backtest, sales may keep growing after the settled periods, so the limit grows with them.
            so_far = np.fmax.accumulate(plain[:, settled:-1], axis=1)
            limits[:, settled + 1 :] *= np.fmax(ratio(so_far, highest[:, None], 1.0), 1)
        is_high = np.pad(plain > limits, ((0, 0), (1, 1)))
        self.bulk: Flags = is_high[:, 1:-1] & ~is_high[:, :-2]
        self.bulk[:, : settled - 1] &= ~is_high[:, 2 : settled + 1]
        units = np.where(self.bulk, np.maximum((highest[:, None] + offset) * np.exp(effects) - offset, 0), units)
        self.sales = replace(sales, units=np.where(self.gaps | ~np.isnan(units), units, sales.units))

    def _within_steep_weeks(self, residuals: Floats, columns: Ints, curves: WeeklyCurves) -> Floats:
        """Return a daily correction to the weekly seasonal index, by SKU and day. `columns` holds each day's week.

        A season may start or end in the middle of a week. In such a week each day's index follows that day's own sales,
        within the range of the indexes of that week and its two neighbours.
        """
        index = self._seasons.index
        coming = self._seasons.expected(curves.first + index.shape[1]).mean
        padded = np.column_stack([index[:, 0], index, coming])
        around = np.array([padded[:, :-2], index, padded[:, 2:]])
        low = around.min(axis=0) - index
        high = around.max(axis=0) - index
        is_steep = high - low > _STEEP
        return np.asarray(
            np.clip(np.nan_to_num(residuals), (low * is_steep)[:, columns], (high * is_steep)[:, columns])
        )

    def season(self, number: int) -> SeasonalIndex:
        """Return the seasonal index that is expected in the period of this number."""
        season = self._seasons.expected(int(week_of(np.array(number), self._period)))
        return season._replace(mean=scaled(season.mean[:, None], self._scales)[:, 0])

    def restored(self, quantiles: Floats, number: int, relative_std: Floats) -> tuple[Floats, Floats]:
        """Put the season back into a period's quantiles, and widen them for uncertainty.

        The widening combines the season's own std with `relative_std`. Return the quantiles, and the share of their
        variance that the widening contributes.
        """
        season = self.season(number)
        season = season._replace(std=np.hypot(season.std, relative_std))
        share = np.zeros(len(quantiles))
        quantiles = quantiles.copy()
        if not (skus := np.flatnonzero(season.std)).size:
            return quantiles, share
        offset = self.offset[skus]
        index, std, level = (each[skus] for each in season[:3])
        std = np.minimum(std, _MOST_STD)
        usual = (quantiles[skus] * MASSES).sum(axis=1)
        then = np.maximum(np.exp(level) - offset, 0)
        # If an item's usual sales have collapsed since last year, its seasonal lift shrinks in proportion.
        base = np.minimum(usual + offset, 1.5 * (then + offset) * (usual + 0.5) / (then + 0.5))
        # An item with no history of this season gets a lift in proportion to its current sales, which may be zero.
        in_proportion = np.minimum(base, 1.5 * ratio(usual, self._response[skus], 0.0))
        base = np.where(season.is_new[skus] & (index > 0), in_proportion, base)
        mean = np.maximum(usual + base * np.expm1(index), usual * np.exp(2 * np.minimum(index, 0)))
        noise = (quantiles[skus] - usual[:, None]) * (((mean + 1) / (usual + 1)) ** NOISE_POWER)[:, None]
        error = mean[:, None] * np.expm1(std[:, None] * (special.ndtri(MIDDLES) - std[:, None] / 2))
        of_noise, of_error = (np.sqrt((each**2 * MASSES).sum(axis=1)) for each in (noise, error))
        total = np.maximum(np.hypot(of_noise, of_error), 1e-300)
        # Adding quantiles adds their stds. These weights make the variances add instead, as for independent terms.
        spread = (of_noise / total)[:, None] * noise + (of_error / total)[:, None] * error
        # The floor at 0 would raise the mean, most of all for lumpy sales in a dip.
        floored = np.maximum(mean[:, None] + spread, 0)
        quantiles[skus] = floored * ratio(mean, (floored * MASSES).sum(axis=1), 1.0)[:, None]
        share[skus] = (of_error / total) ** 2
        return quantiles, share


def _driver_effects(z: Floats, drivers: Floats, calendar: Calendar, settled: int) -> Floats:
    """Return by SKU and period what weekdays, drivers and holidays add to z, by a plain regression for each SKU."""
    weekdays = weekday_of(calendar.numbers) == np.arange(7 * (calendar.period == "day"))[:, None]
    holidays = calendar.holiday_counts(calendar.numbers)
    penalties = [1e-9] * (len(weekdays) + drivers.shape[1]) + [PRIOR_HOLIDAYS] * len(holidays)
    effects = np.zeros(z.shape)
    step = max(_CELLS_IN_CACHE // max(z.shape[1], 1), 1)
    for first in range(0, len(z) if penalties else 0, step):
        skus = slice(first, first + step)
        columns = [*weekdays, *np.ascontiguousarray(drivers[..., skus].transpose(1, 2, 0)), *holidays]
        effects[skus] = _backfitted(z[skus], columns, penalties, settled)
    return effects.clip(-3, 3)


def _backfitted(z: Floats, columns: list[Floats], penalties: list[float], settled: int) -> Floats:
    """Regress z on the columns by two passes of backfitting. Return their total effect by SKU and period."""
    is_known = ~np.isnan(z) & (np.arange(z.shape[1]) < settled)
    # SKUs that are all known in the same periods share the work on the calendar's columns.
    known = (is_known[:1] if (is_known == is_known[0]).all() else is_known).astype(np.float64)
    count = np.maximum(known.sum(axis=1, keepdims=True), 1)
    centred = [values - (values * known).sum(axis=1, keepdims=True) / count for values in columns]
    seen = [values * known for values in centred]
    squares = [(each * each).sum(axis=1) + penalty for each, penalty in zip(seen, penalties, strict=True)]
    effects = np.zeros((len(columns), *z.shape))
    rest = np.where(is_known, z, 0)
    for _ in range(2):
        for index, effect in enumerate(effects):
            rest += effect
            np.multiply(centred[index], ((seen[index] * rest).sum(axis=1) / squares[index])[:, None], out=effect)
            rest -= effect
    return np.asarray(effects.sum(axis=0))

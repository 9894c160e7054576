"""Finds each SKU's strong seasons, even those seen only once, so that they can be removed and later restored.

A seasonal index is what a season adds to z. It is the SKU's share of the portfolio's index, plus any strong peak of its
own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ratio
from newsvendor.planning.forecast.model.excursions import beyond, filled, noise_of, row_means, smoothed, usual_level
from newsvendor.planning.forecast.model.portfolio_pattern import NOISE_STDS, PortfolioPattern, WeeklyCurves

# A SKU's own peak must exceed both this size on z and this many stds of its other weeks. The bar is high because few
# such peaks recur.
_LEAST_OWN_INDEX = 0.8
_OWN_STDS = 4
_PEAK_CHANCE = 0.01  # the accepted chance that ordinary sales produce a false peak anywhere in the history
_INDEX_STD, _OWN_INDEX_STD = 0.06, 0.15  # from one year to the next, relative to the index
_STRENGTH_STD = 0.25  # of a season's strength, as a share of earlier years'
_OLDER_YEAR = 0.6  # the weight of a year against the one after it
_MOST_YEARS = 4


class SeasonalIndex(NamedTuple):
    """What is expected of a coming week, by SKU."""

    mean: Floats
    std: Floats
    level_then: Floats  # the usual z, a year before
    is_new: Flags  # the SKU has no history of that week, so the index is only the portfolio's


class SkuSeasons:
    """The seasonal indexes of some SKUs, in the weeks that were seen and in those to come."""

    def __init__(self, curves: WeeklyCurves, pattern: PortfolioPattern) -> None:
        self._curves = curves
        self._known = ~np.isnan(curves.z)
        self.index, self._variance, self.steps = pattern.shared_by(curves)
        rest = curves.z - self.index - self.steps
        whole = _with_off_season_before_launch(rest, curves.year)
        self.level = usual_level(whole, curves.year, may_open_on_a_peak=False)
        noise = noise_of(rest)
        self.own = _own_peaks(rest, whole, self.level, noise, curves)
        self._variance += (_INDEX_STD * self.index) ** 2 + (_OWN_INDEX_STD * self.own) ** 2
        self._seen = self.index + self.own
        self.index = self._seen.copy()
        # A season that is still going on is taken from earlier years, so that the model sees how this year differs.
        length = self.index.shape[1]
        columns = np.arange(max(length - curves.year // 2, 0), length)
        expected = np.column_stack([self._from_earlier_years(each)[0] for each in columns])
        seen = self.index[:, columns]
        is_repeat = columns >= curves.year
        is_open = np.minimum.accumulate(((expected != 0) | (seen != 0))[:, ::-1], axis=1)[:, ::-1] & is_repeat
        counted = expected * is_open * self._known[:, columns]
        # `_strength` is this year's season as a share of earlier years'. A season's faint start says little about its
        # peak, so the prior of 1 is weighted by the size of the coming weeks too. Noise could only lower a share
        # that is capped at 1, so the prior weighs more for noisy sales.
        coming = [self._from_earlier_years(length + each)[0] for each in range(curves.reach)]
        prior = 0.5 * (np.column_stack([counted, *coming]) ** 2).max(axis=1) + (noise / _STRENGTH_STD) ** 2
        self._strength = ratio((counted * seen).sum(axis=1) + prior, (counted**2).sum(axis=1) + prior, 1.0).clip(0, 1)
        self.index[:, columns] = np.where(is_open, expected * self._strength[:, None], seen)
        self._last = expected[:, -1]

    def expected(self, week: int) -> SeasonalIndex:
        """Return the index of a week after those seen, from the same week of earlier years."""
        column = week - self._curves.first
        length = self.index.shape[1]
        if column < self._curves.year:
            nowhere = np.zeros(len(self.index), dtype=bool)
            return SeasonalIndex(self.index[:, -1], np.sqrt(self._variance[:, -1]), self.level[:, -1], nowhere)
        mean, variance, level = self._from_earlier_years(column)
        is_new = np.asarray(~self._known[:, self._same_weeks(column)].any(axis=1))
        goes_on = self._strength < 1
        for between in range(length, column + 1):
            if not goes_on.any():
                break
            goes_on &= self._from_earlier_years(between)[0] * self._last > 0
        return SeasonalIndex(np.where(goes_on, mean * self._strength, mean), np.sqrt(variance), level, is_new)

    def _same_weeks(self, column: int) -> Ints:
        """Return the columns of the same week in the earlier years that were seen, latest first."""
        year = self._curves.year
        length = self.index.shape[1]
        years = np.arange(1, column // year + 1)
        columns = column - np.rint(years * (52.18 if year > 12 else 12)).astype(np.int64)
        return np.asarray(columns[(columns >= 0) & (columns < length)][:_MOST_YEARS])

    def _from_earlier_years(self, column: int) -> tuple[Floats, Floats, Floats]:
        """Return the mean index of the same week in earlier years, its variance, and the usual z then."""
        if not (columns := self._same_weeks(column)).size:
            return np.zeros(len(self.index)), np.zeros(len(self.index)), self.level[:, -1]
        weights = _OLDER_YEAR ** np.arange(len(columns)) * np.where(self._known[:, columns], 1, 0.02)
        weights /= weights.sum(axis=1, keepdims=True)
        index = self._seen[:, columns]
        mean = (weights * index).sum(axis=1)
        variance = (weights**2 * self._variance[:, columns] + weights * (index - mean[:, None]) ** 2).sum(axis=1)
        return mean, variance, (weights * self.level[:, columns]).sum(axis=1)


def _with_off_season_before_launch(rest: Floats, year: int) -> Floats:
    """Fill the curves' NaNs, allowing for items that were launched in their season.

    An item that sells only in season has its first sales in that season, which then looks like its usual level. If its
    sales rise again a year after launch, the weeks before launch are filled with the level from just before that rise.
    """
    columns = np.arange(rest.shape[1]) - (~np.isnan(rest)).argmax(axis=1)[:, None]  # counted from the launch
    is_again = (columns >= year) & (columns < year + year // 6) & ~np.isnan(rest)
    is_before = (columns >= year - year // 4) & (columns < year) & ~np.isnan(rest)
    off_season = row_means(rest, is_before)
    opening = row_means(rest, columns < year // 6)
    rise = np.minimum(opening, row_means(rest, is_again)) - off_season
    is_seasonal = is_again.any(axis=1) & is_before.any(axis=1) & (rise > _LEAST_OWN_INDEX)
    return np.where(is_seasonal[:, None] & (columns < 0), off_season[:, None], filled(rest))


def _own_peaks(rest: Floats, whole: Floats, level: Floats, noise: Floats, curves: WeeklyCurves) -> Floats:
    """Return the index of each SKU's own peaks above its usual level.

    `rest` is its z without the portfolio's pattern, and `whole` is the same with the NaNs filled. `noise` is its std.
    """
    above = rest - level
    year = curves.year
    lasting = smoothed(whole - level, curves.reach)
    std = np.sqrt(row_means(above**2, lasting < _LEAST_OWN_INDEX))
    if_twice = np.maximum(NOISE_STDS * noise, _LEAST_OWN_INDEX)[:, None]
    if_lasting = np.maximum(if_twice, _OWN_STDS * std[:, None])
    # A peak of a week or two is a season only once it has come again.
    twice = np.nan_to_num(np.minimum(above[:, year:], above[:, :-year])).clip(0)

    def peaks(if_lasting: Floats, if_twice: Floats) -> Floats:
        own = beyond(np.maximum(lasting, 0) * ~np.isnan(rest), if_lasting)
        for weeks in (slice(year, None), slice(-year)):
            own[:, weeks] = np.maximum(own[:, weeks], beyond(twice, if_twice))
        return own

    is_ordinary = peaks(if_lasting, if_twice) == 0
    columns = np.arange(rest.shape[1])
    # Near either end of the history, smoothing makes a short peak look like a lasting one.
    lengths = 1 + np.minimum(np.minimum(columns, columns[::-1]), curves.reach)
    return peaks(
        np.maximum(if_lasting, _height_by_chance(above, is_ordinary, lengths)),
        np.maximum(if_twice, _height_by_chance(above, is_ordinary, 2)),
    )


def _height_by_chance(above: Floats, is_ordinary: Flags, weeks: Ints | int) -> Floats:
    """Return the height above its level that a SKU is unlikely to hold by chance for `weeks` weeks.

    The result is by SKU and by each number in `weeks`. A threshold in stds would be too low for intermittent demand,
    where most weeks are 0 and every sale is many stds high. So rises in ordinary weeks are modelled as occasional and
    exponential, fitted to two moments. Their mean is uncertain, which gives a Lomax tail that is longer when there are
    few rises.
    """
    rises = np.nan_to_num(above).clip(0) * is_ordinary
    known = ~np.isnan(above)
    total, squares, ordinary, tries = (
        each.sum(axis=1, keepdims=True) for each in (rises, rises**2, known & is_ordinary, known)
    )
    count = ratio(2 * total**2, squares, 1.0)  # of exponential rises that would have these moments
    # Chance would put this many peaks, of any height, in the history.
    expected = tries * np.minimum(ratio(count, ordinary, 1.0), 1) ** weeks
    return np.asarray(total * ((expected / _PEAK_CHANCE) ** (1 / count) - 1) / weeks)

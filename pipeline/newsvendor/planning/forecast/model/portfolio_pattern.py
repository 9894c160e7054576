"""Finds strong movements shared by the whole portfolio: seasons, which pass, and steps, which last.

Each is a weekly index on z, and each SKU follows it with its own multiplier. For monthly sales, read "month" wherever
this module says "week".
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Floats, Ints, ratio
from newsvendor.inputs.history.periods import period_number
from newsvendor.planning.forecast.model.excursions import beyond, filled, noise_of, row_means, smoothed, usual_level

_LEAST_INDEX, NOISE_STDS = 0.2, 3  # An index must exceed both this size and this many stds of the noise.
_TRIMMED = 0.15  # the share of SKUs clipped at each extreme, so that a few can't create a season for all
_MOST_VARIANCE = 0.3  # caps the variance of the SKUs' multipliers, since larger differences seldom recur
_WEEKS_AFTER_A_STEP = 3  # the weeks that a new level must hold before it counts as a step


class WeeklyCurves(NamedTuple):
    """Each SKU's z, net of its drivers, by week from the first."""

    z: Floats  # NaN where unknown
    first: int  # the number of the first week
    year: int  # weeks in a year
    response: Floats  # by SKU, the slope of z in log sales; it is low for slow sellers

    @classmethod
    def of(cls, z: Floats, numbers: Ints, period: str, response: Floats) -> WeeklyCurves:
        weeks = week_of(numbers, period)
        starts = np.flatnonzero(np.diff(weeks, prepend=weeks[0] - 1))
        known = ~np.isnan(z)
        curves = np.full((len(z), weeks[-1] - weeks[0] + 1), np.nan)
        sums, counts = (np.add.reduceat(each, starts, axis=1) for each in (np.where(known, z, 0), 1.0 * known))
        curves[:, weeks[starts] - weeks[0]] = ratio(sums, counts)
        return cls(curves, int(weeks[0]), 12 if period == "month" else 52, response)

    @property
    def reach(self) -> int:
        """A season that lasts longer than this many weeks survives smoothing."""
        return 2 if self.year > 12 else 1


def week_of(numbers: Ints, period: str) -> Ints:
    return period_number(numbers, "week") if period == "day" else numbers


@dataclass(frozen=True)
class Episode:
    """One season, or the half year before one step. For a step, `index` is the old level minus the new one."""

    weeks: slice
    index: Floats  # in those weeks, for a SKU whose response is 1
    is_step: bool
    variance: float = 0.0  # of the SKUs' multiples


@dataclass(frozen=True)
class PortfolioPattern:
    seasons: Floats  # the index by week, which is 0 in ordinary ones
    steps: Floats  # by week, the level relative to today's
    episodes: list[Episode]

    @classmethod
    def of(cls, curves: WeeklyCurves) -> PortfolioPattern:
        seasons, steps, jumps = np.zeros((3, curves.z.shape[1]))
        for _ in range(2):  # each SKU's own level is judged better once the pattern is roughly known
            curve, count = _mean_curve(curves, seasons, steps)
            whole = filled(curve)
            noise = float(noise_of(curve)[0])
            usual = usual_level(whole, curves.year, may_open_on_a_peak=True)
            least = max(_LEAST_INDEX, NOISE_STDS * noise)
            lasting = beyond(smoothed(whole - usual, curves.reach), max(_LEAST_INDEX, NOISE_STDS / 2 * noise))
            # With fewer than three SKUs, a one-week peak can't be told apart from a bulk sale.
            seasons = (lasting + beyond(whole - usual - lasting, least) * (count > 2))[0]
            jumps = beyond(np.diff(usual[0], prepend=usual[0, 0]), least)
            jumps[1 - _WEEKS_AFTER_A_STEP :] = 0
            steps = np.cumsum(jumps) - jumps.sum()
        edges = np.flatnonzero(np.diff(np.sign(seasons), prepend=0, append=0))
        episodes = [
            Episode(slice(*weeks), seasons[slice(*weeks)], False) for weeks in pairwise(edges) if seasons[weeks[0]]
        ]
        for week in np.flatnonzero(jumps).tolist():
            length = min(week, curves.year // 2)
            episodes.append(Episode(slice(week - length, week), np.full(length, -jumps[week]), True))
        pattern = cls(seasons, steps, [])
        return cls(seasons, steps, [replace(each, variance=pattern._variance(curves, each)) for each in episodes])

    def shared_by(self, curves: WeeklyCurves) -> tuple[Floats, Floats, Floats]:
        """Return (seasonal index, its variance, level relative to today's), each by SKU and week."""
        seasons, variances, steps = np.zeros((3, *curves.z.shape))
        for episode in self.episodes:
            multiple, precision = self._multiples(curves, episode)
            posterior = (1 / (precision + 1 / episode.variance))[:, None]
            expected = curves.response[:, None] * episode.index
            index = expected * (1 + ((multiple - 1) * precision)[:, None] * posterior)
            if episode.is_step:
                steps[:, : episode.weeks.stop] += index[:, :1]
            else:
                seasons[:, episode.weeks] = index
                variances[:, episode.weeks] = expected**2 * posterior
        return seasons, variances, steps

    def _multiples(self, curves: WeeklyCurves, episode: Episode) -> tuple[Floats, Floats]:
        """Return each SKU's least-squares multiple of an episode's index, and its precision."""
        weeks = episode.weeks
        reach = curves.year // 2
        rest = curves.z - curves.response[:, None] * (self.seasons + self.steps)
        around = slice(weeks.stop if episode.is_step else max(weeks.start - reach, 0), weeks.stop + reach)
        is_ordinary = self.seasons[around] == 0
        rest = rest - row_means(rest[:, around], np.where(is_ordinary, 1, 0.01))[:, None]
        variance = row_means(rest[:, around] ** 2, is_ordinary) + 1e-4
        chance = np.minimum(noise_of(np.where(is_ordinary, rest[:, around], np.nan)) ** 2, variance)
        seen = np.where(np.isnan(rest[:, weeks]), 0, curves.response[:, None] * episode.index)
        squares = (seen**2).sum(axis=1)
        count = np.count_nonzero(seen, axis=1)
        multiple = 1 + ratio(np.nansum(seen * rest[:, weeks], axis=1), squares, 0.0)
        # Noise averages out over the episode's weeks, but drift in the level doesn't. The baseline is noisy too,
        # especially when few weeks follow a step.
        chance = chance * (1 + count / max(is_ordinary.sum(), 1))
        return multiple, squares / (chance + np.maximum(variance - chance, 0) * count + 1e-4)

    def _variance(self, curves: WeeklyCurves, episode: Episode) -> float:
        """Estimate the variance of the SKUs' multipliers (DerSimonian and Laird), with weights capped at the median."""
        multiple, precision = self._multiples(curves, episode)
        weights = np.minimum(precision, np.median(precision[precision > 0])) if precision.any() else precision
        excess = weights * ((multiple - 1) ** 2 - ratio(np.ones_like(precision), precision, 0.0))
        return float(np.clip(excess.sum() / max(weights.sum(), 1e-300), 0.01, _MOST_VARIANCE))


def _mean_curve(curves: WeeklyCurves, seasons: Floats, steps: Floats) -> tuple[Floats, Ints]:
    """Return the SKUs' winsorised mean deviation from their own levels as one row, and each week's count of SKUs."""
    response = curves.response[:, None]
    known = ~np.isnan(curves.z)
    deviations = curves.z - row_means(curves.z - response * (seasons + steps), np.where(seasons == 0, 1, 0.02))[:, None]
    count = known.sum(axis=0)
    trimmed = np.where(count > 2, np.ceil(_TRIMMED * count), 0).astype(np.int64)
    low, high = np.take_along_axis(np.sort(deviations, axis=0), np.array([trimmed, count - 1 - trimmed]), axis=0)
    return ratio(np.nansum(np.clip(deviations, low, high), axis=0), (known * response).sum(axis=0))[None], count

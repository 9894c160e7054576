"""Finds sales that misrepresent demand: isolated bulk sales, and runs of zeros too long to be chance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ratio

# A bulk sale must exceed the highest ordinary sale by all three margins: in stds, in log stds, and as a factor.
_BULK_STDS = 4
_BULK_LOG_STDS = 2
_BULK_FACTOR = 1.5
# A run of zeros counts if it is less likely than this: first within the history, then at its end.
_GAP_CHANCE, _SILENCE_CHANCE = 0.01, 0.001
_PRIOR_PERIODS = 20
_FEWEST_SALES = 6  # the fewest periods with sales that are needed to judge what is ordinary
_PERIODS_PER_BULK_SALE = 40  # If bulk sales come more often than once in this many periods, demand is just lumpy.
_MOST_BULK_SALES = 3


def highest_ordinary(units: Floats) -> tuple[Floats, Floats]:
    """Return each SKU's highest ordinary sale, and the limit above which a sale is a bulk one. `units` has NaNs."""
    ranked = -np.sort(-units, axis=1)
    selling = (units > 0).sum(axis=1)
    highest, limit = np.full((2, len(units)), np.inf)
    for count in range(1, min(_MOST_BULK_SALES, units.shape[1] - 1) + 1):
        top = ranked[:, count]
        is_rare = selling >= max(_FEWEST_SALES + 1, (count - 1) * _PERIODS_PER_BULK_SALE)
        # The factor is the cheapest margin to test, and leaves few SKUs that may have a second bulk sale.
        skus = np.flatnonzero(is_rare & ((ranked[:, count - 1] > top * _BULK_FACTOR) | (count == 1)))
        rest = ranked[skus, count:]
        top = top[skus]
        mean, variance = _moments(rest)
        log_std = np.sqrt(_moments(np.log(np.where(rest > 0, rest, np.nan)))[1])
        factor = np.maximum(_BULK_FACTOR, np.exp(_BULK_LOG_STDS * log_std))
        above = np.maximum(top + _BULK_STDS * np.sqrt(np.maximum(variance, mean)), top * factor)
        found = (ranked[skus, count - 1] > above) | (count == 1)
        highest[skus[found]] = top[found]
        limit[skus[found]] = above[found]
    return highest, limit


def _moments(units: Floats) -> tuple[Floats, Floats]:
    count = (~np.isnan(units)).sum(axis=1)
    mean = ratio(np.nansum(units, axis=1), count, 0.0)
    return mean, ratio(np.nansum((units - mean[:, None]) ** 2, axis=1), count - 1, 0.0)


class _Zeros(NamedTuple):
    """The periods that sold nothing, each with the facts of its run of zeros."""

    sku: Ints
    period: Ints
    length: Ints
    resumes: Flags  # whether sales follow the run
    chance: Floats

    @classmethod
    def of(cls, units: Floats) -> _Zeros:
        sku, period = np.nonzero(units == 0)
        skus, member, zeros = np.unique(sku, return_inverse=True, return_counts=True)
        units = units[skus]
        selling = units > 0
        sales = selling.sum(axis=1)[member]
        earlier_sales = np.cumsum(selling, axis=1)[member, period]
        run = np.cumsum((np.diff(sku, prepend=-1) != 0) | (np.diff(earlier_sales, prepend=-1) != 0))
        length = np.bincount(run)[run]
        # The chance of a zero is the share of zeros outside the run. It is shrunk towards the chance under a negative
        # binomial that is fitted to the non-zero sales.
        mean, variance = _moments(np.where(selling, units, np.nan))
        clumps = np.maximum(ratio(variance, mean, 1.0), 1.5)
        prior = np.maximum(clumps ** (-mean / (clumps - 1)), 1e-3)[member]
        others = zeros[member] - length
        share = (others + _PRIOR_PERIODS * prior) / (others + sales + _PRIOR_PERIODS)
        chance = np.where((earlier_sales > 0) & (sales >= _FEWEST_SALES), share**length, 1.0)
        return cls(sku, period, length, earlier_sales < sales, chance)


def gaps(units: Floats, longest: int) -> Flags:
    """Flag runs of zeros that ended in new sales, are too long to be chance, and are shorter than `longest`."""
    zeros = _Zeros.of(units)
    is_improbable = zeros.chance * (~np.isnan(units)).sum(axis=1)[zeros.sku] < _GAP_CHANCE
    found = np.zeros(units.shape, dtype=bool)
    found[zeros.sku, zeros.period] = zeros.resumes & (zeros.length < longest) & is_improbable
    return found


def has_come_back(units: Floats, periods: int) -> Flags:
    """Flag the SKUs that have ever sold again after at least `periods` periods with no sales."""
    zeros = _Zeros.of(units)
    return np.isin(np.arange(len(units)), zeros.sku[zeros.resumes & (zeros.length >= periods)])


def silence(units: Floats) -> Ints:
    """Return the length of each SKU's current run of zero sales, or 0 if that run could be chance."""
    skus = np.flatnonzero(~(units[:, -1:] > 0).any(axis=1))
    zeros = _Zeros.of(units[skus])
    is_silent = ~zeros.resumes & (zeros.chance < _SILENCE_CHANCE)
    found = np.zeros(len(units), dtype=np.int64)
    found[skus[zeros.sku[is_silent]]] = zeros.length[is_silent]
    return found

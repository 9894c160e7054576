"""Finds sales that misrepresent demand: isolated bulk sales, and runs of zeros too long to be chance."""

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
        rest = ranked[:, count:]
        top = ranked[:, count]
        mean, variance = _moments(rest)
        log_std = np.sqrt(_moments(np.log(np.where(rest > 0, rest, np.nan)))[1])
        factor = np.maximum(_BULK_FACTOR, np.exp(_BULK_LOG_STDS * log_std))
        above = np.maximum(top + _BULK_STDS * np.sqrt(np.maximum(variance, mean)), top * factor)
        is_rare = selling >= max(_FEWEST_SALES + 1, (count - 1) * _PERIODS_PER_BULK_SALE)
        found = is_rare & ((ranked[:, count - 1] > above) | (count == 1))
        highest = np.where(found, top, highest)
        limit = np.where(found, above, limit)
    return highest, limit


def _moments(units: Floats) -> tuple[Floats, Floats]:
    count = (~np.isnan(units)).sum(axis=1)
    mean = ratio(np.nansum(units, axis=1), count, 0.0)
    return mean, ratio(np.nansum((units - mean[:, None]) ** 2, axis=1), count - 1, 0.0)


def _zero_runs(units: Floats) -> tuple[Ints, Flags, Floats]:
    """For each zero, return the length of its run, whether sales resume after it, and the run's chance."""
    selling = units > 0
    idle = units == 0
    zeros = np.cumsum(idle, axis=1)
    before = np.maximum.accumulate(np.where(selling, zeros, 0), axis=1)
    until = np.minimum.accumulate(np.where(selling, zeros, zeros[:, -1:])[:, ::-1], axis=1)[:, ::-1]
    length = (until - before) * idle
    sales = np.cumsum(selling, axis=1)
    # The chance of a zero is the share of zeros outside the run. It is shrunk towards the chance under a negative
    # binomial that is fitted to the non-zero sales.
    mean, variance = _moments(np.where(selling, units, np.nan))
    clumps = np.maximum(ratio(variance, mean, 1.0), 1.5)
    prior = np.maximum(clumps ** (-mean / (clumps - 1)), 1e-3)[:, None]
    others = zeros[:, -1:] - length
    share = (others + _PRIOR_PERIODS * prior) / (others + sales[:, -1:] + _PRIOR_PERIODS)
    chance = np.where((sales > 0) & (sales[:, -1:] >= _FEWEST_SALES), share**length, 1.0)
    return length, sales < sales[:, -1:], chance


def gaps(units: Floats, longest: int) -> Flags:
    """Flag runs of zeros that ended in new sales, are too long to be chance, and are shorter than `longest`."""
    length, resumes, chance = _zero_runs(units)
    is_improbable: Flags = chance * (~np.isnan(units)).sum(axis=1, keepdims=True) < _GAP_CHANCE
    return resumes & (length < longest) & is_improbable


def has_come_back(units: Floats, periods: int) -> Flags:
    """Flag the SKUs that have ever sold again after at least `periods` periods with no sales."""
    length, resumes, _ = _zero_runs(units)
    return np.asarray((resumes & (length >= periods)).any(axis=1))


def silence(units: Floats) -> Ints:
    """Return the length of each SKU's current run of zero sales, or 0 if that run could be chance."""
    length, resumes, chance = _zero_runs(units)
    return np.asarray((length * (~resumes & (chance < _SILENCE_CHANCE))).max(axis=1, initial=0))

"""Finds sales that say little of demand: an isolated bulk sale, and a run of zeros that chance can't explain."""

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ratio

# A bulk sale passes the highest ordinary one by so many stds, so many stds of the logarithms, and by this factor.
_BULK_STDS = 4
_BULK_LOG_STDS = 2
_BULK_FACTOR = 1.5
_GAP_CHANCE, _SILENCE_CHANCE = 0.01, 0.001  # of such a run anywhere in the history, and of one at its end
_PRIOR_PERIODS = 20
_FEWEST_SALES = 6  # periods with sales, from which to tell what is ordinary
_PERIODS_PER_BULK_SALE = 40  # with more bulk sales than one in so many, demand is lumpy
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
    # The share of zeros outside the run is shrunk towards that of a negative binomial with the moments of the sales.
    mean, variance = _moments(np.where(selling, units, np.nan))
    clumps = np.maximum(ratio(variance, mean, 1.0), 1.5)
    prior = np.maximum(clumps ** (-mean / (clumps - 1)), 1e-3)[:, None]
    others = zeros[:, -1:] - length
    share = (others + _PRIOR_PERIODS * prior) / (others + sales[:, -1:] + _PRIOR_PERIODS)
    chance = np.where((sales > 0) & (sales[:, -1:] >= _FEWEST_SALES), share**length, 1.0)
    return length, sales < sales[:, -1:], chance


def gaps(units: Floats, longest: int) -> Flags:
    """Return the zeros in past runs that are too long to be chance, yet shorter than `longest`."""
    length, resumes, chance = _zero_runs(units)
    is_improbable: Flags = chance * (~np.isnan(units)).sum(axis=1, keepdims=True) < _GAP_CHANCE
    return resumes & (length < longest) & is_improbable


def has_come_back(units: Floats, periods: int) -> Flags:
    """Return which SKUs have ever sold again after so many periods with no sales."""
    length, resumes, _ = _zero_runs(units)
    return np.asarray((resumes & (length >= periods)).any(axis=1))


def silence(units: Floats) -> Ints:
    """Return for how many periods each SKU has sold nothing, or 0 if so long a run may be chance."""
    length, resumes, chance = _zero_runs(units)
    return np.asarray((length * (~resumes & (chance < _SILENCE_CHANCE))).max(axis=1, initial=0))

"""Evenly spread paths of demand. Every SKU gets the same ones, so its result depends on nothing but its own row."""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from newsvendor.arrays import Floats, Ints
from newsvendor.demand.bins import DRAWS
from newsvendor.portfolio.schedule import LOOK_BEYOND
from newsvendor.size_limits import MAX_COVER_PERIODS, MAX_LEAD_PERIODS

_LEVEL, _STOCK, _REST, _PERIODS = range(4)  # the Sobol' dimensions; one for each period follows the first three


@cache
def _scores() -> Floats:
    """Return standard normal scores by dimension and draw, from a Sobol' sequence."""
    from scipy.stats import qmc  # slow to load

    sequence = qmc.Sobol(_PERIODS + MAX_LEAD_PERIODS + MAX_COVER_PERIODS + LOOK_BEYOND, rng=np.random.default_rng(0))
    return special.ndtri((_ranks(sequence.random(DRAWS).T) + 0.5) / DRAWS)


def _ranks(values: Floats) -> Ints:
    return values.argsort(axis=1).argsort(axis=1)


@lru_cache(maxsize=4)
def period_ranks(correlation: float) -> Ints:
    """Return, by period and draw, a rank among equally likely demands. The periods share an error in the level."""
    scores = _scores()
    return _ranks(np.sqrt(correlation) * scores[_LEVEL] + np.sqrt(1 - correlation) * scores[_PERIODS:])


def stock_ranks() -> Ints:
    ranks: Ints = _ranks(_scores()[_STOCK : _STOCK + 1])[0]
    return ranks


def lumped(mean: Floats, variance: Floats, periods: Floats, correlation: float) -> Floats:
    """Return the total demand of many periods by SKU and draw, as a gamma (Wilson and Hilferty's approximation)."""
    shared = correlation * np.maximum(periods - 1, 0)
    spread = (variance * (1 + shared) / np.maximum(9 * periods * mean**2, 1e-300)).clip(max=0.5)[:, None]
    common = shared[:, None] / (1 + shared[:, None])
    score = np.sqrt(common) * _scores()[_LEVEL] + np.sqrt(1 - common) * _scores()[_REST]
    root = np.maximum(1 - spread + score * np.sqrt(spread), 0)
    demand: Floats = (periods * mean)[:, None] * root * root * root
    return demand

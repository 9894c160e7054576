"""Evenly spread paths of demand. Every SKU gets the same ones, so its result depends on nothing but its own row."""

from functools import cache, lru_cache, reduce
from importlib import resources

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, Ints
from newsvendor.maths.demand.bins import DRAWS, LATE_DRAWS

_LEVEL, _STOCK, _REST, _PERIODS = range(4)  # the Sobol' dimensions; one for each period follows the first three


def sobol_ranks() -> Ints:
    """Return a Sobol' sequence as ranks by dimension and draw. It is stored, since `scipy.stats` is slow to load."""
    lines = (resources.files("newsvendor.planning.stock") / "sobol.txt").read_text().splitlines()
    shift, *directions = np.loadtxt(lines, dtype=np.int64).T
    gray = np.arange(DRAWS) ^ (np.arange(DRAWS) >> 1)
    terms = (np.outer(each, gray >> bit & 1) for bit, each in enumerate(directions))
    ranks: Ints = reduce(np.bitwise_xor, terms, shift[:, None])
    return ranks


@cache
def _scores() -> Floats:
    """Return standard normal scores by dimension and draw."""
    scores: Floats = special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS)[sobol_ranks()]
    return scores


def _ranks(values: Floats) -> Ints:
    return values.argsort(axis=1).argsort(axis=1)


@lru_cache(maxsize=256)
def period_ranks(correlation: float, periods: int) -> Ints:
    """Return, by period and draw, a rank among equally likely demands. The periods share an error in the level."""
    scores = _scores()
    own = scores[_PERIODS:]
    while len(own) < periods:  # Further periods use the same scores again, on other draws.
        own = np.vstack([own, own[:, np.roll(scores[_REST].argsort(), len(own))]])
    return _ranks(np.sqrt(correlation) * scores[_LEVEL] + np.sqrt(1 - correlation) * own[:periods])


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


@cache
def delivery_ranks() -> Ints:
    """Return, by order and by history of late deliveries, a rank among LATE_DRAWS equally likely delays."""
    return _ranks(_scores()[:, :LATE_DRAWS])

"""The probability bins that describe a learnt demand. They are narrow in the tails, where orders are sensitive."""

import numpy as np

from newsvendor.common.arrays import Floats, Ints
from newsvendor.maths.demand.base import Demand

DRAWS = 1024  # each bin holds a whole number of these equally likely draws
LATE_DRAWS = 128  # The draws share so many histories of late deliveries.


def bin_edges(bins: int, draws: int) -> Ints:
    """Return bin edges from 0 to `draws` that are closer together in both tails."""
    return np.unique(np.rint(draws * (1 - np.cos(np.linspace(0, np.pi, bins + 1))) / 2).astype(np.int64))


EDGES = bin_edges(64, DRAWS)
FINE_EDGES = bin_edges(160, DRAWS)  # for a demand that is known exactly
HOLDING_EDGES = bin_edges(12, DRAWS)  # for the time that units are held, which matters little at the margin
MASSES: Floats = np.diff(EDGES) / DRAWS
MIDDLES: Floats = (EDGES[:-1] + EDGES[1:]) / (2 * DRAWS)


def quantile_at(quantiles: Floats, probability: Floats) -> Floats:
    """Return each row's quantile at that row's probability. `quantiles` has a column for each of `MIDDLES`."""
    bins = np.minimum(np.searchsorted(EDGES[1:], probability * DRAWS), len(MIDDLES) - 1)
    return np.take_along_axis(quantiles, bins[:, None], axis=1)[:, 0]


def bin_means(demand: Demand, edges: Ints) -> Floats:
    """Return the mean demand in each bin, by SKU and bin. Bin means preserve the overall mean even with a long tail."""
    count = len(demand.mean)
    tails = 1 - edges[1:-1] / DRAWS
    each = demand.take(np.repeat(np.arange(count), len(tails)))
    tail = np.tile(tails, count)
    quantile = each.inverse_survival(tail)
    above = (quantile * tail + each.shortfall(quantile)).reshape(count, -1)
    means = -np.diff(np.column_stack([demand.mean, above, np.zeros(count)]), axis=1) * DRAWS / np.diff(edges)
    return np.asarray(np.maximum(np.round(means, 9), 0))

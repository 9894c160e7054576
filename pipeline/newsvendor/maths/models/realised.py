"""What an order earns once demand is known, by the same profit function that gives its expectation."""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.certain import Certain
from newsvendor.maths.demand.noise import Noise
from newsvendor.maths.models import shelf
from newsvendor.maths.models.features import OpeningStock
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.outcome import Profits

_NOISE_STEP = 0.4  # in stds
_NOISE_CUTS = _NOISE_STEP * np.arange(-10.5, 11)[:, None]


def _noise_values(noise: Noise) -> tuple[Floats, Floats]:
    """Return values of the shelf's noise and their chances, both by value and row."""
    is_certain = noise.std == 0
    noise = replace(noise, std=np.where(is_certain, 1, noise.std))
    cuts = np.clip(_NOISE_CUTS * noise.std, *noise.support())
    chances = np.diff([noise.cdf(cut) for cut in cuts[1:-1]], axis=0, prepend=0, append=1)
    values = (cuts[:-1] + cuts[1:]) / 2
    # Rounding the noise to steps adds variance. Moving the values closer together cancels that.
    return (values - sum(chances * values)) * ~is_certain / np.sqrt(1 + _NOISE_STEP**2 / 5), chances


def _interlaced(values: Floats, chances: Floats) -> Profits:
    """Return the profits as branches that alternate between two neighbouring noise values from score to score.

    Callers interpolate linearly along a branch, so the zigzag also covers the noise between those two values.
    """
    count = values.shape[1]
    scores = np.arange(values.shape[2])
    index = np.arange(count + 1)[:, None] - scores % 2
    held = np.clip(index, 0, count - 1)
    return Profits(values[:, held, scores], chances[:, held] * (index == held))


def profits_when(items: Items, quantity: Floats, demand: Floats, scores: Floats) -> Profits:
    """Return the order's profit at each known demand. `demand` is a matrix by score and row.

    For goods that expire, demand until expiry is taken at the same score as demand in the cover period.
    """
    items, noise = items.costed_at(quantity), shelf.shelf_of(items, quantity).noise
    expiry = items.expiry and replace(items.expiry, demand=Certain.of(items.expiry.demand.at_scores(scores)))
    known = replace(items, demand=Certain.of(demand), expiry=expiry)
    if noise is None:
        return Profits(shelf.profit(known, quantity).T[:, None])
    stock = items.opening_stock.mean if items.opening_stock else 0
    errors, chances = _noise_values(noise)
    known = replace(known, yield_rate=None, unspoilt=items.good_share * np.ones_like(quantity))
    profits = [
        shelf.profit(replace(known, opening_stock=OpeningStock(stock + each, None)), quantity) for each in errors
    ]
    return _interlaced(np.transpose(profits, (2, 0, 1)), chances.T)

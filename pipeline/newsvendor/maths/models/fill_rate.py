"""The smallest order that reaches a fill rate: Chen & Chuang's constraint (1), for any demand and shelf."""

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import TINY, Flags, Floats, RowArrays
from newsvendor.maths.models import shelf
from newsvendor.maths.models.features import LateDelivery
from newsvendor.maths.models.items import ShelfTerms
from newsvendor.maths.models.roots import find_root

# The tolerance is tight, so that a minimum of exactly 95 units is never overestimated and rounded up to 96.
EXACT = 1e-12
_PLATEAU_TOLERANCE = 10 * EXACT


@dataclass(frozen=True)
class _Target(RowArrays):
    items: ShelfTerms
    allowed: Floats


def _excess(target: _Target, quantity: Floats) -> Floats:
    lost = shelf.lost_sales(target.items, quantity)
    return np.log(np.maximum(lost / target.allowed, 1e-9))


def reaches(items: ShelfTerms, quantity: Floats, fill_rate: Floats) -> Flags:
    """Return whether each order serves this share of demand."""
    return shelf.lost_sales(items, quantity) <= (1 - fill_rate + 1e-10) * items.all_demand


def least_order(items: ShelfTerms, fill_rate: Floats, tolerance: float = EXACT) -> Floats:
    """Return each row's smallest order that serves this share of demand, or infinity where none does."""
    mean = items.demand.mean
    allowed = np.maximum((1 - fill_rate) * items.all_demand, TINY)
    if items.balking is not None:
        # While the shelf is below the balking threshold but never empties, lost sales don't depend on the order. If the
        # target lies on that plateau, it is loosened slightly so that the search finds the plateau's start.
        on_plateau = np.abs(allowed - (1 - items.balking.sale_rate) * mean) < _PLATEAU_TOLERANCE * allowed
        allowed = np.where(on_plateau, allowed * (1 + 2 * _PLATEAU_TOLERANCE), allowed)
    noise = shelf.shelf_of(items, np.maximum(shelf.order_for(items, mean), 0)).noise if items.is_noisy else None
    units, survival = items.demand.rough_inverse_shortfall(allowed, noise.std**2 if noise else 0.0)
    step_scale = allowed / survival / items.good_share
    zero = np.zeros_like(mean)
    start = shelf.order_for(items, units)
    step_scale = step_scale + 1e-9 * np.abs(start) + 1e-100
    least = find_root(_excess, _Target(items.shelf_terms(), allowed), zero, zero + np.inf, start, step_scale, tolerance)
    if isinstance(items.balking, LateDelivery):
        # No order can save the sales lost before delivery, although rounding can make a huge order appear to.
        lost_before = (1 - items.balking.sale_rate) * items.demand.shortfall(items.balking.threshold)
        least = np.where(lost_before > allowed, np.inf, least)
    return np.where(mean > 0, least, 0.0)

"""Revises items to cover only the rest of the season, given the sales so far."""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.misjudged import Misjudged
from newsvendor.maths.demand.reweighted import score_of, with_normal_score
from newsvendor.maths.models.features import LateDelivery, SeasonSoFar
from newsvendor.maths.models.items import Items

FURTHEST_SCORE = 4.0
_DEMAND_STEP = 0.1
_STEP_TOLERANCE = 1e-5  # in scores


def rest_of_season(
    items: Items, sold: Floats, share_so_far: Floats, correlation: Floats, share_before_order: Floats | None
) -> Items:
    """Return the items with revised demand. `share_before_order` is None if the order arrives at once."""
    # `implied` is the season's demand at the current sales rate. It is nudged up so that rounding can't leave it just
    # below a value of stepwise demand.
    implied = sold / share_so_far * (1 + 1e-12)
    at_most = 1 - items.demand.survival(implied)
    # With no sales, use half of P(D = 0). The whole probability would give a slow mover an above-average score.
    score = np.clip(score_of(1 - np.where(sold == 0, at_most / 2, at_most)), -FURTHEST_SCORE, FURTHEST_SCORE)
    score = np.where((items.demand.std == 0) & np.isclose(implied, items.demand.mean), 0.0, score)
    rest = 1 - share_so_far
    weight = correlation**2
    # With stepwise demand the score lies between two values, and a perfect signal must pick the lower.
    mean = weight * score - _STEP_TOLERANCE * (items.demand.stepwise & (weight == 1))
    demand = with_normal_score(Misjudged.scaled(items.demand, rest), mean, np.sqrt(1 - weight), _DEMAND_STEP)
    # A markdown's extra demand stays a share of the whole season's.
    steps = items.markdowns and replace(items.markdowns, reach=1 + (items.markdowns.reach - 1) / rest[:, None])
    balking = items.balking
    if share_before_order is not None:
        stock = items.opening_stock.mean if items.opening_stock else np.zeros(len(items))
        early_share = (share_before_order - share_so_far) / rest
        balking = LateDelivery.of(stock, items.booked, early_share, items.shortage_penalty)
    so_far = SeasonSoFar(items.demand.mean, sold, score)
    return replace(items, demand=demand, markdowns=steps, balking=balking, so_far=so_far)

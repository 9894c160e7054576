"""Revises items to cover only the rest of the season, given the sales so far."""

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Flags, Floats, RowArrays, blocks, concatenated, ratio
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.counts import Counts
from newsvendor.maths.demand.families.negative_binomial import NegativeBinomial
from newsvendor.maths.demand.families.poisson import Poisson
from newsvendor.maths.demand.misjudged import Misjudged
from newsvendor.maths.demand.reweighted import with_normal_score
from newsvendor.maths.models.early_sales import SCORES, EarlySales, Evidence, Rate, at_scores, mean_of
from newsvendor.maths.models.features import LateDelivery, SeasonSoFar
from newsvendor.maths.models.items import Items

_DEMAND_STEP = 0.1
_BLOCK_ROWS = 4_096
_FITTING_ROUNDS = 3


@dataclass(frozen=True)
class DemandToCome(RowArrays):
    mean: Floats
    std: Floats
    # The plan's demand has those moments if it is multiplied by `scale`, and its score is this normal.
    scale: Floats
    score_mean: Floats
    score_std: Floats
    is_far: Flags


def rest_of_season(items: Items, sales: EarlySales, share_before_order: Floats | None) -> Items:
    """Return the items with revised demand. `share_before_order` is None if the order arrives at once."""
    plan = items.demand
    to_come = concatenated([_to_come(plan.take(each), sales.take(each)) for each in blocks(len(items), _BLOCK_ROWS)])
    demand: Demand
    if isinstance(plan, Poisson):
        demand = Poisson(to_come.mean, np.sqrt(to_come.mean))
    elif isinstance(plan, Counts):
        demand = NegativeBinomial(to_come.mean, np.maximum(to_come.std, np.sqrt(1.000001 * to_come.mean)))
    else:
        scaled = Misjudged.scaled(plan, to_come.scale)
        demand = with_normal_score(scaled, to_come.score_mean, to_come.score_std, _DEMAND_STEP)
    rest = 1 - sales.share
    # A markdown's extra demand stays a share of the whole season's.
    steps = items.markdowns and replace(items.markdowns, reach=1 + (items.markdowns.reach - 1) / rest[:, None])
    balking = items.balking
    if share_before_order is not None:
        stock = items.opening_stock.mean if items.opening_stock else np.zeros(len(items))
        early_share = (share_before_order - sales.share) / rest
        balking = LateDelivery.of(stock, items.booked, early_share, items.shortage_penalty)
    so_far = SeasonSoFar(plan.mean, sales.sold, to_come.is_far)
    return replace(items, demand=demand, markdowns=steps, balking=balking, so_far=so_far)


def _moments(table: Floats, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of a table's values, if their score is normal with this mean and std."""
    values = at_scores(table, mean[:, None] + std[:, None] * SCORES)
    found = mean_of(values)
    return found, mean_of((values - found[:, None]) ** 2)


def _to_come(plan: Demand, sales: EarlySales) -> DemandToCome:
    rate = Rate.of(plan)
    evidence = Evidence.of(rate, sales)
    signal, signal_variance = evidence.signal(sales.signal_mean, sales.signal_std)
    score = sales.correlation * signal
    score_std = np.sqrt(1 - sales.correlation**2 * (1 - signal_variance))
    rest = 1 - sales.share
    mean, variance = _moments(rest[:, None] * rate.values, score, score_std)
    # The sales to come scatter around their rate too, unless the plan says that they are steadier than chance.
    variance += mean * np.minimum(ratio(plan.std**2, plan.mean, 0.0), 1)

    # The plan's own shape is fitted to those moments.
    score *= rate.spread
    score_std = np.sqrt((rate.spread * score_std) ** 2 + (1 - rate.spread**2) / rest)
    for _ in range(_FITTING_ROUNDS):
        fitted, fitted_variance = _moments(rate.plan, score, score_std)
        score_std *= np.sqrt(np.clip(ratio(variance * fitted**2, fitted_variance * mean**2, 1.0), 0.5, 2))
    scale = ratio(mean, _moments(rate.plan, score, score_std)[0], rest)
    is_far = evidence.is_far | ((plan.std == 0) & ~np.isclose(sales.sold, sales.share * plan.mean))
    return DemandToCome(mean, np.sqrt(variance), scale, score, score_std, is_far)

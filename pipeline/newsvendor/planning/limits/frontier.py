"""The `budget_frontier` table: what a budget's group would earn with less money, or with more."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, indices_by_value
from newsvendor.planning.limits import knapsack
from newsvendor.planning.limits.pricing import fit
from newsvendor.planning.limits.problem import Problem, picked
from newsvendor.planning.limits.swaps import Bounds
from newsvendor.schemas.outputs import BUDGET_FRONTIER

_SHARES_OF_LIMIT = np.array([0.9, 1.1, 0.5, 0.75, 1.25, 1.5])
_LEAST_GAP = 1.5e-3  # A smaller gap to the bound, as a share of profit, isn't worth a knapsack.


def spending_levels(limit: Floats, floor: Floats, full: Floats) -> Floats:
    """Return the spending levels at which to evaluate each group's frontier, as round shares of its limit.

    A level is NaN unless it lies between the forced spend `floor` and the unconstrained spend `full`.
    """
    levels = np.outer(limit, _SHARES_OF_LIMIT)
    # If the limit is far outside the range from `floor` to `full`, the levels are spread over that range instead.
    far = (0.5 * limit >= full) | (1.1 * limit <= floor)
    levels[far] = (floor[:, None] + np.outer(full - floor, _SHARES_OF_LIMIT / 1.6))[far]
    return np.where((floor[:, None] < levels) & (levels < full[:, None]), levels, np.nan)


def profits_within(problem: Problem, levels: Floats, exactly: int) -> Floats:
    """Return the best profit by budget and spending level. A knapsack refines the first `exactly` levels."""
    candidates = problem.candidates
    layer = problem.layers[0]
    profits = np.full(levels.shape, np.nan)
    for column, level in enumerate(levels.T):
        bounds = Bounds(candidates.spend, layer.group, np.zeros(len(level)), np.where(np.isnan(level), np.inf, level))
        picks, price, *_ = fit(candidates.profit, bounds)
        priced = candidates.profit - price[layer.group, None] * candidates.spend
        found = problem.by_group(layer, picked(candidates.profit, picks))
        gap = problem.by_group(layer, priced.max(axis=1)) + price * level - found
        lumpy = np.flatnonzero(np.take(gap > _LEAST_GAP * np.abs(found), layer.group) & (column < exactly))
        for indices in (lumpy[each] for each in indices_by_value(layer.group[lumpy])):
            group = layer.group[indices[0]]
            own = candidates.take(indices)
            better = knapsack.knapsack_picks(own.profit, own.spend, level[group], found[group])
            picks[indices] = picks[indices] if better is None else better
        profits[:, column] = problem.by_group(layer, picked(candidates.reported, picks)) + 0 * level
    return profits


def frontier_table(limits: pl.DataFrame, spend: Floats, profit: Floats) -> pl.DataFrame:
    """Build the table from arrays by group and point. NaNs and repeated spends are dropped."""
    group, column = np.nonzero(~np.isnan(spend) & ~np.isnan(profit))
    points = pl.DataFrame({"group": group, "spend": spend[group, column], "expected_profit": profit[group, column]})
    points = points.unique(["group", "spend"], keep="first", maintain_order=True).sort("group", "spend")
    return BUDGET_FRONTIER.conform(
        points.hstack(limits.select("budget_group", "limit")[points["group"]]).with_columns(
            pl.col("expected_profit").cum_max().over("group"),  # A larger budget can always buy what a smaller one did.
            share_of_limit=pl.when(pl.col("limit") > 0).then((pl.col("spend") / pl.col("limit")).round_sig_figs(12)),
        )
    )

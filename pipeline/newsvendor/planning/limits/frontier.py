"""The `budget_frontier` table: what a budget's group would earn with less money, or with more."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.schemas.outputs import BUDGET_FRONTIER

_SHARES_OF_LIMIT = np.array([0.9, 1.1, 0.5, 0.75, 1.25, 1.5])


def spending_levels(limit: Floats, floor: Floats, full: Floats) -> Floats:
    """Return the spending levels at which to evaluate each group's frontier, as round shares of its limit.

    A level is NaN unless it lies between the forced spend `floor` and the unconstrained spend `full`.
    """
    levels = np.outer(limit, _SHARES_OF_LIMIT)
    # If the limit is far outside the range from `floor` to `full`, the levels are spread over that range instead.
    far = (0.5 * limit >= full) | (1.1 * limit <= floor)
    levels[far] = (floor[:, None] + np.outer(full - floor, _SHARES_OF_LIMIT / 1.6))[far]
    return np.where((floor[:, None] < levels) & (levels < full[:, None]), levels, np.nan)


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

"""Keeps stock from raising a distribution-free order.

Stock that may be gone before the delivery adds much to the spread of the net requirement, and takes little off its
mean. Scarf's bound sees only those two, and would order more. Yet the bound for an empty shelf holds with any stock.
"""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, ratio
from newsvendor.maths.models.unit_costs import overage_cost, underage_cost
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.stock.period_demand import moments_of
from newsvendor.planning.stock.projection import Projection


def within_the_unstocked_bound(
    found: Projection, unstocked: Projection, masses: Floats, rows: pl.DataFrame, carry_cost: Floats | None
) -> Projection:
    """Narrow the cover's demand wherever Scarf's order for it would pass the one for an empty shelf."""
    (mean, std), (_, plain_std) = (moments_of(each.cover_demand, masses) for each in (found, unstocked))
    cost = numbers(rows, "unit_cost") / numbers(rows, "yield_rate")
    underage = underage_cost(numbers(rows, "price"), numbers(rows, "shortage_penalty"), cost)
    overage = overage_cost(cost, numbers(rows, "salvage"))
    if carry_cost is not None:
        is_unsold = found.shelf_demand < (mean + 2 * std - found.cover_stock)[:, None]
        overage = carry_cost + overage * (is_unsold * masses).sum(axis=1)
    # Scarf's order is the mean plus so many stds, less the stock.
    stds = ratio(underage - overage, 2 * np.sqrt(np.maximum(underage * overage, 0)), np.inf)
    most = np.where((stds > 0) & (underage > 0), plain_std + ratio(found.cover_stock, stds, np.inf), np.inf)
    narrowed = mean[:, None] + (found.cover_demand - mean[:, None]) * ratio(most, std, 1.0)[:, None]
    return found._replace(cover_demand=np.where((std > most)[:, None], np.round(narrowed, 9), found.cover_demand))

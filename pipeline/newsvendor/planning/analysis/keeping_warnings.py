"""Finds the rows whose order rests on a doubtful shelf life or holding cost."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats
from newsvendor.maths.models.items import Items
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.portfolio.lines import CoverDemand, NetRequirement, OpenOrders
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.schedule import COVER, LEAD
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.sku_terms import filled, value
from newsvendor.schemas.warnings import RowWarning
from newsvendor.schemas.working_columns import PERIODS_A_YEAR, RATE_IF_KEPT

# A change in the order is material if it is at least a unit, and at least each of these shares.
_SHARE_OF_ORDER = 0.2
_SHARE_OF_DEMAND = 0.1
_FEW_WEEKS = 6 / 52  # in years
_MUCH_LONGER = 3


def keeping_warnings(solution: Solution) -> dict[RowWarning, pl.Series]:
    """Return the flags of each warning, by row."""
    rows = solution.rows
    found = {}
    if not is_blank(rows, RATE_IF_KEPT):
        found[RowWarning.LEFTOVERS_WRITTEN_OFF] = pl.Series(_orders_more_if_kept(solution))
    if PERIODS_A_YEAR in rows and not is_blank(rows, "holding_cost"):
        periods = pl.col("unit_cost") / pl.col("holding_cost")  # until holding a unit has cost as much as buying it
        is_soon = (periods > 0) & (periods <= _FEW_WEEKS * pl.col(PERIODS_A_YEAR))
        outlasts = pl.col("shelf_periods") > (_MUCH_LONGER * periods).clip(1)
        found[RowWarning.HOLDING_COST_HIGH] = rows.select(is_soon & outlasts).to_series()
    return found


def _may_be_meant_to_keep(portfolio: Portfolio) -> pl.Expr:
    """Return where a row with no shelf life looks like goods that are restocked, and not like a single buy."""
    has_lead = (LEAD > 0) | filled("lead_working_days")
    has_stock = (value("opening_stock") > 0) | portfolio.has(OpenOrders)
    # A salvage on an order for one period already says what becomes of its leftovers.
    is_cleared = ~terms.HAS_COVER & (value("salvage") != 0)
    is_seasonal = ~terms.MAY_KEEP | filled("share_so_far") | (pl.col("booked_so_far").fill_null(0) > 0)
    if not is_blank(portfolio.rows, "last_sale_date") and (requirement := portfolio.by_row(NetRequirement)):
        is_seasonal |= (pl.col("last_sale_date").dt.date() <= pl.Series(requirement.covers_until)).fill_null(False)
    is_chosen = ~filled("fixed_order") & (pl.col("unit_cost") > 0)
    return ~terms.KEEPS & (has_lead | has_stock) & ~is_cleared & ~is_seasonal & is_chosen


def _is_served_by_stock(portfolio: Portfolio) -> Flags:
    """Flag the rows whose other stock serves the cover on every path, which Scarf's bound alone can't see."""
    served = np.zeros(portfolio.rows.height, dtype=bool)
    if (demand := portfolio.get(CoverDemand)) and (requirement := portfolio.by_row(NetRequirement)):
        served[demand.owner] = True
        served[demand.owner[demand.quantity > requirement.cover_stock[demand.owner] + 1e-6]] = False
    return served


def _orders_more_if_kept(solution: Solution) -> Flags:
    """Flag the rows that would order materially more if a leftover cost only its holding through one more cover.

    Stock already lasts until the cover ends, so the same projection serves for both orders.
    """
    rows = solution.rows
    found = np.zeros(rows.height, dtype=bool)
    found[solution.portfolio.indexes(_may_be_meant_to_keep(solution.portfolio))] = True
    if not found.any():
        return found
    found &= ~_is_served_by_stock(solution.portfolio)
    holding = (
        pl.when(pl.col("holding_cost") > 0).then("holding_cost").otherwise(pl.col("unit_cost") * pl.col(RATE_IF_KEPT))
    )
    carry_cost = rows.select(holding * COVER).to_series().to_numpy()
    for batch in solution.batches:
        flags = found[batch.rows].copy()
        if (asked := np.flatnonzero(flags)).size:
            items = batch.items.take(asked)
            kept = batch.model.solve_in_packs(_as_kept(items, carry_cost[batch.rows][asked]))[1].quantity
            least = np.maximum(_SHARE_OF_ORDER * kept, _SHARE_OF_DEMAND * items.demand.mean).clip(1)
            flags[asked] = kept - batch.order.quantity[asked] >= least
            found[batch.rows] = flags
    return found


def _as_kept(items: Items, carry_cost: Floats) -> Items:
    """Return the items with each leftover worth its cost, less the cost of carrying it."""

    def worth(unit_cost: Floats) -> Floats:
        saved = np.minimum(unit_cost.T / items.good_share, items.price + items.shortage_penalty)
        return np.asarray((saved - carry_cost).T)

    breaks = items.breaks and replace(items.breaks, salvage=worth(items.breaks.unit_cost))
    return replace(items, salvage=worth(items.unit_cost), breaks=breaks)

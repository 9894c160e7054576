"""Works out how long the units of an order wait to sell, for rows with an order cycle.

Units that the cover calls for wait until its demand takes them. Any beyond those are spare, as when they pad an order
to a minimum. A spare pack also waits for as long as it takes to sell the surplus before it.
"""

import numpy as np

from newsvendor.common.arrays import Floats, Ints, concatenated, ratio
from newsvendor.maths.demand.bins import DRAWS, HOLDING_EDGES
from newsvendor.maths.models import packs
from newsvendor.maths.models.unit_costs import underage_cost
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import CoverDemand, HoldingTime, NetRequirement
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.working_columns import LATER_DEMAND, NEEDED

# The spare units at which the wait steps up, in multiples of a first step. They are closest where orders usually end.
_STEPS = np.unique(np.rint(1.22 ** np.arange(42))) - 1
_FIRST_STEP_PERIODS = 0.5  # of demand, unless a pack is more
_LONGEST_WAIT = 10_000  # periods


def waits_in_cover(holding_demand: Floats, periods: int) -> HoldingTime:
    """Return the lines for the first so many periods of each row's cover, given its `Projection.holding_demand`."""
    count, bins = holding_demand.shape
    weights = np.tile(periods * np.diff(HOLDING_EDGES) / DRAWS, count)
    return HoldingTime(np.arange(count).repeat(bins), holding_demand.ravel(), weights)


def merged_waits(waits: list[HoldingTime]) -> HoldingTime:
    """Return these lines as one set, in order of row and quantity."""
    lines = concatenated(waits)
    return lines.take(np.lexsort((lines.quantity, lines.owner)))


def with_spare_waits(portfolio: Portfolio, rows: Ints, period: str) -> Portfolio:
    """Add to the `HoldingTime` of these projected rows the wait of their spare units."""
    if not rows.size:
        return portfolio
    batch = portfolio.only(CoverDemand, NetRequirement).take(rows)
    good = numbers(batch.rows, "yield_rate")
    pack = numbers(batch.rows, "pack_size") * good
    rate = numbers(batch.rows, LATER_DEMAND)
    cover = schedule.deliveries(batch.rows, period)["cover"].to_numpy()
    needed = _needed(batch, cover)
    # A pack or a minimum order that is needed in part would have to be bought some time, so none of it is spare.
    least = packs.round_up(numbers(batch.rows, "min_order") * good, pack)
    first = np.where(needed > 0, np.maximum(packs.round_up(needed, pack), least), 0)
    step = np.maximum(packs.round_up(_FIRST_STEP_PERIODS * rate, pack), np.maximum(pack, 1e-6))
    first = first + packs.round_down(step / 2, pack) * (needed > 0)  # The wait is rounded to the nearest step.
    edges = first[:, None] + step[:, None] * _STEPS
    surplus = (edges[:, :-1] + edges[:, 1:] - pack[:, None]) / 2 - needed[:, None]
    life = np.clip(numbers(batch.rows, "shelf_periods") - cover, 0, _LONGEST_WAIT)[:, None]
    wait = np.minimum(ratio(surplus, np.broadcast_to(rate[:, None], surplus.shape), np.inf), life)
    longer = np.diff(wait, axis=1, prepend=0)
    row, column = np.nonzero(longer > 1e-9)
    spare = HoldingTime(rows[row], edges[row, column], longer[row, column])
    earlier = portfolio.get(HoldingTime)
    return portfolio.without(HoldingTime).with_lines(merged_waits([earlier, spare] if earlier else [spare]))


def _needed(batch: Portfolio, cover: Ints) -> Floats:
    """Return the good units that each row's cover calls for, or below 0 its surplus."""
    rows = batch.rows
    requirement = batch.get(NetRequirement)
    cover_demand = batch.get(CoverDemand)
    assert requirement is not None and cover_demand is not None
    cost = numbers(rows, "unit_cost") / numbers(rows, "yield_rate")
    underage = underage_cost(numbers(rows, "price"), numbers(rows, "shortage_penalty"), cost)
    overage = np.maximum(requirement.carry_cost, numbers(rows, "holding_cost") * cover)
    tail = ratio(overage, underage + overage, 1.0).clip(0, 1)
    needed = cover_demand.as_demand().inverse_survival(tail) - requirement.cover_stock
    # The projection doesn't say by how much the stock passes the need, so that comes from the cycle's estimate.
    return np.where(needed > 1e-9, needed + numbers(rows, "balk_threshold"), np.minimum(numbers(rows, NEEDED), 0))

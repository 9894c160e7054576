"""Chooses one cycle for the rows that share a fee, a minimum or a group discount.

Groups with such terms that have a row in common order together, and are called a *pool* here. Matrices are by pool and
candidate cycle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from newsvendor.common.arrays import Flags, Floats, Ints, ratio
from newsvendor.planning.cycles.lengths import at, cheapest, is_due, last_cycles_cost
from newsvendor.planning.cycles.own_cycles import CycleCurves
from newsvendor.planning.limits.group_breaks import DiscountTiers
from newsvendor.planning.limits.problem import LimitTerms
from newsvendor.schemas.working_columns import POSITION

_LEAST_HOLDING = 1e-9


@dataclass(frozen=True)
class Cycles:
    """The cycle that each row follows, which is its own or its pool's."""

    pick: Ints  # tonight's candidate
    steady: Ints  # the candidate for the long run
    not_due: Flags
    is_worthwhile: Flags  # Its pool's order would earn more than its fees.
    saving: Floats  # in a period, against ordering once a cover; NaN if that would not reach a minimum
    group: Ints  # the index of the group that set the cycle, or −1 if the row's own terms did
    targets: Floats  # by group and not by row: the total that its order should be padded to

    @classmethod
    def own(cls, curves: CycleCurves) -> Cycles:
        """Return the cycles of rows that share no terms."""
        not_due = curves.has_own_cycle & ~curves.is_due
        no_group = np.full(len(not_due), -1)
        return cls(curves.own_pick, curves.own_steady, not_due, no_group < 0, curves.own_saving, no_group, np.empty(0))


def shared_cycles(curves: CycleCurves, members: pl.DataFrame, groups: pl.DataFrame) -> Cycles:
    """Return the cycles of these rows, which are in order of position and all in some group with fixed terms.

    `members` and `groups` are as from `limits.groups.numbered`. Budgets change no cycle.
    """
    members = members.join(groups.drop_nulls("line"), on="number", how="semi", maintain_order="left")
    members = members.filter(pl.col(POSITION).is_in(pl.Series(curves.position).implode()))
    row = np.searchsorted(curves.position, members[POSITION])
    group = np.searchsorted(groups["number"].to_numpy(), members["number"])
    # A group stays a pool even if an accepted order has since met its terms.
    is_fixed = groups["has_fixed_terms"].to_numpy()[group]
    pool, first_group = _pools(row[is_fixed], group[is_fixed], groups.height)
    count = len(first_group)
    by_pool = _adder(pool, count)

    # Only rows that keep set a pool's cycle, unless it has none.
    sets_cycle = curves.keeps | (np.bincount(pool, curves.keeps) == 0)[pool]

    def extreme(function: np.ufunc, values: Floats, blank: float) -> Floats:
        found = np.full((count, *values.shape[1:]), blank)
        function.at(found, pool[sets_cycle], values[sets_cycle])
        return found

    # A cycle ends with the first delivery that any row can have, but not because one row stops selling.
    soonest = extreme(np.minimum, np.where(curves.lengths < curves.selling[:, None], curves.lengths, np.inf), np.inf)
    lengths = np.where(np.isfinite(soonest), soonest, extreme(np.maximum, curves.lengths, 0))
    usual = lengths[:, :1]
    selling = extreme(np.maximum, curves.selling[:, None], 0)
    is_allowed = (lengths <= extreme(np.maximum, curves.shelf_life[:, None], 0)) | (lengths == usual)

    terms = _PoolTerms.of(curves, members, groups, row, group, pool, lengths)
    sold = np.minimum(lengths[pool], curves.shelf_life[:, None]) * curves.demand[:, None]
    steady = terms.cost(np.where(curves.keeps[:, None], sold, curves.units))
    # Only the terms can make a longer cycle cheaper, and not the quiet days that it happens to include.
    running = np.maximum.accumulate(by_pool @ curves.cost, axis=1)
    rate = np.where(is_allowed, running + steady.fees / lengths - steady.discount * terms.spend_rate, np.inf)
    best = cheapest(rate)
    usual_discount = at(steady.discount, best)
    long_run = at(rate, best) + usual_discount * terms.spend_rate

    tonight = terms.cost(curves.units)
    extra_cost = lengths * (running - long_run) + tonight.fees - (tonight.discount - usual_discount) * tonight.spend
    pick = cheapest(np.where(is_allowed, extra_cost + last_cycles_cost(rate, lengths, selling), np.inf))

    cycle = at(lengths, np.maximum(pick, best))
    lost = by_pool @ curves.lost_margin
    holding = by_pool @ (curves.holding_cost * curves.demand)[:, None] * cycle**2 / 2
    fixed_cost = np.maximum(holding, at(steady.fees, best))
    due = is_due(lost, lengths, cycle, at(by_pool @ curves.early_cost, pick), fixed_cost)
    due |= (by_pool @ curves.is_forced.astype(np.float64) > 0) | (lost[:, 0] > by_pool @ curves.margin / 2)
    # Ordering once a cover can't cost more than not ordering at all.
    often = np.minimum(rate[:, :1], np.maximum(by_pool @ curves.margin[:, None], at(rate, best)))
    saving = np.where(steady.is_short[:, :1], np.nan, often - at(rate, best))
    is_worthwhile = at(by_pool @ curves.gain + tonight.discount * tonight.spend - tonight.fees, pick)[:, 0] > 0
    targets = np.zeros(groups.height)
    targets[terms.group] = at(tonight.targets, pick[terms.pool])[:, 0]

    has_cycle = (cycle > usual)[pool, 0]
    waits = has_cycle & ~due[pool]
    # A row with a longer cycle of its own sits this order out, unless it would run short before the next.
    is_own = curves.own_pick > pick[pool]
    sits_out = is_own & np.where(has_cycle, at(curves.units, pick[pool])[:, 0] == 0, ~curves.is_due)
    return Cycles(
        pick=np.maximum(curves.own_pick, pick[pool]),
        steady=np.maximum(curves.own_steady, best[pool]),
        not_due=(waits | sits_out) & curves.keeps,
        is_worthwhile=is_worthwhile[pool],
        saving=np.where(is_own & ~waits, curves.own_saving, saving[pool, 0]),
        group=np.where(is_own & ~waits, -1, first_group[pool]),
        targets=targets,
    )


def _pools(row: Ints, group: Ints, groups: int) -> tuple[Ints, Ints]:
    """Return each row's pool, and each pool's first group. The memberships are in order of row."""
    from scipy.sparse.csgraph import connected_components

    first = group[np.flatnonzero(np.diff(row, prepend=-1))]
    links = sparse.coo_array((np.ones(len(row)), (first[row], group)), shape=(groups, groups))
    component = connected_components(links, directed=False)[1]
    used, pool = np.unique(component[first], return_inverse=True)
    return pool, np.unique(component, return_index=True)[1][used]


def _adder(labels: Ints, count: int, weights: Floats | None = None, rows: Ints | None = None) -> sparse.csr_array:
    """Return the matrix that adds up rows by their labels."""
    rows = np.arange(len(labels)) if rows is None else rows
    weights = np.ones(len(labels)) if weights is None else weights
    return sparse.csr_array((weights, (labels, rows)), shape=(count, rows.max() + 1))


@dataclass(frozen=True)
class _Charges:
    fees: Floats  # with the cost of any padding, and of passing a maximum
    discount: Floats  # as a share of the pool's spend
    spend: Floats
    is_short: Flags  # of a minimum, without padding
    targets: Floats  # by share: the minimum, the start of free delivery or the tier that it is best to reach


@dataclass(frozen=True)
class _PoolTerms:
    """The terms of each *share*: the part of one group that lies in one pool, as in a lorry for two suppliers."""

    limits: LimitTerms
    tiers: DiscountTiers
    group: Ints
    pool: Ints
    totals: sparse.csr_array  # from the rows' units to each share's total in its own measure
    spends: sparse.csr_array
    by_pool: sparse.csr_array  # from shares
    pool_spends: sparse.csr_array  # from the rows' units
    spend_rate: Floats
    # These are by share and candidate, for the rows that keep long enough to take padding. Adding x to a total costs
    # (x × cycle_demand + x² / 2) / demand_per_holding in holding, since it waits through the cycle and then sells off.
    cycle_demand: Floats
    demand_per_holding: Floats

    @classmethod
    def of(
        cls,
        curves: CycleCurves,
        members: pl.DataFrame,
        groups: pl.DataFrame,
        row: Ints,
        group: Ints,
        pool: Ints,
        lengths: Floats,
    ) -> _PoolTerms:
        pairs, share = np.unique(pool[row] * groups.height + group, return_inverse=True)
        cost = curves.unit_cost[row]
        amount = np.where(np.isnan(members["amount"].to_numpy()), cost, members["amount"].to_numpy())
        padding_demand = (curves.shelf_life[:, None] > 2 * lengths[pool]) * curves.demand[:, None]
        demand_per_holding = padding_demand / np.maximum(curves.holding_cost, _LEAST_HOLDING)[:, None]
        pool_spends = _adder(pool, len(lengths), curves.unit_cost)
        return cls(
            limits=LimitTerms.of(groups),
            tiers=DiscountTiers.of(groups),
            group=pairs % groups.height,
            pool=pairs // groups.height,
            totals=_adder(share, len(pairs), amount, row),
            spends=_adder(share, len(pairs), cost, row),
            by_pool=_adder(pairs // groups.height, len(lengths)),
            pool_spends=pool_spends,
            spend_rate=pool_spends @ curves.demand[:, None],
            cycle_demand=_adder(share, len(pairs), amount, row) @ (padding_demand * lengths[pool]),
            demand_per_holding=_adder(share, len(pairs), amount**2, row) @ demand_per_holding,
        )

    def cost(self, units: Floats) -> _Charges:
        """Return what the pools are charged for these units by row and candidate, each padded as pays best."""
        total = self.totals @ units
        spend = self.spends @ units
        minimum, maximum, fee, free_from = (
            getattr(self.limits, name)[self.group, None] for name in ("minimum", "maximum", "fee", "free_from")
        )
        tier_starts = self.tiers.minimum[self.group]
        value = ratio(spend, total, 1.0)  # of one unit of the measure
        least = np.full(total.shape, np.inf)
        fees = np.zeros(total.shape)
        saved = np.zeros(total.shape)
        targets = np.zeros(total.shape)
        for target in np.column_stack([free_from, tier_starts]).T:
            padded = np.maximum(total, np.maximum(target[:, None], minimum))
            extra = padded - total
            holding = ratio(extra * (self.cycle_demand + extra / 2), self.demand_per_holding, np.inf)
            own = np.minimum(holding, extra * value) + fee * (padded < free_from)
            tier = (padded[..., None] >= tier_starts[:, None, 1:]).sum(axis=2)
            discount = spend * np.take_along_axis(self.tiers.discount[self.group], tier, axis=1)
            is_better = (own - discount < least) & np.isfinite(padded)
            least = np.where(is_better, own - discount, least)
            fees = np.where(is_better, own, fees)
            saved = np.where(is_better, discount, saved)
            targets = np.where(is_better & (extra > 0), padded, targets)
        # What a maximum leaves out is taken to be lost at about its cost.
        fees += np.maximum(total - maximum, 0) * value
        whole = self.pool_spends @ units
        is_short = self.by_pool @ (total < minimum).astype(np.float64) > 0
        return _Charges(self.by_pool @ fees, ratio(self.by_pool @ saved, whole, 0.0), whole, is_short, targets)

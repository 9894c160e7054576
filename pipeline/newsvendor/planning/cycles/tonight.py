"""Tables the cycles of a projected portfolio as it stands tonight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats
from newsvendor.inputs.history.periods import Timeline
from newsvendor.planning.analysis.solution import solve_valid, with_fixed_orders
from newsvendor.planning.cycles.lengths import Deliveries
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.cycles.own_cycles import CycleCurves, Night, curves_of
from newsvendor.planning.cycles.terms import OrderTerms
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import CoverDemand, NetRequirement
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.stock_position import arrivals_of
from newsvendor.schemas.working_columns import POSITION


def curves_of_keeping(portfolio: Portfolio, timeline: Timeline, longest: int) -> CycleCurves:
    """Return the curves of rows that all keep."""
    rows = portfolio.rows
    requirement = portfolio.get(NetRequirement)
    cover = portfolio.get(CoverDemand)
    assert requirement is not None and cover is not None
    terms = OrderTerms.of(portfolio)
    outlook = Outlook.of(portfolio, timeline, longest)
    lengths = Deliveries.of(rows, timeline.period).cycles(longest, outlook.selling)
    demand = cover.as_demand()
    empty, thin = (
        demand.shortfall(np.maximum(requirement.cover_stock - below, 0)) for below in (0, terms.balk_threshold[:, 0])
    )
    fixed = numbers(rows, "fixed_order")
    may_order = np.isnan(fixed) & ~requirement.no_delivery
    is_needed = empty > (1 - numbers(rows, "min_fill_rate")) * demand.mean
    is_needed |= numbers(rows, "booked_so_far") > requirement.stock_at_arrival
    night = Night(
        outlook,
        lengths,
        position=_positions(portfolio, requirement, outlook.lead + lengths, timeline.period),
        may_order=may_order[:, None] & (terms.least <= terms.most),
        is_forced=(fixed > 0) | (is_needed & may_order),
        short=(empty[:, None], thin[:, None]),
    )
    curves = curves_of(terms, night)
    # A fixed order stands as it is, for the usual cover.
    return replace(
        curves,
        units=curves.units + np.nan_to_num(fixed)[:, None],
        own_pick=curves.own_pick * np.isnan(fixed),
        has_own_cycle=curves.has_own_cycle & np.isnan(fixed),
    )


def _positions(portfolio: Portfolio, requirement: NetRequirement, ends: Floats, period: str) -> Floats:
    """Return the demand that other stock accounts for by these times, with what is lost before the order arrives."""
    periods = int(np.ceil(ends.max()))
    arrived = arrivals_of(portfolio, period, periods).cumsum(axis=1)
    arrived = np.take_along_axis(arrived, (np.ceil(ends) - 1).clip(0).astype(np.int64), axis=1)
    held = numbers(portfolio.rows, "opening_stock") + requirement.lost_before_arrival - requirement.stock_to_expire
    return np.asarray(np.maximum(held[:, None] + arrived, 0))


def curves_of_others(portfolio: Portfolio, timeline: Timeline, longest: int) -> CycleCurves:
    """Return the curves of rows that don't keep. Each earns its gain once for each order, whenever that is placed."""
    solution = with_fixed_orders(solve_valid(portfolio)[0])
    rows = solution.rows
    gains: list[Floats | None] = []
    for batch in solution.batches:
        nothing = batch.model.resized(batch.items, batch.order, np.zeros(len(batch.items)))
        gains.append(batch.reported.textbook_profit - batch.model.profit(batch.items, nothing))
    units = solution.column([batch.reported.quantity for batch in solution.batches])
    lengths = Deliveries.of(rows, timeline.period).cycles(longest, np.full((rows.height, 1), np.inf))
    usual = lengths[:, 0]
    margin = np.nan_to_num(solution.column(gains)).clip(0) / usual
    none = np.zeros(rows.height)
    return CycleCurves(
        position=rows[POSITION].to_numpy(),
        lengths=lengths,
        cost=margin[:, None] * (1 - usual[:, None] / lengths),
        lost_margin=0 * lengths,
        units=units[:, None] + 0 * lengths,
        gain=(margin * usual)[:, None] + 0 * lengths,
        early_cost=0 * lengths,
        needed=0 * lengths,
        later_demand=0 * lengths,
        steady_units=0 * lengths,
        own_pick=none.astype(np.int64),
        own_steady=none.astype(np.int64),
        own_saving=none,
        has_own_cycle=none > 0,
        is_due=none > 0,
        is_forced=numbers(rows, "fixed_order") > 0,
        keeps=none > 0,
        shelf_life=usual,
        selling=none + np.inf,
        margin=none,
        demand=none,
        holding_cost=none,
        unit_cost=numbers(rows, "unit_cost"),
    )

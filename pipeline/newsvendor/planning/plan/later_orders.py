"""Plays the nightly policy forward on expected demand, to find the orders that follow tonight's.

Each night is decided as tonight's cycles are, by the mean and variance of demand, and not by the full models.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, RowArrays, ignore_float_errors, sum_by_row, tidy
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.cycles.lengths import at
from newsvendor.planning.cycles.own_cycles import curves_of
from newsvendor.planning.cycles.shared_cycles import Cycles, shared_cycles
from newsvendor.planning.limits.shared_terms import SharedTerms
from newsvendor.planning.plan.later_nights import LaterNights, Position
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import (
    ComingNights,
    DemandPoints,
    ForecastMoments,
    Lateness,
    OpenOrders,
    PriceBreakLines,
    ShopClosures,
    StockLots,
)
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.costs import Terms
from newsvendor.planning.stock.simulator import Policy, Stock, simulate
from newsvendor.schemas.sku_terms import HAS_ORDER_TERMS, KEEPS, MAY_KEEP, filled, value
from newsvendor.schemas.working_columns import POSITION

PLANNED_FROM = (
    ComingNights,
    DemandPoints,
    ForecastMoments,
    Lateness,
    OpenOrders,
    PriceBreakLines,
    ShopClosures,
    StockLots,
)
NO_ORDERS = pl.DataFrame(
    schema={
        POSITION: pl.Int64,
        "night": pl.Int64,
        "arrives": pl.Int64,
        "quantity": pl.Float64,
        "purchase_cost": pl.Float64,
    }
)
# An order can be due only if waiting loses this share of what holding a whole order costs.
_NEARLY_DUE = 0.2
_MOST_STDS = 4


@dataclass(frozen=True)
class Tonight(RowArrays):
    """Tonight's orders, from which the plan starts."""

    placed: Floats
    best: Floats  # the row's own best order; NaN if that is 0, or set by a rule or a price break

    @classmethod
    def of(cls, own: Solution, placed: Solution) -> Tonight:
        rows = own.rows
        best = own.column([batch.optimum.quantity for batch in own.batches])
        best = np.where(numbers(rows, "pack_size") <= 1, own.quantities, best)
        is_free = ~HAS_ORDER_TERMS & ~own.portfolio.has(PriceBreakLines) & ~filled("booked_so_far")
        is_free &= (pl.col("max_order") > pl.Series(best)).fill_null(True)
        # Later orders of goods that don't keep meet an empty shelf, so tonight's is like them only if it does too.
        is_free &= KEEPS | ((value("opening_stock") == 0) & ~own.portfolio.has(OpenOrders))
        is_plain = np.isin(np.arange(rows.height), own.portfolio.indexes(is_free)) & (best > 0)
        return cls(placed.quantities, np.where(is_plain, best, np.nan))


@ignore_float_errors
def later_orders(portfolio: Portfolio, tonight: Tonight, shared: SharedTerms | None, config: RunConfig) -> pl.DataFrame:
    """Return the orders of the plan's later nights. Times are periods from the start."""
    if portfolio.rows.is_empty():
        return NO_ORDERS
    planner = _Planner(portfolio.only(*PLANNED_FROM), tonight, shared, config)
    nights = planner.nights
    for _ in simulate(nights.opening_stock(), nights.demand[:, : config.plan_periods].T[..., None], planner):
        pass
    return pl.concat([NO_ORDERS, *planner.orders]).sort(POSITION, "night")


class _Planner(Policy):
    """Places each night's orders, and collects those after tonight's in `orders`."""

    def __init__(self, portfolio: Portfolio, tonight: Tonight, shared: SharedTerms | None, config: RunConfig) -> None:
        period, start, _ = config.timeline
        rows = portfolio.rows
        self.nights = LaterNights(portfolio, config)
        self.orders: list[pl.DataFrame] = []
        self._rows = rows
        self._tonight = tonight
        self._shared = shared
        self._longest_cycle = config.longest_cycle
        self._terms = self.nights.terms
        self._prices = Terms.of(portfolio)
        # A row whose shop is closed tonight has already ordered for its next open day.
        self._first_night = -rows.select(schedule.step_of(pl.lit(start).cast(pl.Date), period)).to_numpy()[:, 0]
        self._gap = self.nights.deliveries.gap[:, 0]
        self._next_turn = np.where(self.nights.coming.is_delivered[:, 0], self._first_night + self._gap, 1)
        self._is_repeated = np.isin(np.arange(rows.height), portfolio.indexes(MAY_KEEP))
        self._is_sharing = np.isin(rows[POSITION], shared.with_fixed_terms if shared else [])
        # Rows have the same number if shared terms may tie their orders together.
        self._tied = np.arange(rows.height)
        if shared:
            members = np.searchsorted(shared.positions, shared.members[POSITION])
            problem = np.unique(shared.members["problem"], return_inverse=True)[1]
            self._tied[members[self._is_sharing[members]]] = rows.height + problem[self._is_sharing[members]]
        self._has_cycle = self._with_tied_rows(self._terms.has_cycle[:, 0].astype(np.float64)) > 0
        self._extra_stds = np.zeros((rows.height, 1))

    def _with_tied_rows(self, values: Floats) -> Floats:
        """Return for each row the sum over all the rows that are tied to it."""
        return sum_by_row(self._tied, values, self._tied.max() + 1)[self._tied]

    def at_opening(self, period: int, stock: Stock) -> None:
        lead = self.nights.coming.lead[:, period]
        if period == 0:
            self._match_tonight(stock)
        orders = self._tonight.placed if period == 0 else self._orders(period, stock)
        stock.pipeline[np.arange(len(lead)), period + lead] += orders * self._terms.good[:, 0]
        if period and (rows := np.flatnonzero(orders)).size:
            paid = self._prices.unit_cost_at(orders)
            if self._shared:
                paid = paid * (1 - self._shared.charges(orders, self._prices).discount)
            figures = self._terms.position, lead * 0 + period, period + lead, orders, orders * paid
            self.orders.append(pl.DataFrame([each[rows] for each in figures], NO_ORDERS.schema, orient="col"))

    def _match_tonight(self, stock: Stock) -> None:
        """Measure how far the full model's order lies above the simpler rule's, so that later nights keep that gap.

        The gap holds whatever the rule leaves out, such as the shape of demand, a fill rate or caution.
        """
        position = self.nights.position(0, stock)
        night = self.nights.night(position, np.arange(len(self._tied)), 1)
        demand = night.outlook.until(night.lengths)
        gap = self._tonight.best[:, None] * self._terms.good - curves_of(self._terms, night).needed
        is_known = np.isfinite(gap) & (demand.std > 1e-6 * demand.mean) & (demand.mean > 1e-6)
        is_known &= (~self._has_cycle & (self._first_night == 0))[:, None]
        self._extra_stds = np.where(is_known, np.clip(gap / demand.std, -_MOST_STDS, _MOST_STDS), 0)

    def _orders(self, period: int, stock: Stock) -> Floats:
        has_turn = self.nights.deliveries.weekdays.any(axis=1) | (period >= self._next_turn)
        has_turn &= self.nights.coming.is_delivered[:, period] & self._is_repeated
        self._next_turn[has_turn] = period + self._gap[has_turn]
        orders = np.zeros(len(has_turn))
        if not has_turn.any():
            return orders
        position = self.nights.position(period, stock)
        targets = np.zeros(self._shared.groups.height if self._shared else 0)
        # Comparing all cycles is slow, so it is done only for rows that have one, and only when they may be due.
        once_a_cover = ~self._has_cycle, 1
        by_cycle = self._has_cycle & self._may_be_due(position, has_turn), self._longest_cycle
        for (wanted, longest), is_sharing in itertools.product((once_a_cover, by_cycle), (False, True)):
            if (rows := np.flatnonzero(wanted & has_turn & (self._is_sharing == is_sharing))).size:
                night = self.nights.night(position, rows, longest)
                extra = self._extra_stds[rows] * night.outlook.until(night.lengths[:, :1]).std
                curves = curves_of(self._terms.take(rows), replace(night, position=night.position - extra))
                cycles = Cycles.own(curves)
                if is_sharing and self._shared:
                    cycles = shared_cycles(curves, self._shared.members, self._shared.groups)
                    targets += cycles.targets
                orders[rows] = at(curves.units, cycles.pick)[:, 0] * (cycles.is_worthwhile & ~cycles.not_due)
        orders = tidy(orders, 11)
        if self._shared and orders.any():
            return self._shared.scaled(orders, self._prices, self._rows, targets)
        return orders

    def _may_be_due(self, position: Position, has_turn: Flags) -> Flags:
        terms = self._terms
        short = position.outlook.until(position.cover).shortfall(np.maximum(position.closing - terms.balk_threshold, 0))
        lost = (terms.underage_cost * short / position.cover)[:, 0] * has_turn
        holding = (terms.steady_order * terms.holding_cost)[:, 0]
        return self._with_tied_rows(lost) > _NEARLY_DUE * self._with_tied_rows(holding)

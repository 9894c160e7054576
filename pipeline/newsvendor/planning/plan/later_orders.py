"""Plays the nightly policy forward on expected demand, to find the orders that follow tonight's.

Each night is decided as tonight's cycles are, by the mean and variance of demand, and not by the full models.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, ignore_float_errors, sum_by_row, tidy
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.cycles.lengths import Deliveries, at
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.cycles.own_cycles import Night, curves_of
from newsvendor.planning.cycles.shared_cycles import Cycles, shared_cycles
from newsvendor.planning.cycles.terms import OrderTerms
from newsvendor.planning.limits.shared_terms import SharedTerms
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
from newsvendor.planning.stock.stock_position import StockPosition
from newsvendor.schemas.sku_terms import MAY_KEEP
from newsvendor.schemas.working_columns import FIRST_DAY, HAS_CYCLE, POSITION, STEADY_ORDER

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


@ignore_float_errors
def later_orders(portfolio: Portfolio, placed: Floats, shared: SharedTerms | None, config: RunConfig) -> pl.DataFrame:
    """Return the orders of the plan's later nights, given those `placed` tonight. Times are periods from the start."""
    if portfolio.rows.is_empty():
        return NO_ORDERS
    planner = _Planner(portfolio.only(*PLANNED_FROM), placed, shared, config)
    for _ in simulate(planner.opening_stock(), planner.demand[:, : config.plan_periods].T[..., None], planner):
        pass
    return pl.concat([NO_ORDERS, *planner.orders]).sort(POSITION, "night")


class _Planner(Policy):
    def __init__(self, portfolio: Portfolio, placed: Floats, shared: SharedTerms | None, config: RunConfig) -> None:
        period, start, _ = config.timeline
        nights = portfolio.get(ComingNights)
        assert nights is not None
        # A row whose shop is closed tonight has already ordered for its next open day.
        later_start = -portfolio.rows.select(schedule.step_of(pl.lit(start).cast(pl.Date), period)).to_numpy()[:, 0]
        rows = portfolio.rows.with_columns(pl.lit(start, pl.Int64).alias(FIRST_DAY))
        self._portfolio = portfolio.with_rows(rows)
        self._nights = nights
        self._placed = placed
        self._shared = shared
        self._config = config
        self._terms = OrderTerms.of(self._portfolio)
        self._prices = Terms.of(self._portfolio)
        self._deliveries = Deliveries.of(rows, period)
        self._next_turn = np.where(nights.is_delivered[:, 0], later_start + self._deliveries.gap[:, 0], 1)
        self._periods = config.plan_periods + int((nights.lead + nights.usual_cover).max())
        ahead = max(config.longest_cycle, int(nights.usual_cover.max()))
        self._outlook = Outlook.of(self._portfolio, config.timeline, ahead, config.plan_periods)
        each_period = np.arange(self._periods + 1) - self._outlook.lead
        self.demand = np.diff(self._outlook.mean(each_period), axis=1)
        self._is_repeated = np.isin(np.arange(rows.height), self._portfolio.indexes(MAY_KEEP))
        self._is_sharing = np.isin(rows[POSITION], shared.with_fixed_terms if shared else [])
        self._linked = self._links(shared)
        has_cycle, steady_order = (
            rows[name].fill_null(0).to_numpy() * 1.0 if name in rows else np.zeros(rows.height)
            for name in (HAS_CYCLE, STEADY_ORDER)
        )
        self._has_cycle = self._over_links(has_cycle) > 0
        self._cycle_holding = steady_order * self._terms.holding_cost[:, 0]
        self._is_steady = has_cycle == 0
        self.orders: list[pl.DataFrame] = []

    def _links(self, shared: SharedTerms | None) -> Ints:
        """Return a number for each row, which rows have in common if shared terms may tie their orders together."""
        linked = np.arange(len(self._placed))
        if shared:
            rows = np.searchsorted(shared.positions, shared.members[POSITION])
            tied = self._is_sharing[rows]
            linked[rows[tied]] = len(linked) + np.unique(shared.members["problem"], return_inverse=True)[1][tied]
        return linked

    def _over_links(self, values: Floats) -> Floats:
        return sum_by_row(self._linked, values, self._linked.max() + 1)[self._linked]

    def opening_stock(self) -> Stock:
        period = self._config.timeline.period
        position = StockPosition.of(self._portfolio, period, self._periods, self._deliveries.gap[:, 0])
        return replace(position, on_hand=position.on_hand.mean(axis=1, keepdims=True)).stock()

    def at_opening(self, period: int, stock: Stock) -> None:
        lead = self._nights.lead[:, period]
        orders = self._placed if period == 0 else self._orders(period, stock)
        stock.pipeline[np.arange(len(lead)), period + lead] += orders * self._terms.good[:, 0]
        if period and (rows := np.flatnonzero(orders)).size:
            paid = self._prices.unit_cost_at(orders)
            if self._shared:
                paid = paid * (1 - self._shared.charges(orders, self._prices).discount)
            figures = self._terms.position, lead * 0 + period, period + lead, orders, orders * paid
            self.orders.append(pl.DataFrame([each[rows] for each in figures], NO_ORDERS.schema, orient="col"))

    def _orders(self, period: int, stock: Stock) -> Floats:
        nights = self._nights
        has_turn = self._deliveries.weekdays.any(axis=1) | (period >= self._next_turn)
        has_turn &= nights.is_delivered[:, period] & self._is_repeated
        self._next_turn[has_turn] = period + self._deliveries.gap[has_turn, 0]
        orders = np.zeros(len(has_turn))
        if not has_turn.any():
            return orders
        outlook, closing, carried = self._position(period, stock)
        usual = nights.usual_cover[:, period, None].astype(np.float64)
        lost = (self._terms.underage_cost * outlook.until(usual).shortfall(closing) / usual)[:, 0]
        lost += self._terms.balk_threshold[:, 0]  # Balking may make an order due at any time.
        may_be_due = self._over_links(lost * has_turn) > _NEARLY_DUE * self._over_links(self._cycle_holding)
        may_be_due |= self._over_links(1.0 * (has_turn & self._is_steady & ~self._is_sharing)) > 0
        targets = np.zeros(self._shared.groups.height if self._shared else 0)
        kinds = (~self._has_cycle, 1), (self._has_cycle & may_be_due, self._config.longest_cycle)
        for (wanted, longest), is_sharing in ((kind, each) for kind in kinds for each in (False, True)):
            if (rows := np.flatnonzero(wanted & has_turn & (self._is_sharing == is_sharing))).size:
                night = self._night(period, rows, outlook, longest, stock, closing, carried)
                curves = curves_of(self._terms.take(rows), night)
                cycles = Cycles.own(curves)
                if is_sharing and self._shared:
                    cycles = shared_cycles(curves, self._shared.members, self._shared.groups)
                    targets += cycles.targets
                orders[rows] = at(curves.units, cycles.pick)[:, 0] * (cycles.is_worthwhile & ~cycles.not_due)
        orders = tidy(orders, 11)
        if self._shared and orders.any():
            return self._shared.scaled(orders, self._prices, numbers(self._portfolio.rows, "pack_size"), targets)
        return orders

    def _position(self, period: int, stock: Stock) -> tuple[Outlook, Floats, Floats]:
        """Return this night's outlook, and the demand that other stock accounts for.

        That is given twice: with all that is left as the usual cover ends, and with only what is then carried on.
        """
        lead = self._nights.lead[:, period]
        cover = self._nights.usual_cover[:, period]
        keeps = self._terms.keeps
        ahead = Stock(
            stock.on_hand,
            stock.lots[:, period:].copy(),
            stock.pipeline[:, period:],
            stock.pipeline_expiry[:, period:] - period,
        )
        balance = np.zeros((2, len(lead)))
        ends = lead + cover
        demand = self.demand[:, period : period + (ends * keeps).max()]
        for step, flows in enumerate(simulate(ahead, demand.T[..., None])):
            balance -= flows.lost[:, 0] * ((lead <= step) & (step < ends))
            balance += np.array([flows.left[:, 0], flows.carried[:, 0]]) * (step == ends - 1)
        # Only the stock that outlives the lead carries the lead's uncertainty into the cover.
        linked = np.where(keeps, np.clip(self._terms.shelf_life[:, 0] - cover, 0, lead), 0)[:, None]
        late = self._outlook.lateness
        outlook = replace(self._outlook, start=(period + lead[:, None] - linked).astype(np.float64), lead=linked + late)
        expected = outlook.until(cover[:, None] - late).mean
        # Goods that don't keep are gone by then, so only what arrives within the cover counts.
        arriving = _arriving(stock, period + lead, (period + ends)[:, None])
        closing, carried = (np.where(keeps[:, None], (expected + each[:, None]).clip(0), arriving) for each in balance)
        return outlook, closing, carried

    def _night(
        self, period: int, rows: Ints, outlook: Outlook, longest: int, stock: Stock, closing: Floats, carried: Floats
    ) -> Night:
        outlook = outlook.take(rows)
        usual = self._nights.usual_cover[rows, period, None]
        weekday = self._nights.weekday[rows, period, None].astype(np.int64)
        lengths = replace(self._deliveries.take(rows), usual_cover=usual, weekday=weekday).cycles(
            longest, outlook.selling
        )
        arrival = period + self._nights.lead[rows, period]
        own = replace(stock, pipeline=stock.pipeline[rows])
        later = _arriving(own, arrival + usual[:, 0], arrival[:, None] + lengths.astype(np.int64))
        terms = self._terms.take(rows)
        never: Flags = np.zeros(len(rows), dtype=bool)
        position = np.where(lengths == usual, closing[rows], carried[rows] + later)
        return Night(outlook, lengths, position, terms.least <= terms.most, never)


def _arriving(stock: Stock, first: Ints, stop: Ints) -> Floats:
    """Return by row and column the units that arrive from the period `first` until before each `stop`."""
    arrived = np.pad(stock.pipeline.cumsum(axis=1), ((0, 0), (1, 0)))
    before, by_then = (
        np.take_along_axis(arrived, np.minimum(each, arrived.shape[1] - 1), axis=1) for each in (first[:, None], stop)
    )
    return np.asarray(by_then - before)

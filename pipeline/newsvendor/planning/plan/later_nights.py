"""Works out how things stand on each later night of the plan, if demand is as expected until then."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.cycles.lengths import Deliveries
from newsvendor.planning.cycles.outlook import Outlook
from newsvendor.planning.cycles.own_cycles import Night
from newsvendor.planning.cycles.terms import OrderTerms
from newsvendor.planning.portfolio.lines import ComingNights
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.simulator import Stock, simulate
from newsvendor.planning.stock.stock_position import StockPosition
from newsvendor.schemas.working_columns import FIRST_DAY


@dataclass(frozen=True)
class Position:
    """The stock on hand and on order on one night, less what will expire, in the terms of that night's `outlook`."""

    period: int
    outlook: Outlook
    pipeline: Floats  # by row and period, the units on order
    # These have one column.
    cover: Floats  # the usual one
    closing: Floats  # It counts the stock that expires as that cover ends.
    carried: Floats  # It doesn't, and so holds for a longer cycle.


class LaterNights:
    def __init__(self, portfolio: Portfolio, config: RunConfig) -> None:
        self._period, start, _ = config.timeline
        coming = portfolio.get(ComingNights)
        assert coming is not None
        self._portfolio = portfolio.with_rows(portfolio.rows.with_columns(pl.lit(start, pl.Int64).alias(FIRST_DAY)))
        self.coming = coming
        self.terms = OrderTerms.of(portfolio)
        self.deliveries = Deliveries.of(self._portfolio.rows, self._period)
        longest = max(config.longest_cycle, int(coming.usual_cover.max()))
        self._outlook = Outlook.of(self._portfolio, config.timeline, longest, config.plan_periods)
        periods = config.plan_periods + int((coming.lead + coming.usual_cover).max())
        # This is the mean demand, by row and period.
        self.demand = np.diff(self._outlook.mean(np.arange(periods + 1) - self._outlook.lead), axis=1)

    def opening_stock(self) -> Stock:
        position = StockPosition.of(self._portfolio, self._period, self.demand.shape[1], self.deliveries.gap[:, 0])
        return replace(position, on_hand=position.on_hand.mean(axis=1, keepdims=True)).stock()

    def position(self, period: int, stock: Stock) -> Position:
        """Return the position before this period's order, by playing the stock on to the end of the usual cover."""
        lead = self.coming.lead[:, period]
        cover = self.coming.usual_cover[:, period]
        keeps = self.terms.keeps
        ends = lead + cover
        is_played = keeps | (period == 0)
        lots = stock.lots[:, period:].copy()
        ahead = Stock(stock.on_hand, lots, stock.pipeline[:, period:], stock.pipeline_expiry[:, period:] - period)
        surplus = np.zeros((2, len(lead)))  # as the cover ends, before and after expiry; below 0 for lost sales
        demand = self.demand[:, period : period + (ends * is_played).max()]
        for step, flows in enumerate(simulate(ahead, demand.T[..., None])):
            surplus -= flows.lost[:, 0] * ((lead <= step) & (step < ends))
            surplus += np.array([flows.left[:, 0], flows.carried[:, 0]]) * (step == ends - 1)
        # The outlook starts with the last periods of the lead whose stock can last into the cover.
        lasting = np.where(keeps, np.clip(self.terms.shelf_life[:, 0] - cover, 0, lead), 0.0)[:, None]
        late = self._outlook.lateness
        start = (period + lead[:, None] - lasting).astype(np.float64)
        outlook = replace(self._outlook, start=start, lead=lasting + late)
        expected = outlook.until(cover[:, None] - late).mean
        # Goods that don't keep are gone by a later night, so only what arrives within its cover counts.
        arriving = _arriving(stock.pipeline, period + lead, (period + ends)[:, None])
        closing, carried = (
            np.where(is_played[:, None], (expected + each[:, None]).clip(0), arriving) for each in surplus
        )
        return Position(period, outlook, stock.pipeline, cover[:, None].astype(np.float64), closing, carried)

    def night(self, position: Position, rows: Ints, longest: int) -> Night:
        """Return how these rows stand, for cycles of up to so many periods."""
        period = position.period
        outlook = position.outlook.take(rows)
        usual = self.coming.usual_cover[rows, period, None]
        weekday = self.coming.weekday[rows, period, None].astype(np.int64)
        deliveries = replace(self.deliveries.take(rows), usual_cover=usual, weekday=weekday)
        lengths = deliveries.cycles(longest, outlook.selling)
        arrival = period + self.coming.lead[rows, period]
        later = _arriving(position.pipeline[rows], arrival + usual[:, 0], arrival[:, None] + lengths.astype(np.int64))
        held = np.where(lengths == usual, position.closing[rows], position.carried[rows] + later)
        may_order = (self.terms.least <= self.terms.most)[rows]
        return Night(outlook, lengths, held, may_order, is_forced=np.zeros(len(rows), dtype=bool))


def _arriving(pipeline: Floats, first: Ints, stop: Ints) -> Floats:
    """Return by row and column the units that arrive from the period `first` until before each `stop`."""
    arrived = np.pad(pipeline.cumsum(axis=1), ((0, 0), (1, 0)))
    before, by_then = (
        np.take_along_axis(arrived, np.minimum(each, pipeline.shape[1]), axis=1) for each in (first[:, None], stop)
    )
    return np.asarray(by_then - before)

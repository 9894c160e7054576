"""Turns the rows' opening stock, lots and open orders into the stock from which a simulation starts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, RowArrays
from newsvendor.maths.demand.bins import DRAWS, FINE_EDGES, bin_means
from newsvendor.maths.demand.registry import FAMILIES
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import OpenOrders, StockLots
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.schedule import step_of
from newsvendor.planning.stock import draws
from newsvendor.planning.stock.simulator import Stock
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import FIRST_DAY


@dataclass(frozen=True)
class StockPosition(RowArrays):
    """Tonight's stock on hand and on order. Periods count from 0."""

    on_hand: Floats  # by SKU and draw, or one column for all draws
    lots: Floats  # the stock on hand by SKU and last period of sale; the last column outlasts them all
    life_left: Floats  # the periods for which stock of unknown age still sells; 0 if the SKU's lots have dates
    last_life: Floats  # the periods for which the freshest lot still sells
    arrivals: Floats  # by SKU and period
    shelf_life: Floats  # the periods for which a delivery sells; infinite for no limit

    @classmethod
    def of(cls, portfolio: Portfolio, period: str, periods: int, cover: Ints) -> StockPosition:
        """Return the position over so many periods. Stock of unknown age is taken to be one usual `cover` old."""
        rows = portfolio.rows
        shelf_life = numbers(rows, "shelf_periods", np.inf)
        on_hand = _opening_stock(rows)
        life_left = np.maximum(shelf_life - cover, 1)
        # A SKU with no dated lot has one lot, which is large enough for every draw of its stock.
        owner = np.arange(rows.height)
        quantity = on_hand.max(axis=1)
        life = life_left.copy()
        if (given := portfolio.get(StockLots)) and not np.isnat(given.expires_on).all():
            has_dates = np.isin(owner, given.owner[~np.isnat(given.expires_on)])
            given = given.take(np.flatnonzero(has_dates[given.owner]))
            # A lot sells in each period that starts by its last day.
            last = rows.select(FIRST_DAY)[given.owner].select(step_of(pl.lit(pl.Series(given.expires_on)), period))
            given_life = np.where(np.isnat(given.expires_on), life_left[given.owner], last.to_numpy()[:, 0] + 1)
            owner = np.concatenate([owner[~has_dates], given.owner])
            quantity = np.concatenate([quantity[~has_dates], given.quantity])
            life = np.concatenate([life[~has_dates], given_life])
            life_left[has_dates] = 0
        lots = np.zeros((rows.height, periods + 1))
        np.add.at(lots, (owner, np.clip(life - 1, 0, periods).astype(np.int64)), quantity)
        last_life = np.zeros(rows.height)
        np.maximum.at(last_life, owner, life)
        return cls(on_hand, lots, life_left, last_life, arrivals_of(portfolio, period, periods), shelf_life)

    def stock(self) -> Stock:
        """Return a stock for one simulation, which may change it."""
        empty = Stock.empty(self.arrivals.copy(), self.shelf_life)
        return replace(empty, on_hand=self.on_hand, lots=self.lots.copy())


def _opening_stock(rows: pl.DataFrame) -> Floats:
    mean = numbers(rows, "opening_stock")
    is_certain = is_blank(rows, "opening_stock_std") and is_blank(rows, "opening_stock_distribution")
    if is_certain or not (std := rows.select(terms.STOCK_STD).to_series().to_numpy()).any():
        return mean[:, None]
    shapes = rows.select(terms.value("opening_stock_distribution")).to_series().to_numpy()
    stock = np.repeat(mean[:, None], DRAWS, axis=1)
    bins = np.searchsorted(FINE_EDGES, draws.stock_ranks(), "right") - 1
    for shape in np.unique(shapes[std > 0]):
        unsure: Ints = np.flatnonzero((shapes == shape) & (std > 0))
        demand = FAMILIES[shape].build({"mean": mean[unsure], "std": std[unsure]}.__getitem__)
        stock[unsure] = bin_means(demand, FINE_EDGES)[:, bins]
    return stock


def arrivals_of(portfolio: Portfolio, period: str, periods: int) -> Floats:
    """Return the units on order, by row and by the period in which they arrive."""
    arrivals = np.zeros((portfolio.rows.height, periods))
    if orders := portfolio.get(OpenOrders):
        first_days = portfolio.rows.select(FIRST_DAY)[orders.owner]
        step = first_days.select(step_of(pl.lit(pl.Series(orders.date)), period).clip(0)).to_series().to_numpy()
        due = step < periods
        np.add.at(arrivals, (orders.owner[due], step[due]), orders.quantity[due])
    return arrivals

"""The stock that is on hand and on its way, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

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
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import FIRST_DAY


@dataclass(frozen=True)
class StockPosition(RowArrays):
    on_hand: Floats  # by SKU and draw, or one for all draws
    life_left: Floats  # the periods for which stock of unknown age still sells; 0 if there is none
    lasting: Floats  # by SKU and period, the most of the stock on hand that outlives the period
    last_life: Floats  # the periods for which its freshest lot still sells
    arrivals: Floats  # by SKU and period
    shelf_life: Floats  # the periods for which a delivery sells; infinite for no limit

    @classmethod
    def of(cls, portfolio: Portfolio, period: str, periods: int, cover: Ints) -> StockPosition:
        """Return the position over so many periods. Stock of unknown age is taken to be one usual `cover` old."""
        rows = portfolio.rows
        steps = np.arange(periods)
        shelf_life = numbers(rows, "shelf_periods", np.inf)
        arrivals = arrivals_of(portfolio, period, periods)
        life_left = np.maximum(shelf_life - cover, 1)
        lasting = np.where(steps + 1 < life_left[:, None], np.inf, 0)
        last_life = life_left.copy()
        if (lots := portfolio.get(StockLots)) and not np.isnat(lots.expires_on).all():
            is_dated = ~np.isnat(lots.expires_on)
            # A lot sells in each period that starts by its last day.
            last = rows.select(FIRST_DAY)[lots.owner].select(step_of(pl.lit(pl.Series(lots.expires_on)), period))
            life = np.where(is_dated, last.to_numpy()[:, 0] + 1, life_left[lots.owner])
            dated = np.unique(lots.owner[is_dated])
            own = np.zeros(lasting.shape)
            np.add.at(own, lots.owner, lots.quantity[:, None] * (steps + 1 < life[:, None]))
            lasting[dated] = own[dated]
            last_life[dated] = 0
            life_left[dated] = 0
            np.maximum.at(last_life, lots.owner, life)
        return cls(_opening_stock(rows), life_left, lasting, last_life, arrivals, shelf_life)

    def fresh_after(self, period: int) -> Floats:
        """Return the most stock that can outlive this period. The oldest sells first, so any more has expired."""
        age = period + 1 - np.arange(period + 1)
        fresh = (self.arrivals[:, : period + 1] * (age < self.shelf_life[:, None])).sum(axis=1)
        return np.asarray(fresh + self.lasting[:, period])[:, None]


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

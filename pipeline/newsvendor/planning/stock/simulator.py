"""Plays stock forward a period at a time. Every part of the product that follows stock calls `simulate`.

In each period, orders are placed, deliveries arrive, demand is served, and what has reached its last period expires.
The oldest stock sells first, and unmet demand is lost.

| Caller     | Demand               | Policy                             |
|------------|----------------------|------------------------------------|
| projection | sampled paths        | none                               |
| promise    | sampled paths        | none, beyond the accepted order    |
| ledger     | the recorded sales   | the recorded counts                |
| backtest   | the recorded sales   | the orders that a run would place  |
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Floats, Ints


@dataclass
class Stock:
    """What is on hand and on order. Periods count from 0.

    Since the oldest stock sells first, the units on hand are always the freshest of those that have come. So the paths
    can share one record of the lots that came, and none needs its own units by age.
    """

    on_hand: Floats  # by SKU and path
    lots: Floats  # by SKU and last period of sale, the units that came; those in the last column never expire
    pipeline: Floats  # by SKU and period, the units that are due
    pipeline_expiry: Floats  # by SKU and period, the last period in which those units sell

    @classmethod
    def empty(cls, pipeline: Floats, shelf_life: Floats, periods_ahead: int = 0) -> Stock:
        """Return empty shelves, on one path. Lots keep their dates up to `periods_ahead` past the pipeline's end."""
        count, periods = pipeline.shape
        expiry = np.arange(periods) + shelf_life[:, None] - 1
        return cls(np.zeros((count, 1)), np.zeros((count, periods + periods_ahead + 1)), pipeline, expiry)

    def add_lots(self, skus: Ints, last_period: Floats, quantity: Floats) -> None:
        """Record when these units expire, without changing what is on hand."""
        column = np.minimum(last_period, self.lots.shape[1] - 1).astype(np.int64)
        np.add.at(self.lots, (skus, column), quantity)

    def lots_on_hand(self, period: int, skus: Ints | slice = slice(None)) -> Floats:
        """Return the first path's stock by SKU and last period of sale, from this period on."""
        freshest_first = np.minimum(self.lots[skus, period:][:, ::-1].cumsum(axis=1), self.on_hand[skus, :1])
        return np.asarray(np.diff(freshest_first, axis=1, prepend=0)[:, ::-1])

    def forget_sold_lots(self, period: int, skus: Ints) -> None:
        """Cut these SKUs' lots down to what is on hand on the first path, so that a less fresh lot can be added."""
        self.lots[skus, period:] = self.lots_on_hand(period, skus)

    def receive(self, period: int) -> None:
        skus = np.flatnonzero(self.pipeline[:, period])
        self.add_lots(skus, self.pipeline_expiry[skus, period], self.pipeline[skus, period])
        self.on_hand = self.on_hand + self.pipeline[:, period, None]

    def sell(self, demand: Floats) -> Floats:
        """Serve the demand by SKU and path, and return the part that finds no stock."""
        balance = self.on_hand - demand
        self.on_hand = np.maximum(balance, 0)
        return np.subtract(self.on_hand, balance, out=balance)

    def expire(self, period: int) -> None:
        """Throw out whatever is on hand beyond the lots that outlive this period."""
        skus = np.flatnonzero(self.lots[:, period])
        if skus.size:
            fresh = np.full(len(self.lots), np.inf)
            fresh[skus] = self.lots[skus, period + 1 :].sum(axis=1)
            self.on_hand = np.minimum(self.on_hand, fresh[:, None])


class Policy:
    """What a buyer does to the stock in each period. This base does nothing."""

    def at_opening(self, period: int, stock: Stock) -> None:
        """Act before the period's deliveries, as by placing orders."""

    def at_closing(self, period: int, stock: Stock) -> None:
        """Act after the period's sales and before expiry, as by counting the shelf."""


class Flows(NamedTuple):
    """One period's units, by SKU and path."""

    opening: Floats  # on hand before the deliveries
    demand: Floats
    lost: Floats
    left: Floats  # at closing, before expiry
    carried: Floats  # into the next period

    @property
    def sales(self) -> Floats:
        return self.demand - self.lost

    @property
    def waste(self) -> Floats:
        return self.left - self.carried


def simulate(stock: Stock, demand: Iterable[Floats], policy: Policy | None = None) -> Iterator[Flows]:
    """Yield the flows of each period in turn, and leave `stock` as it then stands.

    `demand` gives each period's demand by SKU and path. It is read one period at a time.
    """
    policy = policy or Policy()
    for period, wanted in enumerate(demand):
        policy.at_opening(period, stock)
        opening = stock.on_hand
        stock.receive(period)
        lost = stock.sell(wanted)
        policy.at_closing(period, stock)
        left = stock.on_hand
        stock.expire(period)
        yield Flows(opening, wanted, lost, left, stock.on_hand)

"""Chooses how fast old sales fade, by what each choice would have cost in the periods just before.

One half-life serves the whole portfolio: a single SKU has too few periods to tell the candidates apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common import exact_sums
from newsvendor.common.arrays import Floats, RowArrays, ratio
from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.sales import Sales
from newsvendor.planning.forecast.empirical import Ranked
from newsvendor.schemas.sku_terms import OVERAGE_COST, UNDERAGE_COST

HALF_LIVES = (np.inf, 64.0, 32.0, 16.0, 8.0, 4.0, 2.0)  # in periods; the first weighs all alike


@dataclass(frozen=True)
class MismatchCosts(RowArrays):
    """Each SKU's underage and overage cost. They are NaN for a SKU that is left out when methods are compared."""

    underage: Floats
    overage: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame) -> MismatchCosts:
        underage = UNDERAGE_COST
        overage = OVERAGE_COST
        # Rows aren't validated yet, and one absurd price mustn't choose for the whole portfolio.
        sound = pl.all_horizontal(each.is_between(0, MAX_MAGNITUDE, closed="none") for each in (underage, overage))
        costs = rows.select(underage=pl.when(sound).then(underage), overage=pl.when(sound).then(overage))
        return cls(costs["underage"].to_numpy(), costs["overage"].to_numpy())

    @property
    def tail(self) -> Floats:
        return ratio(self.overage, self.underage + self.overage, 0.5)

    def cost(self, order: Floats, demand: Floats) -> Floats:
        return np.maximum(self.overage * (order - demand), self.underage * (demand - order))


def trial_orders(sales: Sales, costs: MismatchCosts, calendar: Calendar, targets: range) -> Floats:
    """Return the classical order by target period, half-life and SKU, or NaN where no earlier period is known."""
    orders = np.full((len(targets), len(HALF_LIVES), len(sales.owner)), np.nan)
    for index, target in enumerate(targets):
        earlier = sales.in_periods(calendar.like(calendar.numbers[target]))
        if (known := np.flatnonzero(earlier.periods_known)).size:
            ranked = Ranked.of(earlier.take(known))
            orders[index][:, known] = [ranked.quantile(half_life, costs.tail[known]) for half_life in HALF_LIVES]
    return orders


def trial_costs(sales: Sales, costs: MismatchCosts, calendar: Calendar, targets: range) -> Floats:
    """Return the mismatch cost of the `trial_orders`, by target period and half-life, as exact sums."""
    actual = sales.units[:, targets.start : targets.stop].T[:, None]
    mismatch = costs.cost(trial_orders(sales, costs, calendar, targets), actual)
    return exact_sums.total(np.moveaxis(np.nan_to_num(mismatch), -1, 0))


def best_half_life(costs: Floats) -> float:
    """Return the half-life that costs least, given all partitions' summed `trial_costs`. A tie goes to the longer."""
    return HALF_LIVES[int(exact_sums.value_of(costs.sum(axis=0)).argmin())]

"""Backtests rows with a cover: replays past periods, with stock that is carried over, expires and arrives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats
from newsvendor.inputs.history.periods import first_day
from newsvendor.planning.backtest.buyers import Buyers, Replay
from newsvendor.planning.stock.costs import Costs, Terms, Units, cost
from newsvendor.planning.stock.simulator import simulate
from newsvendor.schemas.outputs import STOCK_BACKTEST
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import POSITION

_EXTRA_PERIODS = (0, 1, 2)
STOCK_METHODS = ("policy", *(f"up_to_plus_{each}" for each in _EXTRA_PERIODS))
USUAL_MULTIPLIER = 1.35
_MULTIPLIERS = (1.15, USUAL_MULTIPLIER, 1.6)


class _Played(NamedTuple):
    """What happened to one method's SKUs in one period."""

    method: int
    first_day: int
    is_scored: Flags
    demand: Floats
    units: Units
    costs: Costs


def _play(replay: Replay, multipliers: Sequence[float], extra_periods: Sequence[int] = ()) -> Iterator[_Played]:
    """Yield each period in turn, once for each method of `Buyers`."""
    buyers = Buyers(replay, multipliers, extra_periods)
    terms = Terms.of(replay.portfolio)
    days = first_day(replay.period_numbers, replay.config.calendar.period).tolist()
    for day, flows in zip(days, simulate(buyers.empty_stock(), buyers.demand(), buyers), strict=True):
        by_method = np.reshape(
            [flows.demand, flows.sales, flows.lost, flows.waste, flows.carried], (5, *buyers.orders.shape)
        )
        for method, orders in enumerate(buyers.orders):
            demand, sales, lost, waste, held = by_method[:, method]
            units = Units(sales, lost, waste, held, orders)
            charges = replay.shared_terms.charges(orders, terms) if replay.shared_terms else None
            yield _Played(method, day, buyers.is_scored, demand, units, cost(units, terms, charges))


def stock_backtest_table(replay: Replay) -> pl.DataFrame:
    """Return the lines of `stock_backtest` for these rows."""
    keys = replay.portfolio.rows.select(POSITION, *KEY)
    frames = [
        keys.with_columns(
            method=pl.lit(STOCK_METHODS[each.method]),
            period=pl.lit(each.first_day).cast(pl.Date),
            order_quantity=each.units.ordered + 0.0,
            demand=each.demand + 0.0,
            lost_sales=each.units.lost,
            waste=each.units.waste,
            stock=each.units.held,
            **{name: getattr(each.costs, name) + 0.0 for name in STOCK_BACKTEST.dtypes if name in Costs._fields},
        ).filter(each.is_scored)
        for each in _play(replay, [replay.model.holding_time_multiplier], _EXTRA_PERIODS)
    ]
    return STOCK_BACKTEST.conform(pl.concat(frames).sort(POSITION, maintain_order=True))


def multiplier_costs(replay: Replay) -> Floats:
    """Return the backtested cost by holding-time multiplier and SKU."""
    totals = np.zeros((len(_MULTIPLIERS), replay.portfolio.rows.height))
    for each in _play(replay, _MULTIPLIERS):
        totals[each.method] += each.costs.total * each.is_scored
    return totals


def best_holding_time_multiplier(costs: Floats) -> float:
    """Return the multiplier with the lowest total of these `multiplier_costs`."""
    return _MULTIPLIERS[int(np.argmin(costs.sum(axis=1)))]

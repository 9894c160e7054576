"""Backtests rows with a cover: replays past periods, with stock that is carried over, expires and arrives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, ignore_float_errors, ratio
from newsvendor.inputs.history.periods import Timeline, first_day
from newsvendor.inputs.history.sales import columns_of
from newsvendor.inputs.run_config import RunConfig
from newsvendor.maths.demand.bins import MASSES
from newsvendor.maths.models import packs
from newsvendor.maths.models.registry import model_of
from newsvendor.maths.models.unit_costs import overage_cost
from newsvendor.planning.forecast import drivers
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.forecast.from_model import forecast_periods
from newsvendor.planning.forecast.model.forecaster import Forecaster
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.observations import Observations
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.batches import batches_of
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import Days, OpenOrders
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.requirement import project_stock
from newsvendor.schemas.outputs import STOCK_BACKTEST
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import FIRST_DAY, POSITION

_EXTRA_PERIODS = (0, 1, 2)
STOCK_METHODS = ("policy", *(f"up_to_plus_{each}" for each in _EXTRA_PERIODS))
USUAL_MULTIPLIER = 1.35
_MULTIPLIERS = (1.15, USUAL_MULTIPLIER, 1.6)


class ReplayedPeriod(NamedTuple):
    """What happened in one period, by method and SKU. The fields after the first two are in `stock_backtest`."""

    first_day: int
    is_scored: Flags  # its demand is known, and it is late enough for the method's own orders to have arrived
    order_quantity: Floats
    demand: Floats
    lost_sales: Floats
    waste: Floats
    stock: Floats
    lost_margin: Floats
    waste_cost: Floats
    holding_cost: Floats


def stock_backtest_table(
    portfolio: Portfolio, observed: Observations, config: RunConfig, model: FittedModel, origins: range
) -> pl.DataFrame:
    keys = pl.concat(portfolio.rows.select(POSITION, *KEY, method=pl.lit(method)) for method in STOCK_METHODS)
    periods = _replay(portfolio, observed, config, model, origins, [model.holding_time_multiplier], _EXTRA_PERIODS)
    frames = [
        keys.with_columns(
            *(pl.Series(name, getattr(period, name).ravel() + 0.0) for name in ReplayedPeriod._fields[2:]),
            period=pl.lit(period.first_day).cast(pl.Date),
        ).filter(period.is_scored.ravel())
        for period in periods
    ]
    return STOCK_BACKTEST.conform(pl.concat(frames).sort(POSITION, maintain_order=True))


def best_holding_time_multiplier(
    portfolio: Portfolio, observed: Observations, config: RunConfig, model: FittedModel, origins: range
) -> float:
    """Return the holding-time multiplier with the lowest backtested cost."""
    costs = sum(
        ((period.lost_margin + period.waste_cost + period.holding_cost) * period.is_scored).sum(axis=1)
        for period in _replay(portfolio, observed, config, model, origins, _MULTIPLIERS)
    )
    return _MULTIPLIERS[int(np.argmin(costs))]


@ignore_float_errors
def _our_orders(portfolio: Portfolio, timeline: Timeline, held: Floats, due: Floats, days: Days) -> Floats:
    """Return what a run would order, given the stock that is held and the units that are due on each of the days."""
    rows = portfolio.rows.with_columns(
        opening_stock=pl.Series(held),
        opening_stock_std=pl.lit(None, pl.Float64),
        opening_stock_distribution=pl.lit(None, pl.String),
    )
    owner, step = np.nonzero(due)
    portfolio = portfolio.with_rows(rows).with_lines(OpenOrders(owner, days[step], due[owner, step]))
    orders = np.zeros(rows.height)
    for batch in batches_of(project_stock(portfolio, timeline)):
        orders[batch.rows] = model_of(batch.items).solve_in_packs(batch.items)[1].quantity
    return np.nan_to_num(orders, posinf=0)


def _replay(
    portfolio: Portfolio,
    observed: Observations,
    config: RunConfig,
    model: FittedModel,
    origins: range,
    multipliers: Sequence[float],
    extra_periods: Sequence[int] = (),
) -> Iterator[ReplayedPeriod]:
    """Yield each period in turn, for valid rows that line up with `observed`.

    The methods are our policy at each holding-time multiplier, and then for each of `extra_periods` a buyer who orders
    up to the mean demand of the lead, the cover and so many periods more.
    """
    assert model.parameters is not None
    rows = portfolio.rows
    sales = observed.sales
    values = model.drivers_of(observed)
    calendar = config.calendar
    forecaster = Forecaster(sales, values, calendar, model.parameters)
    smoothing = SMOOTHING[calendar.period]
    count = rows.height
    horizon = config.horizon
    ours = len(multipliers)
    replayed = np.arange(calendar.numbers[origins.start], calendar.numbers[origins.stop - 1] + 1)
    shelf = numbers(rows, "shelf_periods")
    good = numbers(rows, "yield_rate")
    keeps = ~np.isnan(shelf)
    every = np.arange(count)
    cost = numbers(rows, "unit_cost")
    margin = numbers(rows, "price") + numbers(rows, "shortage_penalty") - cost
    held = np.zeros((ours + len(extra_periods), count))
    arrivals = np.zeros((*held.shape, len(replayed) + horizon))
    expires = np.arange(arrivals.shape[2]) + np.where(keeps, shelf, 1)[:, None]  # the first period in which it is gone

    for step, number in enumerate(replayed.tolist()):
        origin = int(np.searchsorted(calendar.numbers, number))
        forecaster.update_until(origin)
        known = np.concatenate([values[: len(calendar.numbers)], drivers.usual(values[:origin], smoothing)[None]])
        coming = number + np.arange(horizon)
        expected = forecast_periods(
            forecaster, sales.site, known[columns_of(coming, calendar.numbers)], number, config, model
        )
        means = (expected.quantiles * MASSES).sum(axis=1).reshape(count, -1)
        days = first_day(coming, calendar.period)
        timeline = Timeline(calendar.period, int(days[0]))
        now = rows.with_columns(pl.lit(timeline.first_day, pl.Int64).alias(FIRST_DAY))
        lead, cover, delivered = (
            each.to_numpy() for each in schedule.deliveries(now, calendar.period).select("lead", "cover", "delivered")
        )
        if step == 0:
            # Every method starts with enough on the way to last until a first order can arrive.
            arrivals[..., :horizon] = means * ((np.arange(horizon) < lead[:, None]) & keeps[:, None])
        turn = np.flatnonzero(np.where(now["delivery_days"].is_null(), step % cover == 0, delivered))
        # Without a shelf life, stock that arrived earlier is salvaged before this order arrives.
        on_hand = (held * keeps)[:, turn]
        due = (arrivals[..., step : step + horizon] * keeps[:, None])[:, turn]
        orders = np.zeros_like(held)
        if turn.size:
            forecast = expected.of_rows(copies := np.tile(turn, ours))
            forecast = replace(forecast, holding_time_multiplier=np.repeat(multipliers, len(turn) * horizon))
            ordering = portfolio.with_rows(now).take(copies).with_lines(forecast)
            stock = on_hand[:ours].ravel(), due[:ours].reshape(-1, horizon)
            found = _our_orders(ordering, timeline, *stock, days.astype("M8[D]"))
            orders[:ours, turn] = found.reshape(ours, -1)
        recent = sales.units[:, max(origin - smoothing.trial, 0) : origin]
        usual = ratio(np.nansum(recent, axis=1), (~np.isnan(recent)).sum(axis=1), 0.0)
        for method, extra in enumerate(extra_periods, ours):
            short = (usual * (lead * keeps + cover + extra))[turn] - on_hand[method] - due[method].sum(axis=1)
            orders[method, turn] = packs.round_up(np.maximum(short, 0) / good[turn], numbers(rows, "pack_size")[turn])
        arrivals[:, every, step + lead] += orders * good
        expires[turn, (step + lead)[turn]] = (step + lead + np.where(keeps, shelf, cover))[turn]

        actual = sales.units[:, origin] if calendar.numbers[origin] == number else np.full(count, np.nan)
        demand = np.where(np.isnan(actual), means[:, 0], actual)  # a period that is unknown sells what was expected
        held += arrivals[..., step] - demand
        lost = np.maximum(-held, 0)
        unsold = np.maximum(held, 0)
        held = np.minimum(unsold, (arrivals[..., : step + 1] * (expires[:, : step + 1] > step + 1)).sum(axis=2))
        waste = unsold - held
        yield ReplayedPeriod(
            int(days[0]),
            np.broadcast_to(~np.isnan(actual) & (step >= lead), held.shape),
            *(orders, np.broadcast_to(demand, held.shape), lost, waste, held.copy()),
            lost * margin,
            waste * overage_cost(cost, numbers(rows, "salvage")),
            held * numbers(rows, "holding_cost") * keeps,
        )

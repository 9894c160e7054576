"""Plays rows with a lead, a cover or a shelf life through past periods, with stock carried, expiring and arriving."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.arrays import Flags, Floats, ignore_float_errors, ratio
from newsvendor.cover import schedule
from newsvendor.history import drivers
from newsvendor.history.bins import MASSES
from newsvendor.history.learnt.forecasting import Forecaster
from newsvendor.history.learnt.pace import PACES
from newsvendor.history.periods import first_day
from newsvendor.history.sales import Sales, columns_of
from newsvendor.models import packs
from newsvendor.models.registry import model_of
from newsvendor.portfolio.batches import batches_of
from newsvendor.portfolio.columns import numbers
from newsvendor.portfolio.covers import with_covers
from newsvendor.schemas import working_columns as working
from newsvendor.side_tables.learnt_demand import outlook
from newsvendor.side_tables.points import rows_as_lists
from newsvendor.side_tables.side_table import Context


class Period(NamedTuple):
    """By player and SKU. The fields after the first two are the columns of `stock_backtest`."""

    first_day: int
    counts: Flags  # its demand is known, and the lead is up, so that the player's own orders decide it
    order_quantity: Floats
    demand: Floats
    lost_sales: Floats
    waste: Floats
    stock: Floats
    lost_margin: Floats
    waste_cost: Floats
    holding_cost: Floats


@ignore_float_errors
def _our_orders(rows: pl.DataFrame, expected: Floats, held: Floats, due: Floats, days: np.ndarray) -> Floats:
    """What a run would order, given the demand `expected` and the open orders `due` in each coming period."""
    rows = rows.with_columns(
        rows_as_lists(expected.reshape(rows.height, -1)).alias(working.OUTLOOK),
        rows_as_lists(due).alias(working.OPEN_QUANTITY),
        rows_as_lists(np.broadcast_to(days.astype("M8[D]"), due.shape)).alias(working.OPEN_DATE),
        pl.col("demand_mean").alias(working.OUTLOOK_MEAN),
        pl.col("demand_std").alias(working.OUTLOOK_STD),
        pl.lit(None, pl.String).alias("opening_stock_distribution"),
        opening_stock=pl.Series(held),
        opening_stock_std=0.0,
    )
    orders = np.zeros(rows.height)
    for batch in batches_of(with_covers(rows)):
        orders[batch.rows] = model_of(batch.items).solve_in_packs(batch.items)[1].quantity
    return np.nan_to_num(orders, posinf=0)


def replay(
    rows: pl.DataFrame,
    sales: Sales,
    values: Floats,
    context: Context,
    origins: range,
    lingerings: Sequence[float],
    extra_periods: Sequence[int] = (),
) -> Iterator[Period]:
    """`rows` are valid and line up with `sales`, and `values` are their drivers.

    The players are our policy at each of `lingerings`, then for each of `extra_periods` a buyer who orders up to the
    mean demand of the lead, the cover and so many periods more.
    """
    calendar, lessons, count, horizon = context.calendar, context.lessons, rows.height, context.horizon
    assert calendar is not None and lessons is not None
    forecaster, pace = Forecaster(sales, values, calendar, lessons), PACES[calendar.period]
    played = np.arange(calendar.numbers[origins.start], calendar.numbers[origins.stop - 1] + 1)
    shelf, good = numbers(rows, "shelf_periods"), numbers(rows, "yield_rate")
    keeps, every, cost = ~np.isnan(shelf), np.arange(count), numbers(rows, "unit_cost")
    margin = numbers(rows, "price") + numbers(rows, "shortage_penalty") - cost
    held = np.zeros((len(lingerings) + len(extra_periods), count))
    arrivals = np.zeros((*held.shape, len(played) + horizon))
    expires = np.arange(arrivals.shape[2]) + np.where(keeps, shelf, 1)[:, None]  # the first period in which it is gone

    for step, number in enumerate(played.tolist()):
        origin = int(np.searchsorted(calendar.numbers, number))
        forecaster.see_until(origin)
        known = np.concatenate([values[: len(calendar.numbers)], drivers.usual(values[:origin], pace)[None]])
        coming = number + np.arange(horizon)
        expected = outlook(forecaster, sales.place, known[columns_of(coming, calendar.numbers)], number, context)
        means, days = (expected * MASSES).sum(axis=2), first_day(coming, calendar.period)
        shared = {working.FIRST_DAY: int(days[0]), working.CORRELATION: lessons.verdicts[origin].correlation}
        shared |= {working.UNDATED: False}
        now = rows.with_columns(
            pl.lit(calendar.period).alias(working.PERIOD),
            *(pl.Series(name, [each] * count) for name, each in shared.items()),
        )
        lead, cover, delivered = (
            each.to_numpy() for each in schedule.deliveries(now).select("lead", "cover", "delivered")
        )
        if step == 0:
            # Every player starts with enough on the way to last until a first order can arrive.
            arrivals[..., :horizon] = means * ((np.arange(horizon) < lead[:, None]) & keeps[:, None])
        turn = np.flatnonzero(np.where(now["delivery_days"].is_null(), step % cover == 0, delivered))
        # Without a shelf life, what came earlier is salvaged before this order arrives.
        on_hand, due = (held * keeps)[:, turn], (arrivals[..., step : step + horizon] * keeps[:, None])[:, turn]
        orders, ours = np.zeros_like(held), len(lingerings)
        if turn.size:
            players = pl.concat(
                now[turn].with_columns(pl.lit(float(each)).alias(working.LINGERING)) for each in lingerings
            )
            found = _our_orders(
                players,
                np.tile(expected[turn], (ours, 1, 1)),
                on_hand[:ours].ravel(),
                due[:ours].reshape(-1, horizon),
                days,
            )
            orders[:ours, turn] = found.reshape(ours, -1)
        recent = sales.units[:, max(origin - pace.trial, 0) : origin]
        usual = ratio(np.nansum(recent, axis=1), (~np.isnan(recent)).sum(axis=1), 0.0)
        for player, extra in enumerate(extra_periods, ours):
            short = (usual * (lead * keeps + cover + extra))[turn] - on_hand[player] - due[player].sum(axis=1)
            orders[player, turn] = packs.round_up(np.maximum(short, 0) / good[turn], numbers(rows, "pack_size")[turn])
        arrivals[:, every, step + lead] += orders * good
        expires[turn, (step + lead)[turn]] = (step + lead + np.where(keeps, shelf, cover))[turn]

        came = sales.units[:, origin] if calendar.numbers[origin] == number else np.full(count, np.nan)
        demand = np.where(np.isnan(came), means[:, 0], came)  # a period that is unknown sells what was expected
        held += arrivals[..., step] - demand
        lost, unsold = np.maximum(-held, 0), np.maximum(held, 0)
        held = np.minimum(unsold, (arrivals[..., : step + 1] * (expires[:, : step + 1] > step + 1)).sum(axis=2))
        waste = unsold - held
        yield Period(
            int(days[0]),
            np.broadcast_to(~np.isnan(came) & (step >= lead), held.shape),
            *(orders, np.broadcast_to(demand, held.shape), lost, waste, held.copy()),
            *(lost * margin, waste * (cost - numbers(rows, "salvage")), held * numbers(rows, "holding_cost") * keeps),
        )

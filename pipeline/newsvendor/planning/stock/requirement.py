"""Reduces each valid row's lead, cover, shelf life and open orders to the demand and stock of a single order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, blocks, ignore_float_errors
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.demand.bins import DRAWS, EDGES, FINE_EDGES
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import (
    CoverDemand,
    DemandForecast,
    DemandPoints,
    NetRequirement,
    OpenOrders,
    PeriodDemand,
    ShelfDemand,
    ShopClosures,
    SkuLines,
    StockLots,
    StockProjection,
)
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.period_demand import (
    LAST_SALE,
    by_period,
    correlations_of,
    first_days,
    moments_of,
    one_period_demand,
    share_on_sale,
)
from newsvendor.planning.stock.projection import Projection, Timing, project
from newsvendor.planning.stock.stock_position import StockPosition, arrivals_of
from newsvendor.planning.stock.worst_case import within_the_unstocked_bound
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import (
    CENSORED,
    CLOSED_ON_ARRIVAL,
    FORECAST_PERIODS,
    OWNER,
    SOLVED_AS,
    STRETCH,
)

_BLOCK_ROWS = 96  # few enough for their demand paths to stay in cache
_BATCH_CELLS = 4_000_000
_LATER_ORDERS = 0.2  # a spare unit is held this much longer for each period of lead, as more is already on order
_NOTABLE_SHARE = 0.2  # of the stock that expires, or of the demand that is lost before a delivery
_FLAGS = (
    RowWarning.SHELF_SHORTER_THAN_COVER.column,
    RowWarning.OPENING_STOCK_EXPIRES.column,
    RowWarning.FIXED_ORDER_UNDELIVERED.column,
    RowWarning.STOCK_WILL_EXPIRE.column,
    RowWarning.RUNS_OUT_BEFORE_DELIVERY.column,
    Note.FORECAST_REPEATED.column,
)


@ignore_float_errors
def project_stock(portfolio: Portfolio, timeline: Timeline) -> Portfolio:
    """Give rows their `NetRequirement`, and those with a cover their `CoverDemand` and `StockProjection`.

    Whatever an earlier projection gave them is replaced, so a scenario can call this again.
    """
    portfolio = portfolio.without(NetRequirement, CoverDemand, ShelfDemand, StockProjection, PeriodDemand)
    rows = portfolio.rows.drop(_FLAGS, strict=False)
    has_orders = portfolio.has(OpenOrders)
    portfolio = portfolio.with_rows(rows)
    period = timeline.period
    # In one period, open orders only add to the stock, and the row's own family stays exact.
    is_projected = terms.HAS_COVER | (has_orders & (terms.STOCK_STD > 0) & terms.FOLLOWS_CALENDAR)
    first_stop = schedule.day_of(pl.lit(1), period)
    if not is_blank(rows, "last_sale_date"):
        is_projected |= (LAST_SALE + pl.duration(days=1) < first_stop).fill_null(False) & terms.FOLLOWS_CALENDAR
        has_ended = (schedule.day_of(pl.lit(0), period) > LAST_SALE).fill_null(False) & terms.FOLLOWS_CALENDAR
        portfolio = portfolio.with_rows(rows := rows.with_columns(has_ended.alias(Note.SELLING_ENDED.column)))
    if CLOSED_ON_ARRIVAL in rows:
        first_closed = np.full(rows.height, 10**9)
        if closed := portfolio.get(ShopClosures):
            np.minimum.at(first_closed, closed.owner, closed.date.astype(np.int64))
        is_projected |= pl.col(CLOSED_ON_ARRIVAL) | (first_stop.cast(pl.Int64) > pl.Series(first_closed))
    if (single := portfolio.indexes(~is_projected & (has_orders | timeline.is_dated))).size:
        portfolio = portfolio.with_lines(_one_period_requirement(portfolio, period).take(single))
    if not (projected := portfolio.indexes(is_projected)).size:
        return portfolio

    plans = rows.select(
        pl.int_range(pl.len()).alias(OWNER),
        *(SOLVED_AS, CENSORED, "shelf_periods"),
        last_period=schedule.step_of(LAST_SALE, period).cast(pl.Float64).fill_null(np.inf),
        nets_stock=terms.BALKING | ~terms.KEEPS,
    )[projected]
    plans = plans.hstack(schedule.deliveries(rows[projected], period)).with_columns(
        served=pl.min_horizontal("cover", "shelf_periods").cast(pl.Int64),
        followed=schedule.followed(pl.col("cover")),
        keeps=terms.KEEPS,
    )
    plans = plans.with_columns(correlation=correlations_of(portfolio.get(DemandForecast), plans)).sort("correlation")
    lines: list[SkuLines] = []
    flags: dict[str, Flags] = {}
    # Every batch takes its own rows of each table, so those that it doesn't read are left out.
    read = portfolio.only(DemandForecast, DemandPoints, OpenOrders, ShopClosures, StockLots)
    for alike in plans.partition_by(*Timing._fields, "correlation", SOLVED_AS, CENSORED):
        timing = Timing(*(alike[name][0] for name in Timing._fields))
        for plan in alike.iter_slices(max(_BATCH_CELLS // (len(FINE_EDGES) * (timing.lead + timing.followed + 8)), 1)):
            owner = plan[OWNER].to_numpy()
            found, flagged = _project_batch(read.take(owner), timing, plan, period)
            lines += [replace(each, owner=owner[each.owner]) for each in found]
            for name, own in flagged.items():
                flags.setdefault(name, np.zeros(rows.height, dtype=bool))[owner] = own
    return portfolio.with_rows(rows.with_columns(**flags)).with_lines(*lines)


def _one_period_requirement(portfolio: Portfolio, period: str) -> NetRequirement:
    days = first_days(portfolio.rows, period, 2)
    stock = np.full(portfolio.rows.height, np.nan)
    if orders := portfolio.get(OpenOrders):
        available = numbers(portfolio.rows, "opening_stock") + arrivals_of(portfolio, period, 1)[:, 0]
        stock[orders.owner] = available[orders.owner]
    blank = NetRequirement.blank(len(stock))
    return replace(blank, arrives_on=days[:, 0], covers_until=days[:, 1] - 1, stock_at_arrival=stock, cover_stock=stock)


def _project_batch(
    batch: Portfolio, timing: Timing, plan: pl.DataFrame, period: str
) -> tuple[list[SkuLines], dict[str, Flags]]:
    """Return the lines and the warning flags of rows that share their timing. `plan` has their `deliveries`."""
    rows = batch.rows
    forecast = batch.get(DemandForecast)
    every = np.arange(plan.height)
    periods = timing.lead + timing.followed
    end = timing.lead + timing.served
    lead = timing.lead
    cover = plan["cover"].to_numpy()
    delivered = plan["delivered"].to_numpy()
    edges, correlation = (EDGES, plan["correlation"][0]) if forecast else (FINE_EDGES, 0.0)
    usual_cover = cover - rows[STRETCH].to_numpy() if STRETCH in rows else cover
    masses = np.diff(edges) / DRAWS
    position = StockPosition.of(batch, period, periods, usual_cover)
    forecast = forecast and by_period(forecast, periods)
    days = first_days(rows, period, periods + 1)
    demand = forecast.quantiles.reshape(rows.height, periods, -1) if forecast else one_period_demand(batch)[:, None]
    on_sale = share_on_sale(batch, days)
    demand = demand if (on_sale == 1).all() else demand * on_sale[..., None]
    demand = np.broadcast_to(demand, (rows.height, periods, len(masses)))
    if timing.keeps and not is_blank(rows, "booked_so_far"):
        # Goods that keep may serve bookings from any lot, so those count as certain demand when the order arrives.
        demand = demand + np.outer(numbers(rows, "booked_so_far", 0), np.arange(periods) == lead)[..., None]
    nets_stock = plan["nets_stock"].to_numpy()
    last_period = plan["last_period"].to_numpy()

    def projected(position: StockPosition) -> Projection:
        by_block = (
            project(demand[at], position.take(at), nets_stock[at], last_period[at], timing, edges, correlation)
            for at in blocks(rows.height, _BLOCK_ROWS)
        )
        return Projection(*map(np.concatenate, zip(*by_block, strict=True)))

    found = projected(position)
    stock, wanted, sales, expired = np.moveaxis(found.flows, -1, 0)

    due = np.where(delivered[:, None], days, np.datetime64("NaT", "D"))
    multiplier = forecast.holding_time_multiplier[::periods] if forecast else 1.0
    carry_cost = multiplier * (cover + _LATER_ORDERS * lead) * numbers(rows, "holding_cost")
    if rows[SOLVED_AS][0] == "distribution_free":
        unstocked = projected(
            replace(position, on_hand=0 * position.on_hand, lots=0 * position.lots, arrivals=0 * position.arrivals)
        )
        found = within_the_unstocked_bound(found, unstocked, masses, rows, carry_cost if timing.keeps else None)
    is_short = sales[:, lead:].sum(axis=1) < wanted[:, lead:].sum(axis=1) / 2
    running_out = timing.keeps & (position.shelf_life > cover) & delivered & is_short
    # On a night with no delivery, the next one comes as the cover ends.
    is_waiting = (np.arange(end) < lead) | ~delivered[:, None]
    waiting_demand, lost = ((each * is_waiting).sum(axis=1) for each in (wanted, np.round(wanted - sales, 9).clip(0)))
    supply = position.on_hand.mean(axis=1) + position.arrivals.sum(axis=1)
    flows = stock, position.arrivals[:, :end], wanted, sales, expired
    lines = [
        NetRequirement(
            every,
            arrives_on=due[:, lead],
            covers_until=due[:, end] - 1,
            stock_at_arrival=stock[:, lead] + position.arrivals[:, lead],
            cover_stock=found.cover_stock,
            spare_stock=found.spare_stock,
            carry_cost=np.where(timing.keeps, carry_cost, np.nan),
            lost_before_arrival=lost,
            stock_to_expire=found.to_expire,
            no_delivery=~delivered,
            running_out=running_out,
        ),
        CoverDemand.from_bins(every, found.cover_demand, masses),
        StockProjection(np.repeat(every, end), days[:, :end].ravel(), *(each.ravel() for each in flows)),
    ]
    if forecast:
        figures = *moments_of(demand, masses), *(each * on_sale.ravel() for each in (forecast.season, forecast.holiday))
        lines.append(PeriodDemand(forecast.owner, days[:, :-1].ravel(), *(each.ravel() for each in figures)))
    # A seasonal buy with no stock at all is not running out: its sales haven't begun.
    is_on_sale = timing.keeps | (supply > 0) | rows["opening_stock"].is_not_null().to_numpy()
    flags = {
        RowWarning.STOCK_WILL_EXPIRE.column: found.to_expire >= np.maximum(_NOTABLE_SHARE * supply, 1),
        RowWarning.RUNS_OUT_BEFORE_DELIVERY.column: is_on_sale
        & (lost >= np.maximum(_NOTABLE_SHARE * waiting_demand, 1)),
        RowWarning.SHELF_SHORTER_THAN_COVER.column: timing.served < cover,
        RowWarning.FIXED_ORDER_UNDELIVERED.column: ~delivered & (numbers(rows, "fixed_order") > 0),
    }
    if timing.keeps:
        lines.append(ShelfDemand.from_bins(every, found.shelf_demand, masses))
        flags[RowWarning.OPENING_STOCK_EXPIRES.column] = _mostly_expires(position, expired)
        if FORECAST_PERIODS in rows:
            flags[Note.FORECAST_REPEATED.column] = rows[FORECAST_PERIODS].to_numpy() < periods
    return lines, flags


def _mostly_expires(position: StockPosition, expired: Floats) -> Flags:
    """Return where most of the stock on hand is written off only because of the age that it is taken to have."""
    # Stock that expires as the cover ends has already served it.
    is_last_day = np.arange(expired.shape[1] - 1) == position.life_left[:, None] - 1
    written_off = (expired[:, :-1] * is_last_day).sum(axis=1)
    is_most: Flags = written_off > position.on_hand.mean(axis=1) / 2 + 1e-9
    return is_most & (position.life_left < position.shelf_life)

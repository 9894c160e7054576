"""Projects a batch of rows that share their timing, and turns the result into their lines and warnings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, blocks
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.demand.bins import DRAWS, EDGES, FINE_EDGES
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import (
    CoverDemand,
    DemandForecast,
    HoldingTime,
    NetRequirement,
    OverdueOrders,
    PeriodDemand,
    ShelfDemand,
    SkuLines,
    StockProjection,
)
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.holding_time import merged_waits, waits_in_cover
from newsvendor.planning.stock.late_deliveries import LateDeliveries
from newsvendor.planning.stock.period_demand import (
    by_period,
    first_days,
    moments_of,
    one_period_demand,
    share_on_sale,
)
from newsvendor.planning.stock.projection import Projection, Timing, project
from newsvendor.planning.stock.stock_position import StockPosition
from newsvendor.planning.stock.worst_case import within_the_unstocked_bound
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import (
    FORECAST_PERIODS,
    SOLVED_AS,
    STRETCH,
)

_BLOCK_ROWS = 96  # few enough for their demand paths to stay in cache
LATER_ORDERS = 0.2  # a spare unit is held this much longer for each period of lead, as more is already on order
_LEAST_WAIT = 1e-12  # keeps every line of `HoldingTime` above 0
_NOTABLE_SHARE = 0.2  # of the stock that expires, or of the demand that is lost before a delivery


def project_batch(
    batch: Portfolio, timing: Timing, plan: pl.DataFrame, timeline: Timeline
) -> tuple[list[SkuLines], dict[str, Flags]]:
    """Return the lines and the warning flags of rows that share their timing. `plan` has their `deliveries`."""
    rows = batch.rows
    forecast = batch.get(DemandForecast)
    every = np.arange(plan.height)
    period = timeline.period
    periods = timing.periods
    end = timing.lead + timing.served
    lead = timing.lead
    cover = plan["cover"].to_numpy()
    delivered = plan["delivered"].to_numpy()
    edges, correlation = (EDGES, plan["correlation"][0]) if forecast else (FINE_EDGES, 0.0)
    usual_cover = (plan["usual_cover"] - rows.get_column(STRETCH, default=0)).to_numpy()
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

    def projected(position: StockPosition, batch: Portfolio) -> Projection:
        late = LateDeliveries.of(batch, position.arrivals, lead, cover, timeline) if timing.late else None
        by_block = (
            project(
                *(demand[at], position.take(at), nets_stock[at], last_period[at]),
                *(timing, edges, correlation, late and late.take(at)),
            )
            for at in blocks(rows.height, _BLOCK_ROWS)
        )
        return Projection(*map(np.concatenate, zip(*by_block, strict=True)))

    found = projected(position, batch)
    stock, arrivals, wanted, sales, expired = np.moveaxis(found.flows, -1, 0)

    due = np.where(delivered[:, None], days, np.datetime64("NaT", "D"))
    multiplier = forecast.holding_time_multiplier[::periods] if forecast else 1.0
    carry_cost = (multiplier * (cover + LATER_ORDERS * lead) - timing.extended) * numbers(rows, "holding_cost")
    if rows[SOLVED_AS][0] == "distribution_free":
        empty = replace(position, on_hand=0 * position.on_hand, lots=0 * position.lots, arrivals=0 * position.arrivals)
        unstocked = projected(empty, batch.without(OverdueOrders))
        found = within_the_unstocked_bound(found, unstocked, masses, rows, carry_cost if timing.keeps else None)
    waits = [waits_in_cover(found.holding_demand, timing.extended)] if timing.extended else []
    if timing.late and timing.keeps:
        # A leftover is held until the next order comes. If both come together, ordering it tonight cost nothing.
        needed, length, chance = np.moveaxis(found.late_covers, 1, 0)
        longer = np.reshape(multiplier, (-1, 1))
        periods_held = longer * (length + LATER_ORDERS * lead * chance) - timing.extended * length / timing.served
        waits.append(HoldingTime(every.repeat(needed.shape[1]), needed.ravel(), periods_held.ravel() + _LEAST_WAIT))
        carry_cost = 0 * carry_cost
    is_short = sales[:, lead:].sum(axis=1) < wanted[:, lead:].sum(axis=1) / 2
    running_out = timing.keeps & (position.shelf_life > cover) & delivered & is_short
    # On a night with no delivery, the next one comes as the cover ends.
    is_waiting = (np.arange(end) < lead) | ~delivered[:, None]
    waiting_demand, lost = ((each * is_waiting).sum(axis=1) for each in (wanted, np.round(wanted - sales, 9).clip(0)))
    lost = lost + found.lost_while_late * delivered
    supply = position.on_hand.mean(axis=1) + position.arrivals.sum(axis=1)
    flows = stock, arrivals, wanted, sales, expired
    lines = [
        NetRequirement(
            every,
            arrives_on=due[:, lead],
            covers_until=due[:, end] - 1,
            stock_at_arrival=stock[:, lead] + arrivals[:, lead],
            cover_stock=found.cover_stock,
            spare_stock=found.spare_stock,
            carry_cost=np.where(timing.keeps, carry_cost, np.nan),
            lost_before_arrival=lost,
            stock_to_expire=found.to_expire,
            no_delivery=~delivered,
            running_out=running_out,
            not_due=plan["not_due"].to_numpy(),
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
    if waits:
        lines.append(merged_waits(waits))
    if timing.keeps:
        lines.append(ShelfDemand.from_bins(every, found.shelf_demand, masses))
        flags[RowWarning.OPENING_STOCK_EXPIRES.column] = _mostly_expires(position, expired)
        if FORECAST_PERIODS in rows:
            flags[Note.FORECAST_REPEATED.column] = rows[FORECAST_PERIODS].to_numpy() < periods - timing.late
    return lines, flags


def _mostly_expires(position: StockPosition, expired: Floats) -> Flags:
    """Return where most of the stock on hand is written off only because of the age that it is taken to have."""
    # Stock that expires as the cover ends has already served it.
    is_last_day = np.arange(expired.shape[1] - 1) == position.life_left[:, None] - 1
    written_off = (expired[:, :-1] * is_last_day).sum(axis=1)
    is_most: Flags = written_off > position.on_hand.mean(axis=1) / 2 + 1e-9
    return is_most & (position.life_left < position.shelf_life)

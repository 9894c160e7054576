"""Reduces each valid row's lead, cover, shelf life and open orders to the demand and stock of a single order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.arrays import Flags, Floats, blocks, ignore_float_errors, ratio, spread_out, sum_by_row
from newsvendor.demand.bins import DRAWS, EDGES, FINE_EDGES, MASSES, bin_means
from newsvendor.demand.families.gamma import Gamma
from newsvendor.history.periods import Timeline
from newsvendor.inventory.projection import Projection, Timing, project
from newsvendor.inventory.stock_position import StockPosition, arrivals_of
from newsvendor.portfolio import schedule
from newsvendor.portfolio.columns import Columns, numbers
from newsvendor.portfolio.demand_columns import demand_of
from newsvendor.portfolio.lines import (
    CoverDemand,
    Days,
    DemandForecast,
    NetRequirement,
    OpenOrders,
    PeriodDemand,
    ShelfDemand,
    SkuLines,
    StockProjection,
)
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import CENSORED, FORECAST_PERIODS, OWNER, SOLVED_AS, note, warning

_BLOCK_ROWS = 96  # few enough for their demand paths to stay in cache
_BATCH_CELLS = 4_000_000
_LATER_ORDERS = 0.2  # a spare unit is held this much longer for each period of lead, as more is already on order
_LAST_DAY = pl.col("last_sale_date").dt.date()
_CORRELATION_STEPS = 20  # of its square root; rows share their paths only if they share a correlation
_FLAGS = (
    *map(warning, ("shelf_shorter_than_cover", "opening_stock_expires", "fixed_order_undelivered")),
    note("repeated"),
)


@ignore_float_errors
def project_stock(portfolio: Portfolio, timeline: Timeline) -> Portfolio:
    """Give rows their `NetRequirement`, and those with a cover their `CoverDemand` and `StockProjection`.

    Whatever an earlier projection gave them is replaced, so a scenario can call this again.
    """
    portfolio = portfolio.without(NetRequirement, CoverDemand, ShelfDemand, StockProjection, PeriodDemand)
    rows, has_orders = portfolio.rows.drop(_FLAGS, strict=False), portfolio.has(OpenOrders)
    portfolio, period = portfolio.with_rows(rows), timeline.period
    # In one period, open orders only add to the stock, and the row's own family stays exact.
    is_projected = terms.HAS_COVER | (has_orders & (terms.STOCK_STD > 0))
    if not is_blank(rows, "last_sale_date"):
        ends_early = (_LAST_DAY + pl.duration(days=1) < schedule.day_of(pl.lit(1), period)).fill_null(False)
        is_projected |= ends_early & ~terms.RESERVATION & ~terms.PURCHASE_TIMING
    if (single := portfolio.indexes(~is_projected & (has_orders | timeline.is_dated))).size:
        portfolio = portfolio.with_lines(_one_period_requirement(portfolio, period).take(single))
    if not (projected := portfolio.indexes(is_projected)).size:
        return portfolio

    plans = rows.select(pl.int_range(pl.len()).alias(OWNER), SOLVED_AS, CENSORED, "shelf_periods")[projected]
    plans = plans.hstack(schedule.deliveries(rows[projected], period)).with_columns(
        served=pl.min_horizontal("cover", "shelf_periods").cast(pl.Int64),
        followed=schedule.followed(pl.col("cover")),
        keeps=terms.KEEPS,
    )
    plans = plans.with_columns(correlation=_correlations(portfolio.get(DemandForecast), plans)).sort("correlation")
    lines: list[SkuLines] = []
    flags = []
    for alike in plans.partition_by(*Timing._fields, "correlation", SOLVED_AS, CENSORED):
        timing = Timing(*alike.select(Timing._fields).row(0))
        for plan in alike.iter_slices(max(_BATCH_CELLS // (len(FINE_EDGES) * (timing.lead + timing.followed + 8)), 1)):
            owner = plan[OWNER].to_numpy()
            found, flagged = _project_batch(portfolio.take(owner), timing, plan, period)
            lines += [replace(each, owner=owner[each.owner]) for each in found]
            flags.append(flagged.with_columns(plan[OWNER]))
    return portfolio.with_values(pl.concat(flags, how="diagonal")).with_lines(*lines)


def _correlations(forecast: DemandForecast | None, plans: pl.DataFrame) -> Floats:
    """Return the correlation that gives each row's lead and cover their right variance; NaN with no forecast."""
    found = np.full(plans.height, np.nan)
    if forecast and (forecast := forecast.of_rows(plans[OWNER].to_numpy())).owner.size:
        owner, step = forecast.owner, spread_out(forecast.counts)[1]
        # Stock that keeps links the lead to the cover.
        start, end = (
            plans.select(pl.col("lead") * ~pl.col("keeps"), pl.col("served") + pl.col("lead")).to_numpy()[owner].T
        )
        std = _moments(forecast.quantiles, MASSES)[1] * ((step >= start) & (step < end))

        def between_periods(values: Floats) -> Floats:
            return sum_by_row(owner, values, plans.height) ** 2 - sum_by_row(owner, values**2, plans.height)

        usual, pairs = found.copy(), between_periods(std)
        np.fmin.at(usual, owner, forecast.correlation)
        found = np.where(pairs > 1e-9, ratio(between_periods(std * np.sqrt(forecast.correlation)), pairs, 0.0), usual)
    return np.asarray((np.rint(np.sqrt(found.clip(0, 0.95)) * _CORRELATION_STEPS) / _CORRELATION_STEPS) ** 2)


def _moments(demand: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the std of demand whose last axis is by bin."""
    mean = (demand * masses).sum(axis=-1)
    return mean, np.sqrt(((demand - mean[..., None]) ** 2 * masses).sum(axis=-1))


def _share_on_sale(rows: pl.DataFrame, days: Days) -> Floats:
    """Return by row and period the share of its days that are not past `last_sale_date`, given the periods' edges."""
    last = rows.select(_LAST_DAY.cast(pl.Int64).fill_null(10**9)).to_numpy()
    edges = days.astype(np.int64)
    return np.asarray(np.clip((last + 1 - edges[:, :-1]) / np.diff(edges), 0, 1))


def _first_days(rows: pl.DataFrame, period: str, periods: int) -> Days:
    """Return the first day of each period, by row and period."""
    days = rows.select(schedule.day_of(pl.lit(step), period).alias(str(step)) for step in range(periods))
    return days.to_numpy()


def _one_period_requirement(portfolio: Portfolio, period: str) -> NetRequirement:
    days, stock = _first_days(portfolio.rows, period, 2), np.full(portfolio.rows.height, np.nan)
    if orders := portfolio.get(OpenOrders):
        available = numbers(portfolio.rows, "opening_stock") + arrivals_of(portfolio, period, 1)[:, 0]
        stock[orders.owner] = available[orders.owner]
    blank = NetRequirement.blank(len(stock))
    return replace(blank, arrives_on=days[:, 0], covers_until=days[:, 1] - 1, stock_at_arrival=stock, cover_stock=stock)


def _project_batch(
    batch: Portfolio, timing: Timing, plan: pl.DataFrame, period: str
) -> tuple[list[SkuLines], pl.DataFrame]:
    """Return the lines and the warning flags of rows that share their timing. `plan` has their `deliveries`."""
    rows, forecast, every = batch.rows, batch.get(DemandForecast), np.arange(plan.height)
    periods, end, lead = timing.lead + timing.followed, timing.lead + timing.served, timing.lead
    cover, delivered = plan["cover"].to_numpy(), plan["delivered"].to_numpy()
    edges, correlation = (EDGES, plan["correlation"][0]) if forecast else (FINE_EDGES, 0.0)
    masses, position = np.diff(edges) / DRAWS, StockPosition.of(batch, period, periods, cover)
    forecast, days = forecast and _by_period(forecast, periods), _first_days(rows, period, periods + 1)
    demand = forecast.quantiles.reshape(rows.height, periods, -1) if forecast else _one_period(batch)[:, None]
    on_sale, last_period = _share_on_sale(rows, days), np.full(rows.height, np.inf)
    if not is_blank(rows, "last_sale_date"):
        demand = demand * on_sale[..., None]
        last_period = rows.select(schedule.step_of(_LAST_DAY, period).cast(pl.Float64).fill_null(np.inf)).to_numpy()[
            :, 0
        ]
    demand = np.broadcast_to(demand, (rows.height, periods, len(masses)))
    nets_stock = rows.select(terms.BALKING | ~terms.KEEPS).to_series().to_numpy()
    by_block = (
        project(demand[block], position.take(block), nets_stock[block], last_period[block], timing, edges, correlation)
        for block in blocks(rows.height, _BLOCK_ROWS)
    )
    found = Projection(*map(np.concatenate, zip(*by_block, strict=True)))
    stock, wanted, sales, expired = np.moveaxis(found.flows, -1, 0)

    due = np.where(delivered[:, None], days, np.datetime64("NaT", "D"))
    multiplier = forecast.holding_time_multiplier[::periods] if forecast else 1.0
    carry_cost = multiplier * (cover + _LATER_ORDERS * lead) * numbers(rows, "holding_cost")
    is_short = sales[:, lead:].sum(axis=1) < wanted[:, lead:].sum(axis=1) / 2
    running_out = timing.keeps & (position.shelf_life > cover) & delivered & is_short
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
            no_delivery=~delivered,
            running_out=running_out,
        ),
        CoverDemand.from_bins(every, found.cover_demand, masses),
        StockProjection(np.repeat(every, end), days[:, :end].ravel(), *(each.ravel() for each in flows)),
    ]
    if forecast:
        figures = *_moments(demand, masses), *(each * on_sale.ravel() for each in (forecast.season, forecast.holiday))
        lines.append(PeriodDemand(forecast.owner, days[:, :-1].ravel(), *(each.ravel() for each in figures)))
    flags = {
        warning("shelf_shorter_than_cover"): timing.served < cover,
        warning("fixed_order_undelivered"): ~delivered & (numbers(rows, "fixed_order") > 0),
    }
    if timing.keeps:
        lines.append(ShelfDemand.from_bins(every, found.shelf_demand, masses))
        flags[warning("opening_stock_expires")] = _mostly_expires(position, expired)
        if FORECAST_PERIODS in rows:
            flags[note("repeated")] = rows[FORECAST_PERIODS].to_numpy() < periods
    return lines, pl.DataFrame(flags)


def _mostly_expires(position: StockPosition, expired: Floats) -> Flags:
    """Return where most of the stock on hand is written off only because of the age that it is taken to have."""
    # Stock that expires as the cover ends has already served it.
    is_last_day = np.arange(expired.shape[1] - 1) == position.life_left[:, None] - 1
    written_off = (expired[:, :-1] * is_last_day).sum(axis=1)
    is_most: Flags = written_off > position.on_hand.mean(axis=1) / 2 + 1e-9
    return is_most & (position.life_left < position.shelf_life)


def _one_period(batch: Portfolio) -> Floats:
    """Return the demand of one period by row and bin, for rows whose periods are all alike."""
    family = batch.rows[SOLVED_AS][0]
    demand = demand_of(Columns(batch), family, batch.rows[CENSORED][0])
    if family == "distribution_free":
        # A bound has no paths. A gamma stands in, for the mean and the spread that the bound then takes.
        demand = Gamma(demand.mean, np.maximum(demand.std, 1e-6 * demand.mean))
    return bin_means(demand, FINE_EDGES)


def _by_period(forecast: DemandForecast, periods: int) -> DemandForecast:
    """Return exactly so many periods of each row's forecast. Beyond its end, its last 7 periods repeat."""
    known, step = forecast.counts[:, None], np.arange(periods)
    week = np.minimum(known, 7)
    step = np.where(step < known, step, known - week + (step - known) % week)
    return forecast.take((np.cumsum(known)[:, None] - known + step).ravel())

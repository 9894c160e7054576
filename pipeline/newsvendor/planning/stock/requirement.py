"""Reduces each valid row's lead, cover, shelf life and open orders to the demand and stock of a single order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Ints, ignore_float_errors, sum_by_row
from newsvendor.common.size_limits import MAX_LEAD_PERIODS
from newsvendor.inputs.history.periods import Timeline
from newsvendor.maths.demand.bins import FINE_EDGES
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import (
    CoverDemand,
    DemandForecast,
    DemandPoints,
    HoldingTime,
    Lateness,
    NetRequirement,
    OpenOrders,
    OverdueOrders,
    PeriodDemand,
    ShelfDemand,
    ShopClosures,
    SkuLines,
    StockLots,
    StockProjection,
)
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.batch_requirement import project_batch
from newsvendor.planning.stock.holding_time import with_spare_waits
from newsvendor.planning.stock.late_deliveries import with_given_lateness
from newsvendor.planning.stock.period_demand import (
    LAST_SALE,
    correlations_of,
    first_days,
)
from newsvendor.planning.stock.projection import Timing
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import (
    CENSORED,
    CLOSED_ON_ARRIVAL,
    FIRST_DAY,
    MEAN,
    NEEDED,
    NOT_DUE,
    OWNER,
    SEASON_ARRIVAL,
    SOLVED_AS,
    SOURCE,
    STD,
)

_BATCH_CELLS = 4_000_000
_FLAGS = (
    RowWarning.SHELF_SHORTER_THAN_COVER.column,
    RowWarning.OPENING_STOCK_EXPIRES.column,
    RowWarning.FIXED_ORDER_UNDELIVERED.column,
    RowWarning.STOCK_WILL_EXPIRE.column,
    RowWarning.RUNS_OUT_BEFORE_DELIVERY.column,
    Note.FORECAST_REPEATED.column,
)
_READ = (DemandForecast, DemandPoints, OpenOrders, OverdueOrders, Lateness, ShopClosures, StockLots)
_PROJECTED = (NetRequirement, CoverDemand, ShelfDemand, HoldingTime, StockProjection, PeriodDemand)


@ignore_float_errors
def project_stock(portfolio: Portfolio, timeline: Timeline) -> Portfolio:
    """Give rows their `NetRequirement`, and those with a cover their `CoverDemand` and `StockProjection`.

    Whatever an earlier projection gave them is replaced, so a scenario can call this again.
    """
    portfolio = _projected(portfolio, timeline)
    if NEEDED not in portfolio.rows:
        return portfolio
    return with_spare_waits(portfolio, portfolio.indexes(terms.filled(NEEDED) & terms.KEEPS), timeline.period)


@ignore_float_errors
def with_cycles_projected(portfolio: Portfolio, rows: Ints, timeline: Timeline) -> Portfolio:
    """Bring the projection of these rows up to date with the order cycles that they have since been given."""
    timing = schedule.deliveries(portfolio.rows[rows], timeline.period)
    if (longer := rows[(timing["cover"] > timing["usual_cover"]).to_numpy()]).size:
        again = _projected(portfolio.only(*_READ).take(longer), timeline)
        lines = (replace(each, owner=longer[each.owner]) for kind in _PROJECTED if (each := again.get(kind)))
        flags = again.rows.select(name for name in _FLAGS if name in again.rows).with_columns(pl.Series(OWNER, longer))
        portfolio = portfolio.without_lines_of(longer, *_PROJECTED).with_lines(*lines).with_values(flags)
    requirement = portfolio.get(NetRequirement)
    assert requirement is not None
    not_due = portfolio.rows[NOT_DUE].fill_null(False).to_numpy()[requirement.owner]
    portfolio = portfolio.without(NetRequirement).with_lines(replace(requirement, not_due=not_due))
    return with_spare_waits(portfolio, rows, timeline.period)


def _projected(portfolio: Portfolio, timeline: Timeline) -> Portfolio:
    portfolio = portfolio.without(*_PROJECTED)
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
    if (single := portfolio.indexes(~is_projected & (has_orders | timeline.is_dated | terms.DATED))).size:
        portfolio = portfolio.with_lines(_one_period_requirement(portfolio, period).take(single))
    if SOURCE in rows:
        is_forecast = pl.col(SOURCE).is_in(["forecasts", "history"]) & terms.FOLLOWS_CALENDAR & timeline.is_dated
        portfolio = portfolio.with_lines(_one_period_forecast(rows, portfolio.indexes(is_forecast & ~is_projected)))
    if not (projected := portfolio.indexes(is_projected)).size:
        return portfolio

    # Every batch takes its own rows of each table, so those that it doesn't read are left out.
    read = with_given_lateness(portfolio.only(*_READ), timeline)
    latest = np.zeros(rows.height)
    if lateness := read.get(Lateness):
        latest[lateness.owner] = np.ceil(lateness.days[:, -1] / timeline.mean_days - 1e-9).clip(0, MAX_LEAD_PERIODS)
    plans = rows.select(
        pl.int_range(pl.len()).alias(OWNER),
        *(SOLVED_AS, CENSORED, "shelf_periods"),
        last_period=schedule.step_of(LAST_SALE, period).cast(pl.Float64).fill_null(np.inf),
        nets_stock=terms.BALKING | ~terms.KEEPS,
        late=pl.Series(latest).cast(pl.Int64),
        not_due=pl.col(NOT_DUE).fill_null(False) & terms.KEEPS if NOT_DUE in rows else False,
    )[projected]
    plans = plans.hstack(schedule.deliveries(rows[projected], period)).with_columns(
        served=pl.min_horizontal("cover", "shelf_periods").cast(pl.Int64),
        followed=schedule.followed(pl.col("cover")),
        keeps=terms.KEEPS,
    )
    plans = plans.with_columns(
        extended=(pl.col("served") - pl.col("usual_cover")).clip(0) * pl.col("keeps"),
    )
    plans = plans.with_columns(correlation=correlations_of(portfolio.get(DemandForecast), plans)).sort("correlation")
    lines: list[SkuLines] = []
    flags: dict[str, Flags] = {}
    for alike in plans.partition_by(*Timing._fields, "correlation", SOLVED_AS, CENSORED):
        timing = Timing(*(alike[name][0] for name in Timing._fields))
        for plan in alike.iter_slices(max(_BATCH_CELLS // (len(FINE_EDGES) * (timing.periods + 8)), 1)):
            owner = plan[OWNER].to_numpy()
            found, flagged = project_batch(read.take(owner), timing, plan, timeline)
            lines += [replace(each, owner=owner[each.owner]) for each in found]
            for name, own in flagged.items():
                flags.setdefault(name, np.zeros(rows.height, dtype=bool))[owner] = own
    return portfolio.with_rows(rows.with_columns(**flags)).with_lines(*lines)


def _one_period_forecast(rows: pl.DataFrame, owner: Ints) -> PeriodDemand:
    """Return the forecast of these rows, which need no projection. It is not split by season and holiday."""
    first, mean, std = (each.to_numpy() for each in rows.select(pl.col(FIRST_DAY).cast(pl.Date), MEAN, STD)[owner])
    return PeriodDemand(owner, first, mean, std, *np.full((2, len(owner)), np.nan))


def _one_period_requirement(portfolio: Portfolio, period: str) -> NetRequirement:
    """Return the requirement of rows that need no projection. A dated season counts as one period."""
    rows = portfolio.rows
    first, stop = first_days(rows, period, 2).T
    last = stop - 1
    if SEASON_ARRIVAL in rows:
        arrives, ends = rows.select(SEASON_ARRIVAL, terms.SEASON_LAST).cast(pl.Date)
        first = np.where(arrives.is_null(), first, arrives)
        last = np.where(arrives.is_null(), last, np.maximum(ends.to_numpy(), first))
    stock = np.full(rows.height, np.nan)
    if orders := portfolio.get(OpenOrders):
        # Within a season with no dates, whatever is on order is taken to come in time.
        is_undated = rows.select(terms.IN_SEASON & ~terms.DATED).to_series().to_numpy()
        is_counted = (orders.date <= last[orders.owner]) | is_undated[orders.owner]
        coming = sum_by_row(orders.owner, orders.quantity * is_counted, rows.height)
        stock[orders.owner] = (numbers(rows, "opening_stock") + coming)[orders.owner]
    blank = NetRequirement.blank(len(stock))
    return replace(blank, arrives_on=first, covers_until=last, stock_at_arrival=stock, cover_stock=stock)

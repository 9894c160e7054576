"""Lays out the demand of each period of a row's lead and cover, for the projection."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ratio, spread_out, sum_by_row
from newsvendor.maths.demand.bins import FINE_EDGES, MASSES, bin_means
from newsvendor.maths.demand.families.gamma import Gamma
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import Columns
from newsvendor.planning.portfolio.demand_columns import demand_of
from newsvendor.planning.portfolio.lines import Days, DemandForecast, ShopClosures, SkuLines
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import CENSORED, FIRST_DAY, OWNER, SOLVED_AS

LAST_SALE = pl.col("last_sale_date").dt.date()
_CORRELATION_STEPS = 20  # of its square root; rows share their paths only if they share a correlation


def correlations_of(forecast: DemandForecast | None, plans: pl.DataFrame) -> Floats:
    """Return the correlation that gives each row's lead and cover their right variance; NaN with no forecast."""
    found = np.full(plans.height, np.nan)
    if forecast and (forecast := forecast.of_rows(plans[OWNER].to_numpy())).owner.size:
        owner = forecast.owner
        step = spread_out(forecast.counts)[1]
        # Stock that keeps links the lead to the cover.
        start, end = (
            plans.select(pl.col("lead") * ~pl.col("keeps"), pl.col("served") + pl.col("lead")).to_numpy()[owner].T
        )
        std = moments_of(forecast.quantiles, MASSES)[1] * ((step >= start) & (step < end))

        def between_periods(values: Floats) -> Floats:
            return sum_by_row(owner, values, plans.height) ** 2 - sum_by_row(owner, values**2, plans.height)

        usual = found.copy()
        pairs = between_periods(std)
        np.fmin.at(usual, owner, forecast.correlation)
        found = np.where(pairs > 1e-9, ratio(between_periods(std * np.sqrt(forecast.correlation)), pairs, 0.0), usual)
    return np.asarray((np.rint(np.sqrt(found.clip(0, 0.95)) * _CORRELATION_STEPS) / _CORRELATION_STEPS) ** 2)


def moments_of(demand: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the std of demand whose last axis is by bin."""
    mean = (demand * masses).sum(axis=-1)
    return mean, np.sqrt(((demand - mean[..., None]) ** 2 * masses).sum(axis=-1))


def share_on_sale(batch: Portfolio, days: Days) -> Floats:
    """Return by row and period the share of its days that are open and not past `last_sale_date`.

    `days` holds the first day of each period, and of one more.
    """
    if is_blank(batch.rows, "last_sale_date") and ShopClosures.table not in batch.tables:
        return np.ones((len(days), days.shape[1] - 1))
    last = batch.rows.select(LAST_SALE.cast(pl.Int64).fill_null(10**9)).to_numpy()
    edges = days.astype(np.int64)
    on_sale = np.clip(last + 1 - edges[:, :-1], 0, np.diff(edges))
    if closed := batch.get(ShopClosures):
        day = closed.date.astype(np.int64)[:, None]
        own = edges[closed.owner]
        np.subtract.at(on_sale, closed.owner, (own[:, :-1] <= day) & (day < own[:, 1:]) & (day <= last[closed.owner]))
    return np.asarray(on_sale / np.diff(edges))


def first_days(rows: pl.DataFrame, period: str, periods: int) -> Days:
    """Return the first day of each period, by row and period."""
    firsts, index = np.unique(rows[FIRST_DAY].to_numpy(), return_inverse=True)
    steps = pl.DataFrame({FIRST_DAY: firsts.repeat(periods), "step": np.tile(np.arange(periods), len(firsts))})
    return steps.select(schedule.day_of(pl.col("step"), period)).to_numpy().reshape(-1, periods)[index]


def one_period_demand(batch: Portfolio) -> Floats:
    """Return the demand of one period by row and bin, for rows whose periods are all alike."""
    family = batch.rows[SOLVED_AS][0]
    demand = demand_of(Columns(batch), family, batch.rows[CENSORED][0])
    if family == "distribution_free":
        # A bound has no paths. A gamma stands in, for the mean and the spread that the bound then takes.
        demand = Gamma(demand.mean, np.maximum(demand.std, 1e-6 * demand.mean))
    return bin_means(demand, FINE_EDGES)


def by_period(forecast: DemandForecast, periods: int) -> DemandForecast:
    """Return exactly so many periods of each row's forecast. Beyond its end, its last 7 periods repeat."""
    return forecast.take(lines_by_period(forecast, periods).ravel())


def lines_by_period(forecast: SkuLines, periods: int) -> Ints:
    """Return the index of the line that stands for each of so many periods, for each row that has a forecast."""
    known = forecast.counts[:, None]
    step = np.arange(periods)
    week = np.minimum(known, 7)
    step = np.where(step < known, step, known - week + (step - known) % week)
    return np.asarray(np.cumsum(known)[:, None] - known + step)

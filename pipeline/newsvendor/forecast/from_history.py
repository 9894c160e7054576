"""Gives SKU rows the demand that their sales history shows."""

import numpy as np
import polars as pl

from newsvendor.arrays import Flags, Floats, ratio
from newsvendor.forecast.empirical import Ranked
from newsvendor.forecast.fitted_model import FittedModel
from newsvendor.forecast.from_model import with_model_demand
from newsvendor.forecast.model.smoothing import SMOOTHING
from newsvendor.forecast.observations import Observations
from newsvendor.forecast.sources import with_points
from newsvendor.history.calendar import Calendar
from newsvendor.history.sales import Sales
from newsvendor.portfolio.lines import RecentSales, SalesSummary
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.run_config import RunConfig
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.sku_terms import HAS_COVER
from newsvendor.schemas.working_columns import FIRST_DAY, OWNER, note, problem, warning

ENOUGH_PERIODS = 8
_LIKE_PERIODS = 4  # that an order is compared with


def with_history(portfolio: Portfolio, observed: Observations, config: RunConfig, model: FittedModel) -> Portfolio:
    """Give the observed rows their demand, their recent sales, and the flags that their history calls for."""
    sales, calendar, by_model = observed.sales, config.calendar, config.settings.history.method == "auto"
    portfolio = _with_recent_sales(portfolio, sales, calendar)
    targets = calendar.first_open(config.first_number, sales.site)
    if calendar.period == "day":
        has_cover = portfolio.rows[sales.owner].select(HAS_COVER).to_series().to_numpy()
        # A single period's order is for the next day on which its location is open.
        portfolio = portfolio.with_values(pl.DataFrame({OWNER: sales.owner, FIRST_DAY: targets}).filter(~has_cover))
    is_driven = np.zeros(len(targets), dtype=bool)
    if model.parameters:
        portfolio, is_driven = with_model_demand(portfolio, observed, config, model)
    for target in np.unique(targets).tolist():
        skus = np.flatnonzero(targets == target)
        like = sales.take(skus).in_periods(calendar.like(target))
        used = sales.take(skus) if by_model else like
        stopped = sales.take(skus).have_stopped(SMOOTHING[calendar.period].week)
        portfolio = portfolio.with_values(_warning_flags(used, like, calendar.period, by_model))
        portfolio = portfolio.with_lines(_summary(used, like, is_driven[skus], stopped))
        if not by_model:
            portfolio = _with_empirical_demand(portfolio, like, model.half_life)
    return portfolio


def _with_recent_sales(portfolio: Portfolio, sales: Sales, calendar: Calendar) -> Portfolio:
    periods = np.arange(len(calendar.numbers))[-SMOOTHING[calendar.period].trial :]
    recent, in_whole_units = sales.in_periods(periods), portfolio.rows["pack_size"][sales.owner].fill_null(1) == 1
    flags = pl.DataFrame({OWNER: sales.owner, note("fractional"): in_whole_units & pl.Series(recent.have_fractions)})
    skus, columns = known = np.nonzero(~np.isnan(recent.units))
    starts = calendar.starts[periods[columns]].astype("M8[D]")
    lines = RecentSales(sales.owner[skus], starts, recent.units[known], recent.sold_out[known])
    return portfolio.with_values(flags).with_lines(lines)


def _warning_flags(used: Sales, like: Sales, period: str, by_model: bool) -> pl.DataFrame:
    """Flag the rows with too little history, given the periods that are used and those like the coming one."""
    kind = "day on the weekday to order for" if period == "day" and not by_model else period
    message = f"history has no finished {kind} with a known quantity for this SKU. Fill in demand_mean and demand_std."
    flags = pl.DataFrame({OWNER: used.owner, warning("short_history"): like.periods_known < ENOUGH_PERIODS})
    return flags.with_columns(
        pl.when(pl.Series(used.periods_known == 0)).then(pl.lit(message)).alias(problem("no_history"))
    )


def _summary(used: Sales, like: Sales, is_driven: Flags, stopped: Flags) -> SalesSummary:
    latest = ~np.isnan(like.units)
    latest &= latest[:, ::-1].cumsum(axis=1)[:, ::-1] <= _LIKE_PERIODS
    comparable = (latest.sum(axis=1) >= _LIKE_PERIODS - 1) & ~is_driven

    def highest(counted: Flags) -> Floats:
        return np.asarray(np.max(used.units, axis=1, where=counted & ~np.isnan(used.units), initial=-np.inf))

    sold_out_at = highest(used.sold_out)
    return SalesSummary(
        used.owner,
        np.where(sold_out_at > highest(~used.sold_out), sold_out_at, np.inf),
        np.where(comparable, np.min(like.units, axis=1, where=latest, initial=np.inf), np.nan),
        np.where(comparable, np.max(like.units, axis=1, where=latest, initial=0), np.nan),
        stopped,
    )


def _with_empirical_demand(portfolio: Portfolio, sales: Sales, half_life: float) -> Portfolio:
    """Give rows the demand of the `recent` method: their own past sales, weighted towards the latest."""
    if not sales.periods_known.any():
        return portfolio
    ranked = Ranked.of(sales.take(np.flatnonzero(sales.periods_known)))
    portfolio = with_points(portfolio, ranked.points(half_life), HISTORY.name)
    # A fitted family gets the sample's variance, with Bessel's correction for weighted periods.
    weights, rows = ranked.weights(half_life), portfolio.rows[ranked.owner]
    total, squares = weights.sum(axis=1) ** 2, (weights**2).sum(axis=1)
    fitted = rows.select(pl.col("distribution").is_not_null() | pl.col("purchase_window").is_not_null())
    correction = np.where(fitted.to_series().to_numpy(), np.sqrt(ratio(total, total - squares, 1.0)), 1.0)
    return portfolio.with_values(
        pl.DataFrame({OWNER: ranked.owner, "demand_std": rows["demand_std"].to_numpy() * correction})
    )

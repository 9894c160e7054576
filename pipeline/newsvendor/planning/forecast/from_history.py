"""Gives SKU rows the demand that their sales history shows."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, ratio
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.history.sales import Sales
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.forecast.empirical import Ranked
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.forecast.from_model import with_model_demand
from newsvendor.planning.forecast.model.adjustment import Adjustment
from newsvendor.planning.forecast.model.odd_sales import silence
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.new_items import recent_mean
from newsvendor.planning.forecast.observations import Observations, own_sales
from newsvendor.planning.forecast.sources import needs_history, with_points
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.lines import RecentSales, SalesAdjustments, SalesSummary
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.sku_terms import FOLLOWS_CALENDAR, HAS_COVER
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import FIRST_DAY, NO_HISTORY, OWNER

ENOUGH_PERIODS = 8
_DAYS_SHOWN = 182
_LIKE_PERIODS = 4  # the number of recent similar periods that an order is compared with


def with_history(portfolio: Portfolio, observed: Observations, config: RunConfig, model: FittedModel) -> Portfolio:
    """Give the observed rows their demand, their recent sales, and any warnings about their history."""
    sales = observed.sales
    calendar = config.calendar
    by_model = config.settings.history.method == "auto"
    portfolio = _with_recent_sales(
        portfolio, replace(sales, units=np.where(observed.borrowed, np.nan, sales.units)), calendar
    )
    targets = calendar.first_open(config.first_number, sales.site)
    if calendar.period == "day":
        has_cover = portfolio.rows[sales.owner].select(HAS_COVER).to_series().to_numpy()
        # A single period's order is for the next day on which its location is open.
        portfolio = portfolio.with_values(pl.DataFrame({OWNER: sales.owner, FIRST_DAY: targets}).filter(~has_cover))
    is_driven = np.zeros(len(targets), dtype=bool)
    adjustment = None
    if model.parameters:
        portfolio, is_driven, adjustment = with_model_demand(portfolio, observed, config, model)
    portfolio = _with_adjustments(portfolio, observed, adjustment if by_model else None, calendar)
    silent = silence(np.where(sales.sold_out & (sales.units == 0), np.nan, sales.units))
    for target in np.unique(targets).tolist():
        skus = np.flatnonzero(targets == target)
        similar = calendar.like(target)
        like = (adjustment.sales if adjustment and by_model else sales).take(skus).in_periods(similar)
        used = sales.take(skus) if by_model else like
        portfolio = portfolio.with_values(_warning_flags(portfolio.rows, used, like, silent[skus], config))
        portfolio = portfolio.with_lines(
            _summary(used, like, is_driven[skus], silent[skus] >= SMOOTHING[calendar.period].week)
        )
        if not by_model:
            portfolio = _with_empirical_demand(portfolio, like, model.half_life)
    return portfolio


def _with_adjustments(
    portfolio: Portfolio, observed: Observations, adjustment: Adjustment | None, calendar: Calendar
) -> Portfolio:
    """Record the sales that were borrowed, damped or left out, and warn of those that were damped."""
    sales = observed.sales
    starts = calendar.starts.astype("M8[D]")

    def lines(name: str, skus: Ints, periods: Ints, sold: Floats, counted: Floats) -> SalesAdjustments:
        return SalesAdjustments(
            sales.owner[skus], starts[periods], np.full(len(skus), name, dtype=object), sold, counted
        )

    if (skus := np.flatnonzero(observed.borrowed.any(axis=1))).size:
        last = len(starts) - 1 - observed.borrowed[skus, ::-1].argmax(axis=1)
        usual = recent_mean(sales.units[skus], observed.borrowed[skus], SMOOTHING[calendar.period].trial)
        portfolio = portfolio.with_lines(lines("borrowed", skus, last, observed.lender_mean[skus], usual))
    if adjustment is None:
        return portfolio
    is_shown = (calendar.starts >= calendar.starts[-1] - _DAYS_SHOWN) & ~observed.borrowed
    bulk = np.nonzero(adjustment.bulk & is_shown)
    gaps = np.nonzero(adjustment.gaps & is_shown)
    flags = pl.DataFrame({OWNER: sales.owner[np.unique(bulk[0])]}).with_columns(
        pl.lit(True).alias(RowWarning.UNUSUAL_SALE.column)
    )
    return portfolio.with_values(flags).with_lines(
        lines("unusual_sale", bulk[0], bulk[1], sales.units[bulk], adjustment.sales.units[bulk]),
        lines("gap", gaps[0], gaps[1], sales.units[gaps], adjustment.sales.units[gaps]),
    )


def with_other_recent_sales(portfolio: Portfolio, history: pl.DataFrame | None, config: RunConfig) -> Portfolio:
    """Give their recent sales to the rows whose demand doesn't come from `history`, and is not a season's."""
    if history is None:
        return portfolio
    is_wanted = ~needs_history(portfolio.rows) & FOLLOWS_CALENDAR
    sales = own_sales(portfolio.rows, matching.keys_of(portfolio.rows, is_wanted), history, config)
    return portfolio.with_lines(_recent_lines(sales, config.calendar)) if sales else portfolio


def _recent_periods(calendar: Calendar) -> Ints:
    return np.arange(len(calendar.numbers))[-SMOOTHING[calendar.period].trial :]


def _recent_lines(sales: Sales, calendar: Calendar) -> RecentSales:
    periods = _recent_periods(calendar)
    recent = sales.in_periods(periods)
    skus, columns = known = np.nonzero(~np.isnan(recent.units))
    starts = calendar.starts[periods[columns]].astype("M8[D]")
    return RecentSales(sales.owner[skus], starts, recent.units[known], recent.sold_out[known])


def _with_recent_sales(portfolio: Portfolio, sales: Sales, calendar: Calendar) -> Portfolio:
    have_fractions = pl.Series(sales.in_periods(_recent_periods(calendar)).have_fractions)
    in_whole_units = portfolio.rows["pack_size"][sales.owner].fill_null(1) == 1
    flags = pl.DataFrame({OWNER: sales.owner, Note.FRACTIONAL_SALES.column: in_whole_units & have_fractions})
    return portfolio.with_values(flags).with_lines(_recent_lines(sales, calendar))


def _warning_flags(rows: pl.DataFrame, used: Sales, like: Sales, silent: Ints, config: RunConfig) -> pl.DataFrame:
    """Flag rows whose history is short or whose sales have stopped.

    `used` holds the periods that the forecast uses. `like` holds those similar to the coming one, such as the same
    weekday.
    """
    period = config.calendar.period
    by_model = config.settings.history.method == "auto"
    is_short = like.periods_known < ENOUGH_PERIODS
    available = like.units.shape[1]
    # If the whole history is short, one general notice says so. A row then gets its own warning only if it has less
    # than half of the available periods.
    is_general = np.full(len(silent), available < ENOUGH_PERIODS and config.has_many_forecasts)
    has_ended = rows["last_sale_date"][used.owner].dt.date() < as_date(config.timeline.first_day)
    has_stopped = (silent >= (2 if period == "day" else 1)) & (silent < SMOOTHING[period].dormant)
    kind = "day on the weekday to order for" if period == "day" and not by_model else period
    message = f"history has no finished {kind} with a known quantity for this SKU. Fill in demand_mean and demand_std."
    flags = pl.DataFrame(
        {
            OWNER: used.owner,
            Note.SHORT_HISTORY.column: is_general,
            RowWarning.SHORT_HISTORY.column: is_short & (~is_general | (like.periods_known < available / 2)),
            RowWarning.SALES_STOPPED.column: pl.Series(has_stopped) & ~has_ended.fill_null(False),
        }
    )
    return flags.with_columns(pl.when(pl.Series(used.periods_known == 0)).then(pl.lit(message)).alias(NO_HISTORY))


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
        used.periods_known.astype(np.float64),
    )


def _with_empirical_demand(portfolio: Portfolio, sales: Sales, half_life: float) -> Portfolio:
    """Give rows the demand of the `recent` method: their own past sales, weighted towards the latest."""
    if not sales.periods_known.any():
        return portfolio
    ranked = Ranked.of(sales.take(np.flatnonzero(sales.periods_known)))
    portfolio = with_points(portfolio, ranked.points(half_life), HISTORY.name)
    # A fitted family gets the sample's variance, with Bessel's correction for weighted periods.
    weights = ranked.weights(half_life)
    rows = portfolio.rows[ranked.owner]
    total = weights.sum(axis=1) ** 2
    squares = (weights**2).sum(axis=1)
    fitted = rows.select(pl.col("distribution").is_not_null() | pl.col("purchase_window").is_not_null())
    correction = np.where(fitted.to_series().to_numpy(), np.sqrt(ratio(total, total - squares, 1.0)), 1.0)
    return portfolio.with_values(
        pl.DataFrame({OWNER: ranked.owner, "demand_std": rows["demand_std"].to_numpy() * correction})
    )

"""Lists the demand that tonight's orders expect in each period that they plan."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ignore_float_errors, ratio, spread_out
from newsvendor.inputs.history.periods import Timeline, as_date
from newsvendor.maths.demand.bins import MASSES
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.columns import Columns
from newsvendor.planning.portfolio.demand_columns import demand_of
from newsvendor.planning.portfolio.lines import DemandForecast, StockProjection
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.period_demand import lines_by_period
from newsvendor.schemas.accuracy_tables import OPEN_FORECASTS
from newsvendor.schemas.sku_terms import FOLLOWS_CALENDAR
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import CENSORED, FIRST_DAY, OWNER, REPORTED_AS, SOLVED_AS, SOURCE

_MOST_PERIODS = 35  # A longer order is forecast again well before its later periods come.
_BINS = np.searchsorted(MASSES.cumsum(), [0.1, 0.9])  # that hold these quantiles
_FIGURES = ("forecast_mean", "forecast_p10", "forecast_p90")


@ignore_float_errors
def tonights_forecasts(portfolio: Portfolio, timeline: Timeline) -> pl.DataFrame:
    """Return the lines of `open_forecasts` for a projected portfolio. A whole season has no periods, and gets none."""
    rows = portfolio.rows
    projected = portfolio.get(StockProjection)
    planned = np.bincount(projected.owner, minlength=rows.height) if projected else np.zeros(rows.height, np.int64)
    owner, step = spread_out(np.clip(planned, 1, _MOST_PERIODS))
    figures = _first_period(portfolio)[:, owner]
    if projected:
        lines = np.flatnonzero(planned[owner])
        if forecast := portfolio.get(DemandForecast):
            _from_forecast(figures, forecast, lines, owner, step)
        # Closed days and the end of selling take a share off some periods.
        demand = projected.demand[(np.cumsum(planned) - planned)[owner[lines]] + step[lines]]
        figures[1:, lines] *= np.minimum(ratio(demand, figures[0, lines], 0.0), 1)
        figures[0, lines] = demand
    source = pl.col(SOURCE).fill_null("columns") if SOURCE in rows else pl.lit("columns")
    has_shape = pl.col(REPORTED_AS) != "distribution_free"
    found = rows.select(*KEY, FIRST_DAY, has_shape=has_shape, demand_source=source, is_wanted=FOLLOWS_CALENDAR)
    found = found if len(owner) == rows.height else found[owner]
    found = found.with_columns(*map(pl.Series, _FIGURES, figures.round(4)), step=step).filter("is_wanted")
    found = found.with_columns(
        pl.when("has_shape").then(pl.col(_FIGURES[1:])),
        period=schedule.day_of(pl.col("step"), timeline.period),
        until=schedule.day_of(pl.col("step") + 1, timeline.period) - pl.duration(days=1),
        planned_from=as_date(timeline.first_day),
    )
    return OPEN_FORECASTS.conform(found)


def _first_period(portfolio: Portfolio) -> Floats:
    """Return the mean and the two quantiles of each row's demand in one period."""
    found = np.zeros((3, portfolio.rows.height))
    columns = Columns(portfolio)
    kinds = portfolio.rows.select(pl.int_range(pl.len()).alias(OWNER), SOLVED_AS, CENSORED)
    for (family, censored), alike in kinds.group_by(SOLVED_AS, CENSORED):
        owner = alike[OWNER].to_numpy()
        demand = demand_of(columns.at(owner), family, censored)
        found[0, owner] = demand.mean
        if family != "distribution_free":
            found[1:, owner] = [demand.inverse_survival(np.full(len(owner), tail)).clip(0) for tail in (0.9, 0.1)]
    return found


def _from_forecast(figures: Floats, forecast: DemandForecast, lines: Ints, owner: Ints, step: Ints) -> None:
    """Fill in those of these `lines` whose rows have a forecast for each period."""
    owners = forecast.owner[forecast.counts.cumsum() - 1]
    lines = lines[np.isin(owner[lines], owners)]
    index = lines_by_period(forecast, _MOST_PERIODS)[np.searchsorted(owners, owner[lines]), step[lines]]
    quantiles = forecast.quantiles[index]
    figures[0, lines] = (quantiles * MASSES).sum(axis=1)
    figures[1:, lines] = quantiles[:, _BINS].T

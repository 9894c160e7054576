"""Starts a new item's demand at `launch_mean`, and shifts to the item's own forecast as its sales come in."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ratio
from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.inputs.run_config import RunConfig
from newsvendor.maths.demand.bins import EDGES, MASSES, bin_means
from newsvendor.maths.demand.registry import FAMILIES
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.sources import needs_history, with_points
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import DemandFactors, DemandForecast, DemandPoints, SalesSummary
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.sku_terms import HAS_COVER
from newsvendor.schemas.working_columns import FIRST_DAY, NO_HISTORY, OWNER, SOURCE

# Both variances are relative to the squared mean. The first is the guess's error. The second is one period's variance
# in excess of a Poisson's.
_GUESS_VARIANCE = 0.25
_PERIOD_VARIANCE = 0.05
_SHAPE_PERIODS = 4  # After this many periods, the item's own sales decide half of the demand's spread.


def with_launch_guesses(portfolio: Portfolio, config: RunConfig) -> Portfolio:
    """Blend the guess into the demand of rows with a `launch_mean` and little or no history."""
    rows = portfolio.rows
    summary = portfolio.by_row(SalesSummary)
    seen = np.nan_to_num(summary.periods_known) if summary else np.zeros(rows.height)
    fading = np.maximum(1 - seen / (2 * SMOOTHING[config.timeline.period].trial), 0)
    is_new = pl.col("launch_mean").is_between(0, MAX_MAGNITUDE) & pl.lit(pl.Series(fading > 0))
    if not (owner := portfolio.indexes(is_new & needs_history(rows))).size:
        return portfolio
    guess = numbers(rows, "launch_mean")
    # The guess is worth as many periods of sales as would give an equally precise mean. Sales far above a small guess
    # show that it is wrong, so that precision is computed at the larger of the guess and the sales.
    size = np.fmax(np.maximum(guess, 0.1), numbers(rows, "demand_mean"))
    worth = (1 / size + _PERIOD_VARIANCE) / _GUESS_VARIANCE
    mean_weight = fading * worth / (worth + seen)
    shape_weight = fading * _SHAPE_PERIODS / (_SHAPE_PERIODS + seen)

    def blended(quantiles: Floats, of_rows: Ints, is_open: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Blend the guess into the quantiles. Return them, and the share of variance due to the guess's error."""
        own = (quantiles * MASSES).sum(axis=1)
        weight = mean_weight[of_rows]
        mean = (own + weight * (guess[of_rows] - own)) * is_open
        shared = _GUESS_VARIANCE * weight * mean**2
        unit = np.where(mean > 0, mean, 1.0)
        variance = unit + _PERIOD_VARIANCE * unit**2 + shared
        guessed = bin_means(
            FAMILIES["negative_binomial"].build({"mean": unit, "std": np.sqrt(variance)}.__getitem__), EDGES
        )
        share = np.where(own > 0, shape_weight[of_rows], 1)[:, None]
        found = share * guessed + (1 - share) * quantiles * ratio(mean, own, 0.0)[:, None]
        return np.round(found, 9) * (mean > 0)[:, None], shared / variance

    first = np.zeros((rows.height, len(MASSES)))
    if (points := portfolio.get(DemandPoints)) and (points := points.of_rows(owner)).owner.size:
        first[owner[np.unique(points.owner)]] = bin_means(points.as_demand(), EDGES)
    quantiles = blended(first[owner], owner)[0]
    change = ((quantiles - first[owner]) * MASSES).sum(axis=1)
    factors = DemandFactors(owner, np.full(len(owner), "launch_mean", dtype=object), change)

    covered = np.intersect1d(owner, portfolio.indexes(HAS_COVER | config.scenarios_change_covers))
    forecast = []
    if covered.size:
        lines = _forecast_lines(portfolio, covered, config.horizon)
        later, shared = blended(lines.quantiles, lines.owner, _open_periods(portfolio, covered, config))
        forecast = [replace(lines, quantiles=later, correlation=lines.correlation + (1 - lines.correlation) * shared)]

    portfolio = portfolio.without_lines_of(owner, DemandPoints, DemandForecast).with_lines(*forecast, factors)
    portfolio = portfolio.with_values(pl.DataFrame({OWNER: owner, SOURCE: HISTORY.name}))
    if config.past_periods and config.calendar.period == "day":
        # A single period's order is for the next day on which its location is open.
        single = np.setdiff1d(owner[seen[owner] == 0], portfolio.indexes(HAS_COVER))
        days = config.calendar.first_open(config.first_number, config.calendar.sites_of(rows["location"][single]))
        portfolio = portfolio.with_values(pl.DataFrame({OWNER: single, FIRST_DAY: days}))
    if NO_HISTORY in rows:
        portfolio = portfolio.with_rows(portfolio.rows.with_columns(rows[NO_HISTORY].clone().scatter(owner, None)))
    return with_points(portfolio, DemandPoints.from_bins(owner, quantiles, MASSES), HISTORY.name)


def _forecast_lines(portfolio: Portfolio, owner: Ints, periods: int) -> DemandForecast:
    """Return the forecast lines of these rows. A row with no forecast gets zero demand in every period."""
    blank = DemandForecast.of(np.repeat(owner, periods), np.zeros((len(owner) * periods, len(MASSES))))
    if known := portfolio.get(DemandForecast):
        known = known.take(np.flatnonzero(np.isin(known.owner, owner)))
        for name, values in vars(known).items():
            getattr(blank, name)[np.isin(blank.owner, known.owner)] = values
    return blank


def _open_periods(portfolio: Portfolio, owner: Ints, config: RunConfig) -> Floats | float:
    """Return 1 for each line of `_forecast_lines` on which the row's location is open, and otherwise 0."""
    if not config.past_periods:
        return 1.0
    sites = config.calendar.sites_of(portfolio.rows["location"][owner])
    coming = range(config.first_number, config.first_number + config.horizon)
    return np.column_stack([1.0 * (config.calendar.first_open(number, sites) == number) for number in coming]).ravel()

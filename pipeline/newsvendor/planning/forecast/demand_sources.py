"""The order in which rows look for their demand: own columns, `demand_tables`, `forecasts`, `history`, defaults."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.forecast.from_history import ENOUGH_PERIODS, with_history
from newsvendor.planning.forecast.from_tables import with_demand_tables, with_forecasts
from newsvendor.planning.forecast.launch_guess import with_launch_guesses
from newsvendor.planning.forecast.new_items import BORROWS
from newsvendor.planning.forecast.observations import Observations, observe
from newsvendor.planning.forecast.sources import needs_history, with_points, without_demand
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.lines import DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import DEMAND_TABLES, DRIVERS, FORECASTS, HISTORY
from newsvendor.schemas.warnings import RowWarning
from newsvendor.schemas.working_columns import NO_HISTORY, OWNER, SOURCE

# Defaults for these columns would take priority over a SKU's history or forecast, so they are applied last.
DEMAND_COLUMNS = ("demand_mean", "demand_std", "demand_min", "demand_mode", "demand_max")
_NO_MATCH = "history has no line for this SKU or any other in skus. Check that it has lines, and the same keys."


def forecast_demand(
    portfolio: Portfolio, lines: Mapping[str, pl.DataFrame], config: RunConfig, model: FittedModel
) -> Portfolio:
    """Give each row its demand as `DemandPoints`, plus a `DemandForecast` if the row has a cover period.

    `lines` maps the name of each input table to its lines.
    """
    portfolio, observed = find_sources(portfolio, lines, config)
    if observed and observed.sales.owner.size:
        portfolio = with_history(portfolio, observed, config, model)
    if config.borrowers is not None:
        portfolio = _with_missing_lenders(portfolio, observed)
    if not is_blank(portfolio.rows, "launch_mean"):
        portfolio = with_launch_guesses(portfolio, config)
    return _with_remaining_demand(portfolio, config) if config.history or config.demand_defaults else portfolio


def find_sources(
    portfolio: Portfolio, lines: Mapping[str, pl.DataFrame], config: RunConfig
) -> tuple[Portfolio, Observations | None]:
    """Give rows the demand that needs no model, and return the sales and drivers of the rows that need one."""
    if DEMAND_TABLES.name in lines:
        portfolio = with_demand_tables(portfolio, lines[DEMAND_TABLES.name])
    if FORECASTS.name in lines:
        portfolio = with_forecasts(portfolio, lines[FORECASTS.name], lines.get(HISTORY.name), config)
    if HISTORY.name not in lines:
        return portfolio, None
    return observe(portfolio, lines[HISTORY.name], lines.get(DRIVERS.name), config)


def _with_missing_lenders(portfolio: Portfolio, observed: Observations | None) -> Portfolio:
    """Warn of the rows that ask to borrow a history and still have too little."""
    known = np.zeros(portfolio.rows.height, dtype=np.int64)
    if observed:
        known[observed.sales.owner] = np.where(
            observed.borrowed.any(axis=1), ENOUGH_PERIODS, observed.sales.periods_known
        )
    flag = (BORROWS & needs_history(portfolio.rows) & pl.Series(known < ENOUGH_PERIODS)).alias(
        RowWarning.LIKE_SKU_NOT_FOUND.column
    )
    return portfolio.with_rows(portfolio.rows.with_columns(flag))


def _with_remaining_demand(portfolio: Portfolio, config: RunConfig) -> Portfolio:
    """Apply the default demand to rows that still have none. Without a default, a SKU with no sales gets zero."""
    unsold = without_demand(portfolio.rows).select(OWNER)
    no_source = pl.col(SOURCE).is_null() if SOURCE in portfolio.rows else pl.lit(True)
    defaults = (pl.coalesce(name, pl.when(no_source).then(pl.lit(value))) for name, value in config.demand_defaults)
    portfolio = portfolio.with_rows(portfolio.rows.with_columns(defaults))
    source = pl.lit(HISTORY.name).alias(SOURCE)
    if config.history is None:
        return portfolio
    portfolio = portfolio.with_values(unsold.with_columns(pl.lit(True).alias(RowWarning.NO_SALES_ON_RECORD.column)))
    if not config.history.has_sales:
        # The history has no sales at all, so these rows are rejected. Orders of 0 would hide a broken export.
        idle = matching.keys_of(portfolio.rows, ~sku_terms.HAS_OWN_DEMAND | (pl.col("demand_mean") == 0))
        return portfolio.with_values(
            idle.join(unsold, on=OWNER).select(OWNER).with_columns(pl.lit(_NO_MATCH).alias(NO_HISTORY), source)
        )
    nothing = without_demand(portfolio.rows).select(OWNER).with_columns(source)
    points = DemandPoints.from_table(nothing.with_columns(quantity=0.0, probability=1.0))
    return with_points(portfolio.with_values(nothing), points, HISTORY.name)

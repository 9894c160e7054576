"""The sales and drivers of the rows that take their demand from history, as matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.arrays import Flags, Floats, Ints
from newsvendor.forecast import drivers
from newsvendor.forecast.model.smoothing import SMOOTHING
from newsvendor.forecast.sources import assign_source, check_lines
from newsvendor.history.calendar import CHAIN
from newsvendor.history.sales import Sales
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.run_config import RunConfig
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.working_columns import OWNER, RECEIPT, SPECIFIC


@dataclass(frozen=True)
class Observations:
    sales: Sales
    drivers: Floats  # by period, driver and SKU: the history's periods, then the coming ones
    is_given: Flags  # likewise for the coming periods alone: false where the usual value was taken

    def take(self, skus: Ints) -> Observations:
        return Observations(self.sales.take(skus), self.drivers[..., skus], self.is_given[..., skus])


def observe(
    portfolio: Portfolio, lines: pl.DataFrame, driver_lines: pl.DataFrame | None, config: RunConfig
) -> tuple[Portfolio, Observations]:
    """Mark the rows that take their demand from these lines of `history`, and return their observations."""
    portfolio, lines = check_lines(*assign_source(portfolio, lines, HISTORY), HISTORY)
    if config.history and config.history.has_receipts:
        lines = lines.with_columns(quantity=pl.when(pl.col(RECEIPT)).then(0.0).otherwise("quantity"))
    rows, calendar, past = portfolio.rows, config.calendar, config.past_periods
    sites, located = np.full(rows.height, CHAIN), lines[OWNER].filter(lines[SPECIFIC]).unique().to_numpy()
    sites[located] = calendar.sites_of(rows["location"].gather(located))
    sales = Sales.of(lines, sites, calendar, config.settings.history.missing)
    numbers = np.concatenate([calendar.numbers, config.first_number + np.arange(config.coming_periods)])
    if not (config.drivers and past):
        values = np.empty((len(numbers), 0, len(sales.owner)))
        return portfolio, Observations(sales, values, values[past:] > 0)
    given = drivers.given_drivers(rows, lines, driver_lines, sales.owner, numbers, config)
    values = drivers.filled(given, config.drivers, past, SMOOTHING[calendar.period])
    return portfolio, Observations(sales, values, ~np.isnan(given[past:]))

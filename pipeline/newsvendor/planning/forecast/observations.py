"""The sales and drivers of the rows that take their demand from history, as matrices."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.inputs.history.calendar import CHAIN
from newsvendor.inputs.history.sales import Sales
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.forecast import drivers
from newsvendor.planning.forecast.model.smoothing import SMOOTHING
from newsvendor.planning.forecast.new_items import at_own_prices, lent_lines, spliced
from newsvendor.planning.forecast.sources import assign_source, check_lines
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.working_columns import (
    LENDER_LOCATION,
    LINE_PROBLEM,
    OWNER,
    POSITION,
    RECEIPT,
    SOURCE,
    SPECIFIC,
    WORKING_PREFIX,
)

_STORED = WORKING_PREFIX + "observed_"  # starts the names of the columns of `Observations.to_frame`


@dataclass(frozen=True)
class Observations:
    sales: Sales
    drivers: Floats  # by period, driver and SKU: the history's periods, then the coming ones
    is_given: Flags  # by coming period, driver and SKU; false where the value was filled in
    borrowed: Flags  # by SKU and period: the sales are another SKU's, scaled
    lender_mean: Floats  # by SKU, the lender's recent mean sales per period, before scaling
    level_std: Floats  # by SKU, the relative error of a level that rests on borrowed sales

    @classmethod
    def of(cls, sales: Sales, drivers: Floats, is_given: Flags) -> Observations:
        """Return the observations of SKUs that borrow nothing."""
        count = len(sales.owner)
        return cls(sales, drivers, is_given, np.zeros_like(sales.sold_out), np.zeros(count), np.zeros(count))

    def to_frame(self, periods: int) -> pl.DataFrame:
        """Return one row for each SKU, with its sales and its drivers in the first so many periods."""
        drivers = {f"driver {index}": self.drivers[:periods, index].T for index in range(self.drivers.shape[1])}
        return pl.DataFrame({_STORED + name: values for name, values in (vars(self.sales) | drivers).items()})

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, config: RunConfig) -> Observations:
        """Return the past observations that `to_frame` stored. Borrowed sales count as the SKU's own."""
        sales = Sales(*(frame[_STORED + each.name].to_numpy() for each in fields(Sales)))
        past = np.empty((config.past_periods, len(config.drivers), frame.height))
        for index in range(past.shape[1]):
            past[:, index] = frame[f"{_STORED}driver {index}"].to_numpy().T
        return cls.of(sales, past, past[:0] > 0)

    def take(self, skus: Ints) -> Observations:
        own = self.sales.take(skus), self.drivers[..., skus], self.is_given[..., skus]
        return Observations(*own, self.borrowed[skus], self.lender_mean[skus], self.level_std[skus])


def observe(
    portfolio: Portfolio, lines: pl.DataFrame, driver_lines: pl.DataFrame | None, config: RunConfig
) -> tuple[Portfolio, Observations]:
    """Mark the rows that take their demand from these lines of `history`, and return their observations."""
    lines = _without_receipts(lines, config)
    lent = lent_lines(portfolio.rows, lines) if POSITION in lines else None
    own = lines if lent is None else lines.filter(pl.col(POSITION).is_null())
    portfolio, lines = check_lines(*assign_source(portfolio, own, HISTORY), HISTORY)
    sales = _sales_of(lines, portfolio.rows["location"], config)
    borrowing: tuple[Flags, Floats, Floats] | None = None
    if lent is not None:
        source = lent.select(pl.col(OWNER).unique(), pl.lit(HISTORY.name).alias(SOURCE))
        portfolio, lent = check_lines(portfolio.with_values(source), lent, HISTORY)
    if lent is not None and lent.height:
        locations = portfolio.aligned(lent.select(OWNER, LENDER_LOCATION).unique(OWNER))[LENDER_LOCATION]
        sales, borrowing = spliced(sales, _sales_of(lent, locations, config), portfolio.rows, config.calendar.period)
        # The lender's prices and promotions go with its sales.
        starts = lines.group_by(OWNER).agg(own_start=pl.col("date").min())
        lent = lent.join(starts, on=OWNER, how="left").filter((pl.col("date") < pl.col("own_start")).fill_null(True))
        lines = pl.concat([lines, lent], how="diagonal")

    calendar = config.calendar
    past = config.past_periods
    numbers = np.concatenate([calendar.numbers, config.first_number + np.arange(config.coming_periods)])
    given = values = np.empty((len(numbers), 0, len(sales.owner)))
    if config.drivers and past:
        given = drivers.given_drivers(portfolio.rows, lines, driver_lines, sales.owner, numbers, config)
        if borrowing:
            _rescale_borrowed_prices(given, borrowing[0], portfolio.rows[sales.owner], config)
        values = drivers.filled(given, config.drivers, past, SMOOTHING[calendar.period])
    found = sales, values, ~np.isnan(given[past:])
    return portfolio, Observations(*found, *borrowing) if borrowing else Observations.of(*found)


def own_sales(rows: pl.DataFrame, keys: pl.DataFrame, history: pl.DataFrame | None, config: RunConfig) -> Sales | None:
    """Return the sales of the rows with these keys, whatever gives them their demand. Return None if there are none.

    A bad line leaves its period unknown, and rejects no row.
    """
    if history is None or keys.is_empty() or not config.past_periods:
        return None
    history = history.filter(pl.col(POSITION).is_null()) if POSITION in history else history
    lines = matching.most_specific(matching.owned(_without_receipts(history, config).drop_nulls("date"), keys))
    lines = lines.with_columns(pl.when(pl.col(LINE_PROBLEM).is_null()).then("quantity"))
    return _sales_of(lines, rows["location"], config) if lines.height else None


def _without_receipts(lines: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    if config.history and config.history.has_receipts:
        return lines.with_columns(quantity=pl.when(pl.col(RECEIPT)).then(0.0).otherwise("quantity"))
    return lines


def _rescale_borrowed_prices(given: Floats, borrowed: Flags, rows: pl.DataFrame, config: RunConfig) -> None:
    """Bring the prices that were borrowed from another SKU, in place, to the level of the borrower's own."""
    skus = np.flatnonzero(borrowed.any(axis=1) & (rows["like_sku"] != rows["sku"]).fill_null(False).to_numpy())
    for index, each in enumerate(config.drivers):
        if each.is_price and each.in_history:
            trial = SMOOTHING[config.calendar.period].trial
            given[:, index, skus] = at_own_prices(given[:, index, skus].T, borrowed[skus], trial).T


def _sales_of(lines: pl.DataFrame, locations: pl.Series, config: RunConfig) -> Sales:
    """Return the sales in these lines. `locations` gives each row's location, for the lines that name one."""
    sites = np.full(len(locations), CHAIN)
    located = lines[OWNER].filter(lines[SPECIFIC]).unique().to_numpy()
    sites[located] = config.calendar.sites_of(locations.gather(located))
    return Sales.of(lines, sites, config.calendar, config.settings.history.missing)

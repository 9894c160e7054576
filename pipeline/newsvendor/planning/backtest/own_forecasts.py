"""Finds the forecast that the user had for each tested period, from what was known before it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Ints
from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.sales import Sales
from newsvendor.planning.forecast.from_tables import of_latest_cutoff, with_first_period
from newsvendor.planning.forecast.past_errors import (
    IS_FINER,
    IS_POINT,
    past_errors,
    sales_by_period,
    with_periods,
    with_spread,
)
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.lines import DemandPoints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.inputs import FORECASTS
from newsvendor.schemas.working_columns import OWNER, SOURCE

_NUMBER = pl.col("number")
# Each takes a count of forecasts, one for each SKU and tested period.
DOUBTS = {
    "peeking": "{} had no cutoff in an earlier period, and so may have seen the sales. They were not scored.",
    "finer": "{} had several dates within one period, and were not scored. Set period under [history] to match.",
    "no_errors": "{} had only a point, and no earlier errors to take a spread from. They were not scored.",
    "other_actual": (
        "{} had a y that differs from the sales in history, on which they were scored. Check that both have the same "
        "period and units."
    ),
}


@dataclass(frozen=True)
class OwnForecasts:
    lines: pl.DataFrame  # for each row and period, those of the latest cutoff before it
    errors: pl.DataFrame  # from `past_errors`
    doubts: dict[str, int]  # by the names of DOUBTS

    @classmethod
    def of(
        cls, lines: pl.DataFrame, rows: pl.DataFrame, sales: Sales, calendar: Calendar, tested: Ints
    ) -> OwnForecasts:
        """`sales` has an element for each of the rows, and `tested` has the indexes of the periods to test."""
        lines = matching.most_specific(matching.owned(lines.drop_nulls("date"), matching.keys_of(rows)))
        lines = with_periods(lines, calendar.period).with_columns(is_finer=IS_FINER)
        sold = sales_by_period(replace(sales, owner=np.arange(rows.height)), calendar)
        honest = lines.filter(pl.col("ahead") > 0)
        errors = past_errors(honest, sold)
        due = sold.filter(_NUMBER.is_in(calendar.numbers[tested].tolist()))
        usable = of_latest_cutoff(honest.filter(~pl.col("is_finer")).join(due, on=[OWNER, "number"]))
        first_error = errors.group_by(OWNER).agg(first_error=_NUMBER.min())
        points = usable.filter(IS_POINT).join(first_error, on=OWNER, how="left")
        doubtful = {
            "peeking": lines.join(honest, on=[OWNER, "number"], how="anti"),
            "finer": honest.filter("is_finer"),
            "no_errors": points.filter((pl.col("first_error") >= _NUMBER).fill_null(True)),
            "other_actual": usable.filter((pl.col("actual") - pl.col("sold")).abs() > 0.5 + 0.01 * pl.col("sold")),
        }
        doubts = {name: due.join(each, on=[OWNER, "number"], how="semi").height for name, each in doubtful.items()}
        return cls(usable, errors, doubts)

    def demand(self, portfolio: Portfolio, number: int) -> tuple[Portfolio, Ints]:
        """Return the portfolio with the forecasts for this period, and the indexes of the rows that have one."""
        lines = with_spread(self.lines.filter(number=number), self.errors.filter(number > _NUMBER))
        rows = portfolio.rows.with_columns(pl.lit(FORECASTS.name).alias(SOURCE))
        portfolio = with_first_period(portfolio.with_rows(rows), lines)
        points = portfolio.get(DemandPoints)
        return portfolio, np.unique(points.owner) if points else np.empty(0, np.int64)

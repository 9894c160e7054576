"""Sums up how a history ends, for the checks that compare one night's export with the last."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.inputs.history.calendar import Calendar
from newsvendor.inputs.history.periods import weekday_of

_DAYS_KEPT = 35
_FEWEST_MISSED = 3  # This many days, since a shop may shut for a holiday or two while the others trade.
_CHANCE = 1e-4  # A location has stopped reporting if so long a run with no sales is less likely than this.
_BUSY = 10  # A busy location sells this many units on a typical day.
_FEWEST_DAYS = 6  # It takes this many days with sales to estimate how often a location sells nothing.


@dataclass(frozen=True)
class LatestSales:
    """The most recent sales of the chain and of each location. Days count from 1970."""

    units: dict[int, float]  # The whole chain's units on each of its last days with sales.
    last_days: dict[str, int]  # by location, its last day with sales
    missed: dict[str, list[int]]  # By location, the open days since its last sale, if they are too many to be chance.
    fewest_missed: int  # The fewest missed days that are reported. It is 1 for weekly or monthly totals.

    @classmethod
    def of(cls, activity: pl.DataFrame, calendar: Calendar) -> LatestSales:
        """Summarise `activity`, which is the output of `calendar.activity_of`."""
        selling = activity.filter(pl.col("selling") > 0, ~pl.col("day").is_in(calendar.assumptions.outlying_days))
        chain = selling.group_by("day").agg(pl.col("units").sum()).sort("day")
        days = chain["day"].to_numpy()
        day = pl.col("day")
        fewest = 1 if len(days) > 1 and np.median(np.diff(days)) >= 7 else _FEWEST_MISSED
        located = selling.drop_nulls("location").group_by("location")
        spans = located.agg(first=day.min(), last=day.max(), count=pl.len(), units=pl.col("units").median())
        spans = spans.sort("location")
        missed = {}
        quiet = spans.filter(pl.col("last") < days.max(initial=0), pl.col("count") >= _FEWEST_DAYS)
        for site, (name, first, last, count, units) in zip(
            calendar.sites_of(quiet["location"]), quiet.iter_rows(), strict=True
        ):
            open_days = days[(days >= first) & calendar.open_weekdays[site][weekday_of(days)]]
            since = open_days[open_days > last]
            silent = max(len(open_days) - len(since) - count, 0)
            is_unlikely = ((silent + 1) / (silent + count + 1)) ** len(since) < _CHANCE
            if len(since) >= fewest and (is_unlikely or (not silent and units >= _BUSY)):
                missed[name] = since.tolist()
        return cls(dict(chain.tail(_DAYS_KEPT).rows()), dict(spans["location", "last"].rows()), missed, fewest)

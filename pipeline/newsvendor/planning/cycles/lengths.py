"""Lists the order cycles that are compared, and picks the cheapest. Matrices are by row and candidate cycle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays
from newsvendor.common.size_limits import MAX_CYCLE_PERIODS
from newsvendor.planning.portfolio import schedule
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.working_columns import STRETCH

# Cost is flat near the best cycle, so candidates that are a tenth apart lose almost nothing.
_CANDIDATES = np.unique(np.rint(np.geomspace(1, MAX_CYCLE_PERIODS["day"], 74)))
_TIE = 1e-9
_FORECAST_PERIODS = {"day": 56, "week": 26, "month": 12}  # of a cycle; a longer one repeats the last of them


class CycleReach(NamedTuple):
    longest: int  # the most periods that an order may last
    forecast: int  # the periods from the start that are worth forecasting for that


def cycle_reach(rows: pl.DataFrame, period: str, *, has_terms: bool) -> CycleReach:
    """Return how far the cycles of these unchecked rows may reach. With `has_terms`, other tables may give any some."""
    life = pl.col("shelf_periods").fill_nan(1).clip(1, MAX_CYCLE_PERIODS[period]).cast(pl.Int64)
    found = rows.filter(terms.KEEPS, terms.HAS_ORDER_TERMS | has_terms).select(
        longest=life.max(), forecast=(schedule.LEAD + life.clip(upper_bound=_FORECAST_PERIODS[period])).max()
    )
    return CycleReach(*found.fill_null(0).row(0))


@dataclass(frozen=True)
class Deliveries(RowArrays):
    """When each row's deliveries can come, after that of an order placed on some night. Arrays have one column."""

    usual_cover: Ints  # until the next one
    gap: Ints  # between the later ones, if the row names no weekdays
    weekday: Ints  # on which the order arrives
    weekdays: Flags  # by row and weekday; all false if the row names none

    @classmethod
    def of(cls, rows: pl.DataFrame, period: str) -> Deliveries:
        timing = schedule.deliveries(rows, period)
        usual = timing["usual_cover"].to_numpy()[:, None]
        stretch = rows[STRETCH].to_numpy()[:, None] if STRETCH in rows else 0
        weekdays = schedule.delivery_weekdays(rows) & rows["delivery_days"].is_not_null().to_numpy()[:, None]
        return cls(usual, usual - stretch, timing["weekday"].to_numpy().astype(np.int64)[:, None], weekdays)

    def cycles(self, longest: int, selling: Floats) -> Floats:
        """Return each candidate as the periods until the first delivery that it reaches. The first is the usual cover.

        No cycle outlasts the periods for which a row is still `selling` once its order has arrived.
        """
        usual = self.usual_cover
        wanted = np.maximum(np.append(_CANDIDATES[longest > _CANDIDATES], longest), usual).astype(np.int64)
        lengths = usual + self.gap * np.ceil((wanted - usual) / self.gap)
        if (has_days := self.weekdays.any(axis=1, keepdims=True)).any():
            waits = self.weekdays[:, (np.arange(7)[:, None] + np.arange(7)) % 7].argmax(axis=2)  # by row and weekday
            wait = np.take_along_axis(waits, (self.weekday + wanted) % 7, axis=1)
            lengths = np.where(has_days & (wanted > usual), wanted + wait, lengths)
        lengths = np.maximum.accumulate(np.where(lengths <= MAX_CYCLE_PERIODS["day"], lengths, usual), axis=1)
        return np.asarray(np.minimum(lengths, np.maximum(np.ceil(selling), usual)))


def at(matrix: Floats, picks: Ints) -> Floats:
    """Return each row's entry for the candidate that it picks, as one column."""
    return np.take_along_axis(matrix, picks[:, None], axis=1)


def cheapest(cost: Floats) -> Ints:
    """Return each row's cheapest candidate, or the shortest of those that tie."""
    cost = np.nan_to_num(cost, nan=np.inf, posinf=np.inf)
    least = cost.min(axis=1, keepdims=True)
    return np.asarray((cost <= least + _TIE * (1 + np.abs(least))).argmax(axis=1))


def last_cycles_cost(rate: Floats, lengths: Floats, selling: Floats) -> Floats:
    """Return what each candidate adds to later costs, by leaving less than a whole cycle before selling ends.

    `rate` is the cost of a period under each candidate.
    """
    rest = np.where(np.isfinite(selling), np.maximum(selling - lengths, 0), 0)
    if not rest.any():
        return rest
    fitting = (lengths[:, None] <= rest[..., None]).sum(axis=2)
    least = np.minimum.accumulate(rate, axis=1)
    return np.asarray(rest * (np.take_along_axis(least, np.maximum(fitting - 1, 0), axis=1) - least[:, -1:]))


def is_due(lost: Floats, lengths: Floats, cycle: Floats, early_cost: Floats, fixed_cost: Floats) -> Flags:
    """Return where no wait, of up to one `cycle`, is cheaper than ordering tonight.

    `lost` is the margin that each period of a wait loses. Ordering one period early costs `early_cost`, mostly in
    holding. A wait of t periods also lets the order grow. In a best cycle T, holding equals the `fixed_cost` and grows
    with the square of time, so that saves a further `fixed_cost` × t / T² a period.
    """
    saved = early_cost + fixed_cost * (lengths - lengths[:, :1]) / cycle**2
    return np.asarray(((lost > saved) | (lengths > cycle)).all(axis=1))

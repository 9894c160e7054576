"""Which periods a sales history covers, and which of them can stand for the period to order for."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

from newsvendor.arrays import Ints
from newsvendor.errors import InputError
from newsvendor.limits import MAX_HISTORY_PERIODS

_LENGTHS = {"day": "1d", "week": "1w", "month": "1mo"}  # weeks start on Monday


def period_start(moment: pl.Expr, period: str) -> pl.Expr:
    return moment.dt.date().dt.truncate(_LENGTHS[period])


def closing_times(moments: pl.Series) -> pl.Series:
    """The last moment of each day. A calendar needs no more than these."""
    frame = moments.drop_nulls().to_frame("moment")
    return frame.group_by(pl.col("moment").dt.date().alias("day")).agg(pl.col("moment").max())["moment"]


@dataclass(frozen=True)
class Calendar:
    period: str
    starts: Ints  # of the finished periods in which any SKU has a line, as days from 1970
    next_start: int  # the period to order for; it matters only for its weekday

    @classmethod
    def of(cls, moments: pl.Series, period: str) -> Calendar:
        moment = pl.col("moment")
        days = closing_times(moments).sort().to_frame().with_columns(start=period_start(moment, period))
        starts = days["start"].unique().sort().cast(pl.Int64).to_numpy()
        if len(starts) > MAX_HISTORY_PERIODS:
            raise InputError(
                f"history covers {len(starts):,} periods, past the limit of {MAX_HISTORY_PERIODS:,}. "
                "Drop the oldest, or set a longer [history] period."
            )
        if not len(starts):
            return cls(period, starts, 0)
        # Orders by day are for the next weekday on which anything has ever been sold.
        following = int(starts[-1] + 1 + ((starts - starts[-1] - 1) % 7).min())
        return cls(period, starts if _finished(days, period) else starts[:-1], following)

    def like(self, target: int) -> Ints:
        """The places of earlier periods that are like the one at this place; past the end is the next period."""
        if self.period != "day":
            return np.arange(target)
        start = self.starts[target] if target < len(self.starts) else self.next_start
        return np.flatnonzero((start - self.starts[:target]) % 7 == 0)


def _finished(days: pl.DataFrame, period: str) -> bool:
    moment = pl.col("moment")
    last = days.row(-1, named=True)
    earlier = days.filter(pl.col("start") < last["start"])
    if period == "day":
        # With timestamps, a day that ends well before every other was cut off by the export.
        closing = moment - moment.dt.truncate("1d")
        earliest = earlier.select(closing.min()).item()
        return earliest is None or bool(days.select(closing.last()).item() >= earliest - timedelta(hours=1))
    if days["start"].is_unique().all():
        return True
    if period == "week":
        # A shop that never sells at weekends has finished its week on Friday.
        return bool(last["moment"].isoweekday() >= (earlier.select(moment.dt.weekday().max()).item() or 7))
    # Likewise, a month is over when only days on which the shop is always shut remain.
    open_days = set(days["moment"].dt.weekday()) if earlier.height else set(range(1, 8))
    rest = (last["moment"] + timedelta(days=ahead) for ahead in range(1, 8))
    return not any(day.month == last["moment"].month and day.isoweekday() in open_days for day in rest)

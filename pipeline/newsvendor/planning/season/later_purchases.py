"""Dates each timed purchase, and lists those that are not for tonight."""

import polars as pl

from newsvendor.inputs.history.periods import Timeline
from newsvendor.planning.portfolio.schedule import day_of
from newsvendor.schemas.season_tables import LATER_PURCHASES
from newsvendor.schemas.table import KEY

_ROUNDING = 1e-6  # A time that is so close to a whole number is taken to be it.


def later_purchases_table(rows: pl.DataFrame, policies: pl.DataFrame, timeline: Timeline) -> pl.DataFrame:
    """Return the orders in `policies` that are best placed after the first period.

    A row's window ends on its `demand_from`. With no dates, it opens at the start.
    """
    if not policies["purchase_time"].count():
        return LATER_PURCHASES.empty()
    start = pl.lit(timeline.first_day)
    timed = policies.select(*KEY, "purchase_time", "purchase_cost", quantity="order_quantity")
    timed = timed.hstack(rows.select("demand_from", "purchase_window")).drop_nulls("purchase_time")

    def day(periods: pl.Expr) -> pl.Expr:
        return day_of(periods.cast(pl.Int64), timeline.period, start).cast(pl.Int64)

    # A window may be of any length, but a date may not.
    time = (pl.col("purchase_time") + _ROUNDING).clip(0, 36_500 / timeline.mean_days)
    from_start = day(time) + time % 1 * (day(time + 1) - day(time))
    early = (pl.col("purchase_window") - pl.col("purchase_time") - _ROUNDING) * timeline.mean_days
    from_end = pl.col("demand_from").cast(pl.Date).cast(pl.Int64) - early
    timed = timed.with_columns(ordered_on=pl.coalesce(from_end, from_start).floor().cast(pl.Int64))
    later = timed.filter(pl.col("quantity") > 0, pl.col("ordered_on") >= day(pl.lit(1)))
    return LATER_PURCHASES.conform(later.with_columns(pl.col("ordered_on").cast(pl.Date)))

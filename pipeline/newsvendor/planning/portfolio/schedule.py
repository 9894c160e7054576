"""Works out the periods that each row's order is for."""

import re

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags
from newsvendor.common.size_limits import MAX_COVER_PERIODS, MAX_CYCLE_PERIODS, MAX_LEAD_PERIODS
from newsvendor.inputs.history.periods import WEEKDAYS
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.cover_rules import DELIVERY_DAYS
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.working_columns import CLOSED_ON_ARRIVAL, CYCLE, FIRST_DAY, NOT_DUE, STRETCH

LOOK_BEYOND = 7  # periods of shelf life past the cover that are simulated one by one; the rest are summed
_BY_LETTERS = {name[:2].lower(): number for number, name in enumerate(WEEKDAYS)}
_FIRST_DAY = pl.col(FIRST_DAY)
LEAD = value("lead_periods").fill_nan(0).clip(0, MAX_LEAD_PERIODS).cast(pl.Int64)
COVER = value("cover_periods").fill_nan(1).clip(1, MAX_COVER_PERIODS).cast(pl.Int64)
_SHELF = pl.col("shelf_periods").fill_nan(1).clip(1, MAX_CYCLE_PERIODS["day"] + LOOK_BEYOND).cast(pl.Int64)


def followed(cover: pl.Expr) -> pl.Expr:
    """Return how many periods from an order's arrival are simulated one by one."""
    return pl.when(terms.KEEPS).then(pl.min_horizontal(_SHELF, cover + LOOK_BEYOND)).otherwise(cover)


# HORIZON is the most periods of demand that a row can need. It is safe to compute before validation.
_WORKING_LEAD = pl.col("lead_working_days").fill_nan(0).clip(0, MAX_LEAD_PERIODS).cast(pl.Int64) * 7 // 5 + 5
HORIZON = pl.coalesce(_WORKING_LEAD, LEAD) + followed(pl.when(terms.filled("delivery_days")).then(7).otherwise(COVER))


def _weekdays(text: str) -> Flags:
    flags = np.zeros(7, dtype=bool)
    for first, last in re.findall(r"([a-z]{2})[a-z]*\.?(?:\s*[-–]\s*([a-z]{2})[a-z]*)?", text.lower()):
        start = _BY_LETTERS[first]
        stop = _BY_LETTERS[last or first]
        flags[(start + np.arange((stop - start) % 7 + 1)) % 7] = True
    return flags


def delivery_weekdays(rows: pl.DataFrame) -> Flags:
    """Return by row and weekday whether deliveries come. They do on every day without valid `delivery_days`."""
    texts = rows["delivery_days"].drop_nulls().unique()
    texts = texts.filter(texts.str.contains(DELIVERY_DAYS))
    patterns = np.array([np.ones(7, dtype=bool), *map(_weekdays, texts)])
    return np.asarray(
        patterns[rows["delivery_days"].replace_strict(texts, range(1, len(texts) + 1), default=0).fill_null(0)]
    )


def deliveries(rows: pl.DataFrame, period: str) -> pl.DataFrame:
    """Return each row's `lead` and `cover` in periods, and `delivered`: whether an order placed now can arrive.

    It can't if the lead ends on a day with no delivery, or on which the shop is closed. An order cycle makes the
    `cover` longer than the `usual_cover`.
    """
    found = rows.select(lead=LEAD, cover=COVER, delivered=True, weekday=day_of(LEAD, period).dt.weekday() - 1)
    if (is_set := rows["delivery_days"].is_not_null()).any():
        week = np.take_along_axis(
            delivery_weekdays(rows), (found["weekday"].to_numpy()[:, None] + np.arange(8)) % 7, axis=1
        )
        # Where no days are named, `cover_periods` already includes what closed days add.
        cover = pl.Series(week[:, 1:].argmax(axis=1) + 1) + rows.get_column(STRETCH, default=0)
        found = found.with_columns(
            cover=pl.when(is_set).then(cover).otherwise("cover"), delivered=pl.Series(week[:, 0])
        )
    found = found.with_columns(usual_cover="cover")
    if CYCLE in rows:
        found = found.with_columns(cover=pl.max_horizontal("cover", pl.when(~rows[NOT_DUE]).then(rows[CYCLE])))
    return found.with_columns(pl.col("delivered") & ~rows[CLOSED_ON_ARRIVAL]) if CLOSED_ON_ARRIVAL in rows else found


def day_of(step: pl.Expr, period: str, first: pl.Expr = _FIRST_DAY) -> pl.Expr:
    """Return the first day of the period that is so many steps after a row's first."""
    if period == "month":
        return (first + 0 * step).cast(pl.Date).dt.offset_by(pl.format("{}mo", step + 0 * first))
    return (first + (7 if period == "week" else 1) * step).cast(pl.Date)


def step_of(day: pl.Expr, period: str) -> pl.Expr:
    """Return how many periods after a row's first this date falls. It is negative for an earlier date."""
    if period != "month":
        return (day.cast(pl.Int64) - pl.col(FIRST_DAY)) // (7 if period == "week" else 1)
    first = pl.col(FIRST_DAY).cast(pl.Date)
    months = 12 * (day.dt.year() - first.dt.year()).cast(pl.Int64) + day.dt.month().cast(pl.Int64) - first.dt.month()
    return months - (day < day_of(months, period)).cast(pl.Int64)

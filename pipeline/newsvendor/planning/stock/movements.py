"""Lays out sales, deliveries and counts by day for the ledger, and marks in history the sell-outs that it finds."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.inputs.history.calendar import CHAIN
from newsvendor.inputs.history.periods import DAYS_IN, as_day, weekday_of
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio import matching
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.schedule import COVER
from newsvendor.planning.stock.ledger import MOST_DAYS, CountedLots, Movements
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, POSITION, RECEIPT

_RECENT_DAYS = 28


def _own_lines(history: pl.DataFrame) -> pl.Expr:
    return pl.col(POSITION).is_null() if POSITION in history else pl.lit(True)  # the others are lent to a new item


def sales_of(rows: pl.DataFrame, lines: Mapping[str, pl.DataFrame], config: RunConfig) -> pl.DataFrame:
    """Return the OWNER, `day`, `quantity` and `sold_out` of each sale that may bear on the stock."""
    history = lines.get(HISTORY.name)
    if history is None:
        return pl.DataFrame(schema={OWNER: pl.Int64, "day": pl.Int64, "quantity": pl.Float64, "sold_out": pl.Boolean})
    wanted = _own_lines(history) & pl.col(LINE_PROBLEM).is_null() & (config.timeline.first_day - MOST_DAYS <= DAY)
    if config.history and config.history.has_receipts:
        wanted &= ~pl.col(RECEIPT)
    sold = matching.most_specific(matching.owned(history.filter(wanted), matching.keys_of(rows)))
    return sold.select(OWNER, pl.col("quantity").fill_null(0), pl.col("sold_out").fill_null(False), day=DAY)


def movements_of(
    rows: pl.DataFrame,
    first: int,
    counts: pl.DataFrame,
    deliveries: pl.DataFrame,
    sales: pl.DataFrame,
    book: pl.DataFrame | None,
    config: RunConfig,
) -> Movements:
    """Return what happened to each row from the `first` day to the start. Each frame has an OWNER."""
    start = config.timeline.first_day
    sold = _sold(rows, counts, sales, first, config)

    def by_day(lines: pl.DataFrame) -> Floats:
        return _by_day(lines, rows.height, first, start)

    def lots(wanted: pl.DataFrame) -> CountedLots:
        wanted = (
            wanted.filter(pl.col("day") >= first)
            .sort(OWNER, maintain_order=True)
            .select(OWNER, pl.col("day") - first, "quantity", pl.col("expires") - first)
        )
        return CountedLots(*(column.to_numpy() for column in wanted))

    shelf = np.nan_to_num(numbers(rows, "shelf_periods"), nan=np.inf, posinf=np.inf).clip(1)
    is_salvaged = np.zeros(sold.shape, dtype=bool)
    if book is not None:
        ends = book.select(OWNER, day=pl.col("covers_until").cast(pl.Int64), quantity=pl.lit(1.0))
        is_salvaged = (by_day(ends) > 0) & np.isinf(shelf)[:, None] & (not config.stock.has_counts)
    usual_life = np.maximum(shelf - rows.select(COVER).to_series().to_numpy(), 1)
    at_closing = counts.filter("at_closing")
    at_opening = counts.filter(~pl.col("at_closing"))
    return Movements(
        by_day(deliveries),
        sold,
        is_salvaged,
        lots(at_closing),
        lots(at_opening),
        *np.rint(np.array([shelf, usual_life]) * config.timeline.mean_days),
    )


def _by_day(lines: pl.DataFrame, count: int, first: int, stop: int) -> Floats:
    """Return the lines' quantities by row and day."""
    matrix = np.zeros((count, stop - first))
    lines = lines.filter(pl.col("day").is_between(first, stop - 1))
    np.add.at(matrix, (lines[OWNER].to_numpy(), lines["day"].to_numpy() - first), lines["quantity"].to_numpy())
    return np.maximum(matrix, 0)


def _sold(rows: pl.DataFrame, counts: pl.DataFrame, sales: pl.DataFrame, first: int, config: RunConfig) -> Floats:
    """Return the units sold by row and day. An open day that the till doesn't reach yet sells as much as usual."""
    period, start, _ = config.timeline
    last_sale = config.calendar.last_day if config.past_periods else None
    sold = _by_day(sales, rows.height, first, start)
    last_day = as_day(last_sale) if last_sale else first - 1
    if last_day >= start - 1:
        return sold
    is_open = config.calendar.open_weekdays[CHAIN] if last_sale and period == "day" else np.ones(7, dtype=bool)
    since = last_day + 1 - max(_RECENT_DAYS, 4 * DAYS_IN[period])
    days = np.arange(first, start)
    if last_sale:
        since = max(since, int(config.calendar.starts[0]))
    open_days = max(is_open[weekday_of(np.arange(since, last_day + 1))].sum(), 1)
    usual = _by_day(sales, rows.height, since, last_day + 1).sum(axis=1) / open_days
    given = np.nan_to_num(numbers(rows, "demand_mean").clip(0, MAX_MAGNITUDE)) / config.timeline.mean_days
    # A whole season's demand says nothing of one day's sales, so such a row's dated count is not run down by it.
    is_dated = np.isin(np.arange(rows.height), counts.filter("at_closing")[OWNER].to_numpy())
    given[is_dated & ~rows.select(terms.FOLLOWS_CALENDAR).to_series().to_numpy()] = 0
    is_unknown = (days > sales["day"].to_numpy().max(initial=last_day)) & is_open[weekday_of(days)]
    sold[:, is_unknown] = np.where(usual > 0, usual, given)[:, None]
    return sold


def with_sell_outs(history: pl.DataFrame, marks: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with `sold_out` set on these days. A day with no line gets one of 0, which counts as unknown."""
    own = history.filter(_own_lines(history))
    # A line with no location holds for every location, so it can't be marked for one.
    since = own.group_by(KEY).agg(since=DAY.min())
    marks = marks.unique().join(matching.keys_of(rows), on=OWNER)
    marks = marks.join(since, on=KEY, nulls_equal=True).filter(pl.col("day") >= pl.col("since")).select(*KEY, "day")
    history = history.with_columns(day=DAY).join(
        marks.with_columns(is_marked=True), on=[*KEY, "day"], how="left", nulls_equal=True, maintain_order="left"
    )
    history = history.with_columns(
        sold_out=pl.when(pl.col("is_marked") & _own_lines(history)).then(True).otherwise("sold_out")
    )
    absent = marks.join(history.filter(_own_lines(history)), on=[*KEY, "day"], how="anti", nulls_equal=True).sort(
        *KEY, "day"
    )
    absent = absent.select(
        *KEY, date=pl.col("day").cast(pl.Date).cast(history["date"].dtype), quantity=0.0, sold_out=True
    )
    return pl.concat([history.drop("day", "is_marked"), absent], how="diagonal")

"""Closes the lines of the order book with `goods_received`, and says which are still to come."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, sum_by_row
from newsvendor.inputs.history.periods import DAYS_IN
from newsvendor.inputs.history.sales import DAY
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio.lines import OpenOrders
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.warnings import Note, RowWarning
from newsvendor.schemas.working_columns import OWNER

_GRACE_DAYS = {"day": 3, "week": 14, "month": 31}  # for which an overdue line is counted on, if its cover is shorter
_EARLY_DAYS = 2  # by which a delivery with no order number may come early
_DUE = pl.col("arrives_on").cast(pl.Int64)
_QUANTITY = pl.col("quantity")


def with_statuses(
    book: pl.DataFrame, receipts: pl.DataFrame | None, portfolio: Portfolio, config: RunConfig
) -> pl.DataFrame:
    """Return the book's lines with tonight's `received`, `received_on` and `status`, and the day that each `lapses`.

    Both frames have an OWNER. A line keeps what the last run knew of it, unless `goods_received` reaches back that far.
    """
    period, start, _ = config.timeline
    first = config.stock.receipts_from
    book = book.sort(OWNER, "arrives_on", "planned_from", "acceptance")
    # Goods that would have expired by now can't be counted on, and nor can those that the next delivery replaces.
    shelf_life = portfolio.rows["shelf_periods"].fill_nan(None).clip(1, 1000).gather(book[OWNER]) * DAYS_IN[period]
    grace = pl.max_horizontal(pl.col("covers_until").cast(pl.Int64) - _DUE + 1, _GRACE_DAYS[period])
    is_kept = pl.col("received_on") < (first or pl.lit(start).cast(pl.Date))
    book = book.with_columns(
        pl.when(is_kept).then(pl.col("received", "received_on")), lapses=_DUE + pl.min_horizontal(grace, shelf_life) + 1
    )
    if first is None:
        book = _on_time(book, portfolio.get(OpenOrders), portfolio.rows, start)
    elif receipts is not None:
        book = _matched(book, receipts, portfolio.rows.height)
    has_come = pl.col("received_on").is_not_null()
    status = (
        pl.when((_QUANTITY == 0) & ~has_come)
        .then(pl.lit("not_ordered"))
        .when(has_come & (pl.col("received") >= _QUANTITY * (1 - 1e-9)))
        .then(pl.lit("received"))
        .when(has_come)
        .then(pl.lit("short"))
        .when(start <= _DUE)
        .then(pl.lit("open"))
        .when(pl.col("lapses") > start)
        .then(pl.lit("overdue"))
        .otherwise(pl.lit("lapsed"))
    )
    return book.with_columns(pl.col("received").fill_null(0), status=status)


def _on_time(book: pl.DataFrame, own_orders: OpenOrders | None, rows: pl.DataFrame, start: int) -> pl.DataFrame:
    """Take each line that is due to have arrived whole, unless the user's `open_orders` still lists it as overdue."""
    is_due = (start > _DUE) & (_QUANTITY > 0) & pl.col("received_on").is_null()
    if own_orders and (late := RowWarning.OVERDUE_OPEN_ORDER.column) in rows:
        waiting = own_orders.quantity * (own_orders.date.astype(np.int64) == start)
        waiting = sum_by_row(own_orders.owner, waiting, rows.height) * rows[late].fill_null(False).to_numpy()
        from_latest = (_QUANTITY * (start >= _DUE)).cum_sum(reverse=True).over(OWNER)
        is_due &= from_latest - _QUANTITY / 2 > pl.Series(waiting[book[OWNER].to_numpy()])
    return book.with_columns(
        received=pl.when(is_due).then(_QUANTITY).otherwise("received"),
        received_on=pl.when(is_due).then("arrives_on").otherwise("received_on"),
    )


def _matched(book: pl.DataFrame, receipts: pl.DataFrame, count: int) -> pl.DataFrame:
    """Give each receipt to the line that its order number names, or else to the line that it most likely is."""
    numbered = book.with_row_index("line").filter(_QUANTITY > 0).unique([OWNER, "order_number"], keep="first")
    receipts = receipts.join(numbered.select(OWNER, "order_number", "line"), on=[OWNER, "order_number"], how="left")
    named = receipts.drop_nulls("line").group_by("line").agg(_QUANTITY.sum(), day=DAY.max())
    received = book["received"].fill_null(0).to_numpy().copy()
    day = book["received_on"].cast(pl.Float64).to_numpy().copy()
    received[named["line"]] = named["quantity"]
    day[named["line"]] = named["day"]

    lines = (
        book.select(OWNER, _DUE, pl.col("planned_from").cast(pl.Int64), pl.col("lapses").cast(pl.Int64)).to_numpy().T
    )
    others = receipts.filter(pl.col("line").is_null()).group_by(OWNER, day=DAY).agg(_QUANTITY.sum()).sort("day")
    for each in others.partition_by("day"):
        arrived = np.full(count, np.nan)
        arrived[each[OWNER]] = each["quantity"]
        _deliver(each["day"][0], arrived[lines[0]], lines, book["quantity"].to_numpy(), received, day)
    return book.with_columns(
        received=received, received_on=pl.Series(day, nan_to_null=True).cast(pl.Int64).cast(pl.Date)
    )


def _deliver(today: int, arrived: Floats, lines: Ints, quantity: Floats, received: Floats, day: Floats) -> None:
    """Share out one day's units among each SKU's lines, in `received` and `day`. `arrived` is by line.

    They go to the line due today, then to overdue ones, the rest of a short one, an early one, and a lapsed one.
    """
    owner, due, ordered, lapses = lines
    is_open = np.isnan(day)
    missing = quantity - received
    ranks = [
        is_open & (due == today),
        is_open & (due < today) & (today < lapses),
        ~is_open & (today - day <= 7),
        is_open & (today < due) & (due <= today + _EARLY_DAYS) & (ordered <= today) & (arrived >= quantity / 2),
        is_open & (lapses <= today) & (today < lapses + 28),
    ]
    rank = np.select(ranks, range(len(ranks)), -1)
    found = np.flatnonzero((rank >= 0) & (missing > 0) & ~np.isnan(arrived))
    found = found[np.lexsort((rank[found], owner[found]))]
    first = np.searchsorted(owner[found], owner[found])
    before = np.cumsum(missing[found]) - missing[found]
    share = np.clip(arrived[found] - (before - before[first]), 0, missing[found])
    is_first = first == np.arange(len(found))
    # A few units too many are no delivery of another line.
    is_closed = is_first | (share >= missing[found] / 2)
    share *= is_closed
    received[found] += share + is_first * (arrived[found] - sum_by_row(first, share, len(found)))
    day[found[is_closed]] = today


def with_book_orders(portfolio: Portfolio, book: pl.DataFrame, config: RunConfig) -> Portfolio:
    """Give rows the lines that are still to come, unless the user's own `open_orders` outranks them."""
    start = config.timeline.first_day
    status = pl.col("status")
    if config.stock.has_open_orders:
        return portfolio
    coming = book.filter(status.is_in(["open", "overdue"])).select(
        OWNER, _QUANTITY, date=_DUE.clip(start).cast(pl.Date)
    )
    flags = book.group_by(OWNER).agg(
        (status == "overdue").any().alias(RowWarning.OVERDUE_OPEN_ORDER.column),
        ((status == "lapsed") & (pl.col("lapses") > start - _GRACE_DAYS[config.timeline.period]))
        .any()
        .alias(Note.ORDER_LAPSED.column),
    )
    return portfolio.with_values(flags).with_lines(OpenOrders.from_table(coming))

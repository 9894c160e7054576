"""Says what has become of each line of the order book, and how much of it is still to come."""

from collections.abc import Sequence

import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.inputs.history.periods import DAYS_IN, Timeline
from newsvendor.inputs.history.sales import DAY
from newsvendor.orders.book import UNSENT_STATUS
from newsvendor.orders.receipts import matched
from newsvendor.planning.portfolio import matching
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import OWNER

GRACE_DAYS = {"day": 3, "week": 14, "month": 31}  # the least for which an overdue line is counted on
DUE = pl.col("arrives_on").cast(pl.Int64)
_QUANTITY = pl.col("quantity")
_SHARE_OF_LEAD = 0.5  # An overdue line is also counted on for this share of its lead.


def with_statuses(
    book: pl.DataFrame,
    receipts: pl.DataFrame,
    shelf_periods: pl.Series,
    timeline: Timeline,
    untracked: Sequence[tuple[int, int]],
    *,
    back_orders: bool,
    still_listed: Floats | None = None,
    usual_lateness: pl.Series | None = None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the book's lines as they stand at the start, and the deliveries that belong to none.

    The frames have an OWNER, by which `shelf_periods` is indexed. So is `still_listed`, the overdue units in the user's
    own `open_orders`, and `usual_lateness`, the days within which no line lapses. The lines gain these columns:

    - `status`, `received` and `received_on`, as in `order_book`.
    - `assumed`, the units that are taken to have come on time, as they fell due in an `untracked` span.
      `assumed_earlier` had done so before the line was amended.
    - `announced`, the units that are in a delivery which is dated ahead.
    - `coming`, any other units that are still counted on, and the day on which the line `lapses`.
    """
    period, start, _ = timeline
    book = book.sort(OWNER, "arrives_on", "planned_from", "acceptance")
    shelf_days = shelf_periods.fill_nan(None).clip(1, 1000).gather(book[OWNER]) * DAYS_IN[period]
    lead = DUE - pl.col("planned_from").cast(pl.Int64)
    cover = pl.col("covers_until").cast(pl.Int64) - DUE + 1
    # Goods that would have expired by now can't be counted on.
    grace = pl.min_horizontal(pl.max_horizontal(cover, GRACE_DAYS[period], lead * _SHARE_OF_LEAD), shelf_days)
    if usual_lateness is not None:  # A shelf life begins on arrival, so it doesn't shorten this.
        grace = pl.max_horizontal(grace, usual_lateness.gather(book[OWNER]))
    is_assumed = pl.any_horizontal(False, *(DUE.is_between(since, stop, "left") for since, stop in untracked))
    is_assumed &= (start > DUE) & (_QUANTITY > 0)
    if still_listed is not None:
        from_latest = (_QUANTITY * (start >= DUE)).cum_sum(reverse=True).over(OWNER)
        is_assumed &= from_latest - _QUANTITY / 2 > pl.Series(still_listed[book[OWNER].to_numpy()])
    book = book.with_columns(lapses=DUE + grace.cast(pl.Int64) + 1, is_assumed=is_assumed)
    book, unmatched = matched(book, receipts, start + DAYS_IN[period], back_orders=back_orders)

    noted = pl.col("received")
    earlier = (pl.col("assumed_before") - noted).clip(0)
    rest = (
        pl.when(~pl.col("is_closed")).then((_QUANTITY - pl.max_horizontal(noted, "came_before")).clip(0)).otherwise(0)
    )
    book = book.with_columns(
        assumed_earlier=earlier,
        assumed=rest * pl.col("is_assumed"),
        coming=rest * ~pl.col("is_assumed"),
        # A supplier who has sent a part gets as long again for the rest.
        lapses=pl.col("lapses") + (pl.col("last_day") - DUE).clip(0).fill_null(0),
    )
    has_news = pl.col("last_day").is_not_null() | (pl.col("assumed") + pl.col("assumed_earlier") > 0)
    is_awaited = pl.col("coming") > 1e-9
    book = book.with_columns(received=noted - pl.col("announced") + pl.col("assumed") + pl.col("assumed_earlier"))
    status = (
        pl.when((_QUANTITY == 0) & (noted + pl.col("announced") == 0))
        .then(UNSENT_STATUS)
        .when((pl.col("announced") > 0) | (is_awaited & (start <= DUE)))
        .then(pl.lit("open"))
        .when(is_awaited & (pl.col("lapses") > start))
        .then(pl.lit("overdue"))
        .when(is_awaited)
        .then(pl.lit("lapsed"))
        .when(noted >= _QUANTITY * (1 - 1e-9))
        .then(pl.lit("received"))
        .otherwise(pl.lit("short"))
    )
    last_day = (
        pl.when(pl.col("assumed") > 0)
        .then(DUE)
        .otherwise(pl.col("last_day").fill_null(pl.col("first_due").cast(pl.Int64)))
    )
    book = book.with_columns(
        status=status, received_on=pl.when(has_news & (pl.col("announced") == 0)).then(last_day).cast(pl.Date)
    )
    return book.with_columns(coming=pl.col("coming") * (pl.col("status") != "lapsed")), unmatched


def assumed_deliveries(book: pl.DataFrame) -> pl.DataFrame:
    """Return the OWNER, `day` and `quantity` of what is taken to have come with no delivery note."""
    parts = (("arrives_on", "assumed"), ("first_due", "assumed_earlier"))
    found = pl.concat(book.select(OWNER, day=pl.col(day).cast(pl.Int64), quantity=units) for day, units in parts)
    return found.filter(_QUANTITY > 0)


def statuses_by_key(
    lines: pl.DataFrame,
    receipts: pl.DataFrame,
    inputs: pl.DataFrame,
    timeline: Timeline,
    untracked: Sequence[tuple[int, int]],
    *,
    back_orders: bool,
) -> pl.DataFrame:
    """Return `with_statuses` for frames that have keys and no OWNER.

    `inputs` has any SKU's `shelf_periods`, and may have its `usual_lateness`.
    """
    keys = lines.select(KEY).unique(maintain_order=True)
    rows = keys.join(inputs.unique(KEY), on=KEY, how="left", nulls_equal=True, maintain_order="left")
    owners = matching.keys_of(keys)
    if not keys["location"].count():  # The one order is for the whole chain.
        receipts = receipts.with_columns(location=pl.lit(None, pl.String))
    receipts = matching.owned(receipts.drop_nulls(["date", "quantity"]), owners).with_columns(day=DAY)
    lines = lines.join(owners, on=KEY, nulls_equal=True, maintain_order="left")
    usual = rows.get_column("usual_lateness", default=None)
    return with_statuses(
        lines, receipts, rows["shelf_periods"], timeline, untracked, back_orders=back_orders, usual_lateness=usual
    )[0]

"""Counts how late the lines of each delivery came, from the order book, `promised_on` and `open_orders`."""

import polars as pl

from newsvendor.inputs.history.periods import Timeline
from newsvendor.inputs.history.sales import DAY
from newsvendor.schemas.book import FOLLOWED_DAYS
from newsvendor.schemas.working_columns import OWNER, SPECIFIC

DELIVERY = ("supplier", "location", "due")
_LINE = (OWNER, "due")
_COLUMNS = {
    **dict.fromkeys((*_LINE, "came_on"), pl.Int64),
    **dict.fromkeys(("is_open", SPECIFIC), pl.Boolean),
    **dict.fromkeys(("ordered", "delivered"), pl.Float64),
}
_REMEMBERED_DAYS = 400
_MISTYPED_DAYS = 180  # A delivery that is further from its day, either way, has a wrong date.
_PARTS_OF_A_UNIT = 1_000  # Units are summed as whole numbers of these, so that their order doesn't matter.
_MOST_UNITS = 1e9
_QUANTITY = pl.col("quantity")


def delivery_counts(
    rows: pl.DataFrame, book: pl.DataFrame, receipts: pl.DataFrame, open_orders: pl.DataFrame | None, timeline: Timeline
) -> pl.DataFrame:
    """Return the number of `lines` of each DELIVERY that were so many `days` late, as things stood at the start.

    `rows` has each OWNER's supplier and location, and `book` has its statuses. Lines that `have_come` were that late,
    and the others are so far. `days` is null on those that were refused. The units `ordered` and `delivered` are known
    only from the book. Counts of different partitions can be added up.
    """
    start = timeline.first_day
    booked = _booked(book, timeline)
    if open_orders is not None:  # It outranks the book on what is still to come.
        booked = booked.filter(~pl.col("is_open"))
    sources = [booked, _promised(receipts, booked.drop_nulls("first_day"), start)]
    if open_orders is not None:
        sources.append(open_orders.filter(_QUANTITY > 0).select(OWNER, SPECIFIC, due=DAY, is_open=True))
    lines = pl.concat([pl.DataFrame(schema=_COLUMNS), *sources], how="diagonal").select(*_COLUMNS)
    # What is due from the start on is left out, as only its early part could have been seen.
    lines = lines.filter(pl.col("due").is_between(start - _REMEMBERED_DAYS, start, "left"))
    units = (pl.col("ordered", "delivered").clip(0, _MOST_UNITS) * _PARTS_OF_A_UNIT).round().cast(pl.Int64)
    lines = lines.group_by(_LINE).agg(pl.min("came_on"), pl.col("is_open", SPECIFIC).any(), units.sum())
    days = pl.coalesce("came_on", pl.when("is_open").then(start)) - pl.col("due")
    lines = lines.filter((days.abs() <= _MISTYPED_DAYS).fill_null(True))
    # A line that names no location was copied to each, but is one delivery.
    lines = lines.hstack(rows.select("supplier", "location")[lines[OWNER]]).with_columns(
        pl.when(SPECIFIC).then("location"),
        pl.col("due").cast(pl.Int32),
        days=days.clip(0).cast(pl.Int16),
        have_come=pl.col("came_on").is_not_null(),
    )
    return lines.group_by(*DELIVERY, "days", "have_come").agg(pl.sum("ordered", "delivered"), lines=pl.len())


def _booked(book: pl.DataFrame, timeline: Timeline) -> pl.DataFrame:
    """Return the book's lines that had a day, and whose delivery would have been recorded."""
    start = timeline.first_day
    due = pl.col("first_due").cast(pl.Int64)
    came_on = pl.when(pl.col("first_day") < start).then("first_day")
    is_refused = pl.col("is_closed") & pl.col("first_day").is_null()
    is_part_way = came_on.is_not_null() & pl.col("status").is_in(["open", "overdue"])
    lines = book.filter(
        "is_due_given",
        ~pl.col("is_assumed"),
        pl.col("assumed_before") == 0,
        _QUANTITY > 0,
        due >= start - FOLLOWED_DAYS[timeline.period],
    )
    return lines.select(
        *(OWNER, "order_number", "first_day", "last_day", "status"),
        pl.lit(True).alias(SPECIFIC),
        due=due,
        came_on=came_on,
        is_open=came_on.is_null() & ~is_refused,
        ordered=_QUANTITY * ~is_part_way,
        delivered=pl.min_horizontal(pl.col("received") + pl.col("announced"), _QUANTITY) * ~is_part_way,
    )


def _promised(receipts: pl.DataFrame, booked: pl.DataFrame, start: int) -> pl.DataFrame:
    """Return the deliveries with a `promised_on`, except those that came for these lines of the book."""
    lines = receipts.filter(pl.col("promised_on").is_not_null(), _QUANTITY > 0)
    for ours, theirs in (("order_number", "order_number"), ("day", "first_day"), ("day", "last_day")):
        lines = lines.join(booked, left_on=[OWNER, ours], right_on=[OWNER, theirs], how="anti")
    return lines.select(
        OWNER,
        SPECIFIC,
        due=pl.col("promised_on").dt.date().cast(pl.Int64),
        came_on=pl.when(pl.col("day") < start).then("day"),
        is_open=pl.col("day") >= start,
    )

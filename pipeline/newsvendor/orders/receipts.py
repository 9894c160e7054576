"""Matches the deliveries in `goods_received` to the lines of the order book, by number, date and quantity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, sum_by_row
from newsvendor.planning.portfolio.lines import lines_of_rows
from newsvendor.schemas.working_columns import OWNER

_EARLY_DAYS = 2  # by which any delivery may come early; one of nearly the whole order may come at any time
_REST_DAYS = 7  # within which a further delivery is taken for the rest of a short one
_LATE_DAYS = 28  # after a line has lapsed or closed, within which a delivery may still be for it
_SAME = 0.1  # Quantities that differ by this share or less are taken for the same delivery.
_QUANTITY = pl.col("quantity")


@dataclass(frozen=True)
class _Lines:
    """The book's lines, in order of SKU and due day. Matching fills in the last five arrays."""

    owner: Ints
    ordered: Ints  # days count from 1970
    due: Ints
    first_due: Ints
    lapses: Ints
    is_assumed: Flags  # it fell due while no deliveries were recorded
    quantity: Floats
    came_before: Floats
    received: Floats
    announced: Floats  # the part of `received` that is dated ahead
    first_day: Floats  # on which any units came; NaN if none did
    last_day: Floats  # of a delivery; NaN if it had none
    is_closed: Flags

    def credit(self, lines: Ints, units: Floats, day: Ints | int, ahead_from: int, *, back_orders: bool) -> None:
        """Add deliveries to these lines, each of which is named once. A delivery of 0 closes its line."""
        self.received[lines] += units
        self.announced[lines] += units * (day >= ahead_from)
        self.first_day[lines] = np.fmin(self.first_day[lines], np.where(units > 0, day, np.nan))
        self.last_day[lines] = np.fmax(self.last_day[lines], day)
        received = self.received[lines]
        # The units that had come when a line was amended don't close it again.
        has_news = received > self.came_before[lines] + 1e-9
        is_whole = received >= self.quantity[lines] - 1e-9
        is_refused = (units == 0) & ((self.due[lines] == self.first_due[lines]) | (day > self.first_due[lines]))
        self.is_closed[lines] |= is_whole | is_refused | (has_news & (not back_orders))


def matched(
    book: pl.DataFrame, receipts: pl.DataFrame, ahead_from: int, *, back_orders: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the book's lines with what came of each, and the deliveries that belong to none.

    Both frames have an OWNER. `book` is sorted by that and by due day, and has `lapses` and `is_assumed`. `receipts`
    have a `day`, and those from `ahead_from` on are still to come. The lines gain `received`, `announced`, `first_day`,
    `last_day` and `is_closed`.
    """
    named = receipts.join(
        book.with_row_index("line").unique([OWNER, "order_number"], keep="first").select(OWNER, "order_number", "line"),
        on=[OWNER, "order_number"],
        how="left",
        maintain_order="left",
    ).filter(_QUANTITY >= 0)
    book = _with_unseen_first_parts(book, named)
    lines = _Lines(
        ordered=book["planned_from"].cast(pl.Int64).to_numpy(),
        due=book["arrives_on"].cast(pl.Int64).to_numpy(),
        first_due=book["first_due"].cast(pl.Int64).to_numpy(),
        lapses=book["lapses"].cast(pl.Int64).to_numpy(),
        owner=book[OWNER].to_numpy(),
        is_assumed=book["is_assumed"].to_numpy(),
        quantity=book["quantity"].to_numpy(),
        came_before=book["came_before"].to_numpy(),
        received=np.zeros(book.height),
        announced=np.zeros(book.height),
        first_day=np.full(book.height, np.nan),
        last_day=np.full(book.height, np.nan),
        is_closed=np.zeros(book.height, dtype=bool),
    )
    by_line = named.drop_nulls("line").group_by("line", "day").agg(_QUANTITY.sum()).sort("day")
    for each in by_line.partition_by("day"):
        lines.credit(
            each["line"].to_numpy(), each["quantity"].to_numpy(), each["day"][0], ahead_from, back_orders=back_orders
        )

    # Parts that are too small to be a line's delivery add up, if they come under one number or under none.
    others = named.filter(pl.col("line").is_null()).group_by(OWNER, "day").agg(_QUANTITY.sum(), pl.min("order_number"))
    others = others.sort("day", OWNER).with_columns(note=pl.struct(OWNER, "order_number").rank("dense") - 1)
    waiting = np.zeros(others.height)
    waiting_since = np.zeros(others.height, dtype=np.int64)
    for each in others.partition_by("day"):
        day = each["day"][0]
        owner, note, units = (each[name].to_numpy() for name in (OWNER, "note", "quantity"))
        waiting[note[waiting_since[note] < day - _LATE_DAYS]] = 0
        is_left = ~_deliver(lines, owner, units, day, ahead_from, back_orders)
        note = note[is_left]
        waiting_since[note[waiting[note] == 0]] = day
        waiting[note] += units[is_left]
        waiting[note[_deliver(lines, owner[is_left], waiting[note], day, ahead_from, back_orders)]] = 0
    left = others.unique("note", keep="last", maintain_order=True)
    left = left.with_columns(quantity=pl.Series(waiting[left["note"].to_numpy()])).filter(_QUANTITY > 0)
    found = book.with_columns(
        received=lines.received,
        announced=lines.announced,
        first_day=pl.Series(lines.first_day, nan_to_null=True).cast(pl.Int64),
        last_day=pl.Series(lines.last_day, nan_to_null=True).cast(pl.Int64),
        is_closed=lines.is_closed,
    )
    return found, left.drop("note")


def _with_unseen_first_parts(book: pl.DataFrame, named: pl.DataFrame) -> pl.DataFrame:
    """Allow for a line whose rest was promised before any run had seen its first part.

    Say 70 were ordered, and `amend` says that 30 are still to come. A delivery of 40 is then the first part, and not
    too many for an order that was cut to 30.
    """
    is_cut = pl.col("awaited_before") > _QUANTITY - pl.col("came_before")
    if not book.select(is_cut.any()).item():
        return book
    first_part = pl.col("awaited_before") - (_QUANTITY - pl.col("came_before"))
    cut = book.with_row_index("index").filter(is_cut).with_columns(part=first_part)
    pairs = cut.join(named.select(OWNER, "line", "day", came="quantity"), on=OWNER).filter(
        (pl.col("came") - pl.col("part")).abs() < 1e-9,
        (pl.col("line") == pl.col("index")).fill_null(pl.col("day") == pl.col("first_due").cast(pl.Int64)),
        (pl.col("part") != _QUANTITY - pl.col("came_before")) | (pl.col("day") < pl.col("arrives_on").cast(pl.Int64)),
        pl.col("came_before") == 0,
    )
    extra = pl.when(pl.int_range(pl.len()).is_in(pairs["index"].cast(pl.Int64).implode())).then(first_part).otherwise(0)
    return book.with_columns(_QUANTITY + extra, pl.col("came_before") + extra)


def _deliver(lines: _Lines, owners: Ints, units: Floats, day: int, ahead_from: int, back_orders: bool) -> Flags:
    """Share out each SKU's delivery of one day among the lines that it most likely is. Return where it found any."""
    near, delivery = lines_of_rows(lines.owner, owners)
    # Most lines are complete or not yet placed, and need no ranking.
    is_wanting = ((lines.quantity - lines.received > 1e-9) & (lines.ordered <= day))[near]
    near, delivery = near[is_wanting], delivery[is_wanting]
    rank = _likeliest(lines, near, units[delivery], day)
    order = np.lexsort((rank, delivery))
    order = order[rank[order] >= 0]
    found = near[order]
    delivery = delivery[order]
    missing = lines.quantity[found] - lines.received[found]
    first = np.searchsorted(delivery, delivery)
    is_first = first == np.arange(len(found))
    before = np.cumsum(missing) - missing
    share = np.clip(units[delivery] - (before - before[first]), 0, missing)
    # A few units too many are no delivery of another line.
    is_taken = is_first | (share >= missing / 2)
    share *= is_taken
    share += is_first * (units[delivery] - sum_by_row(first, share, len(found)))
    lines.credit(found[is_taken], share[is_taken], day, ahead_from, back_orders=back_orders)
    return np.isin(np.arange(len(owners)), delivery)


def _likeliest(lines: _Lines, near: Ints, units: Floats, day: int) -> Ints:
    """Rank these lines by how likely a delivery of so many `units` is theirs. 0 is likeliest, and -1 is not at all."""
    due = lines.due[near]
    received = lines.received[near]
    missing = lines.quantity[near] - received
    may_come = (missing > 1e-9) & (lines.ordered[near] <= day) & ~(lines.is_assumed[near] & (day > due))
    is_open = may_come & ~lines.is_closed[near]
    is_same = np.abs(units - missing) <= _SAME * missing
    is_enough = (units >= missing / 2) | (units == 0)
    is_about = is_enough & (units <= 1.5 * missing)
    is_due = is_open & (due == day)
    is_overdue = is_open & (due < day) & (day < np.fmax(lines.lapses[near], lines.last_day[near] + _REST_DAYS))
    is_early = is_open & (day < due) & (units > 0)
    days_since = np.where(may_come & (units > 0), day - lines.last_day[near], np.nan)
    ranks = [
        # An amended line keeps the units that had come before.
        may_come
        & (units > 0)
        & (received + units <= lines.came_before[near] + 1e-9)
        & (day >= lines.first_due[near] - _LATE_DAYS),
        is_due & (units == missing),
        is_overdue & (units == missing),
        is_due & is_about,
        is_overdue & is_about,
        is_same & (days_since <= _LATE_DAYS),
        is_same & is_early,
        is_due & is_enough,
        is_overdue & is_enough,
        lines.is_closed[near] & (days_since <= _REST_DAYS),
        is_early & (due <= day + _EARLY_DAYS) & is_enough,
        is_open & (lines.lapses[near] <= day) & (day < lines.lapses[near] + _LATE_DAYS) & is_enough,
    ]
    return np.select(ranks, range(len(ranks)), -1)

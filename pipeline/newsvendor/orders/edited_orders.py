"""Applies a buyer's edits to a published run's orders, and turns them into lines of the book.

`accept` stores those lines, and `export --from` shows them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import polars as pl

from newsvendor.common.wording import count_of, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.orders.book import OrderBook
from newsvendor.orders.edits import read_edits
from newsvendor.orders.group_discounts import repriced
from newsvendor.orders.numbers import number_column, order_numbers, sent_lines
from newsvendor.orders.promises import promises_of
from newsvendor.orders.published import PublishedOrders
from newsvendor.orders.runs import timeline_of
from newsvendor.orders.tonight import earliest_delivery, later_days, tonights_policies
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.book import LINE_COLUMNS, PROMISE_COLUMNS
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import OWNER
from newsvendor.store.run_folder import RunFolder, planned_from


@dataclass(frozen=True)
class EditedOrders:
    """The orders that are chosen and not yet in the book."""

    run: RunFolder
    # Their `policies`, with these further columns:
    # - `part` and `index`, which say where the row is in the run, and its `order_number`.
    # - `is_later`, whether the run dated its purchase later. Such a row is here only if the buyer orders it tonight.
    # - `edit`, the buyer's quantity if one is given, and `names_run`, whether that line names this run.
    # - `quantity`, which is what to order, and `was_accepted`, whether the SKU was accepted for this start before.
    orders: pl.DataFrame
    already: int  # the chosen SKUs that are left out, because they were accepted for the same start
    later: int  # the chosen SKUs that are left out, because they are best bought later
    notices: list[str]

    @classmethod
    def of(
        cls, run: RunFolder, book: OrderBook, edits: object, only: Mapping[str, list[str]] | None = None
    ) -> EditedOrders:
        """Apply these edits, which are a path, a frame or None. `only` chooses the rows with such values."""
        orders = _with_edits(run, _orders_of(run, book, only or {}), edits)
        notices = []
        if left := orders.filter(~pl.col("wanted"), pl.col("edit") != pl.col("order_quantity")).height:
            notices.append(f"--only leaves out {count_of(left, 'edit')}. Give the file again when you accept the rest.")
        orders, changed_tiers = _at_discounts(run, book, orders)
        chosen = orders.filter("wanted")
        new = _new_orders(chosen, run, book, planned_from(run))
        due = new.filter(~pl.col("is_later") | (pl.col("quantity") > 0))
        return cls(run, due, chosen.height - new.height, new.height - due.height, [*notices, *changed_tiers])

    def named(self) -> EditedOrders:
        """Return only the orders that the edits name."""
        return replace(self, orders=self.orders.drop_nulls("edit"))

    @cached_property
    def _priced(self) -> list[tuple[Portfolio, pl.DataFrame]]:
        """For each part of the run, its SKUs and their orders, with the dates and the figures of each `quantity`."""
        period, first_day, _ = timeline_of(self.run)
        found = []
        for own in self.orders.partition_by("part", maintain_order=True):
            published = PublishedOrders.in_part(self.run, own["part"][0], own["index"].to_numpy())
            # An order with no date, or for a day with no delivery, is due when its lead is up.
            lead_ends = published.portfolio.rows.select(
                arrives_on=schedule.day_of(schedule.LEAD, period, pl.lit(first_day)).clip(earliest_delivery(self.run)),
                covers_until=schedule.day_of(schedule.LEAD + schedule.COVER, period, pl.lit(first_day))
                - pl.duration(days=1),
            )
            figures = published.figures(own["quantity"].to_numpy(), own["group_discount"].fill_null(0).to_numpy())
            dates = (pl.col(each.name).fill_null(each) for each in lead_ends)
            found.append((published.portfolio, own.with_columns(*dates, *figures)))
        return found

    def lines(self, acceptance: str = "") -> pl.DataFrame:
        """Return the book's lines: one for each SKU that is ordered, or that the run suggested ordering."""
        found = (
            orders.filter((pl.col("quantity") > 0) | (pl.col("order_quantity") > 0))
            .with_columns(
                accepted_run_id="run_id",
                acceptance=pl.lit(acceptance),
                planned_from=planned_from(self.run),
                suggested_quantity="order_quantity",
            )
            .select(*LINE_COLUMNS)
            for _, orders in self._priced
        )
        return pl.concat([pl.DataFrame(schema=LINE_COLUMNS), *found])

    def promises(self) -> pl.DataFrame:
        """Return what is expected of every SKU, whether or not it is ordered."""
        # A promise is for a whole period, even one that began before the order could arrive.
        arrives = pl.col("arrives_on").replace(earliest_delivery(self.run), planned_from(self.run))
        timeline = timeline_of(self.run)
        found = (promises_of(portfolio, orders.with_columns(arrives), timeline) for portfolio, orders in self._priced)
        return pl.concat([pl.DataFrame(schema=PROMISE_COLUMNS), *found])


def _orders_of(run: RunFolder, book: OrderBook, only: Mapping[str, list[str]]) -> pl.DataFrame:
    """Return tonight's policies, each with its `part`, its number, and whether it is `wanted` by `only`."""
    parts = []
    for name, numbers in order_numbers(run, book).items():
        part = tonights_policies(run, name)
        wanted = pl.repeat(True, part.height, eager=True)
        for column, values in only.items():
            cells = numbers if column == number_column(part.columns) else part.get_column(column, default=None)
            if cells is None:
                raise InputError(
                    f"--only names '{column}', which this run doesn't have.{suggestion(column, part.columns)}"
                )
            wanted &= as_text(cells).is_in(values).fill_null(False)
        part = part.select(*POLICIES.dtypes, is_later=later_days(run, name, part).is_not_null())
        parts.append(part.with_columns(numbers, part=pl.lit(name), index=pl.int_range(pl.len()), wanted=wanted))
    orders = pl.concat(parts).with_columns(pl.int_range(pl.len()).alias(OWNER))
    if not orders["wanted"].any():
        raise InputError("--only matches no SKU of this run. Check its value, which is case-sensitive.")
    return orders


def _with_edits(run: RunFolder, orders: pl.DataFrame, edits: object) -> pl.DataFrame:
    """Return the orders with the buyer's quantity as `edit`, which is null for a line that isn't named."""
    edited = pl.DataFrame(schema={OWNER: pl.Int64, "order_quantity": pl.Float64, "names_run": pl.Boolean})
    if edits is not None:
        edited = read_edits(edits, orders, run)
    return orders.join(edited.rename({"order_quantity": "edit"}), on=OWNER, how="left", maintain_order="left")


def _at_discounts(run: RunFolder, book: OrderBook, orders: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Return the orders with the `group_discount` that all edits earn, accepted ones too, and notices of changes."""
    accepted = sent_lines(book, run)
    edited = orders.filter((pl.col("edit") > 0) | ~pl.col("is_later")).drop_nulls("edit").select(*KEY, quantity="edit")
    lines, notices = repriced(run, pl.concat([edited, accepted], how="diagonal"))
    if lines.is_empty():
        return orders, []
    booked = accepted.filter(pl.col("quantity") > 0).join(lines, on=KEY, nulls_equal=True, suffix="_now")
    if stale := booked.filter(~pl.col("unit_cost_paid").is_close(pl.col("unit_cost_paid_now"))).height:
        notices.append(
            f"Your edits change the discount on {count_of(stale, 'line')} that the book already holds at another cost. "
            "To correct that, take them back with `accept --undo`, and accept the whole group together."
        )
    discounts = lines.select(*KEY, "group_discount")
    return orders.drop("group_discount").join(
        discounts, on=KEY, how="left", nulls_equal=True, maintain_order="left"
    ), notices


def _new_orders(orders: pl.DataFrame, run: RunFolder, book: OrderBook, start: date) -> pl.DataFrame:
    """Return the orders that the book lacks, each with its `quantity` and whether its SKU `was_accepted` before."""

    def looked_up(lines: pl.DataFrame, value: pl.Expr) -> pl.Series:
        found = orders.select(KEY).join(
            lines.select(*KEY, value=value).unique(KEY, keep="last"),
            on=KEY,
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )
        return found["value"]

    planned = OrderBook(book.root, tuple(each for each in book.acceptances if each["planned_from"] == str(start)))
    was_accepted = looked_up(planned.promises(), pl.lit(True)).is_not_null()
    sent = looked_up(sent_lines(book, run), pl.col("accepted_quantity"))
    if (changed := orders.filter((orders["edit"] != sent).fill_null(False))).height:
        raise InputError(
            f"sku '{changed['sku'][0]}' was already accepted with another quantity. "
            "Take that back first, with `accept --undo`. If the order was sent, change it with `amend`."
        )
    # A SKU that was accepted gets a further line only if the buyer asks for one. An edit that repeats the accepted
    # quantity may be left from the earlier run, unless it names this one.
    is_further = sent.is_null() & (orders["edit"] > 0) & (orders["order_quantity"] == 0)
    is_further &= orders["names_run"] | orders["edit"].ne_missing(
        looked_up(planned.lines(), pl.col("accepted_quantity"))
    )
    orders = orders.with_columns(quantity=pl.coalesce("edit", "order_quantity"), was_accepted=was_accepted)
    return orders.filter(~was_accepted | is_further.fill_null(False))

"""Records in the order book that the published run's orders were sent, or takes that back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from newsvendor.common.clock import timestamp
from newsvendor.common.wording import count_of
from newsvendor.errors import InputError
from newsvendor.orders.book import LINES, OrderBook, new_id
from newsvendor.orders.edited_orders import EditedOrders
from newsvendor.orders.group_discounts import with_discounts
from newsvendor.orders.group_totals import broken_limits, fees_due, group_totals, split_groups
from newsvendor.orders.numbers import sent_lines
from newsvendor.orders.purchase_orders import ordered_lines
from newsvendor.orders.runs import latest_run, write_runs_table
from newsvendor.orders.stale_runs import amended_since, counted_on_undone_orders, ordered_since
from newsvendor.schemas.book import PROMISES, Acceptance
from newsvendor.schemas.table import KEY
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder, planned_from

_UNDOS_KEPT = 100  # `export` warns of a run whose acceptance was among the last so many to be undone.


@dataclass(frozen=True)
class Accepted:
    run: RunFolder
    lines: pl.DataFrame  # those that this call added
    already: int  # the SKUs that it left alone, because they had been accepted for the same start
    fees: float  # the delivery fees and order costs of those lines
    notices: list[str]
    remarks: list[str]  # These say what was done as asked, and are no warnings.


def accept_orders(
    out: str, edits: object = None, only: Mapping[str, list[str]] | None = None, run_id: str | None = None
) -> Accepted:
    """Accept the published run's orders, with these edits: a path or a frame. `only` keeps the rows with such values.

    With `run_id`, nothing is accepted unless that run is still the published one.
    """
    folder = OutputFolder.at(out)
    wanted = run_id or latest_run(folder).run_id
    with folder.root.locked() as still_locked:
        run = latest_run(folder)
        book = OrderBook.of(folder)
        if run.run_id != wanted:
            raise InputError(
                f"Run {run.run_id} was published while this waited, so nothing was accepted. Look it over first."
            )
        edited = EditedOrders.of(run, book, edits, only)
        acceptance = new_id(f"{len(book.acceptances) + 1:05d}")
        lines = edited.lines(acceptance)
        if stale := counted_on_undone_orders(run, book) or ordered_since(
            run, book, lines.filter(pl.col("quantity") > 0)
        ):
            raise InputError(f"{stale} Run again, and then accept.")
        fees, broken = _fees_and_broken_limits(run, book, lines)
        notices = [*_notices(folder, book, edited), *broken]
        promises = edited.promises()
        if promises.height:
            facts = Acceptance(
                id=acceptance,
                run_id=run.run_id,
                accepted_at=timestamp(),
                planned_from=str(planned_from(run)),
                last_day=str(pl.concat([promises["until"], lines["covers_until"]]).max()),
                lines=lines.height,
            )
            files = {(LINES, acceptance): lines, (PROMISES, acceptance): promises}
            book.change_to(replace(book, acceptances=(*book.acceptances, facts)), still_locked, files)
            write_runs_table(folder)
    unnamed = edited.orders.filter(pl.col("edit").is_null(), pl.col("quantity") > 0).height
    remarks = []
    if edits is not None and unnamed:
        remarks.append(f"Your edits don't name {count_of(unnamed, 'line')}, accepted as suggested.")
    if edited.later:
        remarks.append(f"Left {count_of(edited.later, 'SKU')} for a later run to order. later_purchases has the days.")
    return Accepted(run, lines, edited.already, fees, notices, remarks)


def _fees_and_broken_limits(run: RunFolder, book: OrderBook, lines: pl.DataFrame) -> tuple[float, list[str]]:
    """Return the fees that accepting these lines adds, and a notice for each limit that the buyer's edits break."""
    before = sent_lines(book, run)
    sent = pl.concat([before, lines], how="diagonal")
    orders = ordered_lines(run, book, with_discounts(run, sent)[0])

    def fees_of(accepted: pl.DataFrame) -> float:
        own = orders.join(accepted, on=KEY, how="semi", nulls_equal=True)
        # A group's fee depends on all its orders, and is due with the first of them that is accepted.
        groups = group_totals(run, orders).join(group_totals(run, own), on="number", how="semi")
        return float(fees_due(groups).sum() + own["order_cost"].sum())

    is_edited = (lines["quantity"] != lines["suggested_quantity"]).any()
    broken = broken_limits(run, orders) if is_edited else []
    return fees_of(sent) - fees_of(before), [*broken, *split_groups(run, orders)]


def _notices(folder: OutputFolder, book: OrderBook, edited: EditedOrders) -> list[str]:
    """Return what the buyer should know about the orders that are being accepted."""
    notices = [
        *filter(None, [folder.blocked_notice()]),
        *(f"Failed check: {each}" for each in edited.run.manifest.get("failed_checks", ())),
        *edited.notices,
    ]
    if edited.orders.height and (amended := amended_since(edited.run, book)):
        notices.append(f"{amended} If you haven't sent them, use `accept --undo`, and run again.")
    if further := int(edited.orders["was_accepted"].sum()):
        notices.append(
            f"For {count_of(further, 'SKU')}, your quantity adds to an order that was already accepted for "
            "this start. To replace that one, take both back with `accept --undo`, and run again."
        )
    return notices


def undo_acceptance(out: str) -> Acceptance:
    """Take the last acceptance out of the book, and return it."""
    folder = OutputFolder.at(out)
    latest_run(folder)
    with folder.root.locked() as still_locked:
        book = OrderBook.of(folder)
        if not book.acceptances:
            raise InputError(f"Nothing has been accepted in {folder.root}, so there is nothing to undo.")
        last = book.acceptances[-1]
        if any(last["id"] in each["acceptances"] for each in book.amendments):
            raise InputError("The last acceptance has been amended since. Take that back first, with `amend --undo`.")
        taken_back = (*book.taken_back[-_UNDOS_KEPT:], last["run_id"])
        book.change_to(replace(book, acceptances=book.acceptances[:-1], taken_back=taken_back), still_locked)
        write_runs_table(folder)
    return last

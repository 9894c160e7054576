"""Records in the order book that the published run's orders were sent, or takes that back."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from newsvendor.common.clock import timestamp
from newsvendor.common.wording import count_of
from newsvendor.errors import InputError
from newsvendor.orders.book import OrderBook
from newsvendor.orders.edited_orders import EditedOrders
from newsvendor.orders.runs import write_runs_table
from newsvendor.schemas.book import Acceptance
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder, planned_from


@dataclass(frozen=True)
class Accepted:
    run: RunFolder
    lines: pl.DataFrame  # those that this call added
    already: int  # the SKUs that it left alone, because they had been accepted for the same start
    notices: list[str]
    remarks: list[str]  # These say what was done as asked, and are no warnings.


def _nightly_run(folder: OutputFolder) -> RunFolder:
    run = folder.latest()
    if run is None or run.manifest["kind"] != "run":
        raise InputError(
            f"{folder.root} holds no published run. Name the folder that `newsvendor run` was given as --out."
        )
    return run


def accept_orders(
    out: str, edits: object = None, only: Mapping[str, list[str]] | None = None, run_id: str | None = None
) -> Accepted:
    """Accept the published run's orders, with these edits: a path or a frame. `only` keeps the rows with such values.

    With `run_id`, nothing is accepted unless that run is still the published one.
    """
    folder = OutputFolder.at(out)
    wanted = run_id or _nightly_run(folder).run_id
    with folder.root.locked() as still_locked:
        run = _nightly_run(folder)
        book = OrderBook.of(folder)
        if run.run_id != wanted:
            raise InputError(
                f"Run {run.run_id} was published while this waited, so nothing was accepted. Look it over first."
            )
        _require_same_book(run, book)
        edited = EditedOrders.of(run, book, edits, only)
        notices = _notices(folder, edited)
        acceptance = book.next_id()
        lines = edited.lines(acceptance)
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
            book.add(facts, lines, promises, still_locked)
            write_runs_table(folder)
    unnamed = edited.orders.filter(pl.col("edit").is_null(), pl.col("quantity") > 0).height
    remarks = []
    if edits is not None and unnamed:
        remarks.append(f"Your edits don't name {count_of(unnamed, 'line')}, accepted as suggested.")
    return Accepted(run, lines, edited.already, notices, remarks)


def _notices(folder: OutputFolder, edited: EditedOrders) -> list[str]:
    """Return what the buyer should know about the orders that are being accepted."""
    notices = [
        *filter(None, [folder.blocked_notice()]),
        *(f"Failed check: {each}" for each in edited.run.manifest.get("failed_checks", ())),
        *edited.notices,
    ]
    if further := int(edited.orders["was_accepted"].sum()):
        notices.append(
            f"For {count_of(further, 'SKU')}, your quantity adds to an order that was already accepted for "
            "this start. To replace that one, take both back with `accept --undo`, and run again."
        )
    return notices


def _require_same_book(run: RunFolder, book: OrderBook) -> None:
    """Refuse a run that counted on orders which have since been taken back."""
    if set(run.table(ORDER_BOOK.name, ["acceptance"])["acceptance"]) - {each["id"] for each in book.acceptances}:
        raise InputError(
            f"Run {run.run_id} counted on orders that `accept --undo` has since taken back, so it orders too little. "
            "Run again, and then accept."
        )


def undo_acceptance(out: str) -> Acceptance:
    """Take the last acceptance out of the book, and return it."""
    folder = OutputFolder.at(out)
    _nightly_run(folder)
    with folder.root.locked() as still_locked:
        book = OrderBook.of(folder)
        if not book.acceptances:
            raise InputError(f"Nothing has been accepted in {folder.root}, so there is nothing to undo.")
        book.undo(still_locked)
        write_runs_table(folder)
    return book.acceptances[-1]

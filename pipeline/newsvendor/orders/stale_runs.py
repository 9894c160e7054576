"""Finds what has happened to the order book since a run read it, which may make that run's orders wrong."""

import polars as pl

from newsvendor.common.wording import count_of, listed
from newsvendor.orders.book import AMENDMENTS, OrderBook
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder, planned_from

_NAMES_SHOWN = 5


def counted_on_undone_orders(run: RunFolder, book: OrderBook) -> str | None:
    """Return a message if the run counted on orders that have since been taken back."""
    known = {each["id"] for each in (*book.acceptances, *book.amendments)}
    counted = run.table(ORDER_BOOK.name, ["acceptance", "order_number"])
    if not (numbers := sorted(set(counted.filter(~pl.col("acceptance").is_in(known))["order_number"]))):
        return None
    return (
        f"Run {run.run_id} counted on orders that `accept --undo` has since taken back, so it orders too little: "
        f"{listed(numbers, _NAMES_SHOWN, quoted=False)}."
    )


def ordered_since(run: RunFolder, book: OrderBook, orders: pl.DataFrame) -> str | None:
    """Return a message if a later run for another start has ordered any of these SKUs, as after a rollback."""
    start = str(planned_from(run))
    later = book.accepted_lines(
        lambda each: each["accepted_at"] > run.manifest["finished_at"] and each["planned_from"] != start
    )
    twice = later.filter(pl.col("quantity") > 0).join(orders, on=KEY, how="semi", nulls_equal=True)
    if twice.is_empty():
        return None
    return (
        f"Run {run.run_id} doesn't know of {listed(sorted(set(twice['order_number'])), _NAMES_SHOWN, quoted=False)}, "
        f"accepted since, so it would order {count_of(twice.select(KEY).n_unique(), 'SKU')} twice."
    )


def amended_since(run: RunFolder, book: OrderBook) -> str | None:
    """Return a message if orders that the run counted on have been amended, or an amendment undone, since it ran."""
    manifest = run.manifest
    seen = manifest.get("amendments", []) if manifest["kind"] == "run" else []
    if set(seen) - {each["id"] for each in book.amendments}:
        return f"Run {run.run_id} counted on a change that `amend --undo` has since taken back."
    changes = [book.read(AMENDMENTS, each["id"]) for each in book.amendments if each["id"] not in seen]
    own = [each["id"] for each in book.acceptances if each["run_id"] == run.run_id]
    numbers = {number for each in changes for number in each.filter(~pl.col("acceptance").is_in(own))["order_number"]}
    if not numbers:
        return None
    return (
        f"Run {run.run_id} doesn't know that {listed(sorted(numbers), _NAMES_SHOWN, quoted=False)} changed with "
        "`amend`, so its orders may be wrong."
    )


def export_warnings(run: RunFolder, book: OrderBook) -> list[str]:
    """Return the reasons not to send this run's orders as they are."""
    orders = (
        run.table("policies", [*KEY, "order_quantity"]).filter(pl.col("order_quantity") > 0) if book.has_lines else None
    )
    is_accepted = any(each["run_id"] == run.run_id for each in book.acceptances)
    found = [counted_on_undone_orders(run, book)]
    if orders is not None:
        found.append(ordered_since(run, book, orders))
    if not is_accepted:
        found.append(amended_since(run, book))
    warnings = [f"{each} Run again before you send this." for each in found if each]
    if run.run_id in book.taken_back and not is_accepted:
        warnings.append(
            "These orders were accepted, and taken back with `accept --undo`. If you had sent them, don't send them "
            "again: accept them as they were sent, and record any change with `amend`."
        )
    return warnings

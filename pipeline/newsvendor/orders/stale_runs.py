"""Finds what has happened to the order book since a run read it, which may make that run's orders wrong."""

import polars as pl

from newsvendor.common.wording import count_of, listed
from newsvendor.orders.book import AMENDMENTS, OrderBook
from newsvendor.orders.numbers import sent_lines
from newsvendor.orders.tonight import ordered_keys
from newsvendor.schemas.book import LINE_ID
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
    command = "amend" if all(number.startswith("ADD-") for number in numbers) else "accept"
    return (
        f"Run {run.run_id} counted on orders that `{command} --undo` has since taken back, so it orders too little: "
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


def amended_lines_since(run: RunFolder, book: OrderBook, sku: str, location: str | None) -> str | None:
    """Return a message that says how this SKU's orders now stand, if they were amended after the run."""
    seen = run.manifest.get("amendments", []) if run.manifest["kind"] == "run" else []
    changes = [book.read(AMENDMENTS, each["id"]) for each in book.amendments if each["id"] not in seen]
    if not changes:
        return None
    lines = pl.concat(changes).unique(LINE_ID, keep="last", maintain_order=True)
    lines = lines.filter(pl.col("sku") == sku, pl.col("location").eq_missing(location))
    states = [
        f"{number} has {units:,.10g} to come on {day}" if units else f"{number} has nothing more to come"
        for number, units, day in lines.select(
            "order_number", pl.col("quantity") - pl.col("came_before"), "arrives_on"
        ).rows()
    ]
    return f"This doesn't allow for what was amended since the run: {'; '.join(states)}." if states else None


def export_warnings(run: RunFolder, book: OrderBook) -> list[str]:
    """Return the reasons not to send this run's orders as they are."""
    orders = ordered_keys(run) if book.has_lines else None
    is_accepted = any(each["run_id"] == run.run_id for each in book.acceptances)
    found = [counted_on_undone_orders(run, book)]
    if orders is not None:
        unsent = orders.join(sent_lines(book, run), on=KEY, how="anti", nulls_equal=True)
        found.append(ordered_since(run, book, unsent))
    if not is_accepted:
        found.append(amended_since(run, book))
    warnings = [f"{each} Run again before you send this." for each in found if each]
    if run.run_id in book.taken_back and not is_accepted:
        warnings.append(
            "These orders were accepted, and taken back with `accept --undo`. If you had sent them, don't send them "
            "again: accept them as they were sent, and record any change with `amend`."
        )
    return warnings

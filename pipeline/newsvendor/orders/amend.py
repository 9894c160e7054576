"""Records in the order book that orders have changed since they were sent, or takes that back."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from newsvendor.common.clock import timestamp
from newsvendor.common.wording import count_of
from newsvendor.errors import InputError
from newsvendor.inputs.history.periods import Timeline, as_date
from newsvendor.orders.amended_lines import added_lines, changed_lines, read_changes
from newsvendor.orders.amended_promises import revised_promises
from newsvendor.orders.book import AMENDMENTS, OrderBook, new_id
from newsvendor.orders.line_status import statuses_by_key
from newsvendor.orders.runs import latest_run, timeline_of
from newsvendor.orders.seen import SeenLines
from newsvendor.schemas.book import AMENDED_COLUMNS, PROMISES, Amendment
from newsvendor.schemas.inputs import GOODS_RECEIVED
from newsvendor.schemas.table import KEY
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder

_INPUTS = ("unit_cost", "yield_rate", "lead_periods", "cover_periods", "shelf_periods")


@dataclass(frozen=True)
class Amended:
    run: RunFolder
    lines: pl.DataFrame  # those that this call changed or added, each with the units that are now `coming`
    notices: list[str]


def amend_orders(out: str, changes: object) -> Amended:
    """Apply these changes, which are a path or a frame, to the book of an output folder. If one is wrong, none is."""
    folder = OutputFolder.at(out)
    latest_run(folder)
    with folder.root.locked() as still_locked:
        run = latest_run(folder)
        book = OrderBook.of(folder)
        timeline = timeline_of(run)
        inputs = run.table("inputs", [*KEY, *_INPUTS])
        name = new_id(f"amendment-{len(book.amendments) + 1:05d}")
        given = read_changes(changes, run)
        lines = book.lines()
        named = lines.filter(pl.col("order_number").is_in(given["order_number"].drop_nulls().implode()))
        current = _as_they_stand(
            lines.join(named, on=KEY, how="semi", nulls_equal=True), book, folder, inputs, timeline
        )
        changed = changed_lines(given.drop_nulls("order_number"), current, lines["order_number"], timeline)
        added, repeated = added_lines(given.filter(pl.col("order_number").is_null()), lines, run, inputs, name)
        amended = pl.concat([changed, added], how="diagonal")
        if amended.height:
            facts = Amendment(
                id=name,
                amended_at=timestamp(),
                acceptances=sorted(set(amended["acceptance"])),
                last_day=str(amended["covers_until"].max()),
                lines=amended.height,
            )
            files = {
                (AMENDMENTS, name): amended.select(*AMENDED_COLUMNS),
                (PROMISES, name): revised_promises(book, amended, inputs),
            }
            book.change_to(replace(book, amendments=(*book.amendments, facts)), still_locked, files)
    return Amended(run, amended, _notices(amended, repeated, timeline))


def _as_they_stand(
    lines: pl.DataFrame, book: OrderBook, folder: OutputFolder, inputs: pl.DataFrame, timeline: Timeline
) -> pl.DataFrame:
    """Return the lines with their statuses, by all the deliveries that runs have seen."""
    seen = SeenLines(book, timeline)
    inferred, _ = seen.track(None, folder)
    receipts = seen.kept(GOODS_RECEIVED, None, date.min, inferred)
    back_orders = latest_run(folder).manifest["settings"].get("orders", {}).get("back_orders", False)
    return statuses_by_key(lines, receipts, inputs, timeline, seen.untracked, back_orders=back_orders)


def _notices(amended: pl.DataFrame, repeated: int, timeline: Timeline) -> list[str]:
    notices = []
    if repeated:
        notices.append(
            f"The book already has {count_of(repeated, 'added order')} with the same SKU, quantity and day, so it was "
            "not added again. For more of it, amend that line's quantity."
        )
    if assumed := amended.filter(pl.col("assumed_before") > 0).height:
        notices.append(
            f"{count_of(assumed, 'line')} fell due with no goods_received, so the units that are not still to come are "
            "taken to have arrived then. If they didn't, count the shelf."
        )
    if late := amended.filter(pl.col("coming") > 0, pl.col("arrives_on") < as_date(timeline.first_day)).height:
        notices.append(
            f"{count_of(late, 'line')} will be overdue, with an arrives_on before {as_date(timeline.first_day)}. If "
            "the goods are still to come, give their day."
        )
    return notices


def undo_amendment(out: str) -> Amendment:
    """Take the last amendment out of the book, and return it."""
    folder = OutputFolder.at(out)
    latest_run(folder)
    with folder.root.locked() as still_locked:
        book = OrderBook.of(folder)
        if not book.amendments:
            raise InputError(f"Nothing has been amended in {folder.root}, so there is nothing to undo.")
        book.change_to(replace(book, amendments=book.amendments[:-1]), still_locked)
    return book.amendments[-1]

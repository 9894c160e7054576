"""Records in the order book that orders have changed since they were sent, or takes that back."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from newsvendor.common.clock import timestamp
from newsvendor.common.wording import count_of, listed
from newsvendor.errors import InputError
from newsvendor.inputs.history.periods import Timeline, as_date
from newsvendor.orders.amended_lines import added_lines, changed_lines
from newsvendor.orders.amended_promises import revised_promises
from newsvendor.orders.book import AMENDMENTS, OrderBook, new_id
from newsvendor.orders.line_status import statuses_by_key
from newsvendor.orders.order_changes import read_changes
from newsvendor.orders.runs import latest_run, timeline_of
from newsvendor.orders.seen import SeenLines
from newsvendor.orders.suppliers import with_usual_lateness
from newsvendor.schemas.book import AMENDED_COLUMNS, PROMISES, Amendment
from newsvendor.schemas.inputs import GOODS_RECEIVED, OPEN_ORDERS
from newsvendor.schemas.table import KEY, SKU_NAME
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder

_INPUTS = ("demand_until", "budget_group", "unit_cost", "yield_rate", "lead_periods", "cover_periods", "shelf_periods")
_NAMES_SHOWN = 5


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
        given, notices = read_changes(changes, run)
        lines = book.lines()
        named = lines.filter(pl.col("order_number").is_in(given["order_number"].drop_nulls().implode()))
        current = _as_they_stand(
            lines.join(named, on=KEY, how="semi", nulls_equal=True), book, folder, inputs, timeline
        )
        changed, old_news = changed_lines(given.drop_nulls("order_number"), current, lines["order_number"], timeline)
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
    if amended.height and _has_open_orders(run):
        notices.append(
            "open_orders outranks the order book, so the next run follows this only if you change that file too."
        )
    return Amended(run, amended, [*notices, *_notices(amended, old_news, repeated, timeline)])


def _has_open_orders(run: RunFolder) -> bool:
    manifest = run.manifest
    return manifest["kind"] == "run" and "feed" in manifest and OPEN_ORDERS.name in manifest["feed"]["lines"]


def _as_they_stand(
    lines: pl.DataFrame, book: OrderBook, folder: OutputFolder, inputs: pl.DataFrame, timeline: Timeline
) -> pl.DataFrame:
    """Return the lines with their statuses, by all the deliveries that runs have seen."""
    seen = SeenLines(book, timeline)
    inferred, _ = seen.track(None, folder)
    receipts = seen.kept(GOODS_RECEIVED, None, date.min, inferred)
    run = latest_run(folder)
    inputs = with_usual_lateness(inputs, run)
    back_orders = run.manifest["settings"].get("orders", {}).get("back_orders", False)
    return statuses_by_key(lines, receipts, inputs, timeline, seen.untracked, back_orders=back_orders)


def _names(lines: pl.DataFrame) -> str:
    names = lines.select(pl.format("{} on {}", SKU_NAME, "order_number")).to_series()
    return listed(names.to_list(), _NAMES_SHOWN, quoted=False)


def _notices(amended: pl.DataFrame, old_news: pl.DataFrame, repeated: int, timeline: Timeline) -> list[str]:
    notices = []
    if old_news.height:
        notices.append(
            f"The book already had that quantity for {_names(old_news)}, and goods have come against it, so it was "
            "left alone. If as many are still to come, give a new arrives_on too."
        )
    is_coming = pl.col("coming") > 0
    if (extra := amended.filter(is_coming, pl.col("was_quantity").is_between(0, "came_before", "right"))).height:
        notices.append(f"All of {_names(extra)} had come, so these units are on top of it. If not, use `amend --undo`.")
    is_as_sent = (pl.col("quantity") == pl.col("accepted_quantity")) & (pl.col("arrives_on") == pl.col("first_due"))
    if (restored := amended.filter("is_exported", is_as_sent)).height:
        notices.append(
            f"The file takes back an earlier change to {_names(restored)}. If it was exported before that change, "
            "use `amend --undo`, and leave those lines out."
        )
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
    if late := amended.filter(is_coming, pl.col("arrives_on") < as_date(timeline.first_day)).height:
        notices.append(
            f"{count_of(late, 'line')} will be overdue, with an arrives_on before {as_date(timeline.first_day)}, or "
            "with no goods_received be taken to have come. If the goods are still to come, give their day."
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

"""Records in the order book that the published run's orders were sent, or takes that back."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from newsvendor.common.clock import timestamp
from newsvendor.common.wording import count_of, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.history.periods import Timeline, as_day
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.sections import InputSettings
from newsvendor.orders.book import OrderBook
from newsvendor.orders.edits import read_edits
from newsvendor.orders.group_discounts import repriced
from newsvendor.orders.numbers import number_column, order_numbers, sent_lines
from newsvendor.orders.promises import promises_of
from newsvendor.orders.runs import write_runs_table
from newsvendor.planning.analysis.discounts import discounted
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.records import RECORD_TABLES, recorded_portfolio
from newsvendor.schemas.book import LINE_COLUMNS, PROMISE_COLUMNS, Acceptance
from newsvendor.schemas.outputs import ORDER_BOOK, POLICIES, SCORECARD
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import OWNER
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder, planned_from

_FOR_PROMISES = [name for name in RECORD_TABLES if name not in (ORDER_BOOK.name, SCORECARD.name)]


@dataclass(frozen=True)
class Accepted:
    run: RunFolder
    lines: pl.DataFrame  # those that this call added
    already: int  # the SKUs that it left alone, because they had been accepted for the same start
    notices: list[str]
    remarks: list[str]  # on what was done as asked, which need no warning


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
        notices = [
            *filter(None, [folder.blocked_notice()]),
            *(f"Failed check: {each}" for each in run.manifest.get("failed_checks", ())),
        ]
        remarks = []
        start = planned_from(run)
        acceptance = f"{len(book.acceptances) + 1:05d}-{secrets.token_hex(3)}"
        orders = _with_edits(run, _orders_of(run, book, only or {}), edits)
        if left := orders.filter(~pl.col("wanted"), pl.col("edit") != pl.col("order_quantity")).height:
            notices.append(f"--only leaves out {count_of(left, 'edit')}. Give the file again when you accept the rest.")
        orders, changed_tiers = _at_discounts(run, book, orders)
        notices += changed_tiers
        wanted_orders = orders.filter("wanted")
        orders = _new_orders(wanted_orders, run, book, start)
        if edits is not None and (unnamed := orders.filter(pl.col("edit").is_null(), pl.col("quantity") > 0).height):
            remarks.append(f"Your edits don't name {count_of(unnamed, 'line')}, accepted as suggested.")
        if further := orders["was_accepted"].sum():
            notices.append(
                f"For {count_of(int(further), 'SKU')}, your quantity adds to an order that was already accepted for "
                "this start. To replace that one, take both back with `accept --undo`, and run again."
            )
        lines, promises = _recorded(run, orders, start, acceptance)
        if promises.height:
            last_day = pl.concat([promises["until"], lines["covers_until"]]).max()
            facts = Acceptance(
                id=acceptance,
                run_id=run.run_id,
                accepted_at=timestamp(),
                planned_from=str(start),
                last_day=str(last_day),
                lines=lines.height,
            )
            book.add(facts, lines, promises, still_locked)
            write_runs_table(folder)
    return Accepted(run, lines, wanted_orders.height - orders.height, notices, remarks)


def edited_lines(run: RunFolder, book: OrderBook, edits: object) -> pl.DataFrame:
    """Return the lines that accepting these edits would add to the book, for the SKUs that they name."""
    orders = _with_edits(run, _orders_of(run, book, {}), edits)
    start = planned_from(run)
    orders, _ = _at_discounts(run, book, orders)
    return _recorded(run, _new_orders(orders.drop_nulls("edit"), run, book, start), start, "")[0]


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


def _orders_of(run: RunFolder, book: OrderBook, only: Mapping[str, list[str]]) -> pl.DataFrame:
    """Return the run's `policies`, each with its `part`, its number, and whether it is `wanted` by `only`."""
    parts = []
    for name, numbers in order_numbers(run, book).items():
        part = run.part("policies", name)
        wanted = pl.repeat(True, part.height, eager=True)
        for column, values in only.items():
            cells = numbers if column == number_column(part.columns) else part.get_column(column, default=None)
            if cells is None:
                raise InputError(
                    f"--only names '{column}', which this run doesn't have.{suggestion(column, part.columns)}"
                )
            wanted &= as_text(cells).is_in(values).fill_null(False)
        part = part.select(*POLICIES.dtypes)
        parts.append(part.with_columns(numbers, part=pl.lit(name), index=pl.int_range(pl.len()), wanted=wanted))
    orders = pl.concat(parts).with_columns(pl.int_range(pl.len()).alias(OWNER))
    if not orders["wanted"].any():
        raise InputError("--only matches no SKU of this run. Check its value, which is case-sensitive.")
    return orders


def _with_edits(run: RunFolder, orders: pl.DataFrame, edits: object) -> pl.DataFrame:
    """Return the orders with the buyer's quantity as `edit`, which is null for a line that isn't named."""
    edited = pl.DataFrame(schema={OWNER: pl.Int64, "order_quantity": pl.Float64, "names_run": pl.Boolean})
    if edits is not None:
        settings = Settings(input=InputSettings.model_validate(run.manifest["settings"]["input"]))
        edited = read_edits(edits, orders, run.run_id, settings)
    return orders.join(edited.rename({"order_quantity": "edit"}), on=OWNER, how="left", maintain_order="left")


def _at_discounts(run: RunFolder, book: OrderBook, orders: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Return the orders with the `group_discount` that all edits earn, accepted ones too, and notices of changes."""
    accepted = sent_lines(book, run)
    edited = orders.drop_nulls("edit").select(*KEY, quantity="edit")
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
    sent = looked_up(sent_lines(book, run), pl.col("quantity"))
    if (changed := orders.filter((orders["edit"] != sent).fill_null(False))).height:
        raise InputError(
            f"sku '{changed['sku'][0]}' was already accepted with another quantity. "
            "Take that back first, with `accept --undo`."
        )
    # A SKU that was accepted gets a further line only if the buyer asks for one. An edit that repeats the accepted
    # quantity may be left from the earlier run, unless it names this one.
    is_further = sent.is_null() & (orders["edit"] > 0) & (orders["order_quantity"] == 0)
    is_further &= orders["names_run"] | orders["edit"].ne_missing(looked_up(planned.lines(), pl.col("quantity")))
    orders = orders.with_columns(quantity=pl.coalesce("edit", "order_quantity"), was_accepted=was_accepted)
    return orders.filter(~was_accepted | is_further.fill_null(False))


def _recorded(run: RunFolder, orders: pl.DataFrame, start: date, acceptance: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the book's lines and promises for these orders."""
    timeline = Timeline(run.manifest["settings"]["history"]["period"], as_day(start))
    lines = [pl.DataFrame(schema=LINE_COLUMNS)]
    promises = [pl.DataFrame(schema=PROMISE_COLUMNS)]
    for own in orders.partition_by("part", maintain_order=True):
        portfolio = recorded_portfolio({table: run.part(table, own["part"][0]) for table in _FOR_PROMISES}).take(
            own["index"].to_numpy()
        )
        # An order with no date, or for a day with no delivery, is due when its lead is up.
        lead_ends = portfolio.rows.select(
            arrives_on=schedule.day_of(schedule.LEAD, timeline.period, pl.lit(timeline.first_day)),
            covers_until=schedule.day_of(schedule.LEAD + schedule.COVER, timeline.period, pl.lit(timeline.first_day))
            - pl.duration(days=1),
        )
        own = own.with_columns(pl.col(dates.name).fill_null(dates) for dates in lead_ends)
        promised, cost = promises_of(
            discounted(portfolio, own["group_discount"].fill_null(0).to_numpy()), own, timeline
        )
        own = own.with_columns(
            accepted_run_id="run_id",
            acceptance=pl.lit(acceptance),
            planned_from=start,
            suggested_quantity="order_quantity",
            unit_cost_paid=cost,
        )
        lines.append(own.filter((pl.col("quantity") > 0) | (pl.col("suggested_quantity") > 0)).select(*LINE_COLUMNS))
        promises.append(promised)
    return pl.concat(lines), pl.concat(promises)

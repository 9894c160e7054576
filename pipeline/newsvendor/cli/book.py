"""The commands about the order book: accept, amend and score."""

import sys
from argparse import Namespace
from pathlib import Path

import polars as pl

from newsvendor.cli.progress import showing_progress
from newsvendor.common.wording import count_of, money, printable
from newsvendor.errors import InputError
from newsvendor.orders.accept import accept_orders, undo_acceptance
from newsvendor.orders.amend import amend_orders, undo_amendment
from newsvendor.orders.purchase_orders import to_the_cent
from newsvendor.outputs.report.accuracy import accuracy_of
from newsvendor.outputs.report.score import score_text, without_seasons
from newsvendor.outputs.report.season_review import review_of
from newsvendor.schemas.outputs import ORDER_BOOK, SCORECARD
from newsvendor.schemas.season_tables import MARKDOWN_SALES, SEASON_REVIEW
from newsvendor.schemas.table import KEY, SKU_NAME
from newsvendor.schemas.warnings import Note
from newsvendor.store.output_folder import published_run

_LINES_SHOWN = 20


def accept_command(options: Namespace) -> int:
    if options.undo:
        if options.edits or options.only:
            raise InputError("--undo takes back the whole of the last acceptance. Give it without --from or --only.")
        with showing_progress("Taking back the orders", bar=False):
            undone = undo_acceptance(options.folder)
        print(f"Took back {count_of(undone['lines'], 'line')} of run {undone['run_id']}, for {undone['planned_from']}.")
        return 0
    only: dict[str, list[str]] = {}
    for column, is_given, value in (each.partition("=") for each in options.only):
        if not is_given:
            raise InputError(f"--only is '{column}'. Give a column and a value, such as supplier=Acme.")
        only.setdefault(column.strip(), []).append(value)
    with showing_progress("Accepting the orders", bar=False):
        accepted = accept_orders(options.folder, options.edits and Path(options.edits).expanduser(), only)
    for notice in accepted.notices:
        print(f"Warning: {printable(notice)}", file=sys.stderr, flush=True)
    lines = accepted.lines
    ordered = lines.filter(lines["quantity"] > 0)
    edited = int((lines["quantity"] != lines["suggested_quantity"]).sum())
    orders = count_of(ordered["order_number"].n_unique(), "purchase order")
    spend = money(lines.select(to_the_cent(pl.col("quantity") * pl.col("unit_cost_paid")).sum()).item())
    print(f"Accepted {count_of(ordered.height, 'line')} on {orders}, for {spend}, from run {accepted.run.run_id}.")
    if accepted.fees >= 0.005:
        print(f"Fees of {money(accepted.fees)} come on top.")
    if edited:
        print(f"You edited {count_of(edited, 'line')}.")
    for remark in accepted.remarks:
        print(remark)
    if accepted.already:
        print(f"Left {count_of(accepted.already, 'SKU')} alone, whose order for this start was already accepted.")
    return 0


def amend_command(options: Namespace) -> int:
    line = {name: getattr(options, name) for name in ("order_number", *KEY, "quantity", "arrives_on")}
    has_line = any(each is not None for each in line.values())
    if has_line + bool(options.changes) + options.undo != 1:
        raise InputError("Give either an order with --quantity or --arrives-on, or --from FILE, or --undo.")
    for name in KEY:
        if line[name] is not None and not line[name].strip():
            raise InputError(f"--{name} is empty. Give a value, or leave the option out to change every line.")
    if options.undo:
        with showing_progress("Taking back the amendment", bar=False):
            undone = undo_amendment(options.folder)
        print(f"Took back the amendment of {count_of(undone['lines'], 'line')}, made at {undone['amended_at']}.")
        return 0
    changes = pl.DataFrame([line], dict.fromkeys(line, pl.String)) if has_line else Path(options.changes).expanduser()
    with showing_progress("Amending the orders", bar=False):
        amended = amend_orders(options.folder, changes)
    for notice in amended.notices:
        print(f"Warning: {printable(notice)}", file=sys.stderr, flush=True)
    if amended.lines.is_empty():
        print("The book already says so, or nothing of that order is still to come. Nothing was changed.")
        return 0
    print(f"Amended {count_of(amended.lines.height, 'line')}. The next run counts on:")
    for number, name, coming, day in (
        amended.lines.head(_LINES_SHOWN).select("order_number", SKU_NAME, "coming", "arrives_on").rows()
    ):
        print(f"  {number}, {printable(name)}: {f'{coming:,.10g} on {day}' if coming else 'nothing more'}")
    if amended.lines.height > _LINES_SHOWN:
        print(f"  and {amended.lines.height - _LINES_SHOWN:,} more")
    return 0


def score_command(options: Namespace) -> int:
    run = published_run(options.folder)
    review = run.table(SEASON_REVIEW.name)
    scorecard = without_seasons(run.table(SCORECARD.name), review)
    blocks = [str(review_of(review, run.table(MARKDOWN_SALES.name)))] if review.height else []
    if scorecard.height:
        blocks.append(score_text(scorecard, run.table(ORDER_BOOK.name)))
    blocks += map(str, filter(None, [accuracy_of(run)]))
    blocks += [each for each in run.notices if each.endswith(Note.SEASON_NOT_SCORED.value.partition("}")[2])]
    nothing = "There is nothing to score yet. Run again once history reaches into the days that a run has planned."
    print("\n\n".join(blocks) or nothing)
    return 0

"""The commands about the order book: accept and score."""

import sys
from argparse import Namespace
from pathlib import Path

from newsvendor.cli.progress import showing_progress
from newsvendor.common.wording import count_of, money, printable
from newsvendor.errors import InputError
from newsvendor.orders.accept import accept_orders, undo_acceptance
from newsvendor.outputs.report.score import score_text
from newsvendor.schemas.outputs import ORDER_BOOK, SCORECARD
from newsvendor.store.output_folder import published_run


def accept_command(options: Namespace) -> int:
    if options.undo:
        if options.edits or options.only:
            raise InputError("--undo takes back the whole of the last acceptance. Give it without --from or --only.")
        with showing_progress(bar=False):
            undone = undo_acceptance(options.folder)
        print(f"Took back {count_of(undone['lines'], 'line')} of run {undone['run_id']}, for {undone['planned_from']}.")
        return 0
    only: dict[str, list[str]] = {}
    for column, is_given, value in (each.partition("=") for each in options.only):
        if not is_given:
            raise InputError(f"--only is '{column}'. Give a column and a value, such as supplier=Acme.")
        only.setdefault(column.strip(), []).append(value)
    with showing_progress(bar=False):
        accepted = accept_orders(options.folder, options.edits and Path(options.edits).expanduser(), only)
    for notice in accepted.notices:
        print(f"Warning: {printable(notice)}", file=sys.stderr, flush=True)
    lines = accepted.lines
    ordered = lines.filter(lines["quantity"] > 0)
    edited = int((lines["quantity"] != lines["suggested_quantity"]).sum())
    orders = count_of(ordered["order_number"].n_unique(), "purchase order")
    spend = money(float((lines["quantity"] * lines["unit_cost_paid"]).sum()))
    print(f"Accepted {count_of(ordered.height, 'line')} on {orders}, for {spend}, from run {accepted.run.run_id}.")
    if edited:
        print(f"You edited {count_of(edited, 'line')}.")
    for remark in accepted.remarks:
        print(remark)
    if accepted.already:
        print(f"Left {count_of(accepted.already, 'SKU')} alone, whose order for this start was already accepted.")
    return 0


def score_command(options: Namespace) -> int:
    run = published_run(options.folder)
    if (scorecard := run.table(SCORECARD.name)).is_empty():
        print("There is nothing to score yet. Accept a run, and run again once the sales reach into its days.")
    else:
        print(score_text(scorecard, run.table(ORDER_BOOK.name)))
    return 0

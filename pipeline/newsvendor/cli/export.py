"""The command that writes the order list, purchase orders, the weekly plan or min-max levels."""

import json
import sys
from argparse import Namespace
from pathlib import Path

import polars as pl

from newsvendor.cli.export_files import write_each, write_lines
from newsvendor.cli.progress import showing_progress
from newsvendor.common.wording import count_of, printable
from newsvendor.errors import InputError
from newsvendor.orders.book import OrderBook
from newsvendor.orders.edited_orders import EditedOrders
from newsvendor.orders.group_discounts import with_discounts
from newsvendor.orders.group_totals import broken_limits, split_groups
from newsvendor.orders.numbers import repeated_lines, sent_lines
from newsvendor.orders.purchase_orders import ordered_lines, purchase_orders
from newsvendor.orders.stale_runs import export_warnings
from newsvendor.orders.tonight import waiting_lines
from newsvendor.outputs.export.item_columns import with_item_columns
from newsvendor.outputs.export.min_max import min_max_levels, shared_terms_notice
from newsvendor.outputs.export.order_list import order_list, write_csv
from newsvendor.outputs.export.weekly_plan import check_has_plan, weekly_plan
from newsvendor.outputs.export.workbook import Sheet, write_workbook
from newsvendor.store.destination import Destination, destination
from newsvendor.store.output_folder import OutputFolder, published_run
from newsvendor.store.run_folder import RunFolder

_WRITERS = {"csv": write_csv, "xlsx": write_workbook}
_IS_EDITED = pl.coalesce("accepted_quantity", "quantity") != pl.col("suggested_quantity")
_IS_AMENDED = (pl.col("quantity") != pl.col("accepted_quantity")) | (pl.col("arrives_on") != pl.col("first_due"))


def export_command(options: Namespace) -> int:
    run = published_run(options.folder)
    folder = OutputFolder.holding(options.folder)
    file = destination(options.to, tuple(_WRITERS), run)
    if notice := folder.blocked_notice():
        print(f"Warning: {printable(notice)}", file=sys.stderr, flush=True)
    with showing_progress("Exporting", bar=False):
        if options.what == "min-max":
            _export_min_max(options, run, file)
        else:
            _export_orders(options, run, OrderBook.of(folder), file)
    for check in run.manifest.get("failed_checks", ()):
        print(f"Check before you order: {printable(check)}", file=sys.stderr)
    if rejected := run.manifest["rows_rejected"]:
        print(f"The list leaves out {count_of(rejected, 'rejected row')}; see the run's report.", file=sys.stderr)
    return 0


def _export_min_max(options: Namespace, run: RunFolder, file: Destination) -> None:
    if options.edits:
        raise InputError("Min-max levels don't depend on tonight's quantities. Leave out --from.")
    levels = min_max_levels(run)
    _export_figures(options, run, levels, "Min-max", file)
    print("Order when stock on hand and on order is at or below reorder_point: up to order_up_to, rounded up to packs.")
    if notice := shared_terms_notice(run, levels):
        print(f"Warning: {printable(notice)}", file=sys.stderr)


def _export_orders(options: Namespace, run: RunFolder, book: OrderBook, file: Destination) -> None:
    """Write tonight's orders with their edits, alone or as the start of the plan."""
    if options.what == "plan":
        check_has_plan(run)
    sent = accepted = sent_lines(book, run)
    if options.edits:
        edited = EditedOrders.of(run, book, Path(options.edits).expanduser()).named()
        sent = pl.concat([accepted, edited.lines()], how="diagonal")
    priced, changed_tiers = with_discounts(run, sent)
    if repeated := repeated_lines(book, run):
        print(
            f"Warning: {count_of(repeated, 'SKU')} in this list already had an order accepted for the same start, "
            "from another run. Run again before you send it, or take that back with `accept --undo`.",
            file=sys.stderr,
        )
    for notice in export_warnings(run, book):
        print(f"Warning: {printable(notice)}", file=sys.stderr)
    if options.what == "plan":
        _export_figures(options, run, weekly_plan(run, ordered_lines(run, book, priced)), "Forecast", file)
        print("It is a forecast of deliveries by week, and not an order. It includes tonight's orders.")
    elif options.by is None:
        with file.writing() as path:
            _WRITERS[file.kind](order_list(run, book, priced), path)
        written = count_of(run.manifest["rows_solved"], "SKU")
        print(f"Wrote {written} of run {run.run_id} to {printable(options.to)}.")
    else:
        _export_by(_names(options.by), _further_columns(options, run), run, book, priced, file)
    if edits := accepted.filter(_IS_EDITED).height:
        print(f"It has the {count_of(edits, 'edit')} that you accepted.")
    if amended := accepted.filter(_IS_AMENDED).height:
        print(f"It has {count_of(amended, 'line')} as you amended it.")
    if edits := sent.slice(accepted.height).filter(_IS_EDITED).height:
        print(f"It has {count_of(edits, 'edit')} from {printable(options.edits)}. Give `accept --from` the same file.")
    if sent.filter(_IS_EDITED | _IS_AMENDED).height:
        for notice in (*changed_tiers, *broken_limits(run, ordered_lines(run, book, priced))):
            print(f"Warning: {printable(notice)}", file=sys.stderr)
    if options.what != "plan" and run.manifest.get("later_purchases"):
        _tell_of_later_purchases(run, ordered_lines(run, book, priced))


def _tell_of_later_purchases(run: RunFolder, ordered: pl.DataFrame) -> None:
    if (waiting := waiting_lines(run, ordered)) is not None:
        print(
            f"It orders nothing of {count_of(waiting.height, 'SKU')} best bought later. later_purchases has the days."
        )
    for notice in split_groups(run, ordered):
        print(f"Warning: {printable(notice)}", file=sys.stderr)


def _names(given: str) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in given.split(",")))


def _further_columns(options: Namespace, run: RunFolder) -> list[str]:
    return _names(options.columns) if options.columns else run.manifest["settings"].get("orders", {}).get("columns", [])


def _export_figures(options: Namespace, run: RunFolder, figures: pl.DataFrame, title: str, file: Destination) -> None:
    by = [] if options.by is None else _names(options.by)
    lines, by = with_item_columns(run, figures, by, _further_columns(options, run))
    written = write_lines(lines, by, title, file, run)
    print(f"Wrote {count_of(lines.height, 'line')} of run {run.run_id}{'.' if by else f' to {printable(options.to)}.'}")
    for target, count in written.items():
        print(f"  {printable(target)}: {count_of(count, 'line')}")


def _export_by(
    by: list[str], columns: list[str], run: RunFolder, book: OrderBook, sent: pl.DataFrame, file: Destination
) -> None:
    orders = list(purchase_orders(run, ordered_lines(run, book, sent), by, columns))
    targets = write_each([Sheet(order.name, order.lines, order.totals) for order in orders], file, run)
    print(f"Wrote {count_of(len(orders), 'purchase order')} of run {run.run_id}.")
    for order, target in zip(orders, targets, strict=True):
        total = order.totals["purchase_cost"][-1]
        print(f"  {printable(target)}: {count_of(order.lines.height, 'line')}, {total:,.2f}")
    if not all(order.has_one_number for order in orders):
        print(
            f"Warning: a purchase order has several numbers. For one each, set by = {json.dumps(by)} under [orders].",
            file=sys.stderr,
        )
    statuses = {*run.table("shared_limits")["status"], *run.table("budgets")["status"]}
    if statuses & {"over_limit", "below_minimum"}:
        print("Warning: some orders break a limit; see the run's report.", file=sys.stderr)

"""The commands that list, switch and explain published runs: runs, rollback and explain."""

import json
import sys
from argparse import Namespace
from collections.abc import Container

from newsvendor.cli.progress import showing_progress
from newsvendor.common.wording import aligned, money, percent, printable
from newsvendor.errors import InputError
from newsvendor.orders.book import OrderBook
from newsvendor.orders.runs import write_runs_table
from newsvendor.orders.stale_runs import amended_lines_since
from newsvendor.outputs.report.summary import tonights_spend
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.destination import destination
from newsvendor.store.output_folder import OutputFolder, published_run
from newsvendor.store.publishing import roll_back


def _figures(manifest: Manifest) -> dict[str, str]:
    figures = {
        "Finished (UTC)": manifest["finished_at"][:19].replace("T", " "),
        "Solved": f"{manifest['rows_solved']:,}",
        "Rejected": f"{manifest['rows_rejected']:,}",
    }
    if manifest["kind"] == "backtest":
        return figures | {
            "Periods": str(len(manifest["periods"])),
            "Mismatch cost": money(manifest["totals"]["policy"]["mismatch_cost"]),
        }
    totals = manifest["totals"]
    return figures | {
        "Spend": money(tonights_spend(manifest)[0]),
        "Expected profit": money(totals["expected_profit"]),
        "Expected margin": money(totals["expected_margin"]) if "expected_margin" in totals else "",
        "Fill rate": percent(totals["fill_rate"]),
    }


def runs_command(options: Namespace) -> int:
    folder = OutputFolder.at(options.folder)
    latest = folder.latest_id()
    runs = folder.published(latest)[::-1]
    if not runs:
        raise InputError(f"{options.folder} holds no published run. Name the folder that was given as --out.")
    accepted = {each["run_id"] for each in OrderBook.of(folder).acceptances}
    marks: dict[str, Container[str | None]] = {
        "latest": {latest},
        "accepted": accepted,
        "rolled_back": folder.rolled_back(),
    }
    if options.json:
        marked = [{**run.manifest, **{mark: run.run_id in ids for mark, ids in marks.items()}} for run in runs]
        print(json.dumps(marked, indent=2))
    else:
        lines = [
            [
                run.run_id,
                ", ".join(mark.replace("_", " ") for mark, ids in marks.items() if run.run_id in ids),
                *_figures(run.manifest).values(),
            ]
            for run in runs
        ]
        print(aligned([["Run", "", *_figures(runs[0].manifest)], *lines], left=3))
    return 0


def rollback_command(options: Namespace) -> int:
    with showing_progress("Rolling back", bar=False):
        run = roll_back(OutputFolder.at(options.folder), options.run_id, write_runs_table)
    print(f"latest is now {run.run_id}, finished at {run.manifest['finished_at']}.")
    return 0


def explain_command(options: Namespace) -> int:
    from newsvendor.outputs.explain.explained_sku import explained_sku
    from newsvendor.outputs.explain.explanation import explanation, rejection
    from newsvendor.outputs.explain.lookup import find

    run = published_run(options.folder)
    picture = None if options.plot is None else destination(options.plot, ("png", "svg", "pdf"), run)
    found = find(run, options.sku, options.location)
    print(rejection(found) if found.part is None else explanation(found, explained_sku(found)))
    try:
        book = OrderBook.of(OutputFolder.holding(options.folder))
        notice = amended_lines_since(run, book, found.sku, found.location)
    except InputError as error:
        notice = f"Any amendments are left out. {error}"
    if notice:
        print(f"Warning: {printable(notice)}", file=sys.stderr)
    if picture:
        from newsvendor.outputs.explain.profit_plot import profit_figure

        figure = profit_figure(explained_sku(found))
        with picture.writing() as path:
            figure.savefig(path, format=picture.kind, dpi=150)
        print(f"Drew the profit curve in {printable(options.plot)}.", file=sys.stderr)
    return 0

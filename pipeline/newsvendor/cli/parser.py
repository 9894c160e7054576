"""The command line's grammar. It imports nothing heavy, so `--help` answers at once."""

import argparse
from typing import NoReturn

from newsvendor.errors import InputError
from newsvendor.version import VERSION

_EXITS = (
    "exit codes: 0 done, 1 unexpected failure, 2 wrong usage, settings or input, 3 blocked by rejected rows or a check"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a share such as 0.05") from None


def parser() -> argparse.ArgumentParser:
    root = _Parser(prog="newsvendor", description="Decides one order for every SKU of a portfolio.", epilog=_EXITS)
    root.add_argument("--version", action="version", version=f"newsvendor {VERSION}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *, reads: bool = False, publishes: bool = False) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a flag is added.
        sub = commands.add_parser(name, help=purpose, description=purpose, epilog=_EXITS, allow_abbrev=False)
        if reads:
            sub.add_argument("input", metavar="INPUT", help="the skus file, or a folder of tables; may be s3://")
            sub.add_argument("--config", metavar="FILE", help="settings, in place of INPUT's newsvendor.toml")
            sub.add_argument("--max-rejected", metavar="SHARE", type=_share, help="share of rows that may be rejected")
        if publishes:
            sub.add_argument("--out", metavar="DIR", required=True, help="where runs are published; may be s3://")
        return sub

    def executed(sub: argparse.ArgumentParser) -> None:
        where = sub.add_mutually_exclusive_group()
        where.add_argument("--direct", action="store_true", help="skip Prefect: quicker to start, same tables")
        where.add_argument("--dask", metavar="ADDRESS", help="solve on this Dask scheduler's workers")
        sub.add_argument("--json", action="store_true", help="print the manifest in place of the summary")

    def on_output(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = command(name, purpose)
        sub.add_argument("folder", metavar="DIR", help="the folder that was given as --out")
        return sub

    run = command("run", "solve a portfolio and publish its tables", reads=True, publishes=True)
    run.add_argument("--force", action="store_true", help="publish even if a check fails")
    executed(run)
    validate = command("validate", "show what a run would reject or warn of; writes nothing", reads=True)
    validate.add_argument("--all", action="store_true", help="list every row, not only the first 50")
    validate.add_argument("--out", metavar="DIR", help="the output folder, whose order book the run would see")
    for sub in (run, validate):
        sub.add_argument("--start", metavar="DATE", help="the first period to plan, such as 2026-03-02")
    init = command("init", "write example inputs and commented settings")
    init.add_argument("folder", metavar="DIR")
    example = init.add_mutually_exclusive_group()
    example.add_argument("--minimal", action="store_true", help="write only a small skus.csv to fill in")
    example.add_argument("--season", action="store_true", help="write a fashion buy for a whole season")
    on_output("runs", "list the published runs").add_argument("--json", action="store_true", help="print the manifests")
    rollback = on_output("rollback", "publish an earlier run again")
    rollback.add_argument(
        "run_id", metavar="RUN_ID", nargs="?", help="by default, the last earlier run not rolled back"
    )

    explain = on_output("explain", "say why one SKU's order is what it is")
    explain.add_argument("sku", metavar="SKU")
    explain.add_argument("--location", metavar="L")
    explain.add_argument("--plot", metavar="FILE", help="draw the profit curve, as .png, .svg or .pdf")
    export = on_output("export", "write the order list, the plan or min-max levels")
    export.add_argument("--to", metavar="FILE", required=True, help="a .csv or .xlsx file")
    export.add_argument(
        "--what",
        choices=("orders", "plan", "min-max"),
        default="orders",
        help="tonight's orders (the default), the deliveries to expect by week, or reorder points and levels",
    )
    export.add_argument("--by", metavar="COLUMNS", help="a sheet or file for each value, such as supplier,location")
    export.add_argument("--columns", help="further columns of skus to show, such as colour,size")
    export.add_argument("--from", dest="edits", metavar="FILE", help="your own order_quantity for the lines it names")

    accept = on_output("accept", "record in the order book that the published orders were sent")
    accept.add_argument("--from", dest="edits", metavar="FILE", help="your own order_quantity for the lines it names")
    accept.add_argument("--only", metavar="COLUMN=VALUE", action="append", default=[], help="such as supplier=Acme")
    accept.add_argument("--undo", action="store_true", help="take the last acceptance back")
    amend = on_output("amend", "record in the order book that a sent order has changed")
    amend.add_argument(
        "order_number", metavar="ORDER_NUMBER", nargs="?", help="leave out to add an order placed elsewhere"
    )
    amend.add_argument("--sku", help="the line to change; by default, every line that is still to come")
    amend.add_argument("--location", metavar="PLACE")
    amend.add_argument("--quantity", metavar="UNITS", help="the units still to come; 0 cancels")
    amend.add_argument("--arrives-on", metavar="DATE", help="the day on which they are due, such as 2026-03-02")
    amend.add_argument("--from", dest="changes", metavar="FILE", help="a line for each change, with those columns")
    amend.add_argument("--undo", action="store_true", help="take the last amendment back")
    on_output("score", "compare what accepted orders promised with what happened")

    schedule = command("schedule", "run on a schedule, as a Prefect deployment", reads=True, publishes=True)
    schedule.add_argument("--cron", metavar="EXPR", required=True, help='such as "0 2 * * *"')
    schedule.add_argument("--timezone", metavar="ZONE", required=True, help="such as Europe/Berlin")
    schedule.add_argument("--accept", action="store_true", help="accept each run's orders, unless it fails a check")
    backtest = command("backtest", "score our orders on past sales", reads=True, publishes=True)
    backtest.add_argument("--periods", metavar="N", type=int, default=13, help="how many of the last periods (13)")
    executed(backtest)
    return root

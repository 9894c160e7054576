"""What the order book stores. `book.json` lists its files: acceptances, amendments, and the movements that runs saw."""

from typing import NotRequired, TypedDict

import polars as pl

from newsvendor.schemas.inputs import GOODS_RECEIVED, STOCK_ADJUSTMENTS
from newsvendor.schemas.outputs import ORDER_BOOK

BOOK_VERSION = 2
FOLLOWED_DAYS = {"day": 98, "week": 371, "month": 400}  # for which a run reports on a line, and scores a promise


class Acceptance(TypedDict):
    id: str  # names its files of lines and promises
    run_id: str
    accepted_at: str
    planned_from: str
    last_day: str  # the last that any of its lines or promises is for
    lines: int


class Amendment(TypedDict):
    id: str  # names its files of changes and promises
    amended_at: str
    acceptances: list[str]  # those whose lines it changes
    last_day: str  # the last that any of those lines is now for
    lines: int


class Seen(TypedDict):
    """What runs have seen of `goods_received` and `stock_adjustments`."""

    files: dict[str, dict[str, str]]  # by table and month, the name of the file with its lines
    tracked_until: str | None  # the start of the last run that had `goods_received`
    # Spans of days that had no `goods_received`, each with its first day and the day after its last.
    untracked: list[list[str]]


class BookIndex(TypedDict):
    product: str
    book_version: int
    acceptances: list[Acceptance]  # oldest first
    # Version 2 adds the rest.
    amendments: NotRequired[list[Amendment]]  # oldest first
    taken_back: NotRequired[list[str]]  # the runs whose acceptance was undone
    seen: NotRequired[Seen]


LINE_ID = ("acceptance", "order_number", "sku", "location")
# What was sent. The other columns of `order_book` come from amendments, and from the runs that follow a line.
LINE_COLUMNS = {
    name: dtype
    for name, dtype in ORDER_BOOK.dtypes.items()
    if name not in ("run_id", "sku_key", "received", "received_on", "status", "edit_gain", "accepted_quantity")
}
# An amendment stores each line that it changes whole. Its `quantity` includes the units that had already come.
AMENDED_COLUMNS: dict[str, pl.DataType] = LINE_COLUMNS | {
    "accepted_quantity": pl.Float64(),
    "first_due": pl.Date(),  # `arrives_on` before any amendment
    "is_due_given": pl.Boolean(),  # False on an added order whose day was taken from the lead
    "came_before": pl.Float64(),  # the units that had come when the line was amended
    "assumed_before": pl.Float64(),  # those of them that no delivery note shows
    "awaited_before": pl.Float64(),  # the units that the line then lacked
}

# What was expected of each accepted SKU in each period, whether or not anything was ordered.
PROMISES = "promises"
PROMISE_COLUMNS: dict[str, pl.DataType] = {
    **dict.fromkeys(("sku", "location"), pl.String()),
    **dict.fromkeys(("planned_from", "period", "until"), pl.Date()),
    "is_counted": pl.Boolean(),  # the opening stock was given, and not worked out
    **dict.fromkeys(
        ("opening_stock", "demand_std", "expected_sales", "expected_waste", "expected_stock"), pl.Float64()
    ),
    **dict.fromkeys(("price", "unit_cost", "salvage", "holding_cost"), pl.Float64()),
    # Version 2 adds the rest. `fees` is the order's `order_cost`, in the first period.
    **dict.fromkeys(("fees", "demand_mean", "arrivals"), pl.Float64()),
    "season_margin": pl.Float64(),  # only for a dated season, whose one promise lasts to its end
}

# The tables whose lines are kept, so that a file need hold only the latest.
KEPT_TABLES = (GOODS_RECEIVED, STOCK_ADJUSTMENTS)

"""What the order book stores: `book.json` lists the acceptances, each with a file of lines and one of promises."""

from typing import TypedDict

import polars as pl

from newsvendor.schemas.outputs import ORDER_BOOK

BOOK_VERSION = 1
FOLLOWED_DAYS = {"day": 98, "week": 371, "month": 400}  # for which a run follows a line, and scores a promise


class Acceptance(TypedDict):
    id: str  # names its files
    run_id: str
    accepted_at: str
    planned_from: str
    last_day: str  # that any of its lines or promises is for
    lines: int


class BookIndex(TypedDict):
    product: str
    book_version: int
    acceptances: list[Acceptance]  # oldest first


# What was sent. The other columns of `order_book` come from the runs that follow a line.
LINE_COLUMNS = {
    name: dtype
    for name, dtype in ORDER_BOOK.dtypes.items()
    if name not in ("run_id", "received", "received_on", "status", "edit_gain")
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
    "fees": pl.Float64(),  # the order's `order_cost`, in its first period; earlier releases stored none
}

"""Reads a buyer's changes to sent orders, and refuses them all if any line is wrong."""

import re

import polars as pl

from newsvendor.common.wording import listed
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.orders.buyer_files import IS_TOTAL, opened, refuse_problems
from newsvendor.planning.portfolio.rejections import checked_lines
from newsvendor.schemas.inputs import ORDER_CHANGES
from newsvendor.schemas.working_columns import LINE_PROBLEM, ROW
from newsvendor.store.run_folder import RunFolder, planned_from

_NUMBER = pl.col("order_number")
_UNITS = pl.coalesce("new_quantity", "new_total")
_NEW_DAY = pl.col("new_day")
_FURTHEST_DAYS = 1_100  # from the run's start; a day beyond it is a slip
_WORKING = {ROW: pl.Int64, LINE_PROBLEM: pl.String, "file": pl.String, "unread": pl.String, "has_sku": pl.Boolean}


def read_changes(given: object, run: RunFolder) -> tuple[pl.DataFrame, list[str]]:
    """Return the lines of a file or a frame, and notices. Raise if any line can't be used.

    A line has a `new_day`, and either the `new_quantity` that is still to come or, from an export, its `new_total`.
    `unread` lists the file's other columns if it lacks a part of the key, and `has_sku` says whether it has that one.
    """
    try:
        tables = opened(given, ORDER_CHANGES, run)
    except InputError as error:
        if "[input]" not in str(error):
            raise
        raise InputError(
            f"{error} That applies once you have run again. Until then, write dates as 2026-03-25, and numbers as 1234."
        ) from None
    empty = pl.DataFrame(schema=ORDER_CHANGES.dtypes | _WORKING)
    lines = pl.concat([empty, *(each.select(empty.columns) for table in tables for each in _lines_of(table))])
    lines = lines.rename({"quantity": "new_quantity", "order_quantity": "new_total", "arrives_on": "new_day"})
    lines = lines.with_columns(_NEW_DAY.dt.date(), _NUMBER.str.strip_chars().str.to_uppercase().replace("", None))
    problem = pl.coalesce(
        LINE_PROBLEM,
        pl.when(_UNITS.is_null(), _NEW_DAY.is_null()).then(pl.lit("It changes nothing. Give quantity or arrives_on.")),
        pl.when(_NUMBER.is_null(), pl.col("sku").is_null() | (_UNITS > 0).ne_missing(True)).then(
            pl.lit("With no order_number it adds an order, which needs a sku and a quantity above 0.")
        ),
        pl.when((_NEW_DAY - planned_from(run)).dt.total_days().abs() > _FURTHEST_DAYS).then(
            pl.format(
                f"arrives_on is {{}}, over {_FURTHEST_DAYS:,} days from the run's start. Check the year.", _NEW_DAY
            )
        ),
    )
    refuse_problems(lines, problem, "changes")
    return lines, [notice for table in tables for notice in _of_unread_columns(table)]


def _lines_of(table: OpenTable) -> list[pl.DataFrame]:
    given = set(table.layout.given)
    if "order_number" not in given:
        raise InputError(
            f"{table.name} has no order_number column, so every line would add an order. Add that column, and "
            "leave it blank only for an order that was placed elsewhere."
        )
    if given >= {"quantity", "order_quantity"}:
        raise InputError(
            f"{table.name} has both quantity, the units still to come, and order_quantity, the whole order. Remove one."
        )
    # Where `skus` has an order_number of its own, `export` writes ours under a longer name.
    ours = [at for at, header in enumerate(table.layout.headers) if re.fullmatch("(book_)+order_number", header)]
    unread = None if given >= {"sku", "location"} else _unread(table)
    found = []
    for raw in table.chunks(2**40):
        lines = checked_lines(convert(raw, table.layout), ORDER_CHANGES)[0]
        if ours:
            numbers = raw.select(ROW, order_number=as_text(raw[raw_name(ours[-1])]))
            lines = lines.drop("order_number").join(numbers, on=ROW, how="left", maintain_order="left")
        if "order_quantity" in given:
            lines = lines.filter(~IS_TOTAL)
        found.append(
            lines.with_columns(file=pl.lit(table.name), unread=pl.lit(unread, pl.String), has_sku="sku" in given)
        )
    return found


def _unread(table: OpenTable) -> str | None:
    headers = [table.layout.headers[at] for at in table.unread_positions]
    return listed(headers) if headers else None


def _of_unread_columns(table: OpenTable) -> list[str]:
    """Return a notice if a column that wasn't read may be one of ours under another name."""
    given = {name.removeprefix("order_") for name in table.layout.given}
    missing = [name for name in ("sku", "quantity", "arrives_on") if name not in given]
    if not missing or not (unread := _unread(table)):
        return []
    return [
        f"{table.name} has no {' or '.join(missing)} column, and {unread} went unread. If that is another name for "
        "it, rename it and amend again."
    ]

"""Chooses the columns that name an item in a file for a supplier or a stock system, and splits such a file."""

from collections.abc import Iterator

import polars as pl

from newsvendor.orders.carried_columns import name_to_send
from newsvendor.orders.numbers import supplier_column
from newsvendor.orders.purchase_orders import check_columns
from newsvendor.orders.safe_names import safe_name
from newsvendor.outputs.export.workbook import Sheet
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder


def with_item_columns(
    run: RunFolder, figures: pl.DataFrame, by: list[str], further: list[str]
) -> tuple[pl.DataFrame, list[str]]:
    """Return the key, the supplier, the name and the columns `by` and `further`, and then these figures.

    The lines follow the order of `skus`. A user's column that is named like a figure gets the prefix `input_`, so the
    new names of `by` are returned too.
    """
    first = run.part("policies", run.parts("policies")[0])
    carried = [name for name in first.columns if name not in POLICIES.dtypes]
    check_columns(by, further, [*carried, *KEY, "budget_group"])
    items = run.table("policies", [*KEY, "budget_group", *carried])
    named = filter(None, [supplier_column(carried), name_to_send(first, items)])
    items = items.select(list(dict.fromkeys([*KEY, *named, *further, *by])))
    clashing = set(items.columns) & set(figures.columns) - set(KEY)
    renamed = {name: _free_name(name, [*items.columns, *figures.columns]) for name in clashing}
    lines = items.rename(renamed).join(figures, on=KEY, nulls_equal=True, maintain_order="left_right")
    return lines, [renamed.get(name, name) for name in by]


def _free_name(name: str, taken: list[str]) -> str:
    while name in taken:
        name = f"input_{name}"
    return name


def sheets_by(lines: pl.DataFrame, by: list[str]) -> Iterator[Sheet]:
    """Yield a sheet for each value of the columns `by`."""
    taken = {"history"}  # Excel keeps that sheet name for itself.
    for own in lines.sort(by, nulls_last=True, maintain_order=True).partition_by(by):
        yield Sheet(safe_name(own.select(by).row(0), taken), own, own.clear())

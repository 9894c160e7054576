"""The order list: a buyer's columns of `policies`, a part at a time, and the same as CSV."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from newsvendor.errors import RunError
from newsvendor.inputs.readers.stored_types import dates_as_text, is_out_of_range
from newsvendor.orders.book import OrderBook
from newsvendor.orders.numbers import as_sent, order_numbers
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder

_COLUMNS = (
    *("order_quantity", "pack_size", "unit_cost_paid", "purchase_cost", "expected_profit", "fill_rate"),
    *("purchase_time", "reservation_discount", "budget_group", "warnings", "run_id", "arrives_on", "covers_until"),
)
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_NEGATIVE_NUMBER = r"^-[0-9]+([.,][0-9]+)?$"  # The carried columns of a text file are all text.


def order_list(run: RunFolder, book: OrderBook, sent: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Yield the list a part at a time, with the quantities of the lines that were `sent`."""
    try:
        for name, numbers in order_numbers(run, book).items():
            pack_size = run.part("inputs", name, ["pack_size"]).to_series()
            part = as_sent(run, name, pack_size, numbers, sent)
            carried = [column for column in part.columns[:-1] if column not in POLICIES.dtypes]
            yield part.with_columns(pack_size).select(*KEY, *carried, *_COLUMNS, part.columns[-1])
    except OSError as error:  # Otherwise it would be blamed on the file being written.
        raise RunError(f"Can't read {run.root}: {error.strerror}. Put that right and try again.") from None


def _escaped(cells: pl.Series) -> pl.Series:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    if cells.dtype.is_temporal() and is_out_of_range(cells).any():
        cells = dates_as_text(cells)
    if cells.dtype != pl.String:
        return cells
    risky = cells.str.contains(_FORMULA) & ~cells.str.contains(_NEGATIVE_NUMBER)
    return ("'" + cells).zip_with(risky.fill_null(False), cells).rename(cells.name) if risky.any() else cells


def write_csv(parts: Iterable[pl.DataFrame], path: Path) -> None:
    with path.open("wb") as file:
        for index, part in enumerate(parts):
            if index == 0:
                # The header is written as cells, since escaping may make two names equal.
                header = pl.DataFrame([_escaped(pl.Series(part.columns)).to_list()], orient="row")
                header.write_csv(file, include_header=False)
            cells = pl.DataFrame([_escaped(column) for column in part])
            cells.write_csv(file, include_header=False, float_scientific=False)

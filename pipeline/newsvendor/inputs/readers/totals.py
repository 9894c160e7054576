"""Marks the totals row at the end of an exported report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.names import is_total
from newsvendor.inputs.readers.raw_table import RawTable
from newsvendor.schemas.working_columns import UNREADABLE

# Many exported reports end in a totals row, which would otherwise be ordered as a SKU.
_TOTALS_MESSAGE = "The last row looks like a totals row. Delete it, or move it up if it is a real one."


def with_totals_marked(raw: RawTable, vocabulary: Vocabulary) -> RawTable:
    """Mark a report's last row if its `sku` is `Total`. Only `sku` counts, since a budget may have that name."""
    position = vocabulary.positions(raw.name, raw.headers).get("sku")
    if position is None or not raw.is_report:
        return raw

    def batches(positions: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        whole = filter(len, raw.batches(positions))
        return marked_totals(whole, position) if positions is None or position in positions else whole

    return replace(raw, batches=batches)


def marked_totals(batches: Iterator[pl.DataFrame], position: int) -> Iterator[pl.DataFrame]:
    """Yield the batches, with the very last row marked unreadable if its cell at `position` says `Total`."""
    last = next(batches, None)
    if last is None:
        return
    for batch in batches:
        yield last
        last = batch
    if is_total(str(last[raw_name(position)][-1])):
        last = last.with_columns(last[UNREADABLE].scatter(last.height - 1, _TOTALS_MESSAGE))
    yield last

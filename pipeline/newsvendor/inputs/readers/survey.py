"""Counts the values in a table's unread columns as it is read, to judge afterwards which columns may matter."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from newsvendor.inputs.readers import column_words as words
from newsvendor.inputs.readers.conversion import convert_keys, currencies_of, parse_numbers, read_column
from newsvendor.inputs.readers.dates import parse_dates
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.line_settings import NOTHING
from newsvendor.inputs.readers.stored_types import as_text, joined_bytes
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import ROW

_SAMPLE_ROWS = 2_000
_FEW_VALUES = 50
_MOST_VALUES = 500
_STATUS_LENGTH = 32  # a longer text is a description, in which a word such as "cancelled" means nothing
# In a long table, a column with many distinct values is counted only if its header matches this pattern.
_TELLING = "|".join(
    (words.RESERVED, words.BACKORDERED, words.REPLACED, words.EXPIRY, words.LOT, words.CANCELLED, words.RETURNED)
)
_MONEY_COLUMNS = ("price", "unit_cost", "salvage")
_ZERO = re.compile(r"\W{0,2}0+([.,]0*)?\W{0,2}")
_YES = ("1", "1.0", "-1", "true", "t", "yes", "y", "x", "ja", "oui", "sí", "wahr", "vrai", "checked")


def _is_denial(cell: str) -> bool:
    return cell.lower() in (*NOTHING, "f", "-", "n/a", "non", "nej", "faux") or bool(_ZERO.fullmatch(cell))


@dataclass
class UnreadColumn:
    header: str
    counts: Counter[str] = field(default_factory=Counter)  # The counts of its commonest values. A blank is "".
    by_key: pl.DataFrame | None = None  # the distinct `value`s of each SKU, for units and lots

    @property
    def filled(self) -> list[str]:
        return [cell for cell, _ in self.counts.most_common() if cell]

    @property
    def affirmed(self) -> list[str]:
        """The cells other than a blank, a 0 or a no."""
        return [cell for cell in self.filled if not _is_denial(cell)]

    @property
    def denied(self) -> list[str]:
        return [cell for cell in self.filled if _is_denial(cell)]

    @property
    def is_flag(self) -> bool:
        return all(cell.lower() in _YES for cell in self.affirmed)

    @property
    def has_zeros(self) -> bool:
        return any(map(_ZERO.fullmatch, self.filled))

    @property
    def is_all_ones(self) -> bool:
        return all(re.fullmatch(r"1([.,]0*)?", cell) for cell in self.filled)

    @property
    def names_units(self) -> bool:
        return words.has(words.UNIT, self.header) and not self.has_amounts

    @property
    def names_currencies(self) -> bool:
        are_codes = bool(self.filled) and all(re.fullmatch(words.CURRENCY_CODES, cell) for cell in self.filled)
        return are_codes or words.has(words.CURRENCY, self.header)

    def lines_with(self, cells: Collection[str]) -> int:
        return sum(self.counts[cell] for cell in cells)

    def holding(self, pattern: str) -> list[str]:
        is_status = words.has(words.STATUS, self.header)
        return [cell for cell in self.filled if (is_status or len(cell) <= _STATUS_LENGTH) and words.has(pattern, cell)]

    @cached_property
    def has_amounts(self) -> bool:
        """Whether it holds mostly numbers, and not all of them 0."""
        cells = pl.Series(self.affirmed, dtype=pl.String)
        return 2 * max(parse_numbers(cells, mark, percent=False).count() for mark in (".", ",")) > len(cells)

    @cached_property
    def has_dates(self) -> bool:
        cells = pl.Series(self.filled, dtype=pl.String)
        if not cells.str.contains(r"\d.*\d.*\d").any():
            return False
        return 2 * max(parse_dates(cells, order).count() for order in ("day_first", "month_first")) > len(cells)

    @property
    def mixed_skus(self) -> list[str]:
        """The SKUs whose lines have more than one value in this column."""
        if self.by_key is None:
            return []
        return self.by_key.filter(pl.len().over(KEY) > 1)["sku"].drop_nulls().unique().sort().to_list()


def _commonest(cells: pl.Series) -> pl.DataFrame:
    """Return the `count` of each of the commonest `cell`s."""
    if cells.dtype == pl.String and len(cells) and cells[0] == cells[-1] and cells.eq_missing(cells[0]).all():
        return pl.DataFrame({"cell": cells.head(1), "count": len(cells)})
    return cells.alias("cell").value_counts().top_k(_MOST_VALUES, by=["count", "cell"], reverse=[False, True])


class Survey:
    def __init__(self, layout: Layout, positions: Collection[int], sign: int) -> None:
        """Survey the columns at these positions, in the lines whose quantity has this sign."""
        self._layout = layout
        self._sign = sign
        self._tallied = list(positions)
        self.columns = {position: UnreadColumn(layout.headers[position]) for position in positions}
        self.lines = self.undated = 0
        self.currencies: Counter[str] = Counter()  # How often each currency appears in the cells of unit_cost.
        # Each entry is (row, column, the column's currency, the price's currency).
        self.two_currencies: list[tuple[int, str, str, str]] = []

    def add(self, batch: pl.DataFrame) -> None:
        layout = self._layout
        mapped = dict(self._layout.mapped)
        if not self.lines and batch.height > _SAMPLE_ROWS and layout.table in ("skus", "history"):
            self._tallied = [each for each in self._tallied if self._is_worth_tallying(batch, each)]
        if "quantity" in mapped and (self._tallied or layout.table == "open_orders"):
            are_counted = (self._sign * read_column(batch, "quantity", layout).values > 0).fill_null(True)
            batch = batch if are_counted.all() else batch.filter(are_counted)
        self.lines += batch.height
        for position in self._tallied:
            column = self.columns[position]
            cells = batch[raw_name(position)]
            counts = _commonest(cells)
            for cell, count in zip(as_text(counts["cell"]).str.strip_chars(), counts["count"], strict=True):
                if (cell or "") in column.counts or len(column.counts) < 4 * _MOST_VALUES:
                    column.counts[cell or ""] += count
            if layout.table == "skus" and words.has(words.LOT, column.header):
                self._add_by_key(column, position, self._repeated_skus(batch))
            elif layout.table != "skus" and words.has(words.UNIT, column.header):
                # While there is only one unit, a sample of its SKUs is enough.
                self._add_by_key(column, position, batch if len(column.filled) > 1 else batch.head(_SAMPLE_ROWS))
        if layout.table == "open_orders" and "date" in mapped:
            self.undated += batch[raw_name(mapped["date"])].null_count()
        self._add_currencies(batch, {name: raw_name(mapped[name]) for name in _MONEY_COLUMNS if name in mapped})

    def _repeated_skus(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Return the rows that may share their SKU. In a long table, only neighbours are compared."""
        position = dict(self._layout.mapped).get("sku")
        if position is None or batch.height <= _SAMPLE_ROWS:
            return batch
        skus = batch[raw_name(position)]
        return batch.filter((skus == skus.shift(1)) | (skus == skus.shift(-1)))

    def _add_by_key(self, column: UnreadColumn, position: int, batch: pl.DataFrame) -> None:
        values = as_text(batch[raw_name(position)]).str.strip_chars().str.to_lowercase()
        seen = convert_keys(batch, self._layout).with_columns(value=values).drop_nulls("value")
        column.by_key = (seen if column.by_key is None else pl.concat([column.by_key, seen])).unique()

    def _is_worth_tallying(self, batch: pl.DataFrame, position: int) -> bool:
        cells = batch[raw_name(position)].head(_SAMPLE_ROWS)
        return cells.n_unique() <= _FEW_VALUES or words.has(_TELLING, self.columns[position].header)

    def _add_currencies(self, batch: pl.DataFrame, columns: dict[str, str]) -> None:
        texts = {name: batch[column] for name, column in columns.items() if batch[column].dtype == pl.String}
        costs = (cells for name, cells in texts.items() if name != "price")
        if not any(joined_bytes(cells).translate(None, b"0123456789., -\n") for cells in costs):
            return
        found = {name: currencies_of(cells) for name, cells in texts.items()}
        if "unit_cost" in found:
            self.currencies.update(dict(found["unit_cost"].drop_nulls().value_counts().rows()))
        for name in found.keys() - {"price"} if "price" in found else ():
            rows = pl.DataFrame([batch[ROW], found[name].alias("own"), found["price"].alias("price")])
            rows = rows.filter(pl.col("own") != pl.col("price")).head(_MOST_VALUES - len(self.two_currencies))
            self.two_currencies += [(row, name, own, price) for row, own, price in rows.rows()]

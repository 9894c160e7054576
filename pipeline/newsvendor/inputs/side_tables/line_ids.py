"""Drops repeated sales lines, which are recognised by `[history] line_id`."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from newsvendor.common.wording import count_of, listed, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import blank_cells
from newsvendor.inputs.readers.layout import raw_name
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.schemas.working_columns import LINE_PROBLEM

_PLACEHOLDERS = ("", "0", "0.0", "-")


def ids_in(cells: pl.Series) -> pl.Series:
    """Return the cells as text, with null for a blank or a placeholder."""
    ids = as_text(cells).str.strip_chars()
    return pl.select(pl.when(~blank_cells(cells) & ~ids.is_in(_PLACEHOLDERS)).then(ids)).to_series()


class LineIds:
    """Drops each line whose id was already seen with the same SKU, location, day and sign.

    The id alone is not enough: it may identify an order, restart in each shop, or be shared by a sale and its return.
    Each line that is remembered takes 12 bytes.
    """

    def __init__(self, table: OpenTable, header: str) -> None:
        headers = list(table.layout.headers)
        loose = {normalized(each): position for position, each in enumerate(headers)}
        position = headers.index(header) if header in headers else loose.get(normalized(header))
        if position is None:
            raise InputError(
                f"[history] line_id names '{header}', but {table.name} has no such column."
                + (suggestion(header, headers) or f" Name one of {listed(headers, 20)}.")
            )
        self._name = table.name
        self._header = headers[position]
        self._column = raw_name(position)
        self._hashes, self._quantities = np.empty(0, np.uint64), np.empty(0, np.float32)  # in order of hash
        self._dropped = self._differing = self._blank = 0
        self._shared: str | None = None  # an id that several SKUs have

    def without_repeats(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        """Return a chunk's lines, less the repeats of any in it or in an earlier chunk."""
        named = lines.select("sku", "location", "quantity", LINE_PROBLEM, day=pl.col("date").dt.date())
        named = named.with_columns(id=ids_in(raw[self._column])).with_row_index()
        self._blank += named["id"].null_count()
        named = named.filter(pl.col(LINE_PROBLEM).is_null()).drop_nulls(["id", "quantity"])
        if self._shared is None:
            pairs = named.select("id", "location", "day", "sku").unique(maintain_order=True)
            self._shared = next(iter(pairs["id"].filter(pairs.drop("sku").is_duplicated())), None)

        key = pl.struct("id", "sku", "location", "day", is_return=pl.col("quantity") < 0)
        hashes, first, member = np.unique(
            named.select(key.hash()).to_series().to_numpy(), return_index=True, return_inverse=True
        )
        quantities = named["quantity"].cast(pl.Float32).to_numpy()
        at = np.searchsorted(self._hashes, hashes)
        is_new = at == np.searchsorted(self._hashes, hashes, "right")
        counted = quantities[first]
        counted[~is_new] = self._quantities[at[~is_new]]
        self._hashes = np.insert(self._hashes, at[is_new], hashes[is_new])
        self._quantities = np.insert(self._quantities, at[is_new], counted[is_new])

        indexes = named["index"].to_numpy()
        is_kept = np.ones(lines.height, dtype=bool)
        is_kept[indexes] = False
        is_kept[indexes[first[is_new]]] = True
        self._dropped += int((~is_kept).sum())
        self._differing += int((quantities != counted[member]).sum())
        return lines.filter(is_kept)

    def notices(self) -> Iterator[str]:
        if self._dropped:
            notice = f"{self._name}: left out {count_of(self._dropped, 'line')} whose '{self._header}' came before."
            if self._differing:
                notice += f" The quantity differs on {self._differing:,} of them, and the first line's was used."
            if self._shared is not None:
                notice += f" Several SKUs share an id, such as '{self._shared}', and each SKU's first line was kept."
            if self._differing or self._shared is not None:
                notice += " If the id is an order's, real sales may be lost: set line_id to an id of each line."
            yield notice
        if self._blank:
            yield (
                f"{self._name}: '{self._header}' is blank on {count_of(self._blank, 'line')}. Each counts as a sale, "
                "even if it is a repeat. Export an id on every line."
            )

"""Finds SKU rows by key through hashes, which take 8 bytes a row however long the keys are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from newsvendor.common.arrays import Ints, spread_out
from newsvendor.schemas.cross_table_rules import DUPLICATE_KEY
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import POSITION, REPEAT, problem

Hashes = NDArray[np.uint64]
DUPLICATE = problem(DUPLICATE_KEY.code)


def sku_hashes(keys: pl.DataFrame) -> Hashes:
    return keys["sku"].hash().to_numpy()


def key_hashes(keys: pl.DataFrame) -> Hashes:
    """Return a hash of each key. A key with no location hashes like its SKU."""
    location = keys["location"]
    if location.null_count() == keys.height:
        return sku_hashes(keys)
    located = location.hash(seed=1).to_numpy() * np.uint64(0x9E3779B97F4A7C15)
    return sku_hashes(keys) ^ np.where(location.is_null().to_numpy(), np.uint64(0), located)


def duplicates(hashes: Hashes, keys_at: Callable[[Ints], pl.DataFrame]) -> pl.DataFrame:
    """Return POSITION and a problem for every row that shares its key with another.

    `keys_at` returns the real key and ROW at given positions. They are compared, so a hash collision rejects no row.
    """
    ranked = np.sort(hashes)
    repeated = np.unique(ranked[1:][ranked[1:] == ranked[:-1]])
    if not repeated.size:
        return pl.DataFrame(schema={POSITION: pl.Int64, DUPLICATE: pl.String, REPEAT: pl.Boolean})
    positions = np.flatnonzero(pl.Series(hashes).is_in(pl.Series(repeated).implode()).to_numpy())
    suspects = keys_at(positions).with_columns(pl.Series(POSITION, positions))
    repeat = (pl.int_range(pl.len()).over(KEY) > 0).alias(REPEAT)
    return suspects.filter(DUPLICATE_KEY.broken).select(POSITION, DUPLICATE_KEY.message.alias(DUPLICATE), repeat)


def with_duplicates(rows: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    return rows if found.is_empty() else rows.join(found, on=POSITION, how="left", maintain_order="left")


@dataclass(frozen=True)
class KeyIndex:
    """The partitions that hold each hash."""

    hashes: Hashes
    partitions: NDArray[np.int32]

    @classmethod
    def of(cls, by_partition: list[Hashes]) -> KeyIndex:
        distinct = [pl.Series(hashes).unique().to_numpy() for hashes in by_partition]
        hashes = np.concatenate(distinct)
        partitions = np.repeat(np.arange(len(distinct), dtype=np.int32), [len(each) for each in distinct])
        order = np.argsort(hashes)
        return cls(hashes[order], partitions[order])

    def find(self, hashes: Hashes) -> tuple[Ints, NDArray[np.int32]]:
        """Return every pair of an index into `hashes` and a partition that holds that hash, in order of index."""
        # A history names each key hundreds of times, so each distinct one is searched for once, in ascending order.
        given = pl.DataFrame({"hash": hashes})
        distinct = given.unique().sort("hash")
        first, stop = (np.searchsorted(self.hashes, distinct["hash"].to_numpy(), side) for side in ("left", "right"))
        spans = given.join(distinct.with_columns(first=first, stop=stop), on="hash", maintain_order="left")
        first, stop = spans["first"].to_numpy(), spans["stop"].to_numpy()
        indexes, steps = spread_out(stop - first)
        return indexes, self.partitions[first[indexes] + steps]


def loose(name: str) -> pl.Expr:
    """Return a key column in a form for loose matching, without what spreadsheets and typing tend to change.

    That is case, padding, a leading apostrophe, leading zeros and a final `.0`: `'007.0` becomes `7`.
    """
    bare = pl.col(name).str.to_lowercase().str.replace_all(r"^[\s'’]+|\s+$|[\u200b\ufeff]", "")
    return bare.str.replace_all(r"\s+", " ").str.replace(r"^0*(.+?)(\.0+)?$", "${1}")

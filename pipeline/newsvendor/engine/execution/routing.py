"""Sends the lines of other tables to the partitions that hold their SKUs."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from newsvendor.common.arrays import Ints
from newsvendor.engine.execution.partitions import chunk_name
from newsvendor.planning.portfolio.keys import Hashes, KeyIndex, key_hashes, sku_hashes
from newsvendor.store.scratch import Scratch

_BUFFER_BYTES = 96 * 2**20


def _at(lines: pl.DataFrame, indexes: Ints) -> pl.DataFrame:
    """Return the lines at one or more indexes, without a copy if those are consecutive."""
    return lines.slice(indexes[0], len(indexes)) if (np.diff(indexes) == 1).all() else lines[indexes]


class Directory:
    """Finds the partitions that hold a key, or a SKU at any location."""

    def __init__(self, *, by_sku: bool) -> None:
        """Only the lines of side tables are looked up `by_sku`, which takes more memory."""
        self._wants_skus = by_sku
        self.key_hashes: list[Hashes] = []
        self._sku_hashes: list[Hashes] = []
        self.locations: set[str] = set()

    def add(self, keys: pl.DataFrame) -> None:
        self.key_hashes.append(key_hashes(keys))
        located = self._wants_skus and keys["location"].null_count() < keys.height
        self.locations.update(keys["location"].drop_nulls().unique() if located else ())
        self._sku_hashes.append(pl.Series(sku_hashes(keys)).unique().to_numpy() if located else self.key_hashes[-1])

    @cached_property
    def _by_key(self) -> KeyIndex:
        return KeyIndex.of(self.key_hashes)

    @cached_property
    def _by_sku(self) -> KeyIndex:
        return KeyIndex.of(self._sku_hashes)

    def exact(self, lines: pl.DataFrame) -> tuple[Ints, NDArray[np.int32]]:
        """Return every pair of a line's index and a partition that holds its key."""
        return self._by_key.find(key_hashes(lines))

    def holding(self, lines: pl.DataFrame) -> tuple[Ints, NDArray[np.int32]]:
        """Return the pairs that `exact` does, except that a line with no location goes wherever its SKU is."""
        located = lines["location"].is_not_null().to_numpy()
        indexes = [np.empty(0, np.int64)]
        partitions = [np.empty(0, np.int32)]
        for rows, exact in ((np.flatnonzero(located), True), (np.flatnonzero(~located), False)):
            if rows.size:
                keys = _at(lines.select("sku", "location"), rows)
                found, holders = self.exact(keys) if exact else self._by_sku.find(sku_hashes(keys))
                indexes.append(rows[found])
                partitions.append(holders)
        return np.concatenate(indexes), np.concatenate(partitions)


class Router:
    """Buffers lines, so that shuffled input doesn't turn into a great many small files."""

    def __init__(self, scratch: Scratch, kind: str, partitions: int) -> None:
        self._scratch = scratch
        self._kind = kind
        # By partition, these are frames and the indexes of its lines in each. Lines are copied only when written.
        self._waiting: dict[int, list[tuple[pl.DataFrame, Ints]]] = {}
        self._waiting_bytes = 0.0
        self._chunks = [0] * partitions

    def send(self, lines: pl.DataFrame, indexes: Ints, partitions: NDArray[np.int32]) -> None:
        """Send the line at each of `indexes` to the corresponding one of `partitions`."""
        counts = np.bincount(partitions)
        holders = np.flatnonzero(counts)
        # NumPy sorts the smallest types by radix, which is several times as fast.
        order = np.argsort(partitions.astype(np.min_scalar_type(len(counts))), kind="stable")
        by_partition = np.split(indexes[order], np.cumsum(counts[holders]))[:-1]
        for partition, own in zip(holders.tolist(), by_partition, strict=True):
            self._waiting.setdefault(partition, []).append((lines, own))
        # String columns take 16 bytes a value, which polars doesn't count.
        self._waiting_bytes += lines.estimated_size() + 48 * lines.height + indexes.nbytes
        if self._waiting_bytes > _BUFFER_BYTES:
            self._flush()

    def _flush(self) -> None:
        for partition, waiting in self._waiting.items():
            lines = pl.concat((_at(frame, own) for frame, own in waiting), how="diagonal")
            self._scratch.put(chunk_name(self._kind, partition, self._chunks[partition]), lines)
            self._chunks[partition] += 1
        self._waiting = {}
        self._waiting_bytes = 0

    def close(self) -> list[int]:
        """Write the remaining lines, and return how many chunks each partition got."""
        self._flush()
        return self._chunks

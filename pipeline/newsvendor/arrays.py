"""Records of arrays, with one element for each SKU, and the array helpers that every layer shares."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Index = Ints | slice

TINY = 1e-300  # keeps a denominator or a logarithm off zero


class Batch:
    """Base of frozen dataclasses whose array fields, and whose batch fields, run over the same rows."""

    def take(self, rows: Index) -> Self:
        taken = object.__new__(type(self))
        fields = vars(taken)
        for name, value in vars(self).items():
            if type(value) is np.ndarray:
                value = value[rows] if value.ndim == 1 or type(rows) is slice else value.take(rows, axis=0)
            elif value is not None and isinstance(value, Batch):
                value = value.take(rows)
            fields[name] = value
        return taken


def rows_where(flags: Flags) -> Index:
    """The rows that are flagged; a slice when all are, so that taking them copies nothing."""
    return slice(None) if flags.all() else np.flatnonzero(flags)


def blocks(count: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def blocks_of_weight(weights: Ints, size: int) -> Iterator[slice]:
    """Runs of rows whose weights add up to about `size`."""
    totals = np.cumsum(weights)
    cuts = np.unique(np.searchsorted(totals, np.arange(size, weights.sum(), size))).tolist()
    return itertools.starmap(slice, itertools.pairwise([0, *cuts, len(weights)]))


def spread_out(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` entries of each row i: every entry's row, and its place within that row."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)


def sum_by_row(rows: Ints, values: Floats, count: int) -> Floats:
    """Adds in order, so a row's sum is the same whichever rows share its batch."""
    return np.bincount(rows, values, count).astype(np.float64, copy=False)


def once_each(slow: Callable[[Floats, Floats], Floats], first: Floats, second: Floats) -> Floats:
    """A slow function of two arrays, without most of the work for pairs that repeat, as they do in a grid's cells."""
    order = np.argsort(second)
    first, second, is_new = first[order], second[order], np.ones(len(order), dtype=bool)
    is_new[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    found = np.empty(len(order))
    found[order] = slow(first[is_new], second[is_new])[np.cumsum(is_new) - 1]
    return found


def ratio(numerator: Floats, denominator: Floats, otherwise: Floats | float = np.nan) -> Floats:
    """The quotient where the denominator is positive."""
    if denominator.min(initial=1) > 0:
        return numerator / denominator
    quotient = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    np.divide(numerator, denominator, out=quotient, where=denominator > 0)
    return quotient


def within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """`np.clip`, which is several times slower when a bound is an array."""
    return np.minimum(np.maximum(values, low), high)


def tidy(values: Floats, digits: int = 14) -> Floats:
    """Drops floating-point dust, so that 7 packs of 0.3 are 2.1."""
    ordinary = (values > 1e-8) & (values < 10.0**digits)
    power = 10.0 ** (digits - 1 - np.floor(np.log10(np.where(ordinary, values, 1.0))))
    return np.where(ordinary, np.rint(values * power) / power, values)

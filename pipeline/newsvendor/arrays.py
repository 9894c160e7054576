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

# Arithmetic runs on both sides of every `where`, and on rows with no solution, so results are checked instead.
ignore_float_errors = np.errstate(all="ignore")


class RowArrays:
    """Base of frozen dataclasses whose array fields, and whose batch fields, run over the same rows."""

    def take(self, rows: Index) -> Self:
        """Return the same record for these rows only."""

        def taken(values: Floats) -> Floats:
            return values[rows] if type(rows) is slice or not values.flags.c_contiguous else values.take(rows, axis=0)

        return self._mapped(taken)

    def repeated(self, times: int) -> Self:
        """Return the record with each row repeated in place, which is several times faster than `take`."""
        return self._mapped(lambda values: values.repeat(times, axis=0))

    def _mapped(self, change: Callable[[Floats], Floats]) -> Self:
        mapped = object.__new__(type(self))
        fields = vars(mapped)
        for name, value in vars(self).items():
            if type(value) is np.ndarray:
                value = change(value)
            elif type(value) is tuple:
                value = tuple(each._mapped(change) if isinstance(each, RowArrays) else each for each in value)
            elif value is not None and isinstance(value, RowArrays):
                value = value._mapped(change)
            fields[name] = value
        return mapped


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


def distinct_rows(*keys: Floats | Ints) -> tuple[Ints, Ints]:
    """Rows that stand for all the others with the same keys, and each row's place among them.

    Faster than `np.unique`, since it may leave a repeat unnoticed.
    """
    order = np.argsort(sum(keys[1:], keys[0]))
    is_new = np.zeros(len(order), dtype=bool)
    is_new[:1] = True
    for key in (each[order] for each in keys):
        is_new[1:] |= key[1:] != key[:-1]
    places = np.empty_like(order)
    places[order] = np.cumsum(is_new) - 1
    return order[is_new], places


def once_each(slow: Callable[[Floats, Floats], Floats], first: Floats, second: Floats) -> Floats:
    """A slow function of two arrays, without the work for pairs that repeat, as they do in a grid's cells."""
    rows, places = distinct_rows(first, second)
    return slow(first[rows], second[rows])[places]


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

"""Records of arrays, with one element for each SKU, and the array helpers that every layer shares."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Index = Ints | slice
Record = TypeVar("Record")

TINY = 1e-300  # keeps a denominator or a logarithm off zero

# NumPy computes both branches of every `where`, and rows with no solution too. So its warnings are turned off, and the
# results are checked instead.
ignore_float_errors = np.errstate(all="ignore")


class RowArrays:
    """A base for frozen dataclasses whose arrays, and nested `RowArrays`, all run over the same rows."""

    def take(self, rows: Index) -> Self:
        """Return the same record for these rows only."""

        def taken(values: Floats) -> Floats:
            return values[rows] if type(rows) is slice or not values.flags.c_contiguous else values.take(rows, axis=0)

        return self._mapped(taken)

    def repeated(self, times: int) -> Self:
        """Return the record with each row repeated `times` times in succession. It is much faster than `take`."""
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


def concatenated(records: Sequence[Record]) -> Record:
    """Return one record with the rows of all these, whose fields are arrays or None."""
    fields = vars(records[0]).items()
    joined = {name: np.concatenate([vars(each)[name] for each in records]) for name, own in fields if own is not None}
    return type(records[0])(**joined)


def rows_where(flags: Flags) -> Index:
    """Return the flagged rows, as a slice if all are, so that taking them copies nothing."""
    return slice(None) if flags.all() else np.flatnonzero(flags)


def blocks(count: int, size: int) -> Iterator[slice]:
    """Return consecutive slices of at most `size` that cover `count` rows."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def blocks_of_weight(weights: Ints, size: int) -> Iterator[slice]:
    """Return consecutive slices of rows whose weights add up to about `size`."""
    totals = np.cumsum(weights)
    cuts = np.unique(np.searchsorted(totals, np.arange(size, weights.sum(), size))).tolist()
    return itertools.starmap(slice, itertools.pairwise([0, *cuts, len(weights)]))


def spread_out(counts: Ints) -> tuple[Ints, Ints]:
    """Return (row, index within the row) of every entry, where row i has `counts[i]` entries.

    Counts of [2, 0, 1] give ([0, 0, 2], [0, 1, 0]).
    """
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)


def sum_by_row(rows: Ints, values: Floats, count: int) -> Floats:
    """Return the sum of each row's values. They are added in order, so other rows can't change a sum."""
    return np.bincount(rows, values, count).astype(np.float64, copy=False)


def distinct_rows(*keys: Floats | Ints) -> tuple[Ints, Ints]:
    """Group the rows that have equal keys. Return (one row from each group, the group number of every row).

    It is faster than `np.unique`, but may put equal rows in separate groups.
    """
    order = np.argsort(sum(keys[1:], keys[0]))
    is_new = np.zeros(len(order), dtype=bool)
    is_new[:1] = True
    for key in (each[order] for each in keys):
        is_new[1:] |= key[1:] != key[:-1]
    indices = np.empty_like(order)
    indices[order] = np.cumsum(is_new) - 1
    return order[is_new], indices


def apply_to_distinct(slow: Callable[[Floats, Floats], Floats], first: Floats, second: Floats) -> Floats:
    """Return `slow(first, second)`, computed only once for pairs that repeat, as they do in a grid's cells."""
    rows, indices = distinct_rows(first, second)
    return slow(first[rows], second[rows])[indices]


def ratio(numerator: Floats, denominator: Floats, otherwise: Floats | float = np.nan) -> Floats:
    """Return the quotient where the denominator is positive, and `otherwise` elsewhere."""
    if denominator.min(initial=1) > 0:
        return numerator / denominator
    quotient = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    np.divide(numerator, denominator, out=quotient, where=denominator > 0)
    return quotient


def within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Return what `np.clip` would, several times faster when a bound is an array."""
    return np.minimum(np.maximum(values, low), high)


def tidy(values: Floats, digits: int = 14) -> Floats:
    """Return the values rounded to so many significant digits, so that 7 packs of 0.3 are 2.1."""
    ordinary = (values > 1e-8) & (values < 10.0**digits)
    power = 10.0 ** (digits - 1 - np.floor(np.log10(np.where(ordinary, values, 1.0))))
    return np.where(ordinary, np.rint(values * power) / power, values)


def indices_by_value(numbers: Ints) -> list[Ints]:
    """Return the indices that hold each distinct number."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else []

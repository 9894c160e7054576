"""Adds numbers so that the sum is the same however the rows are split into partitions.

Each number is split into digits of base 2²⁶. Digits add without rounding error, so the order of adding doesn't matter.
"""

import numpy as np

from newsvendor.common.arrays import Floats, Ints

_WEIGHTS = 2.0 ** (26 * np.arange(3, -4, -1))


def digits(values: Floats) -> Floats:
    """Return the values' digits along a new last axis. Add these, then read the result with `value_of`."""
    found = np.zeros((len(_WEIGHTS), *values.shape))
    rest = values
    largest = np.abs(values).max(initial=0)
    for digit, weight in zip(found, _WEIGHTS, strict=True):
        if largest >= weight:
            np.trunc(rest / weight, out=digit)
            rest = rest - digit * weight
    return np.moveaxis(found, 0, -1)


def total(values: Floats) -> Floats:
    """Return the digits of the sum over the first axis."""
    summed: Floats = digits(values).sum(axis=0)
    return summed


def totals_by(labels: Ints, values: Floats, count: int) -> Floats:
    """Return the digits of the sum for each label from 0 to `count` - 1, with one row for each."""
    if count == 1:
        return total(values)[None]
    return np.column_stack([np.bincount(labels, digit, count) for digit in digits(values).T])


def value_of(summed: Floats) -> Floats:
    value = np.zeros(summed.shape[:-1])
    for index in range(len(_WEIGHTS) - 1, -1, -1):
        value = value + summed[..., index] * _WEIGHTS[index]
    return value

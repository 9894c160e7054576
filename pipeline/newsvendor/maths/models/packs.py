"""Whole packs. A pack size of 0 allows any amount."""

from collections.abc import Callable

import numpy as np

from newsvendor.common.arrays import Floats, tidy

_TOLERANCE = 1e-11  # 2.1/0.3 is 7.000000000000001 in floating point, and must not take an eighth pack


def _in_packs(quantity: Floats, size: Floats, count: Callable[[Floats], Floats]) -> Floats:
    if size.min(initial=1) == 1 == size.max(initial=1):
        return count(quantity)
    any_amount = size == 0
    size = np.where(any_amount, 1, size)
    packed = count(quantity / size) * size
    fractional = np.flatnonzero(size != np.floor(size))
    packed[fractional] = tidy(packed[fractional])
    return np.where(any_amount, quantity, packed)


def _tolerance(packs: Floats) -> Floats:
    return np.minimum(_TOLERANCE * packs, 1e-3)


def round_up(quantity: Floats, size: Floats) -> Floats:
    return _in_packs(quantity, size, lambda packs: np.ceil(packs - _tolerance(packs)))


def round_down(quantity: Floats, size: Floats) -> Floats:
    return _in_packs(quantity, size, lambda packs: np.floor(packs + _tolerance(packs)))

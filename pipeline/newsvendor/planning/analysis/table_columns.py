"""Turns the analyses' arrays into the columns of output tables."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.planning.portfolio.batches import Labels
from newsvendor.schemas.table import KEY, sku_keys


def float_column(name: str, values: Floats) -> pl.Series:
    """Return the values as a column, with null for any that is not finite. The array may be overwritten."""
    values = values.ravel() if values.flags.writeable else values.flatten()
    values += 0.0  # turns −0 into 0
    if np.isfinite(values.sum()):
        return pl.Series(name, values)
    values[np.isinf(values)] = np.nan
    return pl.Series(name, values, nan_to_null=True)


def constant(name: str, value: str | None, dtype: type[pl.DataType], rows: int) -> pl.Series:
    return pl.Series(name, [value], dtype).new_from_index(0, rows)


def labels(name: str, names: list[str | None], codes: Ints) -> pl.Series:
    if len(names) == 1:
        return constant(name, names[0], pl.String, len(codes))
    return pl.Series(name, names, dtype=pl.String).gather(codes)


def pooled(batches: list[Labels]) -> tuple[list[str | None], list[Ints]]:
    """Merge the labels of several batches. Return all their names, and each batch's codes as indexes into those."""
    names: list[str | None] = list(dict.fromkeys(name for batch in batches for name in batch.names))
    return names, [np.array([names.index(name) for name in batch.names])[batch.codes] for batch in batches]


def keys_at(rows: pl.DataFrame, indexes: Ints) -> pl.DataFrame:
    """Return the keys of these rows. A location that is blank throughout is left for `conform` to add."""
    present = [name for name in KEY if name == "sku" or rows[name].null_count() < rows.height]
    return rows.select(*present, sku_keys(rows))[indexes]


def zero_within_tolerance(loss: Floats, size: Floats) -> Floats:
    """Return `loss`, a difference of two profits, with 0 where it is mere rounding error for profits of this `size`."""
    return np.where((loss < 1e-13 * size) & (loss > -1e-9 * size), 0.0, loss)

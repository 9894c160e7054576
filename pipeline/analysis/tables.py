"""Turns the analyses' arrays into the columns of output tables."""

import numpy as np
import polars as pl

from newsvendor.arrays import Floats, Ints
from newsvendor.schemas.table import KEY


def figures(name: str, values: Floats) -> pl.Series:
    """What is not finite doesn't apply, and becomes null."""
    values = values.ravel() + 0.0  # also turns −0 into 0
    finite = np.isfinite(values)
    if finite.all():
        return pl.Series(name, values)
    return pl.Series(name, np.where(finite, values, np.nan), nan_to_null=True)


def labels(name: str, names: list[str | None], codes: Ints) -> pl.Series:
    if len(names) == 1:
        return pl.repeat(names[0], len(codes), dtype=pl.String, eager=True).alias(name)
    return pl.Series(name, names, dtype=pl.String).gather(codes)


def keys_at(rows: pl.DataFrame, places: Ints) -> pl.DataFrame:
    """The keys of these rows. A location that is blank throughout is left for `conform` to add."""
    present = [name for name in KEY if name == "sku" or rows[name].null_count() < rows.height]
    return rows.select(present)[places]


def settled(loss: Floats, size: Floats) -> Floats:
    """A difference of two profits, without the solver's rounding, which could show as a loss below zero."""
    return np.where((loss < 1e-13 * size) & (loss > -1e-9 * size), 0.0, loss)

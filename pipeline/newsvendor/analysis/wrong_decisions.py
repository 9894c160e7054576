"""What both sensitivity grids share: deciding wrongly in many cells, and scoring that under the truth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import polars as pl

from newsvendor.analysis.solution import Solution
from newsvendor.analysis.tables import figures, keys_at, settled
from newsvendor.arrays import Floats, Ints, RowArrays, blocks
from newsvendor.models.items import Items
from newsvendor.models.model import Decision, Model
from newsvendor.models.shelf import profit_scale
from newsvendor.portfolio.batches import BLOCK_ROWS


@dataclass(frozen=True)
class Truth(RowArrays):
    """SKUs with their optimum. A figure that can't be a denominator is NaN."""

    model: Model
    items: Items
    optimum: Decision
    profit: Floats
    size: Floats
    quantity: Floats
    profit_magnitude: Floats
    mismatch_cost: Floats
    critical_ratio: Floats

    def loss(self, profit: Floats) -> Floats:
        return settled(self.profit - profit, self.size)


def _truths(solution: Solution) -> Iterator[tuple[Ints, Truth]]:
    every_row = np.arange(solution.rows.height)
    for batch in solution.batches:
        items, model = batch.items, batch.model
        best, size = batch.at_optimum, profit_scale(items, batch.optimum.quantity)
        positive = [
            np.where(figure > dust, figure, np.nan)
            for figure, dust in (
                (best.quantity, 0.0),
                (np.abs(best.profit), 1e-13 * size),
                (best.mismatch_cost, 1e-13 * size),
                (model.critical_ratio(items, batch.optimum), 0.0),
            )
        ]
        yield every_row[batch.rows], Truth(model, items, batch.optimum, best.profit, size, *positive)


def grid(
    solution: Solution, cells: int, names: tuple[str, ...], score: Callable[[Truth, Ints], tuple[Floats, ...]]
) -> dict[str, Floats]:
    """Matrices of SKUs by cells. `score` gets each SKU once for every cell, with the cells' numbers."""
    found = {name: np.empty((solution.rows.height, cells)) for name in names}
    for rows, truth in _truths(solution):
        for block in blocks(len(rows), max(1, BLOCK_ROWS // cells)):
            some, places = truth.take(block), np.arange(block.stop - block.start)
            some = replace(some, items=replace(some.items, demand=some.items.demand.with_lookup_tables()))
            scores = score(some.repeated(cells), np.tile(np.arange(cells), len(places)))
            first, last = rows[block.start], rows[block.stop - 1]
            target = slice(first, last + 1) if last - first + 1 == len(places) else rows[block]
            for name, values in zip(names, scores, strict=True):
                found[name][target] = values.reshape(-1, cells)
    return found


@lru_cache(maxsize=6)
def _repeated(values: tuple[float, ...], times: int) -> pl.Series:
    """Partitions of one size share these columns."""
    return figures("", np.tile(values, times))


def grid_frame(rows: pl.DataFrame, cells: dict[str, Floats], found: dict[str, Floats]) -> pl.DataFrame:
    """One line for each SKU and cell. `cells` holds the columns that depend on the cell alone."""
    count = len(next(iter(cells.values())))
    return keys_at(rows, np.repeat(np.arange(rows.height), count)).with_columns(
        *(_repeated(tuple(values), rows.height).alias(name) for name, values in cells.items()),
        *(figures(name, values) for name, values in found.items()),
    )

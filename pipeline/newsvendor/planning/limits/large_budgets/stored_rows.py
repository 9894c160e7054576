"""One partition's side of a budget search. Its rows stay where they are; only sums by group are returned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common import exact_sums
from newsvendor.common.arrays import Flags, Floats, Index, Ints, ignore_float_errors, rows_where
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.limits import order_columns
from newsvendor.planning.limits.order_columns import GROUP, ORDER
from newsvendor.planning.portfolio.batches import Batch, batches_of
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import POSITION
from newsvendor.store.scratch import Scratch

_SPEND = ORDER.index(order_columns.SPEND)
_PROFIT = ORDER.index(order_columns.PROFIT)


def entry(name: str, partition: int) -> str:
    return f"budgets/{name}-{partition}"


class Sums(NamedTuple):
    """Exact sums for the groups that a partition holds. The groups run along the first axis."""

    groups: Ints
    digits: Floats


def added(sums: list[Sums], count: int) -> Floats:
    """Return the partitions' sums added up, as exact digits for each of `count` groups."""
    total = np.zeros((count, *sums[0].digits.shape[1:]))
    for groups, digits in sums:
        total[groups] += digits
    return total


def _sums(group: Ints, figures: list[Floats]) -> Sums:
    present = np.bincount(group) > 0
    indices = (np.cumsum(present) - 1)[group]
    groups = np.flatnonzero(present)
    return Sums(groups, np.stack([exact_sums.totals_by(indices, figure, len(groups)) for figure in figures], axis=1))


@dataclass(frozen=True)
class StoredBudgetRows:
    """The stored rows of large budgets, and the steps that a worker runs on one partition of them.

    Prices are by group, and NaN skips a group. `pinned` orders are held fixed.
    """

    scratch: Scratch

    def open(self, partition: int, solution: Solution, names: pl.Series) -> Sums:
        """Store the rows of the named groups. Return the sums of their `FIGURES` with no budget, and their count."""
        group = solution.rows["budget_group"].replace_strict(
            names, range(len(names)), default=None, return_dtype=pl.Int64
        )
        rows = order_columns.for_solving(solution.portfolio).with_columns(
            group.alias(GROUP), sku=None, location=None, budget_group=None
        )
        rows = order_columns.with_matrix(rows, order_columns.unbudgeted_matrix(solution)).filter(
            pl.col(GROUP).is_not_null()
        )
        if rows.height:
            self.scratch.put_rows(entry("rows", partition), rows)
        return _sums(rows[GROUP].to_numpy(), [*order_columns.matrix_of(rows)[_SPEND:], np.ones(rows.height)])

    def rows(self, partition: int, wanted: Floats) -> pl.DataFrame:
        rows = self.scratch.get_rows(entry("rows", partition))
        kept = ~np.isnan(wanted)[rows[GROUP].to_numpy()]
        return rows if kept.all() else rows.filter(kept)

    def totals_at(self, prices: Floats, pinned: pl.DataFrame, partition: int) -> Sums:
        """Solve the partition at each row of `prices`, and return its sums by group.

        The sums are those of `FIGURES`, followed by the spend and profit that give the upper bound.
        """
        rows = self.rows(partition, np.fmax.reduce(prices))
        batches = batches_of(Portfolio.unpacked(rows))
        group = rows[GROUP].to_numpy()
        figures = []
        for line in prices:
            matrix, ceiling = _orders_at(rows, batches, line[group], pinned)
            sums = _sums(group, list(matrix[_SPEND:]))
            bounds = sums.digits[:, :2] if ceiling is None else _sums(group, list(ceiling)).digits
            figures.append(np.concatenate([sums.digits, bounds], axis=1))
        return Sums(sums.groups, np.stack(figures, axis=1))

    def bracket(
        self, attempt: int, high_price: Floats, low_price: Floats, pinned: pl.DataFrame, partition: int
    ) -> Sums:
        """Store the orders at a price that fits and at one just too low. Return the spend that the latter adds."""
        rows = self.rows(partition, high_price)
        batches = batches_of(Portfolio.unpacked(rows))
        group = rows[GROUP].to_numpy()
        both = [_orders_at(rows, batches, prices[group], pinned)[0] for prices in (high_price, low_price)]
        stored = pl.concat([order_columns.with_matrix(rows.select(POSITION, GROUP), matrix) for matrix in both])
        self.scratch.put(entry(f"bracket{attempt}", partition), stored)
        return _sums(group, [np.maximum(both[1][_SPEND] - both[0][_SPEND], 0)])

    def fill(self, attempt: int, room: Floats, used: dict[int, Floats], partition: int) -> Sums:
        """Give rows their larger order, in input order, until each group's `room` is used up.

        Store the orders and return the sums of their `FIGURES`. `used` holds the spend that earlier partitions would
        add, for this partition's groups.
        """
        stored = self.scratch.get(entry(f"bracket{attempt}", partition))
        rows = stored.head(stored.height // 2)
        matrix = order_columns.matrix_of(rows)
        larger = order_columns.matrix_of(stored.tail(rows.height))
        group = rows[GROUP].to_numpy()
        extra = larger[_SPEND] - matrix[_SPEND]
        moving = np.flatnonzero(extra > 0)
        moving = moving[np.argsort(group[moving], kind="stable")]
        digits = exact_sums.digits(extra[moving])
        running = np.cumsum(digits, axis=0)
        running -= (running - digits)[np.searchsorted(group[moving], group[moving])]
        running += used[partition][np.searchsorted(np.unique(group), group[moving])]
        taken = moving[exact_sums.value_of(running) <= room[group[moving]]]
        matrix[:, taken] = larger[:, taken]
        self.scratch.put(entry(f"orders{attempt}", partition), order_columns.with_matrix(rows, matrix))
        return _sums(group, list(matrix[_SPEND:]))

    def chosen(self, attempt: int, partition: int) -> pl.DataFrame:
        return self.scratch.get(entry(f"orders{attempt}", partition))


def _among(rows: Index, flags: Flags) -> Index:
    """Return the flagged ones of these rows. A slice stays a slice where it can, which is far quicker to write to."""
    if flags.all():
        return rows
    return np.flatnonzero(flags) + rows.start if isinstance(rows, slice) else rows[flags]


@ignore_float_errors
def _orders_at(
    rows: pl.DataFrame, batches: list[Batch], price: Floats, pinned: pl.DataFrame
) -> tuple[Floats, Floats | None]:
    """Return the `ORDER` matrix of the orders that maximise profit − price × spend.

    Also return the spend and profit of `Model.profit_ceiling`, or None if they are the same as the orders'.
    """
    matrix = order_columns.matrix_of(rows)
    with_ceiling = []
    price = price if is_blank(rows, "fixed_order") else price * rows["fixed_order"].is_null().to_numpy()
    for batch in batches:
        model = model_of(batch.items)
        asked = price[batch.rows] > 0
        if not model.maximises_profit or not asked.any():
            continue
        items = batch.items.take(rows_where(asked))
        indices = _among(batch.rows, asked)
        optimum, order = model.solve_in_packs(items.with_shadow_price(price[indices]))
        found = order_columns.order_matrix(model, items, order)
        finite = np.isfinite(found[_PROFIT])
        indices = _among(indices, finite)
        solved = rows_where(finite)
        matrix[:, indices] = found[:, solved]
        best = model.profit_ceiling(items, optimum, order)
        if best is not order:
            with_ceiling.append((indices, order_columns.order_matrix(model, items, best)[_SPEND : _PROFIT + 1, solved]))
    matrix = order_columns.overridden(matrix, rows[POSITION], pinned)
    if not with_ceiling:
        return matrix, None
    ceiling = matrix[_SPEND : _PROFIT + 1].copy()
    for indices, figures in with_ceiling:
        ceiling[:, indices] = figures
    return matrix, ceiling

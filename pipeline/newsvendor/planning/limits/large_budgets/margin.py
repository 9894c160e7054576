"""Solves exactly for the few SKUs near a budget's margin, since a shadow price alone can't fit lumpy orders."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ignore_float_errors, ratio
from newsvendor.maths.models.registry import model_of
from newsvendor.planning.limits import order_columns
from newsvendor.planning.limits.knapsack import FlatCandidates, best_picks
from newsvendor.planning.limits.large_budgets.stored_rows import StoredBudgetRows, entry
from newsvendor.planning.limits.order_columns import DECISION, GROUP, ORDER, PROFIT, SPEND
from newsvendor.planning.portfolio.batches import batches_of
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.working_columns import POSITION, WORKING_PREFIX

MARGIN_ROWS = 200

_FULL = WORKING_PREFIX + "full"  # units at risk with no budget
_FULL_SPEND = WORKING_PREFIX + "full_spend"
_DISTANCE = WORKING_PREFIX + "distance"  # how far the shadow price must move to change the order
_OWNER = WORKING_PREFIX + "owner"  # the row that a candidate is for
_FIRST_WIDTH = 25  # the number of candidates spread from zero to the unbudgeted order, in the first rounds
_NEARBY = np.arange(-5, 6)
_SPACINGS = (1 / 96, 1 / 384, 1 / 1536, 1 / 6144)


def margin_rows(stored: StoredBudgetRows, attempt: int, price: Floats, partition: int) -> pl.DataFrame:
    """Return a partition's rows that are nearest the margin, with the orders of that attempt where it has any."""
    rows = stored.rows(partition, price).filter(pl.col("fixed_order").is_null())
    rows = rows.with_columns(pl.col(DECISION[0]).alias(_FULL), pl.col(SPEND).alias(_FULL_SPEND))
    matrix = order_columns.matrix_of(rows)
    if stored.scratch.has(entry(f"orders{attempt}", partition)):
        matrix = order_columns.overridden(matrix, rows[POSITION], stored.chosen(attempt, partition).drop(GROUP))
    rows = order_columns.with_matrix(rows, matrix)

    step = np.maximum(rows["pack_size"].fill_null(1).to_numpy(), 0.01 * rows[_FULL].to_numpy())
    owner, found = _orders_near(rows, np.column_stack([-np.inf * np.ones_like(step), -step, step]))
    extra, gain = (found[ORDER.index(name)] - rows[name].to_numpy()[owner] for name in (SPEND, PROFIT))
    distance = np.full(rows.height, np.inf)
    regret = np.abs(gain - price[rows[GROUP].to_numpy()[owner]] * extra)
    np.minimum.at(distance, owner, ratio(regret, np.abs(extra), np.inf))
    return nearest(rows.with_columns(pl.Series(_DISTANCE, distance)))


def nearest(rows: pl.DataFrame) -> pl.DataFrame:
    """Select each group's rows to solve exactly: those likeliest to change, and the largest, which can absorb slack."""
    # Identical SKUs tie. Shuffling by a hash of position selects some that were cut and some that were not.
    rows = rows.sort(pl.col(POSITION) * 2654435761 % 2**32, POSITION)
    ranks = (pl.col(_DISTANCE).rank("ordinal"), pl.col(_FULL_SPEND).rank("ordinal", descending=True))
    near = (pl.min_horizontal(ranks) <= MARGIN_ROWS // 2) | (pl.len() <= MARGIN_ROWS)
    return rows.filter(near.over(GROUP)).sort(GROUP, POSITION)


@ignore_float_errors
def _orders_near(rows: pl.DataFrame, changes: Floats) -> tuple[Ints, Floats]:
    """List candidate orders: each row's current one, and the allowed ones near it plus each of `changes`.

    Return each candidate's row, and the candidates' `ORDER` matrix.
    """
    matrix = order_columns.matrix_of(rows)
    every_row = np.arange(rows.height)
    owners = [every_row]
    found = [matrix]
    for batch in batches_of(Portfolio.unpacked(rows)):
        model = model_of(batch.items)
        decision = order_columns.decision_in(matrix, batch.rows)
        totals = np.maximum(model.total(batch.items, decision)[:, None] + changes[batch.rows], 0)
        owner, near = model.orders_near(batch.items, decision, totals)
        if owner.size:
            owners.append(every_row[batch.rows][owner])
            found.append(order_columns.order_matrix(model, batch.items.take(owner), near))
    return np.concatenate(owners), np.concatenate(found, axis=1)


def _candidates_by_group(rows: pl.DataFrame, changes: Floats) -> Iterator[tuple[int, pl.DataFrame, FlatCandidates]]:
    """Yield (group, candidates, their flat form). A candidate is dropped if a cheaper one earns as much."""
    owner, found = _orders_near(rows, changes)
    candidates = order_columns.with_matrix(rows.select(GROUP)[owner].with_columns(pl.Series(_OWNER, owner)), found)
    candidates = candidates.filter(pl.col(PROFIT).is_finite())
    candidates = candidates.sort(_OWNER, SPEND, PROFIT, descending=[False, False, True], maintain_order=True)
    candidates = candidates.filter((pl.col(PROFIT) > pl.col(PROFIT).cum_max().shift()).over(_OWNER).fill_null(True))
    for own in candidates.partition_by(GROUP, maintain_order=True):
        owner = own[_OWNER].to_numpy()
        yield own[GROUP][0], own, FlatCandidates(owner - owner[0], own[SPEND].to_numpy(), own[PROFIT].to_numpy())


def _changes(rows: pl.DataFrame, spacing: float, unspent: Floats | float, spread: int) -> Floats:
    held = rows[DECISION[0]].to_numpy()
    pack = rows["pack_size"].fill_null(1).to_numpy()
    # A budget also pays for booked units, so rows with bookings take their total order from their spend.
    cost = rows["unit_cost"].to_numpy()
    full = np.where(rows["reservation_curve"].is_null(), rows[_FULL], ratio(rows[_FULL_SPEND].to_numpy(), cost, 0.0))
    held = np.where(rows["reservation_curve"].is_null(), held, ratio(rows[SPEND].to_numpy(), cost, 0.0))
    paid = ratio(rows[SPEND].to_numpy(), held, cost)
    nearby = np.outer(np.maximum(spacing * full, pack), _NEARBY)
    using_up = ratio(unspent * np.ones_like(paid), paid, 0.0)[:, None]
    return np.hstack([nearby, using_up, np.outer(full, np.linspace(0, 1, spread)) - held[:, None]])


def settle(rows: pl.DataFrame, unspent: Floats) -> pl.DataFrame:
    """Improve the rows' orders by a knapsack, spending at most `unspent` more in each group.

    The first round's candidates include every option of a small lumpy order. Later rounds refine the larger orders with
    ever finer steps.
    """
    group = rows[GROUP].to_numpy()
    count = len(unspent)
    limit = np.bincount(group, rows[SPEND].to_numpy(), count) + unspent
    for number, spacing in enumerate((*_SPACINGS, 0.0)):
        matrix = order_columns.matrix_of(rows)
        spent, profit = (np.bincount(group, rows[name].to_numpy(), count) for name in (SPEND, PROFIT))
        # The target is just under the limit, so that rounding can't push the sum over it in any order of addition.
        left = np.maximum(limit * (1 - 1e-11) - spent, 0)[group]
        for index, candidates, flat in _candidates_by_group(
            rows, _changes(rows, spacing, left, _FIRST_WIDTH if number < 2 else 0)
        ):
            picks = best_picks(flat, limit[index], profit[index] + 1e-12 * abs(profit[index]))
            if picks is not None:
                matrix[:, candidates[_OWNER].to_numpy()[picks]] = order_columns.matrix_of(candidates)[:, picks]
        rows = order_columns.with_matrix(rows, matrix)
    return rows

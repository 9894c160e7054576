"""Fits large budgets across partitions, and makes their `budgets` and `budget_frontier` tables."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from newsvendor.common import exact_sums
from newsvendor.common.arrays import Flags, Floats, Ints, ignore_float_errors, ratio
from newsvendor.common.runner import FIT_LIMITS, Runner
from newsvendor.planning.analysis.table_columns import float_column
from newsvendor.planning.limits import order_columns
from newsvendor.planning.limits.frontier import frontier_table, spending_levels
from newsvendor.planning.limits.large_budgets import margin
from newsvendor.planning.limits.large_budgets.stored_rows import StoredBudgetRows, Sums, added, entry
from newsvendor.planning.limits.order_columns import FIGURES, GROUP, ORDER, SPEND
from newsvendor.planning.limits.problem import TOLERANCE
from newsvendor.planning.limits.shadow_price import Trials, price_of
from newsvendor.schemas.outputs import BUDGET_FRONTIER, BUDGET_RESULTS
from newsvendor.schemas.working_columns import POSITION

# These gaps to the profit bound, as shares of a group's profit, justify an exact solve of the margin and branching.
_WORTH_SETTLING = 1e-5
_WORTH_BRANCHING = 1e-4
NO_ORDERS = pl.DataFrame(schema={POSITION: pl.Int64, **dict.fromkeys(ORDER, pl.Float64)})


@dataclass(frozen=True)
class Allocation:
    """What a partition needs to find its budgeted orders."""

    stored: StoredBudgetRows
    attempts: Ints  # for each group, the attempt whose orders it takes; −1 if it needs no cut
    settled: pl.DataFrame

    def orders_of(self, partition: int) -> pl.DataFrame:
        found = [NO_ORDERS]
        for attempt in np.unique(self.attempts[self.attempts >= 0]).tolist():
            if self.stored.scratch.has(entry(f"orders{attempt}", partition)):
                chosen = self.stored.chosen(attempt, partition)
                found.append(chosen.filter(self.attempts[chosen[GROUP].to_numpy()] == attempt).drop(GROUP))
        placed = pl.concat(found)
        return order_columns.with_matrix(
            placed, order_columns.overridden(order_columns.matrix_of(placed), placed[POSITION], self.settled)
        )


@dataclass(frozen=True)
class Attempt:
    figures: Floats  # by group, FIGURES; NaN for a group that it left alone
    settled: pl.DataFrame


@dataclass(frozen=True)
class Allocator:
    runner: Runner
    stored: StoredBudgetRows
    limit: Floats
    groups_in: dict[int, Ints]  # the groups in each partition

    def partitions(self, wanted: Flags) -> list[int]:
        return [partition for partition, groups in self.groups_in.items() if wanted[groups].any()]

    def trials(self, wanted: Flags, pinned: pl.DataFrame = NO_ORDERS) -> Trials:
        def totals_at(prices: Floats) -> Floats:
            partitions = self.partitions(~np.isnan(np.fmax.reduce(prices)))
            sums = self.runner.map(FIT_LIMITS, partial(self.stored.totals_at, prices, pinned), partitions)
            return exact_sums.value_of(added(sums, len(wanted)))

        trials = Trials.start(totals_at, wanted)
        trials.narrow(self.limit * TOLERANCE)
        return trials

    def margin_rows(self, attempt: int, price: Floats) -> pl.DataFrame:
        partitions = self.partitions(~np.isnan(price))
        found = self.runner.map(FIT_LIMITS, partial(margin.margin_rows, self.stored, attempt, price), partitions)
        return margin.nearest(pl.concat(found, how="diagonal"))

    def attempt(self, number: int, trials: Trials, wanted: Flags, bound: Floats, pinned: pl.DataFrame) -> Attempt:
        """Make one attempt at orders that fit each wanted group's limit.

        It starts from the orders at the shadow price that fits, and fills the remaining room with orders from the next
        lower price. If profit is still well below `bound`, the SKUs nearest the margin are then solved exactly.
        """
        limit = self.limit * TOLERANCE
        count = len(wanted)
        (fitting, (spend, *_)), (too_high, _) = (trials.at(trial) for trial in trials.around(limit))
        high_price, low_price = (np.where(wanted, price_of(each), np.nan) for each in (fitting, too_high))
        partitions = self.partitions(wanted)
        bracket = partial(self.stored.bracket, number, high_price, low_price, pinned)
        extras = self.runner.map(FIT_LIMITS, bracket, partitions)
        fill = partial(self.stored.fill, number, limit - spend, _used_before(partitions, extras, count))
        totals = added(self.runner.map(FIT_LIMITS, fill, partitions), count)

        spent, profit, _ = exact_sums.value_of(totals).T
        worth = _WORTH_SETTLING * np.abs(profit)
        unsettled = wanted & (spent <= limit) & (bound - profit > worth)
        settled = NO_ORDERS
        if unsettled.any():
            before = self.margin_rows(number, np.where(unsettled, trials.shadow_price(limit), np.nan))
            settled = self.runner.step(FIT_LIMITS, partial(margin.settle, before, limit - spent))
            for sign, rows in ((-1, before), (1, settled)):
                group = rows[GROUP].to_numpy()
                for index, name in enumerate(FIGURES):
                    totals[:, index] += sign * exact_sums.totals_by(group, rows[name].to_numpy(), count)
        settled = settled.select(POSITION, *ORDER, GROUP if unsettled.any() else pl.lit(0).alias(GROUP))
        return Attempt(np.where(wanted[:, None], exact_sums.value_of(totals), np.nan), settled)

    def allocate(self, trials: Trials, cut: Flags, bound: Floats) -> tuple[Allocation, Floats]:
        """Return the allocation for the groups that must be `cut`, and their `FIGURES`."""
        attempts = [self.attempt(0, trials, cut, bound, NO_ORDERS)]
        spent, profit, _ = attempts[0].figures.T
        lumpy = cut & (spent <= self.limit * TOLERANCE) & (bound - profit > _WORTH_BRANCHING * np.abs(profit))
        if lumpy.any():
            # The gap may come from one very large order at the margin. Try fixing it at its smaller and at its larger
            # size, and solve the rest of the group again.
            for pinned in self._largest_jumps(lumpy):
                attempts.append(self.attempt(len(attempts), self.trials(lumpy, pinned), lumpy, bound, pinned))

        found = np.stack([attempt.figures for attempt in attempts], axis=1)
        best = np.where(found[..., 0] <= self.limit[:, None] * TOLERANCE**2, found[..., 1], -np.inf).argmax(axis=1)
        settled = [
            attempt.settled.filter(best[attempt.settled[GROUP].to_numpy()] == number).drop(GROUP)
            for number, attempt in enumerate(attempts)
        ]
        return Allocation(self.stored, np.where(cut, best, -1), pl.concat(settled)), found[np.arange(len(best)), best]

    def _largest_jumps(self, wanted: Flags) -> list[pl.DataFrame]:
        """Return the smaller and the larger order of each group's SKU whose spend jumps most across the bracket."""
        found = pl.concat(self.runner.map(FIT_LIMITS, partial(_jumps, self.stored), self.partitions(wanted)))
        found = found.filter(wanted[found[GROUP].to_numpy()])
        largest = found.sort("jump", POSITION, descending=[True, False]).unique([GROUP, "larger"], keep="first")
        return [largest.filter(larger=side).select(POSITION, *ORDER) for side in (False, True)]


def _jumps(stored: StoredBudgetRows, partition: int) -> pl.DataFrame:
    orders = stored.scratch.get(entry("bracket0", partition))
    orders = orders.with_columns(larger=pl.int_range(pl.len()) >= pl.len() // 2)
    orders = orders.with_columns(jump=(pl.col(SPEND).last() - pl.col(SPEND).first()).over(POSITION))
    return orders.sort("jump", POSITION, descending=[True, False]).unique([GROUP, "larger"], keep="first")


def _used_before(partitions: list[int], extras: list[Sums], count: int) -> dict[int, Floats]:
    running = exact_sums.digits(np.zeros(count)).copy()
    used = {}
    for partition, (groups, digits) in zip(partitions, extras, strict=True):
        used[partition] = running[groups]
        running[groups] += digits[:, 0]
    return used


def fit_budgets(
    runner: Runner, stored: StoredBudgetRows, limits: pl.DataFrame, opened: list[Sums]
) -> tuple[Allocation | None, pl.DataFrame, pl.DataFrame]:
    """Return the allocation, which is None if every group fits as it is, and the two tables.

    `opened` is what `StoredBudgetRows.open` returned for each partition.
    """
    limit = limits["limit"].to_numpy()
    *free, counts = exact_sums.value_of(added(opened, limits.height)).T
    used = counts > 0
    if not used.any():
        return None, BUDGET_RESULTS.empty(), BUDGET_FRONTIER.empty()
    allocator = Allocator(runner, stored, limit, {partition: sums.groups for partition, sums in enumerate(opened)})
    trials = allocator.trials(used)

    cut = free[0] > limit * TOLERANCE
    bound = trials.bound(limit)
    allocation = None
    spent, profit, reported = free
    if cut.any():
        allocation, fitted = allocator.allocate(trials, cut, bound)
        spent, profit, reported = np.where(cut, fitted.T, free)
    over = trials.figures[:, 0, 0] > limit * TOLERANCE
    binding = cut & ~over
    budgets = limits.with_columns(
        float_column("spent", np.where(over, spent, np.minimum(spent, limit))),
        float_column("unconstrained_spend", free[0].copy()),
        float_column("shadow_price", np.where(over, np.nan, np.where(cut, trials.shadow_price(limit * TOLERANCE), 0))),
        float_column("expected_profit", reported.copy()),
        float_column("profit_bound", reported + np.where(binding, np.maximum(bound - profit, 0), 0)),
        status=pl.Series(np.select([over, cut], ["over_limit", "binding"], "slack")),
    )
    frontier = _frontier(limits, trials, used, np.where(binding, reported, np.nan))
    return allocation, BUDGET_RESULTS.conform(budgets.filter(used)), frontier


@ignore_float_errors
def _along_trials(trials: Trials, level: Floats) -> Floats:
    """Interpolate the profit at this spend between the two nearest trials.

    A mix of those trials' orders can reach that profit, to within one order.
    """
    (_, (spend, _, profit, *_)), (_, (more, _, more_profit, *_)) = (trials.at(each) for each in trials.around(level))
    return np.asarray(profit + ratio(level - spend, more - spend, 0.0) * (more_profit - profit))


def _frontier(limits: pl.DataFrame, trials: Trials, used: Flags, at_limit: Floats) -> pl.DataFrame:
    limit = limits["limit"].to_numpy()
    ends = np.where(used[:, None, None], trials.figures[:, :2], np.nan)
    levels = spending_levels(limit, ends[:, 0, 0], ends[:, 1, 0])
    # The levels nearest the limit get a second trial.
    for columns in (levels, levels[:, :2]):
        trials.add(np.column_stack([trials.towards(level) for level in columns.T]))
    profits = [_along_trials(trials, level) for level in levels.T]
    spend = np.column_stack([limit, ends[:, ::-1, 0], levels])
    profit = np.column_stack([at_limit, ends[:, ::-1, 2], *profits])
    return frontier_table(limits, spend, profit)

"""From limits to an allocation, and the `budgets` and `budget_frontier` tables."""

from __future__ import annotations

import numpy as np
import polars as pl

from newsvendor import exact_sums
from newsvendor.analysis.tables import figures
from newsvendor.arrays import Flags, Floats, ignore_float_errors, ratio
from newsvendor.runner import Runner
from newsvendor.schemas.outputs import BUDGET_FRONTIER, BUDGET_RESULTS
from newsvendor.shared_limits.frontier import frontier_table, spending_levels
from newsvendor.shared_limits.large_budgets.allocation import Allocation, Allocator
from newsvendor.shared_limits.large_budgets.ledger import Ledger, Sums, added
from newsvendor.shared_limits.problem import ALLOWANCE
from newsvendor.shared_limits.shadow_price import Trials


def fit_budgets(
    runner: Runner, ledger: Ledger, limits: pl.DataFrame, opened: list[Sums]
) -> tuple[Allocation | None, pl.DataFrame, pl.DataFrame]:
    """The allocation, which is None if every group fits as it is, and the two tables.

    `opened` is what `Ledger.open` returned for each partition.
    """
    limit = limits["limit"].to_numpy()
    *free, counts = exact_sums.value_of(added(opened, limits.height)).T
    used = counts > 0
    if not used.any():
        return None, BUDGET_RESULTS.empty(), BUDGET_FRONTIER.empty()
    holdings = {partition: sums.groups for partition, sums in enumerate(opened)}
    allocator = Allocator(runner, ledger, limit, holdings)
    trials = allocator.trials(used)

    cut, bound = free[0] > limit * ALLOWANCE, trials.bound(limit)
    allocation, (spent, profit, reported) = None, free
    if cut.any():
        allocation, fitted = allocator.allocate(trials, cut, bound)
        spent, profit, reported = np.where(cut, fitted.T, free)
    over = trials.figures[:, 0, 0] > limit * ALLOWANCE
    binding = cut & ~over
    budgets = limits.with_columns(
        figures("spent", np.where(over, spent, np.minimum(spent, limit))),
        figures("unconstrained_spend", free[0].copy()),
        figures("shadow_price", np.where(over, np.nan, np.where(cut, trials.shadow_price(limit * ALLOWANCE), 0))),
        figures("expected_profit", reported.copy()),
        figures("profit_bound", reported + np.where(binding, np.maximum(bound - profit, 0), 0)),
        status=pl.Series(np.select([over, cut], ["over_limit", "binding"], "slack")),
    )
    frontier = _frontier(limits, trials, used, np.where(binding, reported, np.nan))
    return allocation, BUDGET_RESULTS.conform(budgets.filter(used)), frontier


@ignore_float_errors
def _along_trials(trials: Trials, level: Floats) -> Floats:
    """Sharing rows between two trials reaches any point on the line between them, to within one order."""
    (_, (spend, _, profit, *_)), (_, (more, _, more_profit, *_)) = (trials.at(each) for each in trials.around(level))
    return np.asarray(profit + ratio(level - spend, more - spend, 0.0) * (more_profit - profit))


def _frontier(limits: pl.DataFrame, trials: Trials, used: Flags, at_limit: Floats) -> pl.DataFrame:
    limit, ends = limits["limit"].to_numpy(), np.where(used[:, None, None], trials.figures[:, :2], np.nan)
    levels = spending_levels(limit, ends[:, 0, 0], ends[:, 1, 0])
    # The levels nearest the limit are surveyed twice.
    for columns in (levels, levels[:, :2]):
        trials.add(np.column_stack([trials.towards(level) for level in columns.T]))
    profits = [_along_trials(trials, level) for level in levels.T]
    spend, profit = (
        np.column_stack([limit, ends[:, ::-1, 0], levels]),
        np.column_stack([at_limit, ends[:, ::-1, 2], *profits]),
    )
    return frontier_table(limits, spend, profit)

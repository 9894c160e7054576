"""The stages that every run goes through once its input is read, in order.

Preparing a partition joins its tables, follows its stock and seasons, forecasts, validates and projects.

`nightly_run` writes what they yield, `memory_run` keeps it, and `dry_run` reports on it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from newsvendor.common.runner import PREPARE, SOLVE, Found, Runner
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.stages.choose_cycles import choose_cycles
from newsvendor.engine.stages.fit import fit_model
from newsvendor.engine.stages.fit_limits import FittedLimits, MovedOrders, fit_limits
from newsvendor.engine.stages.follow_season import learn_from_groups, with_season_patterns
from newsvendor.engine.stages.learn_lateness import learn_lateness
from newsvendor.engine.stages.prepare import prepare_partition
from newsvendor.engine.stages.read import RoutedInput
from newsvendor.engine.stages.solve import SolvedPartition
from newsvendor.planning.limits.committed import with_earlier_spend
from newsvendor.planning.limits.groups import all_limits
from newsvendor.planning.plan.excess import NO_EXCESS


def solve_portfolio(
    runner: Runner,
    routed: RoutedInput,
    finish: Callable[[SolvedPartition, int], Found],
    partitions: Sequence[int] | None = None,
) -> tuple[list[Found], FittedLimits]:
    """Run the stages, and return what `finish` makes of each solved partition, with the fitted limits.

    A resumed run names the `partitions` that are still to solve.
    """
    learn_lateness(runner, routed)
    plan = routed.plan = replace(with_season_patterns(runner, routed.plan), model=fit_model(runner, routed.plan))
    partitions = plan.partitions if partitions is None else partitions
    lines, budgets, breaks = routed.limits
    limited = lines.height + budgets.height + breaks.height > 0
    limits = all_limits(lines, budgets.clear(), breaks)
    # Limits and groups span partitions, and so may one SKU's locations. Each needs the finished partitions too.
    spans = limited or plan.config.season_by or (plan.config.horizon and len(plan.config.locations) > 1)
    needed = plan.partitions if spans else partitions
    prepared = runner.map(PREPARE, partial(prepare_partition, plan, limits), needed)
    plan = replace(plan, excess=pl.concat([NO_EXCESS, *(each.excess for each in prepared)]))
    learn_from_groups(runner, plan, [each.likelihoods for each in prepared])
    budgets = with_earlier_spend(budgets, [each.season_rows for each in prepared], routed.earlier_lines)
    choose_cycles(runner, plan, prepared, limits, breaks)
    fitted = fit_limits(runner, plan, lines, budgets, breaks) if limited else FittedLimits()
    return runner.map(SOLVE, partial(_solve, plan, fitted.moved_orders, finish), partitions), fitted


def _solve(
    plan: PartitionPlan, moved_orders: MovedOrders, finish: Callable[[SolvedPartition, int], Found], partition: int
) -> Found:
    return finish(SolvedPartition(plan, moved_orders, partition), partition)

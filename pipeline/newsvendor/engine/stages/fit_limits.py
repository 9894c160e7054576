"""The limits stage: finds each group's SKUs, fits their orders to its limits, and stores the orders that moved."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from newsvendor.common.runner import FIT_LIMITS, Runner
from newsvendor.common.wording import listed
from newsvendor.engine.execution.limit_batches import batch_numbers, in_batches, read_batch, store_limited_rows
from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name, store_by_partition
from newsvendor.engine.execution.tally import counted
from newsvendor.engine.stages.prepare import valid_rows
from newsvendor.planning.analysis.discounts import at_discount
from newsvendor.planning.analysis.moves import DISCOUNT
from newsvendor.planning.analysis.solution import Solution, at_second_order_price, solve_valid, with_fixed_orders
from newsvendor.planning.limits import order_columns
from newsvendor.planning.limits.break_groups import break_tables, idle_lines, with_tiers
from newsvendor.planning.limits.committed import (
    less_committed,
    with_earlier_committed,
    with_given_limits,
    with_given_terms,
)
from newsvendor.planning.limits.groups import all_limits, members_of, numbered, spelling_notices, spellings_of
from newsvendor.planning.limits.held_back import overspending_notices, solve_with_second_orders
from newsvendor.planning.limits.large_budgets.allocation import Allocation, fit_budgets
from newsvendor.planning.limits.large_budgets.stored_rows import StoredBudgetRows, Sums
from newsvendor.planning.limits.move_reasons import costly_group_notices
from newsvendor.planning.limits.results import BatchResult
from newsvendor.planning.limits.shared_terms import SharedTerms
from newsvendor.planning.plan.later_orders import NO_ORDERS, PLANNED_FROM, Tonight, later_orders
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.group_break_tables import GROUP_BREAK_RESULTS, GROUP_TIERS
from newsvendor.schemas.outputs import BUDGET_FRONTIER, BUDGET_RESULTS, LIMIT_RESULTS
from newsvendor.schemas.working_columns import POSITION, SECOND_ORDER_PRICE

LARGE_BUDGET = 200  # a budget with more SKUs, and no other limit on them, is fitted without gathering its rows
_MOVED = "moved"
_PLANNED = "planned"


@dataclass(frozen=True)
class MovedOrders:
    """Tells a partition where to find the orders that limits have moved."""

    large_budgets: Allocation | None = None
    moved_in: frozenset[int] = frozenset()  # the partitions whose moved orders are in scratch
    planned_in: frozenset[int] = frozenset()  # and those whose later orders are

    def planned(self, plan: PartitionPlan, partition: int) -> pl.DataFrame:
        """Return the `later_orders` of the rows that share limits. A line with only a POSITION lists each such row."""
        return plan.scratch.get(chunk_name(_PLANNED, partition)) if partition in self.planned_in else NO_ORDERS

    def applied(
        self, plan: PartitionPlan, partition: int, solution: Solution
    ) -> tuple[Solution | None, pl.DataFrame | None]:
        """Return the solution with discounts, fixed orders and limits, or None if unchanged, and each row's causes."""
        placed = solution
        moved = None
        causes = None
        if partition in self.moved_in:
            moved = plan.scratch.get(chunk_name(_MOVED, partition))
            causes = solution.rows.select(POSITION).join(moved, on=POSITION, how="left", maintain_order="left")
            placed = at_second_order_price(solution, numbers(causes, SECOND_ORDER_PRICE, 0))
            placed = at_discount(placed, causes[DISCOUNT].to_numpy())
        placed = with_fixed_orders(placed)
        if self.large_budgets:
            placed = order_columns.with_orders(placed, self.large_budgets.orders_of(partition))
        if moved is not None:
            placed = order_columns.with_orders(placed, moved.select(POSITION, *order_columns.ORDER))
        return None if placed is solution and causes is None else placed, causes


@dataclass(frozen=True)
class FittedLimits:
    moved_orders: MovedOrders = field(default_factory=MovedOrders)
    limits: pl.DataFrame = field(default_factory=LIMIT_RESULTS.empty)
    budgets: pl.DataFrame = field(default_factory=BUDGET_RESULTS.empty)
    frontier: pl.DataFrame = field(default_factory=BUDGET_FRONTIER.empty)
    notices: list[str] = field(default_factory=list)
    breaks: pl.DataFrame = field(default_factory=GROUP_BREAK_RESULTS.empty)
    tiers: pl.DataFrame = field(default_factory=GROUP_TIERS.empty)

    @property
    def fees(self) -> float:
        return float(self.limits["fee_paid"].sum())

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        return {
            BUDGET_RESULTS.name: self.budgets,
            BUDGET_FRONTIER.name: self.frontier,
            LIMIT_RESULTS.name: self.limits,
            GROUP_BREAK_RESULTS.name: self.breaks,
            GROUP_TIERS.name: self.tiers,
        }


def fit_limits(
    runner: Runner, plan: PartitionPlan, lines: pl.DataFrame, budgets: pl.DataFrame, breaks: pl.DataFrame
) -> FittedLimits:
    """Fit the prepared partitions' orders to the `lines` of `shared_limits`, to `budgets` and to `group_breaks`."""
    large = _large_budgets(runner, plan, all_limits(lines, budgets.clear(), breaks), budgets)
    small = budgets.join(large, on="budget_group", how="anti", maintain_order="left")
    fitted = _fitted_in_batches(runner, plan, all_limits(lines, small, breaks), breaks, small)
    if idle := idle_lines(breaks, fitted.breaks):
        rows = listed([f"row {line}" for line in idle], quoted=False)
        fitted.notices.append(
            f"group_breaks matches no solved SKU on {rows}. Check the spelling, which is case-sensitive."
        )
    if large.height:
        stored = StoredBudgetRows(plan.scratch)
        opened = runner.map(
            FIT_LIMITS, partial(_store_budget_rows, plan, stored, large["budget_group"]), plan.partitions
        )
        allocation, *tables = fit_budgets(runner, stored, large, opened)
        results, frontier = (pl.concat(pair) for pair in zip((fitted.budgets, fitted.frontier), tables, strict=True))
        fitted = replace(
            fitted,
            moved_orders=replace(fitted.moved_orders, large_budgets=allocation),
            budgets=results,
            frontier=frontier,
        )

    def in_input_order(table: pl.DataFrame) -> pl.DataFrame:
        ordered = budgets.select("budget_group").join(table, on="budget_group", maintain_order="left_right")
        return ordered.select(table.columns)

    results, frontier = with_given_limits(in_input_order(fitted.budgets), in_input_order(fitted.frontier), budgets)
    return replace(fitted, budgets=results, frontier=frontier)


def _large_budgets(runner: Runner, plan: PartitionPlan, lines: pl.DataFrame, budgets: pl.DataFrame) -> pl.DataFrame:
    """Return the budgets that are fitted without gathering their rows. That search allows for no other spend."""
    has_seasons = plan.config.has_seasons or "second_unit_cost" in plan.layout.given or budgets["uncounted"].sum()
    if budgets.is_empty() or plan.rows <= LARGE_BUDGET or plan.config.stock.has_committed or has_seasons:
        return budgets.clear()
    sizes: Counter[str] = Counter()
    shared: set[str] = set()
    count = partial(_budget_sizes, plan, lines)
    for counts, overlapping in runner.map(FIT_LIMITS, count, plan.partitions):
        sizes.update(counts)
        shared.update(overlapping)
    large = [name for name, size in sizes.items() if size > LARGE_BUDGET and name not in shared]
    return budgets.filter(pl.col("budget_group").is_in(large))


def _budget_sizes(plan: PartitionPlan, lines: pl.DataFrame, partition: int) -> tuple[dict[str, int], dict[str, int]]:
    """Count each budget's SKUs, and those of them that a shared limit or a group break also holds."""
    rows = valid_rows(plan, partition)
    limited = rows.join(members_of(rows, lines, plan.layout.decimal), on=POSITION, how="semi")
    return counted(rows["budget_group"]), counted(limited["budget_group"])


def _store_budget_rows(plan: PartitionPlan, stored: StoredBudgetRows, groups: pl.Series, partition: int) -> Sums:
    rows = valid_rows(plan, partition).filter(pl.col("budget_group").is_in(groups.implode()))
    return stored.open(partition, with_fixed_orders(solve_valid(Portfolio.unpacked(rows))[0]), groups)


def _find_members(plan: PartitionPlan, limits: pl.DataFrame, partition: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    rows = valid_rows(plan, partition)
    members = members_of(rows, limits, plan.layout.decimal)
    for_plan = PLANNED_FROM if plan.config.plan_periods else ()
    store_limited_rows(plan, partition, order_columns.for_solving(Portfolio.unpacked(rows), *for_plan), members)
    return members, spellings_of(rows, limits)


def _fitted_in_batches(
    runner: Runner, plan: PartitionPlan, limits: pl.DataFrame, breaks: pl.DataFrame, given: pl.DataFrame
) -> FittedLimits:
    if limits.is_empty():
        return FittedLimits()
    found = runner.map(FIT_LIMITS, partial(_find_members, plan, limits), plan.partitions)
    members, spellings = (pl.concat(each) for each in zip(*found, strict=True))
    if members.is_empty():
        return FittedLimits()
    members, groups = numbered(members, limits)
    groups = with_earlier_committed(groups, given)
    plan = runner.step(FIT_LIMITS, partial(in_batches, plan, members, with_tiers(less_committed(groups), breaks)))
    later_terms = with_tiers(groups if plan.config.plan_periods else groups.clear(), breaks)
    solved = runner.map(FIT_LIMITS, partial(_solve_batch, plan, later_terms), batch_numbers(plan))
    if not (found_in := [each for each in solved if each]):
        return FittedLimits()
    results, planned = zip(*found_in, strict=True)
    moved, limits, reached, budgets, frontier = (pl.concat(each, how="diagonal") for each in zip(*results, strict=True))
    limits = limits.sort("number")
    moved_in = runner.step(FIT_LIMITS, partial(store_by_partition, plan, _MOVED, moved))
    planned_in = runner.step(FIT_LIMITS, partial(store_by_partition, plan, _PLANNED, pl.concat(planned)))
    return FittedLimits(
        MovedOrders(None, frozenset(moved_in), frozenset(planned_in)),
        LIMIT_RESULTS.conform(with_given_terms(limits, groups)),
        budgets.drop("unfunded"),
        frontier,
        [*spelling_notices(spellings, groups), *costly_group_notices(limits), *overspending_notices(budgets, given)],
        *break_tables(reached.sort("number")),
    )


def _solve_batch(plan: PartitionPlan, limits: pl.DataFrame, batch: int) -> tuple[BatchResult, pl.DataFrame] | None:
    """Return the batch's result, and its rows' later orders. `limits` has the groups' terms for later nights."""
    portfolio, members, groups = read_batch(plan, batch)
    solution = solve_valid(portfolio)[0]
    if not solution.batches:
        return None
    result = solve_with_second_orders(solution, members, groups)
    if not plan.config.plan_periods:
        return result, NO_ORDERS
    positions = solution.rows.select(POSITION)
    placed = order_columns.with_orders(with_fixed_orders(solution), result.orders)
    # A budget is for tonight alone.
    groups = limits.join(groups.drop_nulls("line"), on="number", how="semi", maintain_order="left")
    members = (
        members.join(positions, on=POSITION, how="semi").join(groups, on="number", how="semi").sort(POSITION, "number")
    )
    shared = SharedTerms(positions[POSITION].to_numpy(), members, groups) if members.height else None
    later = later_orders(solution.portfolio, Tonight.of(solution, placed), shared, plan.config)
    return result, pl.concat([later, positions], how="diagonal")

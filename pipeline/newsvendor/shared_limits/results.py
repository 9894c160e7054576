"""Solves some whole components, and reports what came of each group and each order."""

from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.analysis.solution import Solution
from newsvendor.arrays import Floats, Ints, ignore_float_errors
from newsvendor.portfolio.lines import NetRequirement
from newsvendor.schemas.outputs import BUDGET_FRONTIER, BUDGET_RESULTS, LIMIT_RESULTS
from newsvendor.schemas.working_columns import POSITION
from newsvendor.shared_limits.allowed_orders import AllowedOrders
from newsvendor.shared_limits.frontier import frontier_table, spending_levels
from newsvendor.shared_limits.orders import DECISION, FIGURES
from newsvendor.shared_limits.problem import CHECK_TOLERANCE, Layer, LimitTerms, picked
from newsvendor.shared_limits.solver import Solver
from newsvendor.shared_limits.wording import EMPTIES_SHELF, FORCED_LOSS, causes_of

_NO_TERMS = {"minimum": 0.0, "maximum": np.inf, "fee": 0.0, "free_from": np.inf}


class BatchResult(NamedTuple):
    orders: pl.DataFrame  # POSITION, ORDER and the causes, for those that moved
    limits: pl.DataFrame  # these three are output tables; this one has `number` and the columns for notices too
    budgets: pl.DataFrame
    frontier: pl.DataFrame


def _layers(positions: Ints, members: pl.DataFrame, numbers: Ints) -> list[Layer]:
    layers = []
    for each in members.sort("layer", POSITION).partition_by("layer"):
        rows = np.searchsorted(positions, each[POSITION])
        group, amount = np.full(len(positions), len(numbers)), np.zeros(len(positions))
        group[rows], amount[rows] = np.searchsorted(numbers, each["number"]), each["amount"].to_numpy()
        layers.append(Layer(group, amount))
    return layers


@ignore_float_errors
def solve_batch(solution: Solution, members: pl.DataFrame, groups: pl.DataFrame) -> BatchResult:
    """Return the moved orders and the groups' tables. The solution has the members' rows in order, and fixed orders."""
    positions = solution.rows[POSITION].to_numpy()
    members = members.join(solution.rows.select(POSITION), on=POSITION, how="semi")
    # A SKU that adds nothing to a total is free of its limit, though not of its fee.
    charging = groups.filter(pl.col("fee") > 0)["number"].implode()
    present = groups.join(members, on="number", how="semi", maintain_order="left")
    limited = members.filter((pl.col("amount") != 0) | pl.col("number").is_in(charging))
    terms = LimitTerms(
        *(np.append(present[name].fill_null(blank).to_numpy(), blank) for name, blank in _NO_TERMS.items())
    )
    components, component_of_group = np.unique(present["problem"], return_inverse=True)
    component = np.searchsorted(components, members.unique(POSITION).sort(POSITION)["problem"])
    no_limit = Layer(np.full(len(component), present.height), np.zeros(len(component)))
    layers = _layers(positions, limited, present["number"].to_numpy()) or [no_limit]
    allowed = AllowedOrders(solution)
    solver = Solver(allowed, layers, terms, component, np.append(component_of_group, len(components)))
    solver.solve()

    best, problem = solver.best, solver.problem
    total, orders = problem.totals(best.quantity, best.spend)
    own_total, _ = problem.totals(allowed.own, allowed.own_spend)
    is_dropped = ~orders & (own_total > 0) & ((terms.minimum > 0) | (terms.fee > 0))
    goes_free = (terms.fee > 0) & (total * CHECK_TOLERANCE >= terms.free_from)
    goes_free &= (own_total < terms.free_from) | (solver.price < 0)
    is_raised = goes_free | (terms.is_short(own_total) & (total > own_total)) | (solver.price < 0)
    is_cut = (terms.is_over(own_total) & (total < own_total)) | (solver.price > 0)
    statuses = {
        "over_limit": terms.is_over(total),
        "below_minimum": terms.is_short(total),
        "dropped": is_dropped,
        "binding": is_raised | is_cut | terms.is_over(own_total),
    }
    summed = problem.over_layers
    must_order = summed(problem.must_order(problem.candidates.profit)) > 0
    is_forced = terms.is_short(own_total) & (total > own_total) & must_order
    requirement = solution.portfolio.by_row(NetRequirement)
    running_out = requirement.running_out if requirement else False
    figures = {
        FORCED_LOSS: np.where(is_forced & (summed(allowed.own_reported) >= 0), -summed(best.reported), 0),
        EMPTIES_SHELF: is_dropped & (terms.fee > 0) & (summed(running_out * allowed.own) > 0),
        "total": total,
        "unconstrained_total": own_total,
        "fee_paid": terms.fees(total, orders),
        "status": np.select(list(statuses.values()), list(statuses), "slack"),
        "gap": np.maximum(solver.bound - solver.profit, 0)[problem.component_of_group],
        "price": solver.price,
        "ordering_loss": solver.ordering_loss,
        "goes_free": goes_free,
        "is_raised": is_raised,
        "is_cut": is_cut,
    }
    present = present.with_columns(pl.Series(name, each[:-1]) for name, each in figures.items())

    moved = np.flatnonzero(best.quantity != allowed.own)
    decisions = pl.DataFrame({POSITION: positions, **dict(zip(DECISION, best.decision.T, strict=True))})[moved]
    decisions = decisions.with_columns(pl.lit(np.nan).alias(name) for name in FIGURES)
    causes = causes_of(present, [each.take(moved) for each in layers], (best.quantity > allowed.own)[moved])
    limits = LIMIT_RESULTS.conform(present.drop_nulls("line"), "number", FORCED_LOSS, EMPTIES_SHELF)
    return BatchResult(decisions.hstack(causes), limits, *_budget_tables(present, solver, allowed))


def _budget_tables(groups: pl.DataFrame, solver: Solver, allowed: AllowedOrders) -> tuple[pl.DataFrame, pl.DataFrame]:
    is_budget, problem = groups["line"].is_null().to_numpy(), solver.problem
    if not is_budget.any():
        return BUDGET_RESULTS.empty(), BUDGET_FRONTIER.empty()
    layer, candidates = problem.layers[0], problem.candidates

    def summed(values: Floats) -> Floats:
        return problem.by_group(layer, values)[:-1]

    is_over = pl.col("status") == "over_limit"
    budgets = groups.with_columns(
        budget_group="group", limit="maximum", expected_profit=summed(solver.best.reported)
    ).with_columns(
        spent=pl.when(is_over).then("total").otherwise(pl.min_horizontal("total", "maximum")),
        unconstrained_spend="unconstrained_total",
        shadow_price=pl.when(~is_over).then(pl.col("price").abs()),
        profit_bound=pl.col("expected_profit") + pl.col("gap"),
    )
    # With other limits in play, a curve for this one alone would mislead.
    is_single = np.where(is_budget & solver.is_single[problem.component_of_group[:-1]], 1.0, np.nan)
    floor = np.where(np.isfinite(candidates.profit), candidates.spend, np.inf).argmin(axis=1)
    least = summed(picked(candidates.spend, floor))
    spend = np.column_stack([budgets["limit"], budgets["unconstrained_spend"] * is_single, least * is_single])
    levels = spending_levels(spend[:, 0], spend[:, 2], spend[:, 1])
    at_limit = np.where(is_budget & (groups["status"] == "binding").to_numpy(), budgets["expected_profit"], np.nan)
    inner = solver.profits_at(np.vstack([levels, np.full(levels.shape[1], np.nan)]), exactly=2)[:-1]
    profit = np.column_stack(
        [at_limit, summed(allowed.own_reported), summed(picked(candidates.reported, floor)), inner]
    )
    frontier = frontier_table(budgets, np.hstack([spend, levels]), profit)
    return BUDGET_RESULTS.conform(budgets.filter(is_budget)), frontier

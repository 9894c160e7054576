"""Solves a batch of components, and reports the result for each group and each order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats, Ints, ignore_float_errors
from newsvendor.planning.analysis.moves import DISCOUNT
from newsvendor.planning.analysis.solution import Solution, with_fixed_orders
from newsvendor.planning.limits.allowed_orders import with_tabled_profits
from newsvendor.planning.limits.frontier import frontier_table, spending_levels
from newsvendor.planning.limits.group_breaks import DiscountTiers, TieredProblem
from newsvendor.planning.limits.move_reasons import EMPTIES_SHELF, FORCED_LOSS, IN_DOUBT, LEAST_LOSS, causes_of
from newsvendor.planning.limits.order_columns import DECISION, FIGURES
from newsvendor.planning.limits.problem import NO_TERMS, Layer, LimitTerms, picked
from newsvendor.planning.limits.solver import Solver
from newsvendor.planning.limits.tier_search import solve_tiers
from newsvendor.planning.portfolio.lines import NetRequirement
from newsvendor.schemas.outputs import BUDGET_FRONTIER, BUDGET_RESULTS, LIMIT_RESULTS
from newsvendor.schemas.working_columns import POSITION


class BatchResult(NamedTuple):
    orders: pl.DataFrame  # POSITION, ORDER and the causes, for those that moved or are in a group break
    limits: pl.DataFrame  # the output table, with `number` and the columns for notices too
    breaks: pl.DataFrame  # the group breaks, for `break_tables`
    budgets: pl.DataFrame  # these two are output tables
    frontier: pl.DataFrame


def _layers(positions: Ints, members: pl.DataFrame, numbers: Ints) -> list[Layer]:
    layers = []
    for each in members.sort("layer", POSITION).partition_by("layer"):
        rows = np.searchsorted(positions, each[POSITION])
        group = np.full(len(positions), len(numbers))
        amount = np.zeros(len(positions))
        group[rows] = np.searchsorted(numbers, each["number"])
        amount[rows] = each["amount"].to_numpy()
        layers.append(Layer(group, amount))
    return layers


def _problem(solution: Solution, members: pl.DataFrame, groups: pl.DataFrame) -> TieredProblem:
    # A SKU that adds nothing to a group's total is left out of the group, unless there is a fee or discount to share.
    sharing = groups.filter((pl.col("fee") > 0) | pl.col("is_break"))["number"].implode()
    limited = members.filter((pl.col("amount") != 0) | pl.col("number").is_in(sharing))
    terms = LimitTerms.of(groups)
    components, component_of_group = np.unique(groups["problem"], return_inverse=True)
    component = np.searchsorted(components, members.unique(POSITION).sort(POSITION)["problem"])
    no_limit = Layer(np.full(len(component), groups.height), np.zeros(len(component)))
    layers = _layers(solution.rows[POSITION].to_numpy(), limited, groups["number"].to_numpy()) or [no_limit]
    return TieredProblem(
        solution, layers, terms, component, np.append(component_of_group, len(components)), DiscountTiers.of(groups)
    )


def _solved(tiered: TieredProblem) -> tuple[Solver, Ints]:
    """Return the solver with the best orders, and each group's tier."""
    if tiered.terms.is_tier.any():
        return solve_tiers(tiered)
    solver = tiered.solver(tier := np.zeros(len(tiered.terms.fee), dtype=np.int64))
    solver.hold_forced_orders()
    solver.solve()
    return solver, tier


def _unlimited(tiered: TieredProblem, solver: Solver) -> tuple[Floats, Floats, Floats]:
    """Return each SKU's order, spend and reported profit with the group breaks, and with no limit."""
    is_tier = tiered.terms.is_tier
    if not is_tier.any():
        return solver.allowed.own, solver.allowed.own_spend, solver.allowed.own_reported
    if not is_tier[:-1].all():
        terms = replace(tiered.terms, **{name: np.full(len(is_tier), blank) for name, blank in NO_TERMS.items()})
        layer = tiered.layers[-1]
        each_alone = np.arange(len(is_tier))
        solver, _ = solve_tiers(TieredProblem(tiered.solution, [layer], terms, layer.group, each_alone, tiered.tiers))
    return solver.best.quantity, solver.best.spend, solver.best.reported


def _before_discounts(solution: Solution) -> tuple[Floats, Floats]:
    """Return each SKU's own or fixed order, and its spend."""
    outcomes = [batch.reported for batch in with_fixed_orders(solution).batches]
    return solution.column([each.quantity for each in outcomes]), solution.column([each.spend for each in outcomes])


def _has_breaks(tiered: TieredProblem, solver: Solver) -> Flags:
    """Return which groups have a SKU that is in a group break."""
    return solver.problem.over_layers(tiered.terms.is_tier[tiered.layers[-1].group].astype(np.float64)) > 0


def _ordering_losses(tiered: TieredProblem, solver: Solver, is_dropped: Flags) -> Floats:
    """Return what each dropped group would lose by ordering.

    The loss is 0 for a group with discounts that would have ordered if there were no maximums.
    """
    losses = solver.ordering_losses(is_dropped)
    terms = tiered.terms
    doubtful = _has_breaks(tiered, solver) & np.isfinite(losses) & (losses >= LEAST_LOSS)
    if doubtful.any() and np.isfinite(terms.maximum).any():
        free, _ = solve_tiers(replace(tiered, terms=replace(terms, maximum=terms.maximum + np.inf)))
        losses[doubtful & (free.problem.over_layers(free.best.quantity) > 0)] = 0
    return losses


@ignore_float_errors
def solve_batch(solution: Solution, members: pl.DataFrame, groups: pl.DataFrame) -> BatchResult:
    """Return the moved orders and the groups' tables. The solution has the members' rows, in order."""
    members = members.join(solution.rows.select(POSITION), on=POSITION, how="semi")
    present = groups.join(members, on="number", how="semi", maintain_order="left")
    tiered = _problem(with_tabled_profits(solution), members, present)
    solver, tier = _solved(tiered)

    best = solver.best
    problem = solver.problem
    terms = tiered.terms
    layers = tiered.layers
    own, own_spend, own_reported = _unlimited(tiered, solver)
    total, orders = problem.totals(best.quantity, best.spend)
    listed, listed_spend = _before_discounts(solution)
    own_total = problem.totals(own, own_spend)[0]
    listed_total = problem.totals(listed, listed_spend)[0]
    discount = np.where(terms.is_tier[layers[-1].group], tiered.discounts(tier), np.nan)
    summed = problem.over_layers
    is_dropped = ~orders & (own_total > 0) & terms.has_modes
    goes_free = (terms.fee > 0) & terms.is_free(total)
    goes_free &= ~terms.is_free(own_total) | (solver.price < 0)
    is_raised = goes_free | (terms.is_short(own_total) & (total > own_total)) | (solver.price < 0)
    # A minimum also counts as raising the orders if the group is short of it at list prices and earned no discount.
    is_raised |= terms.is_short(listed_total) & (total > listed_total) & (summed(np.nan_to_num(discount)) == 0)
    is_cut = (terms.is_over(own_total) & (total < own_total)) | (solver.price > 0)
    is_raised = np.where(terms.is_tier, tier > 0, is_raised)
    is_cut = is_cut & ~terms.is_tier
    ordering_loss = _ordering_losses(tiered, solver, is_dropped)
    crowded_by = _crowded_by(tiered, is_dropped & (ordering_loss < LEAST_LOSS), is_cut, solver.price)
    is_cut[crowded_by[crowded_by >= 0]] = True
    requirement = solution.portfolio.by_row(NetRequirement)
    is_waiting = summed(requirement.not_due.astype(np.float64)) > 0 if requirement else False
    statuses = {
        "over_limit": terms.is_over(total),
        "below_minimum": terms.is_short(total),
        "dropped": is_dropped,
        "not_due": is_waiting & ~orders & terms.has_modes,
        "binding": is_raised | is_cut | terms.is_over(own_total),
    }
    must_order = summed(problem.must_order(problem.candidates.profit)) > 0
    is_forced = terms.is_short(own_total) & (total > own_total) & must_order
    running_out = requirement.running_out if requirement else False
    figures = {
        FORCED_LOSS: np.where(is_forced & (summed(own_reported) >= 0), -summed(best.reported), 0),
        EMPTIES_SHELF: is_dropped & (terms.fee > 0) & (summed(running_out * own) > 0),
        IN_DOUBT: is_dropped & solver.is_in_doubt()[problem.component_of_group],
        "fee_paid": terms.fees(total, orders),
        "status": np.select(list(statuses.values()), list(statuses), "slack"),
        "gap": np.maximum(solver.bound - solver.profit, 0)[problem.component_of_group],
        "price": solver.price,
        "ordering_loss": ordering_loss,
        "crowded_by": crowded_by,
        "has_breaks": _has_breaks(tiered, solver),
        "tier": tier,
        "discount": picked(tiered.tiers.discount, tier),
        "goes_free": goes_free,
        "is_raised": is_raised,
        "is_cut": is_cut,
        "total": total / tiered.tiers.paid(tier),
        "unconstrained_total": np.where(terms.is_tier, listed_total, own_total),
        "saving": problem.by_group(layers[-1], best.spend * discount / (1 - discount)),
    }
    present = present.with_columns(pl.Series(name, each[:-1]) for name, each in figures.items())

    # A discount can change another decision variable, such as the booking offer, even if the quantity is the same.
    is_decided = (best.quantity != listed) | ((discount > 0) & solution.rows["fixed_order"].is_null().to_numpy())
    rows = np.flatnonzero(is_decided | ~np.isnan(discount))
    decided = np.where(is_decided, best.decision.T, np.nan)
    decisions = solution.rows.select(POSITION).with_columns(
        *(pl.Series(name, each) for name, each in zip(DECISION, decided, strict=True)),
        *(pl.lit(np.nan).alias(name) for name in FIGURES),
        pl.Series(DISCOUNT, discount, nan_to_null=True),
    )
    is_unlimited = (best.quantity == own)[rows]
    causes = causes_of(present, [each.take(rows) for each in layers], (best.quantity > listed)[rows], is_unlimited)
    limits = present.filter(pl.col("line").is_not_null(), ~pl.col("is_break"))
    return BatchResult(
        decisions[rows].hstack(causes),
        LIMIT_RESULTS.conform(limits, "number", FORCED_LOSS, EMPTIES_SHELF, IN_DOUBT),
        present.filter("is_break"),
        *_budget_tables(present, solver, own_reported),
    )


def _crowded_by(tiered: TieredProblem, crowded_out: Flags, is_cut: Flags, price: Floats) -> Ints:
    """For each group that was crowded out, return the overlapping group whose maximum is most to blame, or −1.

    A maximum that cut orders ranks first, then the one with the highest shadow price, then the smallest.
    """
    found = np.full(len(price), -1)
    has_maximum = np.isfinite(tiered.terms.maximum)
    pairs = np.hstack([[one.group, other.group] for one in tiered.layers for other in tiered.layers])
    group, other = pairs[:, crowded_out[pairs[0]] & has_maximum[pairs[1]] & (pairs[0] != pairs[1])]
    order = np.lexsort((tiered.terms.maximum[other], -price[other], ~is_cut[other]))
    group, first = np.unique(group[order], return_index=True)
    found[group] = other[order][first]
    return found


def _budget_tables(groups: pl.DataFrame, solver: Solver, own_reported: Floats) -> tuple[pl.DataFrame, pl.DataFrame]:
    is_budget = groups["line"].is_null().to_numpy()
    problem = solver.problem
    if not is_budget.any():
        return BUDGET_RESULTS.empty(), BUDGET_FRONTIER.empty()
    layer = problem.layers[0]
    candidates = problem.candidates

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
    profit = np.column_stack([at_limit, summed(own_reported), summed(picked(candidates.reported, floor)), inner])
    frontier = frontier_table(budgets, np.hstack([spend, levels]), profit)
    return BUDGET_RESULTS.conform(budgets.filter(is_budget)), frontier

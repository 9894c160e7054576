"""A few large minimums that cross many budgets, where shadow prices alone drop too many suppliers."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, sparse, stats

import newsvendor
from newsvendor.data.generator import normal_skus
from newsvendor.planning.limits import group_choice

SUPPLIERS, BUDGETS = 8, 20


def crossed(count):
    """Return SKUs, minimums of 0.5 to 1.5 times what each supplier's would spend, and budgets for 80% of it all."""
    row = pl.int_range(count)
    skus = normal_skus(count).with_columns(
        supplier=(row * SUPPLIERS // count).cast(pl.String), budget_group=(row % BUDGETS).cast(pl.String)
    )
    spend = newsvendor.solve(skus.drop("budget_group")).policies["purchase_cost"].to_numpy()
    minimum = spend.reshape(SUPPLIERS, -1).sum(axis=1) * np.random.default_rng(1).uniform(0.5, 1.5, SUPPLIERS)
    return skus, {
        "shared_limits": pl.DataFrame(
            {"group": map(str, range(SUPPLIERS)), "minimum": minimum, "group_by": "supplier"}
        ),
        "budgets": pl.DataFrame({"budget_group": map(str, range(BUDGETS)), "limit": 0.8 * spend.sum() / BUDGETS}),
    }


def best_profit(skus, shared_limits, budgets):
    """Solve for blends of 16 orders of each SKU, from the closed form for normal demand, and whole suppliers."""
    price, cost, salvage, mean, std = (skus[name].to_numpy()[:, None] for name in skus.columns[1:6])
    orders = np.maximum(mean + std * np.array([-99, *np.linspace(-2.5, 2.5, 14), 6]), 0)
    z = (orders - mean) / std
    sold = np.where(orders > 0, mean - std * (stats.norm.pdf(z) - z * stats.norm.sf(z)), 0)
    profit, spend = ((price - salvage) * sold - (cost - salvage) * orders).ravel(), (cost * orders).ravel()
    owner = np.repeat(np.arange(skus.height), orders.shape[1])
    supplier, budget = (skus[name].cast(pl.Int64).to_numpy()[owner] for name in ("supplier", "budget_group"))

    def by(group, values):
        return sparse.coo_array((values, (group, np.arange(len(owner)))))

    most = budgets["limit"].sum() * sparse.eye_array(SUPPLIERS)
    least = sparse.diags_array(shared_limits["minimum"].to_numpy())
    blocks = [[by(owner, np.ones(len(owner))), None], [by(budget, spend), None]]
    blocks += [[by(supplier, spend), -most], [-by(supplier, spend), least]]
    high = np.concatenate([np.ones(skus.height), budgets["limit"], np.zeros(2 * SUPPLIERS)])
    rules = optimize.LinearConstraint(sparse.block_array(blocks), ub=high)
    is_whole = np.arange(len(owner) + SUPPLIERS) >= len(owner)
    costs = np.append(-profit, np.zeros(SUPPLIERS))
    return -optimize.milp(costs, constraints=rules, integrality=is_whole, bounds=(0, 1)).fun


@pytest.mark.slow
def test_the_right_suppliers_are_dropped():
    skus, limits = crossed(400)
    result = newsvendor.solve(skus, **limits)
    assert set(result.shared_limits["status"]) | set(result.budgets["status"]) <= {"slack", "binding", "dropped"}
    assert result.policies["expected_profit"].sum() == pytest.approx(best_profit(skus, **limits), rel=0.01)


def test_a_wide_gap_that_is_too_large_to_search_gets_a_warning(monkeypatch):
    monkeypatch.setattr(group_choice, "_MOST_SKUS", 100)
    skus, limits = crossed(400)
    with pytest.warns(UserWarning, match="too much for a full search"):
        newsvendor.solve(skus, **limits)

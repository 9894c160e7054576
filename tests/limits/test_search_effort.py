"""The search does little where limits are slack, and its gaps stay true where it compares only a shortlist."""

import highspy
import numpy as np
import polars as pl
import pytest

import newsvendor
from newsvendor.planning.limits.allowed_orders import AllowedOrders

TERMS = pl.DataFrame({"group_by": ["supplier"], "minimum": 500, "fee": 20, "free_from": 800})


def store(size, seed=0):
    draw = np.random.default_rng(seed)
    cost, mean = draw.uniform(1, 6, size).round(2), draw.uniform(5, 40, size).round(1)
    return pl.DataFrame(
        {
            "sku": [f"s{each}" for each in range(size)],
            "supplier": [f"v{each // 10}" for each in range(size)],
            "budget_group": "store",
            "price": cost * draw.uniform(1.2, 2.2, size),
            "unit_cost": cost,
            "salvage": 0.4 * cost,
            "distribution": "gamma",
            "demand_mean": mean,
            "demand_std": 0.3 * mean,
            "pack_size": draw.choice([1, 6, 12], size),
        }
    )


def profit_and_gap(skus, share):
    """The budget is a share of the cost of mean demand."""
    limit = share * (skus["unit_cost"] * skus["demand_mean"]).sum()
    result = newsvendor.solve(
        skus, budgets=pl.DataFrame({"budget_group": ["store"], "limit": limit}), shared_limits=TERMS
    )
    assert result.budgets["status"].item() == "binding" and result.policies["purchase_cost"].sum() <= limit
    profit = result.policies["expected_profit"].sum() - result.shared_limits["fee_paid"].sum()
    return profit, result.shared_limits["gap"].max()


def test_more_budget_never_loses_more_than_the_stated_gap():
    skus = store(170)
    profit, gap = np.array([profit_and_gap(skus, 0.6 * more) for more in (1, 1.00001, 1.03)]).T
    # Orders that fit a budget fit every larger one, so each bound must cover all the profits before it.
    assert (profit + gap >= np.maximum.accumulate(profit)).all()
    assert (gap < 0.01 * profit).all()


@pytest.mark.parametrize("size", [150, 160, 400])
def test_the_integer_program_has_the_same_number_of_alternatives_at_any_size(monkeypatch, size):
    variables = []
    run = highspy.Highs.run

    def counted(solver):
        variables.append(solver.getNumCol())
        return run(solver)

    monkeypatch.setattr(highspy.Highs, "run", counted)
    profit_and_gap(store(size), 0.6)
    # Each SKU has its order so far and its pick, and each supplier and the budget have three flags.
    assert set(variables) == {2 * size + 3 * (size // 10 + 1) + 150}


def test_slack_limits_price_only_the_least_and_own_orders(monkeypatch):
    counts, priced = [], AllowedOrders.priced

    def counted(self, rows, quantity, offered):
        counts.append(offered.sum())
        return priced(self, rows, quantity, offered)

    monkeypatch.setattr(AllowedOrders, "priced", counted)
    skus = store(50).drop("budget_group")
    result = newsvendor.solve(skus, shared_limits=TERMS.with_columns(minimum=50, free_from=80))
    assert result.policies["order_quantity"].equals(newsvendor.solve(skus).policies["order_quantity"])
    assert set(result.shared_limits["status", "gap", "fee_paid"].rows()) == {("slack", 0, 0)}
    assert 0 < sum(counts) <= 2 * skus.height

"""Budgets against SciPy's mixed-integer solver and against closed forms."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, sparse, stats

from newsvendor.data.generator import normal_skus
from support.oracle import Oracle
from support.rows import PLAIN, solve
from support.runs import run


def lumpy_row(draw):
    mean, cost = 10 ** draw.uniform(0.5, 2.2), round(10 ** draw.uniform(0, 2), 2)
    row = {
        "unit_cost": cost,
        "price": cost * draw.uniform(1.2, 3),
        "salvage": cost * draw.uniform(0, 0.5),
        "distribution": str(draw.choice(["gamma", "poisson", "distribution_free"])),
        "demand_mean": mean,
        "demand_std": mean * draw.uniform(0.1, 0.6),
        "pack_size": float(draw.choice([1, 6, 12, 24])),
    }
    if draw.random() < 0.3:
        row["min_order"] = np.ceil(mean * draw.uniform(0.5, 1.2))
    if draw.random() < 0.3:
        row["order_cost"] = cost * mean * draw.uniform(0, 0.3)
    if draw.random() < 0.3:
        row["breaks"] = [(np.ceil(mean * draw.uniform(0.6, 1.5)), cost * 0.85, None)]
    if draw.random() < 0.2:
        row |= {"balk_threshold": mean * 0.4, "balk_sale_rate": 0.6}
    if draw.random() < 0.05:
        row["min_fill_rate"] = 0.6
    return row


def menu(row, step=None):
    step, oracle = step or row["pack_size"], Oracle(row)
    orders = np.arange(0, 4 * row["demand_mean"] + 60, step)
    profit, fill = oracle.profit_and_fill(orders)
    allowed = ((orders == 0) | (orders >= row.get("min_order", 0))) & (fill >= row.get("min_fill_rate", -1))
    return (oracle.costs(orders)[0] * orders)[allowed], profit[allowed]


def exact_profit(menus, limit):
    spend, profit = (np.concatenate(column) for column in zip(*menus, strict=True))
    owner = np.repeat(np.arange(len(menus)), [len(each[0]) for each in menus])
    one_each = sparse.coo_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
    rules = [optimize.LinearConstraint(one_each, 1, 1), optimize.LinearConstraint(spend, ub=limit)]
    found = optimize.milp(-profit, constraints=rules, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 1e-5})
    return -found.fun if found.success else None


def budgeted_groups(folder, groups, shares):
    """Each group's limit is a share of what it would spend freely."""
    rows = [
        row | {"sku": f"{name}-{place}", "budget_group": name}
        for name in groups
        for place, row in enumerate(groups[name])
    ]
    free = solve(rows).policies.group_by("budget_group", maintain_order=True).agg(limit=pl.col("purchase_cost").sum())
    return run(folder, rows, budgets=free.with_columns((pl.col("limit") * pl.Series(shares)).round(2)))


def check_spend(published):
    totals = published["policies"].group_by("budget_group").agg(pl.col("purchase_cost", "expected_profit").sum())
    for group in published["budgets"].join(totals, on="budget_group", suffix="_of_rows").iter_rows(named=True):
        assert group["spent"] == pytest.approx(group["purchase_cost"], rel=1e-12)
        assert group["expected_profit"] == pytest.approx(group["expected_profit_of_rows"], rel=1e-10)
        assert (group["purchase_cost"] > group["limit"] * (1 + 1e-12)) == (group["status"] == "over_limit")
        assert group["profit_bound"] >= group["expected_profit"]


@pytest.mark.slow
def test_small_lumpy_groups_match_the_exact_solver(tmp_path):
    draw = np.random.default_rng(0)
    groups = {
        f"g{size}-{copy}": [lumpy_row(draw) for _ in range(size)] for size in (5, 8, 15, 30, 50) for copy in range(3)
    }
    published = budgeted_groups(tmp_path, groups, draw.uniform(0.15, 0.95, len(groups)))
    check_spend(published)
    for group in published["budgets"].iter_rows(named=True):
        menus = [menu(row) for row in groups[group["budget_group"]]]
        exact = exact_profit(menus, group["limit"])
        if exact is None:
            assert group["status"] == "over_limit"
            continue
        assert group["expected_profit"] == pytest.approx(exact, rel=1e-4), group
        assert group["profit_bound"] >= exact * (1 - 1e-6)
        more = published["budget_frontier"].filter(budget_group=group["budget_group"], share_of_limit=1.1)
        if more.height and len(menus) < 20:
            assert more["expected_profit"].item() == pytest.approx(exact_profit(menus, more["spend"].item()), rel=2e-3)


def test_orders_in_any_amount_beat_a_fine_grid(tmp_path):
    draw = np.random.default_rng(1)
    groups = {f"g{size}": [lumpy_row(draw) | {"pack_size": 0} for _ in range(size)] for size in (1, 2, 3, 5, 9)}
    published = budgeted_groups(tmp_path, groups, draw.uniform(0.3, 0.9, len(groups)))
    check_spend(published)
    for group in published["budgets"].filter(status="binding").iter_rows(named=True):
        exact = exact_profit([menu(row, step=0.5) for row in groups[group["budget_group"]]], group["limit"])
        assert group["expected_profit"] >= exact - 1e-4 * abs(exact) - 1e-9, group


@pytest.mark.slow
def test_a_large_group_follows_the_closed_form_at_its_shadow_price(tmp_path):
    skus = normal_skus(100_000).with_columns(budget_group=pl.lit("all"))
    limit = 0.7 * (skus["unit_cost"] * skus["demand_mean"]).sum()
    published = run(tmp_path, skus, budgets=[{"budget_group": "all", "limit": limit}])
    check_spend(published)
    group = published["budgets"].row(0, named=True)
    assert group["profit_bound"] - group["expected_profit"] <= 1e-4 * group["expected_profit"]

    price, cost, salvage, mean, std = (skus[name].to_numpy() for name in skus.columns[1:6])
    ratio = (price - cost * (1 + group["shadow_price"])) / (price - salvage)
    clear = ratio > 0.02
    orders = published["policies"]["order_quantity"].to_numpy()
    assert np.abs(orders[clear] - np.maximum(stats.norm.ppf(ratio[clear], mean[clear], std[clear]), 0)).max() < 5

    frontier = published["budget_frontier"]
    assert frontier["expected_profit"].is_sorted() and frontier["spend"].is_sorted()
    budgets = [{"budget_group": "all", "limit": 1.1 * limit}]
    with_more = run(tmp_path / "more", skus, budgets=budgets)["budgets"]["expected_profit"].item()
    assert frontier.filter(share_of_limit=1.1)["expected_profit"].item() == pytest.approx(with_more, rel=1e-4)


def test_identical_rows_share_the_margin(tmp_path):
    rows = [PLAIN | {"budget_group": "g", "demand_std": 0, "pack_size": 200}] * 1_000
    published = run(tmp_path, rows, budgets=[{"budget_group": "g", "limit": 333.5 * 200 * 30}])
    assert (published["policies"]["order_quantity"] > 0).sum() == 333
    assert published["budgets"]["shadow_price"].item() == pytest.approx(20 / 30)


def test_a_giant_order_at_the_margin_of_a_large_group(tmp_path):
    draw = np.random.default_rng(2)
    small = [
        {
            "distribution": "gamma",
            "price": 10 * draw.uniform(1.2, 3),
            "unit_cost": 10,
            "salvage": 0,
            "pack_size": 10,
        }
        | {"demand_mean": 30, "demand_std": 15}
        for _ in range(700)
    ]
    giant = {
        "sku": "giant",
        "price": 16,
        "unit_cost": 10,
        "demand_mean": 6_000,
        "demand_std": 0,
        "pack_size": 6_000,
    }
    rows = [row | {"budget_group": "g"} for row in (*small, giant)]
    published = run(tmp_path, rows, budgets=[{"budget_group": "g", "limit": 110_000.0}])
    check_spend(published)
    # Every spend is a multiple of 100, so the best of the small rows is a sorted list of their packs.
    # They differ only in price, and profit is linear in that.
    at_cost, dearer = (np.diff(menu(small[0] | {"price": price})[1][:6]) for price in (10, 11))
    gains = np.sort(np.concatenate([at_cost + (row["price"] - 10) * (dearer - at_cost) for row in small]))[::-1]
    exact = max(gains[:1100].clip(0).sum(), gains[:500].sum() + 36_000)
    assert published["budgets"]["expected_profit"].item() == pytest.approx(exact, rel=1e-5)

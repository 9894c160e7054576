"""EVAI, the grids, scenarios, shared limits and stored runs, for each kind of seasonal row."""

import numpy as np
import polars as pl
import pytest

import newsvendor
from newsvendor.engine.stages.fit_limits import LARGE_BUDGET
from support import runs
from support.season_oracle import PlayedSeason
from support.season_rows import COAT, KINDS, STEPS, solve

ROWS = [COAT | columns | {"sku": kind} for kind, columns in KINDS.items()]


@pytest.fixture(scope="module")
def result():
    return solve(ROWS)


def test_no_wrong_decision_gains(result):
    for table, column in [
        ("evai", "evai"),
        *((f"{each}_sensitivity", "profit_loss") for each in ("order", "parameter")),
    ]:
        lines = getattr(result, table)
        assert set(lines["sku"]) == set(KINDS)
        assert (lines[column].fill_null(-1) >= 0).all(), table


def test_order_errors_lose_what_a_played_season_loses(result):
    for row, found in zip(ROWS, result.policies.iter_rows(named=True), strict=True):
        lines = result.order_sensitivity.filter(sku=row["sku"])
        orders = [found["optimal_quantity"], *lines["quantity"]]
        profit = PlayedSeason(row).figures(orders, found["reservation_discount"], found["purchase_time"])[0]
        assert lines["profit_loss"].to_list() == pytest.approx(profit[0] - profit[1:], abs=5), row


def test_a_sweep_of_plans_agrees_with_solving_each():
    plans = ["gentle", "deep"]
    swept = solve(ROWS, settings={"scenarios": [{"name": "plans", "sweep": {"markdown_plan": plans}}]}).scenarios
    direct = solve([row | {"markdown_plan": plan, "sku": row["sku"] + plan} for row in ROWS for plan in plans]).policies
    for column in ("order_quantity", "expected_profit"):
        assert swept[column].to_list() == direct[column].to_list()


def best_within(rows, is_allowed):
    """Return the most that two rows can earn, of the orders whose total units and spend are allowed."""
    one, other = (PlayedSeason(row).allowed() for row in rows)
    units, spend, profit = (np.add.outer(*pair) for pair in zip(one, other, strict=True))
    return profit[is_allowed(units, spend)].max()


@pytest.mark.parametrize("limit", ["budget", "minimum"])
def test_limits_agree_with_brute_force(limit):
    # Brute force doesn't follow what a timed purchase spends, and so it is left out of the budgets.
    kinds = [row for row in ROWS if limit == "minimum" or row["sku"] != "timing"]
    partner, rows = COAT | {"unit_cost": 55, "pack_size": 40}, []
    for row in kinds:
        group = {"budget_group" if limit == "budget" else "style": row["sku"]}
        rows += [row | group | {"pack_size": 40}, partner | group | {"sku": f"with {row['sku']}"}]
    if limit == "budget":
        budgets = pl.DataFrame({"budget_group": [row["sku"] for row in kinds], "limit": 10_000})
        result, is_allowed = solve(rows, budgets=budgets), lambda _, spend: spend <= 10_000
    else:
        limits = pl.DataFrame({"group_by": ["style"], "measure": "units", "minimum": 560})
        result, is_allowed = solve(rows, shared_limits=limits), lambda units, _: (units >= 560) | (units == 0)
    for at in range(0, len(rows), 2):
        found = result.policies[at : at + 2]
        assert is_allowed(found["order_quantity"].sum(), found["purchase_cost"].sum())
        assert found["moved_by"].is_not_null().any()
        assert found["expected_profit"].sum() == pytest.approx(best_within(rows[at : at + 2], is_allowed), abs=15)


@pytest.mark.parametrize("more", [{}, {"second_unit_cost": 42, "signal_correlation": 0.7, "order_cost": 1_500}])
def test_a_minimum_that_pays_an_order_cost_gets_that_rows_best_order(more):
    shared = COAT | {"style": "coat", "pack_size": 20}
    rows = [shared | {"max_order": 200}, shared | {"order_cost": 9_500} | more]
    limits = pl.DataFrame({"group_by": ["style"], "measure": "units", "minimum": 210})
    found = solve(rows, shared_limits=limits).policies
    assert found["unbudgeted_quantity"][1] == 0
    best = best_within(rows, lambda units, _: (units >= 210) | (units == 0))
    assert found["expected_profit"].sum() == pytest.approx(best, abs=15)


@pytest.mark.slow
def test_a_large_budget_reaches_the_best_profit():
    kinds = [row | {"pack_size": 40} for row in ROWS if row["sku"] != "timing"]
    copies = LARGE_BUDGET // len(kinds) + 1
    rows = [row | {"sku": f"{row['sku']} {copy}", "budget_group": "all"} for row in kinds for copy in range(copies)]
    # Where every row maximises its profit less the same price on spend, no orders that spend as little earn more.
    allowed = [PlayedSeason(row).allowed() for row in kinds]
    best = [(spend[at := (profit - 0.4 * spend).argmax()], profit[at]) for _, spend, profit in allowed]
    limit, profit = copies * np.sum(best, axis=0)
    found = solve(rows, budgets=pl.DataFrame({"budget_group": ["all"], "limit": limit})).budgets.row(0, named=True)
    assert found["status"] == "binding" and found["spent"] <= limit
    assert found["expected_profit"] == pytest.approx(profit, rel=1e-3)


def test_partitions_change_no_result(tmp_path):
    one = runs.run(tmp_path / "one", ROWS, markdown_steps=STEPS)
    settings = runs.NO_GRIDS + "[run]\npartition_rows = 2\n"
    many = runs.run(tmp_path / "many", ROWS, settings, markdown_steps=STEPS)
    assert len(list((many.folder / "policies").iterdir())) > 1
    runs.assert_same_tables(one, many)


def test_a_stored_run_is_explained_and_accepted(tmp_path, result):
    runs.run(tmp_path, ROWS, markdown_steps=STEPS)
    stored = newsvendor.open_run(tmp_path / "out")
    orders = dict(result.policies.select("sku", "order_quantity").iter_rows())
    assert dict(stored.policies.select("sku", "order_quantity").iter_rows()) == orders
    words = ["30% off", "booked 30", "bought at 46", "Revised", "advance bookings", "Buying at time"]
    for kind, expected in zip(KINDS, words, strict=True):
        text = stored.explain(kind)
        assert text.startswith(f"{kind}: order {orders[kind]:.0f}\n") and expected in text
    newsvendor.accept(tmp_path / "out")
    runs.run(tmp_path, ROWS, markdown_steps=STEPS)
    assert dict(newsvendor.open_run(tmp_path / "out").order_book.select("sku", "quantity").iter_rows()) == orders

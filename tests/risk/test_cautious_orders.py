"""Cautious orders against brute force and the textbook, alone and under limits."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from newsvendor.engine.stages.fit_limits import LARGE_BUDGET
from support.oracle import law
from support.risk_oracle import CautiousSeason, SimulatedSeason, even_scores, with_risk
from support.rows import said
from support.season_rows import COAT, KINDS, season_rows, solve

CAUTION = {"aversion": 0.7, "tail": 0.1, "correlation": 0.5}
EXTREME = {"aversion": 1, "tail": 0.05, "correlation": 1}
COUNTS = {"markdowns": 12, "booked": 6, "in_season": 6, "reservation": 2, "timing": 2}
KINDS_IN_GROUP = {}, {"demand_std": 30, "unit_cost": 55}, {"markdown_plan": "usual", "demand_std": 140}
GROUP = [COAT | {"pack_size": 20, "supplier": "Acme"} | each for each in KINDS_IN_GROUP]


def assert_best(rows, caution):
    for row, found in zip(rows, with_risk(rows, caution).policies.iter_rows(named=True), strict=True):
        season, warnings = CautiousSeason(row, **caution), found["warnings"] or ""
        decision = found["order_quantity"], found["reservation_discount"], found["purchase_time"]
        (profit,), (fill_rate,), _ = season.figures(*decision)
        revenue = row["price"] * max(season.mean, 1)
        assert profit >= season.allowed(40)[2].max() - 1e-3 * revenue, row
        assert fill_rate >= row.get("min_fill_rate", -1) - 3e-3 or "fill_rate_unreachable" in warnings, row
        if "second_unit_cost" not in row and "bookings_unserved" not in warnings:
            assert found["expected_profit"] == pytest.approx(season.plain.figures(*decision)[0][0], abs=2e-3 * revenue)


@pytest.mark.parametrize("kind", COUNTS)
def test_random_rows(kind):
    rows = season_rows(kind, COUNTS[kind], seed=8)
    assert_best(rows, CAUTION)
    assert_best(rows[: len(rows) // 2], EXTREME)


def test_a_second_order():
    assert_best([COAT | KINDS["second_order"] | {"pack_size": 20}], CAUTION)


def test_the_textbook_cvar_order():
    rows = [COAT | {"distribution": name, "demand_std": 50, "pack_size": 0} for name in ("normal", "gamma", "uniform")]
    found = with_risk(rows, EXTREME).policies["order_quantity"]
    assert found.to_list() == pytest.approx([law(row).ppf(0.05 * 2 / 3) for row in rows], rel=0.005)


def test_a_fill_rate_is_about_the_true_demand():
    row = COAT | {"pack_size": 0, "min_fill_rate": 0.85}
    assert with_risk([row], EXTREME).policies["fill_rate"].item() == pytest.approx(0.85)


@pytest.mark.parametrize("kind", ["markdowns", "reservation", "second_order"])
def test_the_trade_compares_with_a_run_without_caution(kind):
    row, draw = COAT | {"pack_size": 4} | KINDS[kind], np.random.default_rng(0)
    neutral, result = with_risk([row], {}).policies.row(0, named=True), with_risk([row], CAUTION)
    cautious, trade = result.policies.row(0, named=True), result.risk.row(0, named=True)
    assert trade["neutral_quantity"] == neutral["order_quantity"] > cautious["order_quantity"]
    assert trade["profit_given_up"] == pytest.approx(neutral["expected_profit"] - cautious["expected_profit"])
    bad = 0.5**0.5 * (even_scores(200_000)[:20_000] + draw.normal(size=20_000))
    before = SimulatedSeason(row).profits(neutral, bad, draw).mean()
    decision = cautious["order_quantity"], cautious["reservation_discount"]
    weighted = CautiousSeason(row, **CAUTION).figures(*decision)[0][0]
    after = (weighted - 0.3 * cautious["expected_profit"]) / 0.7
    assert trade["bad_season_gain"] == pytest.approx(after - before, rel=0.07)


def test_caution_changes_no_sensitivity_and_is_no_gain_over_classical():
    rows = [COAT | {"reservation_curve": "power"}, COAT | KINDS["markdowns"], COAT]
    neutral, cautious = (solve(rows, settings={"risk": each}) for each in ({}, CAUTION))
    for table in ("evai", "order_sensitivity", "parameter_sensitivity"):
        assert_frame_equal(getattr(neutral, table), getattr(cautious, table))
    assert (cautious.policies["gain_over_classical"] >= 0).all()


@pytest.mark.parametrize(
    ("table", "terms", "extra"),
    [
        ("shared_limits", {"maximum": 14_000}, lambda spend: np.where(spend <= 14_000, 0, -np.inf)),
        ("shared_limits", {"minimum": 45_000}, lambda spend: np.where((spend >= 45_000) | (spend == 0), 0, -np.inf)),
        ("group_breaks", {"minimum": 26_000, "discount": 0.06}, lambda spend: 0.06 * spend * (spend >= 26_000)),
    ],
)
def test_limits_and_group_breaks(table, terms, extra):
    result = with_risk(GROUP, CAUTION, **{table: pl.DataFrame({"group_by": ["supplier"]} | terms)})
    orders, spends, profits = zip(*(CautiousSeason(row, **CAUTION).allowed() for row in GROUP), strict=True)
    worth = sum(np.ix_(*profits)) + extra(sum(np.ix_(*spends)))
    best = np.unravel_index(worth.argmax(), worth.shape)
    assert result.policies["order_quantity"].to_list() == [each[at] for each, at in zip(orders, best, strict=True)]
    assert said(result, "settled by cautious profit")


@pytest.mark.parametrize("count", [6, LARGE_BUDGET + 1])
def test_a_budget_prices_cautious_profit_and_reports_expected_profit(count):
    row = COAT | {"distribution": "normal", "pack_size": 0, "budget_group": "g"}
    rows = [row | {"demand_std": 20 + 7 * at % 50, "unit_cost": 30 + 5 * at % 31} for at in range(count)]
    result = with_risk(rows, CAUTION, budgets=pl.DataFrame({"budget_group": ["g"], "limit": 5_500 * count}))
    budget, policies = result.budgets.row(0, named=True), result.policies
    assert budget["status"] == "binding"
    assert budget["expected_profit"] == pytest.approx(policies["expected_profit"].sum())
    assert result.budget_frontier.filter(share_of_limit=1)["expected_profit"].item() == budget["expected_profit"]
    for at in range(3):
        orders, spend, profit = CautiousSeason(rows[at], **CAUTION).allowed(800)
        best = orders[(profit - budget["shadow_price"] * spend).argmax()]
        assert policies["order_quantity"][at] == pytest.approx(best, abs=2)

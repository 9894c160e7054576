"""Seasonal rows against a season that is played out, and against the closed forms."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from support.oracle import law
from support.season_oracle import PlayedSeason
from support.season_rows import COAT, KINDS, PLANS, season_rows, solve

CASE = Path(__file__).parents[1] / "cases" / "season"
COUNTS = {"markdowns": 60, "booked": 30, "second_order": 8, "in_season": 60, "reservation": 8, "timing": 6}


def policy(row):
    return solve([row]).policies.row(0, named=True)


def assert_best(row, found):
    season, warnings = PlayedSeason(row), found["warnings"] or ""
    revenue = row["price"] * max(season.mean + row.get("booked_so_far", 0), 1)
    figures = season.figures(found["order_quantity"], found["reservation_discount"], found["purchase_time"])
    (profit,), (fill_rate,), (serves_bookings,) = figures
    assert bool(serves_bookings) != ("bookings_unserved" in warnings), row
    assert profit >= season.allowed()[2].max() - 1e-3 * revenue, row
    assert fill_rate >= row.get("min_fill_rate", -1) - 3e-3 or "fill_rate_unreachable" in warnings, row
    if serves_bookings:
        assert found["expected_profit"] == pytest.approx(profit, abs=2e-3 * revenue), row
        # A second order that jumps between two values of the signal moves the fill rate, and hardly the profit.
        assert found["fill_rate"] == pytest.approx(fill_rate, abs=0.03 if "second_unit_cost" in row else 0.004), row


@pytest.mark.parametrize("kind", KINDS)
def test_random_rows_get_the_best_order_and_their_units_add_up(kind):
    rows = season_rows(kind, COUNTS[kind], seed=3)
    result = solve(rows)
    assert result.rejected["message"].str.contains("min_fill_rate is out of reach").all()
    assert result.policies.height >= 0.9 * len(rows)
    for found in result.policies.iter_rows(named=True):
        row = rows[int(found["sku"].removeprefix("row-"))]
        assert_best(row, found)
        kept = np.exp(-row.get("early_decay", 0) * (row.get("purchase_window", 0) - (found["purchase_time"] or 0)))
        came = found["order_quantity"] * row.get("yield_rate", 1) * kept + (found["expected_second_order"] or 0)
        went = found["expected_sales"] + (marked_down := found["expected_markdown_units"] or 0)
        assert came + row.get("opening_stock", 0) == pytest.approx(went + found["expected_leftover"], abs=1e-6), row
        steps = result.markdowns.filter(sku=found["sku"])
        assert steps["discount"].to_list() == [discount for discount, _ in PLANS.get(row.get("markdown_plan"), ())]
        assert steps["expected_units"].sum() == pytest.approx(marked_down)
        assert (steps["expected_units"] >= 0).all()


@pytest.mark.parametrize(
    "row",
    [
        # An order cost gives the first order two peaks.
        {"distribution": "poisson", "demand_mean": 6.8, "unit_cost": 32.16, "salvage": 7.72, "shortage_penalty": 27}
        | {"order_cost": 42.21, "min_fill_rate": 0.81, "signal_correlation": 0.73, "second_unit_cost": 41.07},
        # One demand in nine is cut off at zero.
        {"distribution": "normal", "demand_std": 165, "signal_correlation": 0, "second_unit_cost": 63, "unit_cost": 60}
        | {"pack_size": 20},
        # A perfect signal meets a step of demand.
        {"distribution": "poisson", "demand_mean": 18, "signal_correlation": 1, "sold_so_far": 11}
        | {"share_so_far": 0.55},
    ],
)
def test_awkward_signals(row):
    assert_best(COAT | row, policy(COAT | row))


def test_more_bookings_let_a_smaller_pack_reach_the_fill_rate():
    row = COAT | {"distribution": "exponential", "demand_mean": 66, "unit_cost": 61.33, "salvage": 20.61}
    row |= {"reservation_curve": "s_curve", "reservation_shape": 1.27, "booked_so_far": 37.82}
    row |= {"pack_size": 33, "min_fill_rate": 0.95}
    assert_best(row, found := policy(row))
    assert found["order_quantity"] == 132


def test_the_season_case():
    tables = {path.stem: pl.read_csv(path, infer_schema_length=None) for path in (CASE / "input").iterdir()}
    # The answers for rows within the season take sales as exact. test_early_sales.py simulates those rows.
    right = pl.read_csv(CASE / "policies.csv").filter(~pl.col("sku").str.starts_with("in_season"))
    both = right.join(newsvendor.solve(**tables).policies, on="sku", suffix="_found")
    assert both.height == right.height
    is_near = (pl.col("expected_profit") - pl.col("expected_profit_found")).abs() <= pl.col("profit_tolerance")
    is_right = pl.col("order_quantity").is_between("order_at_least", "order_at_most") & is_near
    assert both.filter(~is_right)["sku"].to_list() == []


def test_the_worked_example():
    kinds = ({}, KINDS["markdowns"], KINDS["second_order"])
    found = solve([COAT | {"pack_size": 4} | each for each in kinds]).policies
    assert found["order_quantity"].to_list() == [228, 300, 168]
    assert found["expected_profit"].to_list() == pytest.approx([8_946, 11_378, 9_725], abs=2)


def test_a_perfect_and_early_signal_leaves_the_premium_as_the_underage_cost():
    found = policy(COAT | {"second_unit_cost": 55, "signal_correlation": 1, "pack_size": 0})
    classical = policy(COAT | {"price": 55, "pack_size": 0})
    assert found["order_quantity"] == pytest.approx(law(COAT).ppf(15 / 45), rel=0.01)
    assert found["expected_profit"] == pytest.approx(classical["expected_profit"] + 45 * 200, rel=1e-3)
    assert found["fill_rate"] == pytest.approx(1, abs=1e-4)


def test_a_perfect_signal_keeps_the_chances_of_stepwise_demand():
    slow = COAT | {"distribution": "poisson", "demand_mean": 0.6}
    found = policy(slow | {"signal_correlation": 1, "second_unit_cost": 55, "max_second_order": 0})
    assert (found["order_quantity"], found["expected_profit"]) == (1, pytest.approx(60 - 90 * np.exp(-0.6)))


def test_a_useless_signal_changes_nothing():
    plain, useless = COAT | {"pack_size": 4}, {"signal_correlation": 0}
    found = policy(plain | useless | {"second_unit_cost": 46})
    assert found["optimal_quantity"] == pytest.approx(law(COAT).ppf(2 / 3), rel=0.01)
    assert (found["expected_profit"], found["expected_second_order"]) == (pytest.approx(8_946, rel=1e-3), 0)
    assert policy(plain | KINDS["in_season"] | useless)["season_demand_revised"] == pytest.approx(70 + 150, rel=1e-3)


@pytest.mark.parametrize("kind", ["markdowns", "in_season", "second_order"])
def test_neighbours_change_no_result(kind):
    rows = season_rows(kind, 12, seed=11) if kind != "second_order" else []
    others = [{}, {"pack_size": 60}, {"markdown_plan": "deep"}, {"markdown_plan": "gentle", "signal_correlation": 0.3}]
    rows = [row | {"sku": f"s{at}"} for at, row in enumerate(rows + [COAT | KINDS[kind] | each for each in others])]
    halves = pl.concat(solve(rows[start::2]).policies for start in (0, 1))
    assert_frame_equal(solve(rows).policies.sort("sku"), halves.sort("sku"), check_exact=True)

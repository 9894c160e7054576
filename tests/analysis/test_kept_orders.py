"""Scenarios that keep the orders, swept multipliers, and what notebooks pass and get back."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import stats

import newsvendor
from support.rows import PLAIN, policy, said, solve
from support.runs import NO_GRIDS, run

GAMMA = PLAIN | {"distribution": "gamma"}
BOOKED = GAMMA | {"reservation_curve": "power", "reservation_shape": 0.3}
TIMED = PLAIN | {"purchase_window": 60, "early_discount": 0.15, "holding_cost": 0.02, "min_fill_rate": 0.95}
SECOND = GAMMA | {"second_unit_cost": 34, "signal_correlation": 0.8}
SHARES = (np.arange(20_000) + 0.5) / 20_000


def gamma(mean, std=40):
    return stats.gamma.ppf(SHARES, (mean / std) ** 2, scale=std**2 / mean)


def profit(order, demand, cost=30):
    return np.mean(50 * np.minimum(order, demand) + 5 * np.maximum(order - demand, 0)) - cost * order


def what_if(rows, tables=None, **scenario):
    return solve(rows, **tables or {}, settings={"scenarios": [{"name": "s", **scenario}]})


@pytest.mark.filterwarnings("ignore:Scenario")
def test_a_bad_season_scores_the_orders_after_fixed_orders_budgets_and_group_discounts():
    rows = [GAMMA | each for each in ({}, {"fixed_order": 300}, {"budget_group": "b"}, {"supplier": "Acme"})]
    tables = {
        "budgets": pl.DataFrame({"budget_group": ["b"], "limit": 3000}),
        "group_breaks": pl.DataFrame(
            {"group_by": ["supplier"], "group": "Acme", "measure": "units", "minimum": 230, "discount": 0.1}
        ),
    }
    kept, again = (what_if(rows, tables, scale={"demand_mean": 0.6}, keep_orders=each) for each in (True, False))
    orders, costs, lines = kept.policies["order_quantity"], (30, 30, 30, 27), kept.scenarios
    assert orders[1:].to_list() == [300, 100, 230]
    bad, usual = (np.array([profit(q, gamma(m), c) for q, c in zip(orders, costs, strict=True)]) for m in (120, 200))
    assert lines["expected_profit"].to_numpy() == pytest.approx(bad, abs=0.5)
    assert lines["profit_change"].to_numpy() == pytest.approx(bad - usual, abs=0.5)
    assert lines.select("quantity_change", "orders_kept").unique().rows() == [(0, True)]
    assert not said(kept, "keep_orders")
    assert said(again, "Scenario 's' orders again", "3 SKUs", "keep_orders = true")
    assert again.scenarios.select("order_quantity", "orders_kept").unique().rows() == [
        (policy(**GAMMA | {"demand_mean": 120})["order_quantity"], False)
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("risk", [{}, {"risk": {"aversion": 0.6}}])
def test_a_multiplier_of_one_changes_nothing_in_any_model(risk):
    rows = [PLAIN, BOOKED, TIMED, SECOND, BOOKED | {"opening_stock": 30}, TIMED | {"opening_stock": 30}]
    rows += [BOOKED | {"distribution": name, "demand_std": 120} for name in ("normal", "distribution_free")]
    rows += [GAMMA | {"lead_periods": 2, "cover_periods": 3, "holding_cost": 0.1}, BOOKED | {"fixed_order": 150}]
    scenario = {"name": "s", "sweep_scale": {"demand_mean": [1]}, "keep_orders": True}
    result = solve(rows, settings={"scenarios": [scenario]} | risk)
    assert result.scenarios["profit_change"].to_list() == pytest.approx([0] * len(rows), abs=1e-6)
    for name in ("order_quantity", "optimal_quantity", "in_stock_probability", "expected_sales"):
        assert result.scenarios[name].to_list() == pytest.approx(result.policies[name].to_list())


@pytest.mark.parametrize("factor", [0.6, 4])
def test_the_booking_discount_stays_even_if_bookings_outgrow_the_order(factor):
    result = what_if([BOOKED], scale={"demand_mean": factor}, keep_orders=True)
    (order, discount, reserved), line = (
        result.policies["order_quantity", "reservation_discount", "reserved_quantity"].row(0),
        result.scenarios.row(0, named=True),
    )
    served = min(reserved * factor, order)
    walk_in = (1 - reserved / 200) * gamma(200 * factor)
    right = served * (50 * (1 - discount) - 30) + profit(order - served, walk_in)
    assert (line["order_quantity"], line["reservation_discount"]) == (order, discount)
    assert line["expected_profit"] == pytest.approx(right, abs=0.5)
    assert (line["warnings"] == "bookings_unserved") == (served == order) == (factor == 4)


def test_the_time_of_purchase_stays_and_a_second_order_adapts():
    result = what_if([TIMED, SECOND], sweep_scale={"demand_mean": [0.8, 1.3]}, keep_orders=True)
    order, time = result.policies["order_quantity", "purchase_time"].row(0)
    assert time < 60
    assert result.scenarios["purchase_time"][:2].to_list() == [time, time]
    demand = stats.norm.ppf(SHARES, 160, 40 * (1 - time / 60))
    right = profit(order, demand, 30 - 0.13 * (60 - time))
    assert result.scenarios["expected_profit"][0] == pytest.approx(right, abs=0.5)
    less, more = result.scenarios["expected_second_order"][2:]
    assert less < result.policies["expected_second_order"][1] < more


def test_sweeps_take_arrays_ranges_and_numpy_scalars():
    lines = what_if(
        [PLAIN | {"aisle": 4}],
        where={"aisle": np.int64(4)},
        add={"salvage": np.float32(0.1)},
        sweep={"price": range(50, 70, 10), "shortage_penalty": [np.int32(2)]},
        sweep_scale={"demand_mean": np.arange(0.7, 0.85, 0.1)},
    ).scenarios
    assert lines["scenario"][1] == "s (price=50, shortage_penalty=2, demand_mean×0.8)"
    swept = [(50, 0.7, 140), (50, 0.8, 160), (60, 0.7, 140), (60, 0.8, 160)]
    assert lines["price", "multiplier", "demand_mean"].rows() == swept
    right = [policy(price=p, demand_mean=m, shortage_penalty=2, salvage=5.1)["expected_profit"] for p, _, m in swept]
    assert lines["expected_profit"].to_list() == pytest.approx(right)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"sweep_scale": {"distribution": [1]}}, "not a column that can be used"),
        ({"sweep_scale": {"price": [1]}, "sweep": {"price": [1]}}, "both sweep and sweep_scale"),
        ({"sweep_scale": {"price": np.array([1, np.nan])}}, "finite"),
        ({"sweep_scale": {"price": np.ones((2, 2))}}, "number"),
        ({"sweep_scale": {"price": np.arange(40), "salvage": np.arange(40)}}, "1,600"),
        ({"sweep": {"price": range(10**30)}}, "past the limit"),
        ({"keep_orders": True, "scale": {"purchase_window": 2}}, "keeps the time of purchase"),
    ],
)
def test_a_scenario_that_cannot_be_run_says_why(scenario, words):
    with pytest.raises(newsvendor.InputError, match=words):
        what_if([PLAIN], **scenario)


def test_a_run_carries_the_users_columns_and_draws_the_multiplier(tmp_path):
    own = {"aisle": 4, "Scenario": "mine", "input_scenario": "also mine", "multiplier": 12}
    settings = f"""{NO_GRIDS}[run]
partition_rows = 1
[[scenarios]]
name = "Season"
where = {{ aisle = 4 }}
keep_orders = true
sweep_scale = {{ demand_mean = [0.7, 1, 1.3] }}"""
    published = run(tmp_path, [PLAIN | own | {"aisle": 5}, PLAIN | own, PLAIN | own | {"demand_mean": 90}], settings)
    result = newsvendor.open_run(tmp_path / "out")
    assert result.policies.select(*own).row(1) == tuple(own.values())
    for lines in (published["scenarios"], result.scenarios):
        names = ("scenario", "multiplier", "aisle", "input_input_Scenario", "input_scenario", "input_multiplier")
        assert lines.select(names).row(0) == ("Season (demand_mean×0.7)", 0.7, *own.values())
    page = (published.folder / "report.html").read_text(encoding="utf-8")
    assert "Change in profit against Multiplier of mean demand" in page
    assert "orders kept" in page and "ordered again" not in page


def test_a_plot_goes_into_the_given_axes_and_leaves_the_rest_alone():
    result, figure = solve([PLAIN]), Figure(figsize=(9, 3))
    left, right = figure.subplots(1, 2)
    position = right.get_position().bounds
    assert result.plot("row-0", ax=right) is figure
    assert (figure.axes, len(left.lines), figure.texts) == ([left, right], 0, [])
    assert (right.get_position().bounds, right.get_title()) == (position, "row-0")
    assert np.nanmax(right.lines[0].get_ydata()) == pytest.approx(result.policies["expected_profit"][0], rel=1e-4)

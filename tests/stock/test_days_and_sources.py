"""Which days an order is for, from every source of demand, and what bad input is told."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from newsvendor.outputs.explain.phrases import units
from support.days import MONEY, STEADY, days, policy, solve
from support.runs import NO_GRIDS, cli, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def week_of_sales(last=-1, items="a"):
    offsets = np.arange(-84, last + 1)
    sold = np.array([40, 40, 40, 40, 48, 156, 0])[offsets % 7]
    return pl.concat(pl.DataFrame({"sku": sku, "date": days(*offsets.tolist()), "quantity": sold}) for sku in items)


@pytest.mark.parametrize("method", ["auto", "recent"])
@pytest.mark.slow
def test_a_friday_order_lasts_the_weekend(method):
    row = MONEY | {"lead_periods": 1, "delivery_days": "Mon, wed & FRIDAY", "opening_stock": 50}
    settings = {"history": {"period": "day", "method": method}}
    result = solve(row, start=None, history=week_of_sales(2), settings=settings)
    found = result.policies.row(0, named=True)
    assert [found["arrives_on"], found["covers_until"]] == days(4, 6)
    assert (found["expected_stock_at_arrival"], found["order_quantity"]) == pytest.approx((10, 194), abs=2)
    story = result.explain("a")
    assert "For: Fri 2026-03-06 to Sun 2026-03-08" in story and "<- the order arrives" in story
    off_day = solve(row | {"min_fill_rate": 0.9}, start=None, history=week_of_sales(1), settings=settings)
    assert off_day.policies["order_quantity", "arrives_on", "warnings"].row(0) == (0, None, "runs_out_before_delivery")
    assert "none of its delivery days" in off_day.explain("a")


def test_rows_that_use_no_cover_order_as_they_would_alone():
    history, plain = week_of_sales(items="ab"), MONEY | {"sku": "b"}
    history = history.with_columns(quantity=np.random.default_rng(0).poisson(history["quantity"]))
    beside = solve(MONEY | {"lead_periods": 3}, plain, history=history).policies
    assert beside[1:].equals(solve(MONEY, plain, history=history).policies[1:])


@pytest.mark.parametrize(
    ("period", "start", "first", "last"),
    [
        ("week", date(2026, 3, 4), date(2026, 3, 11), date(2026, 3, 24)),
        ("month", date(2026, 1, 1), date(2026, 2, 1), date(2026, 3, 31)),
    ],
)
def test_weeks_and_months(period, start, first, last):
    due = {"sku": "a", "date": [first - timedelta(1), last, last + timedelta(1)], "quantity": [13, 4, 100]}
    found = policy(STEADY | {"lead_periods": 1, "cover_periods": 2}, period=period, start=start, open_orders=due)
    assert (found["arrives_on"], found["covers_until"], found["order_quantity"]) == (first, last, 13)


def test_a_cover_of_normal_and_of_unknown_demand_has_its_closed_form():
    row, std = MONEY | {"demand_mean": 100, "demand_std": 20, "cover_periods": 4, "pack_size": 0}, 40
    assert policy(row)["order_quantity"] == pytest.approx(stats.norm.ppf(0.75, 400, std), abs=1.5)
    scarf = 400 + std / 2 * (3**0.5 - 3**-0.5)
    assert policy(row | {"distribution": "distribution_free"})["order_quantity"] == pytest.approx(scarf, abs=1)


def test_balking_and_unsure_stock_agree_with_the_single_period_model():
    features = {"balk_threshold": 30, "balk_sale_rate": 0.7, "opening_stock": 60, "opening_stock_std": 15}
    halves = policy(MONEY | features | {"demand_mean": 100, "demand_std": 20, "cover_periods": 2})
    whole = policy(MONEY | features | {"demand_mean": 200, "demand_std": 20 * 2**0.5})
    assert halves["order_quantity"] == pytest.approx(whole["order_quantity"], abs=2)
    assert halves["expected_profit"] == pytest.approx(whole["expected_profit"], rel=2e-3)


def dated(*means):
    return {"sku": "a", "date": days(*range(len(means))), "p10": list(means), "p90": list(means)}


def test_dated_forecasts_describe_their_own_periods():
    row = MONEY | {"lead_periods": 1, "cover_periods": 2, "opening_stock": 15}
    assert policy(row, start=None, forecasts=dated(10, 20, 30, 99))["order_quantity"] == 45
    assert policy(MONEY, start=days(2)[0], forecasts=dated(10, 20, 30))["order_quantity"] == 30
    assert policy(row, demand_tables={"sku": "a", "quantity": [10], "probability": 1})["order_quantity"] == 15
    (rules, message), *_ = solve(row, forecasts=dated(10, 20)).rejected["rules", "message"].rows()
    assert rules == "forecast_too_short" and "2026-03-04" in message


def test_scenarios_and_budgets_work_on_covers():
    changes = [{"name": "later", "set": {"lead_periods": 4}}, {"name": "busy", "scale": {"demand_mean": 2}}]
    row = MONEY | {"cover_periods": 2, "budget_group": "g"}
    result = solve(
        row, history=week_of_sales(), budgets={"budget_group": ["g"], "limit": 50}, settings={"scenarios": changes}
    )
    assert result.policies["order_quantity", "unbudgeted_quantity"].row(0) == pytest.approx((50, 80), abs=1)
    assert result.scenarios["order_quantity"].to_list() == pytest.approx([204, 160], abs=3)
    assert result.scenarios["arrives_on"].to_list() == days(4, 0)


@pytest.mark.parametrize(
    ("columns", "rule"),
    [
        ({"lead_periods": 1.5}, "lead_periods_out_of_range"),
        ({"lead_periods": -1}, "lead_periods_out_of_range"),
        ({"cover_periods": 201}, "cover_periods_out_of_range"),
        ({"shelf_periods": 0}, "shelf_periods_out_of_range"),
        ({"shelf_periods": 520}, "holding_cost_missing"),
        ({"delivery_days": "Mon Funday"}, "delivery_days_unknown"),
        ({"lead_periods": 1, "reservation_curve": "power"}, "reservation_not_combinable"),
    ],
)
def test_bad_rows_are_named(columns, rule):
    assert solve(STEADY | columns).rejected["rules"].to_list() == [rule]


def test_open_orders_that_are_overdue_unknown_or_unreadable():
    due = {"sku": ["a", "a", "nobody", "b"], "date": [days(-3)[0], None, None, None], "quantity": [2, 3, 9, -1]}
    result = solve(STEADY, STEADY | {"sku": "b"}, open_orders=due)
    assert result.policies["order_quantity", "warnings"].rows() == [(5, "overdue_open_order")]
    assert result.rejected["rules"].to_list() == ["bad_open_order", "unknown_sku", "quantity_negative"]
    assert policy(STEADY | {"shelf_periods": 2, "cover_periods": 3})["warnings"] == "shelf_shorter_than_cover"


@pytest.mark.slow
def test_a_backtest_carries_stock_forward_and_a_stored_run_explains_itself(tmp_path, capsys):
    rows = [MONEY | {"sku": sku, "lead_periods": 2, "shelf_periods": 3, "holding_cost": 0.02} for sku in "abcdef"]
    history, settings = week_of_sales(items="abcdef"), NO_GRIDS + '[history]\nperiod = "day"'
    history = history.with_columns(quantity=np.random.default_rng(0).poisson(history["quantity"]))
    tested = run(tmp_path / "test", rows, settings, "backtest", ["--periods", 30], history=history)
    costs = {
        name: each["lost_margin"] + each["waste_cost"] + each["holding_cost"]
        for name, each in tested.manifest["stock"].items()
    }
    assert min(costs, key=costs.get) == "policy" and "With stock carried" in capsys.readouterr().out
    lines = tested["stock_backtest"].filter(sku="a", method="up_to_plus_2")
    # What is ordered arrives two days later, and must all be accounted for. No Sunday lies among these three.
    for day, ordered, before in zip(lines[2:].to_dicts(), lines.to_dicts(), lines[1:].to_dicts(), strict=False):
        if (day["period"] - ordered["period"]).days == 2:
            left = before["stock"] + ordered["order_quantity"] - day["demand"] + day["lost_sales"] - day["waste"]
            assert day["stock"] == pytest.approx(left)
    assert lines["waste"].sum() > 0

    published = run(tmp_path, rows, settings, history=history)
    assert cli("explain", tmp_path / "out", "a") == cli("export", tmp_path / "out", "--to", tmp_path / "list.csv") == 0
    assert "differently" not in capsys.readouterr().out
    assert pl.read_csv(tmp_path / "list.csv")["arrives_on"][0] == "2026-03-04"
    assert "Wed 2026-03-04" in (published.folder / "report.html").read_text()


@pytest.mark.parametrize(("periods", "is_repeated"), [(2, True), (4, False)])
def test_a_forecast_that_ends_within_the_shelf_life_draws_a_notice(periods, is_repeated):
    result = solve(MONEY | {"cover_periods": 2, "shelf_periods": 4}, forecasts=dated(*[20] * periods))
    assert any("were repeated" in notice for notice in result.notices) == is_repeated


def test_stock_that_is_written_off_for_its_assumed_age_is_warned_of():
    row = STEADY | {"cover_periods": 7, "shelf_periods": 7}
    aged = policy(row | {"opening_stock": 70})
    assert (aged["order_quantity"], aged["warnings"]) == (60, "opening_stock_expires,stock_will_expire")
    fresh = policy(row, open_orders={"sku": "a", "quantity": [70]})
    assert (fresh["order_quantity"], fresh["warnings"]) == (0, None)
    assert policy(row | {"opening_stock": 15})["warnings"] == "stock_will_expire"


def test_a_fixed_order_on_a_day_with_no_delivery_is_warned_of():
    row = STEADY | {"delivery_days": "Mon Wed", "fixed_order": 50}
    assert policy(row | {"lead_periods": 1})["warnings"] == "fixed_order_undelivered"
    assert policy(row | {"lead_periods": 2})["warnings"] is None


@pytest.mark.parametrize(
    ("columns", "order", "is_told"),
    [({}, 0, True), ({"opening_stock": 50}, 0, False), ({"cover_periods": 2}, 20, False)],
)
def test_a_fixed_charge_that_empties_a_shelf_of_lasting_goods_is_told(columns, order, is_told):
    row = STEADY | {"shelf_periods": 30, "holding_cost": 0.01, "supplier": "Acme"} | columns
    one_cover = {"orders": {"choose_cycle": False}}
    charged = policy(row | {"order_cost": 40}, settings=one_cover)
    assert (charged["order_quantity"], charged["warnings"] == "order_cost_empties_shelf") == (order, is_told)
    delivered = solve(row, shared_limits={"group_by": ["supplier"], "fee": 40}, settings=one_cover)
    assert delivered.policies["order_quantity"][0] == order
    assert any("Nothing is ordered from 'Acme'" in notice for notice in delivered.notices) == is_told


@pytest.mark.parametrize(
    "terms", [{"shelf_periods": 30, "holding_cost": 0.005}, {"salvage": 0.97}, {"shelf_periods": 4}]
)
def test_more_stock_never_raises_a_distribution_free_order(terms):
    row = MONEY | {"distribution": "distribution_free", "demand_mean": 60.0, "demand_std": 16.0, "pack_size": 0.0}
    row |= {"lead_periods": 4, "cover_periods": 3} | terms
    orders = solve(*(row | {"sku": str(stock), "opening_stock": stock} for stock in range(0, 500, 10))).policies
    assert orders["order_quantity"].diff().max() < 1e-3


@pytest.mark.parametrize(("salvage", "warned"), [(0.99, None), (0.9995, "order_in_tail")])
def test_an_order_that_the_paths_cut_short_is_warned_of(salvage, warned):
    found = policy(MONEY | {"distribution": "poisson", "demand_mean": 40.0, "cover_periods": 3, "salvage": salvage})
    exact = stats.poisson.ppf(3 / (4 - salvage), 120)
    assert (found["warnings"], exact - found["order_quantity"] > 2) == (warned, bool(warned))


def test_rounding_error_is_not_shown_as_a_quantity():
    assert [units(each) for each in (5.68e-14, -1e-13, 0.125, 0.00123456)] == ["0", "0", "0.125", "0.00123"]

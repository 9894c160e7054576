"""Order cycles that one SKU's own terms call for, against exact optima and closed forms."""

import numpy as np
import polars as pl
import pytest

from support.days import MONEY, STEADY, days, policy, solve
from support.lot_sizing import LotSizing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEEPS = {"shelf_periods": 2000, "holding_cost": 0.01}
# The economic order quantity is √(2 × 20 × 10 / 0.01) = 200, which lasts 20 days.
TIN = STEADY | KEEPS | {"order_cost": 20}


@pytest.mark.parametrize(
    ("mean", "order_cost", "min_order", "pack", "break_at"),
    [
        (4, 6, 0, 1, 0),
        (0.2, 1, 0, 1, 0),
        (1.5, 0, 45, 1, 0),
        (2, 0, 0, 1, 40),
        (0.5, 0, 0, 1, 90),
        (3, 2, 0, 12, 60),
        (0.05, 20, 0, 1, 0),
    ],
)
def test_the_long_run_cost_is_within_a_twentieth_of_the_optimum(mean, order_cost, min_order, pack, break_at):
    def cost_of(quantity):
        cost = (quantity > 0) * order_cost + 0.2 * quantity * (quantity < break_at)
        return np.where((quantity % pack == 0) & ((quantity == 0) | (quantity >= min_order)), cost, np.inf)

    exact = LotSizing(mean, 2, 0.01, cost_of, 150)
    terms = {"order_cost": order_cost, "min_order": min_order, "pack_size": pack, "demand_mean": mean}
    terms |= KEEPS | {"price": 5.0, "unit_cost": 3 + 0.2 * bool(break_at), "distribution": "poisson"}
    rows = [terms | {"sku": str(stock), "opening_stock": stock} for stock in exact.levels]
    breaks = [{"sku": row["sku"], "min_quantity": break_at, "unit_cost": 3.0} for row in rows]
    orders = solve(*rows, **{"price_breaks": breaks} if break_at else {}).policies["order_quantity"].to_numpy()
    assert exact.cost(orders) <= 1.05 * exact.least_cost()


def test_certain_demand_orders_the_economic_quantity_and_says_why():
    result = solve(TIN)
    (order,) = result.policies.iter_rows(named=True)
    assert order["order_quantity"] == pytest.approx(200, abs=10)
    cycle = result.stock_levels["order_cycle"].item()
    assert order["order_quantity"] == 10 * cycle and order["covers_until"] == days(cycle - 1)[0]
    # Each night's leftover is held: 10 × (cycle − 1) units, then 10 fewer, and so on.
    assert order["expected_margin"] == pytest.approx(30 * cycle - 20 - 0.1 * cycle * (cycle - 1) / 2, abs=0.1)
    # Daily orders cost 20 a day, against 1.95.
    assert f"to last about {cycle:.0f} days. Ordering daily would cost 6,600 more a year" in result.explain("a")
    assert "solves the SKU differently" not in result.explain("a")
    assert any("hold that cycle fixed" in notice for notice in result.notices)


def test_an_order_waits_until_the_stock_would_run_out():
    rows = [TIN | {"sku": str(stock), "opening_stock": stock, "lead_periods": 2} for stock in (20, 30, 100)]
    result = solve(*rows)
    assert (result.policies["order_quantity"] > 0).to_list() == [True, False, False]
    assert "Not due yet" in result.explain("30")


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("terms", "order"),
    [
        ({"shelf_periods": 8}, 80),
        ({"last_sale_date": days(5)[0]}, 60),
        ({"last_sale_date": days(24)[0]}, 250),  # A second order for the last days would cost more than holding.
        ({"cover_periods": 7}, 210),
        ({"delivery_days": "Mon Thu"}, 210),
        ({"max_order": 100}, 100),
        ({"order_cost": 0}, 10),
    ],
)
def test_the_cycle_allows_for_other_terms(terms, order):
    assert policy(TIN | terms)["order_quantity"] == order


def test_a_fill_rate_orders_before_the_cycle_would():
    row = MONEY | KEEPS | {"distribution": "poisson", "demand_mean": 10, "order_cost": 20, "opening_stock": 12}
    waits, orders = solve(row, row | {"sku": "b", "min_fill_rate": 0.99}).policies["order_quantity"]
    assert waits == 0 and orders > 150


def test_the_cycle_follows_a_forecast_that_changes():
    level = [10.0] * 10 + [100.0] * 50
    forecast = {"sku": "a", "date": days(*range(60)), "p10": level, "p50": level, "p90": level}
    order = policy(MONEY | KEEPS | {"order_cost": 20}, forecasts=forecast)
    # Once demand is ten times as high, its own cycle is 6 days, so none of it is worth holding for 10.
    assert 100 <= order["order_quantity"] <= 300


def test_a_setting_weighs_the_order_cost_against_one_cover():
    assert policy(TIN, settings={"orders": {"choose_cycle": False}})["order_quantity"] == 10


def test_scenarios_keep_the_cycle():
    result = solve(TIN, settings={"scenarios": [{"name": "busy", "scale": {"demand_mean": 1.5}}]})
    assert result.scenarios["order_quantity"].item() == 1.5 * result.policies["order_quantity"].item()
    assert result.parameter_sensitivity.select(pl.col(pl.Float64).is_nan().any()).sum_horizontal().item() == 0


def test_a_break_that_lasts_for_over_a_year_is_taken_if_it_pays():
    # Holding 100 units for 500 days costs 0.10 a day, and the break saves 0.20.
    row = MONEY | KEEPS | {"price": 8, "unit_cost": 6, "distribution": "poisson", "demand_mean": 0.2}
    breaks = {"sku": ["a"], "min_quantity": 100, "unit_cost": 5}
    assert 100 <= policy(row | {"holding_cost": 0.002}, price_breaks=breaks)["order_quantity"] <= 110


def test_an_order_is_due_once_customers_would_balk():
    row = TIN | {"balk_threshold": 30, "balk_sale_rate": 0.3}
    orders = solve(row | {"opening_stock": 30}, row | {"sku": "b", "opening_stock": 45}).policies["order_quantity"]
    assert orders[0] >= 190 and orders[1] == 0

"""Reorder points against exact costs, and excess stock."""

import numpy as np
import pytest

from support.days import MONEY, STEADY, days, solve
from support.lot_sizing import LotSizing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEEPS = {"shelf_periods": 2000, "holding_cost": 0.01}


@pytest.mark.parametrize(
    ("mean", "order_cost", "min_order", "pack", "break_at"),
    [(4, 0, 0, 1, 0), (4, 6, 0, 1, 0), (0.2, 1, 0, 1, 0), (0.1, 0, 0, 12, 0), (1.5, 0, 45, 1, 0), (3, 2, 0, 12, 60)],
)
def test_min_max_alone_costs_within_a_tenth_of_the_optimum(mean, order_cost, min_order, pack, break_at):
    def cost_of(quantity):
        cost = (quantity > 0) * order_cost + 0.2 * quantity * (quantity < break_at)
        return np.where((quantity % pack == 0) & ((quantity == 0) | (quantity >= min_order)), cost, np.inf)

    exact = LotSizing(mean, 2, 0.01, cost_of, 150)
    row = KEEPS | {"sku": "a", "price": 5.0, "unit_cost": 3 + 0.2 * bool(break_at), "distribution": "poisson"}
    row |= {"order_cost": order_cost, "min_order": min_order, "pack_size": pack, "demand_mean": mean}
    breaks = {"price_breaks": {"sku": ["a"], "min_quantity": break_at, "unit_cost": 3.0}} if break_at else {}
    point, level = solve(row, **breaks).stock_levels.select("reorder_point", "order_up_to").row(0)
    orders = (exact.levels <= point) * np.ceil((level - exact.levels) / pack) * pack
    assert exact.cost(orders) <= 1.1 * exact.least_cost()


def test_excess_is_what_will_not_sell_in_time_and_is_named_by_money():
    stocks = {"cheap": (2_000, 0.5), "dear": (1_100, 3.0), "fine": (300, 1.0)}
    rows = [
        STEADY | KEEPS | {"sku": sku, "opening_stock": units, "unit_cost": cost}
        for sku, (units, cost) in stocks.items()
    ]
    result = solve(*rows)
    assert result.stock_levels.select("excess_stock", "periods_of_supply", "stock_value").rows() == [
        (1_100, 200, 1_000),
        (200, 110, 3_300),
        (0, 30, 300),
    ]
    assert ["excess_stock" in (each or "") for each in result.policies["warnings"]] == [True, True, False]
    (notice,) = (each for each in result.notices if "in excess" in each)
    assert notice.index("600.00 for dear") < notice.index("550.00 for cheap")
    assert solve(*rows, settings={"stock": {"excess_after_days": 150}}).stock_levels["excess_stock"].sum() == 500


def test_a_shop_is_told_of_another_that_has_too_much_of_what_it_buys():
    rows = [
        STEADY | KEEPS | {"location": shop, "opening_stock": units} for shop, units in (("North", 0), ("South", 1_500))
    ]
    result = solve(*rows, settings={"run": {"partition_rows": 1}})
    assert any("a at North (it orders 10, and South has 600 in excess)" in notice for notice in result.notices)


def test_levels_pass_over_a_closed_day_and_a_booking():
    rows = [STEADY | KEEPS | {"lead_periods": 1}, STEADY | KEEPS | {"sku": "b", "booked_so_far": 100}]
    closed = {"sku": ["a"], "date": days(1), "closed": "shop"}
    levels = solve(*rows, closed_days=closed).stock_levels
    assert levels["order_up_to"][0] >= 10 and levels["order_up_to"][1] == 10


@pytest.mark.parametrize("settings", [{}, {"plan": {"periods": 28}}])
def test_stock_that_a_dated_forecast_sells_is_no_excess(settings):
    level = [5.0] * 72 + [100.0] * 28
    forecast = {"sku": "a", "date": days(*range(100)), "p10": level, "p50": level, "p90": level}
    levels = solve(MONEY | KEEPS | {"opening_stock": 1_500}, forecasts=forecast, settings=settings).stock_levels
    assert levels.select("excess_stock", "periods_of_supply").row(0) == (0, pytest.approx(72 + 11.4))


def test_a_full_shelf_does_not_stretch_the_cycle_or_hide_its_excess():
    result = solve(STEADY | KEEPS | {"opening_stock": 1_500, "order_cost": 30, "holding_cost": 0.05})
    # The economic order quantity lasts sqrt(2 * 30 / (10 * 0.05)) = 11 days.
    assert result.stock_levels["order_cycle"][0] in (10, 11, 12)
    assert "excess_stock" in result.policies["warnings"][0]

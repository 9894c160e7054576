"""Order cycles that a supplier's terms call for."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.days import STEADY, days, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIN = STEADY | {"supplier": "Acme", "shelf_periods": 2000, "holding_cost": 0.01}
TINS = [TIN | {"sku": sku} for sku in "abcd"]


def terms(*lines):
    return pl.DataFrame([{"group_by": "supplier"} | line for line in lines], infer_schema_length=None)


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("lines", "cycle"),
    [
        ([{"fee": 20}], 10),  # √(2 × 20 / (40 × 0.01))
        ([{"minimum": 480}], 12),
        ([{"fee": 20, "free_from": 600}], 15),
        ([{"fee": 20, "free_from": 4_000}], 10),
        ([{"fee": 20}, {"measure": "units", "maximum": 240}], 6),
        ([{"minimum": 30}], 1),
    ],
)
def test_certain_demand_gets_the_cheapest_cycle(lines, cycle):
    result = solve(*TINS, shared_limits=terms(*lines))
    assert result.policies["order_quantity"].to_list() == [10 * cycle] * 4
    assert result.stock_levels["order_cycle"].to_list() == [cycle] * 4


def test_a_group_discount_is_taken_if_it_saves_more_than_its_holding():
    # Ordering for 20 days costs 3.80 a day in holding.
    for discount, order in ((0.2, 200), (0.05, 10)):
        result = solve(*TINS, group_breaks=terms({"measure": "units", "minimum": 800, "discount": discount}))
        assert result.policies["order_quantity"].to_list() == [order] * 4


def test_a_supplier_that_is_waiting_is_not_due_and_one_empty_shelf_does_not_change_that():
    rows = [row | {"opening_stock": 80} for row in TINS] + [TIN | {"sku": "slow", "demand_mean": 0.1}]
    result = solve(*rows, shared_limits=terms({"fee": 20}))
    assert result.policies["order_quantity"].sum() == 0
    assert result.shared_limits["status"].item() == "not_due"
    assert "1 not due yet" in result.summary() and "Not due yet" in result.explain("a")


def test_a_fixed_order_brings_the_other_lines_with_it():
    rows = [row | {"opening_stock": 40} for row in TINS] + [TIN | {"sku": "e", "fixed_order": 5}]
    orders = solve(*rows, shared_limits=terms({"fee": 20})).policies["order_quantity"]
    assert orders[:4].min() > 0


def test_one_item_that_does_not_keep_leaves_the_others_their_cycle():
    bun = STEADY | {"sku": "bun", "supplier": "Acme", "demand_mean": 1.0}
    orders = solve(*TINS, bun, shared_limits=terms({"fee": 200})).policies["order_quantity"]
    assert orders[:4].min() >= 280 and orders[4] == 1


def test_padding_pays_holding_until_it_sells():
    slow = TIN | {"demand_mean": 0.1, "opening_stock": 30, "holding_cost": 0.003, "fixed_order": 78}
    result = solve(slow, shared_limits=terms({"minimum": 50}))
    # The units wait for 300 days and then sell over 780.
    assert result.policies["move_cost"].item() == pytest.approx(78 * 0.003 * (300 + 390), rel=0.02)


def test_padding_is_shared_evenly_and_passes_over_a_surplus():
    terms_of_all = TIN | {"cover_periods": 150, "demand_mean": 1.0, "holding_cost": 0.001}
    rows = [terms_of_all | {"sku": sku, "opening_stock": stock} for sku, stock in zip("abc", (0, 0, 600), strict=True)]
    orders = solve(*rows, shared_limits=terms({"minimum": 400})).policies["order_quantity"]
    assert orders.sum() == 400 and abs(orders[0] - orders[1]) <= 12 and orders[2] == 0


@pytest.mark.slow
def test_cycles_do_not_depend_on_partitions():
    draw = np.random.default_rng(0)
    rows = [
        TIN
        | {"sku": str(row), "supplier": "ABC"[row % 3], "distribution": "poisson", "demand_std": None}
        | {"demand_mean": draw.uniform(0.2, 9), "opening_stock": draw.integers(30) * (1 + 9 * (row % 3 == 1))}
        | {"order_cost": 9 * (row % 5 == 0), "lead_periods": row % 2, "lead_periods_std": 0.5 * (row % 4 == 1)}
        for row in range(30)
    ]
    lines = terms({"group": "A", "fee": 30}, {"group": "B", "minimum": 400})
    whole, split = (solve(*rows, shared_limits=lines, settings={"run": run}) for run in ({}, {"partition_rows": 7}))
    assert whole.stock_levels["order_cycle"].n_unique() > 3
    for table in ("policies", "stock_levels", "holding_time", "shared_limits"):
        assert_frame_equal(getattr(whole, table), getattr(split, table), check_exact=True)


def test_a_cycle_ends_on_a_delivery_day():
    result = solve(*(row | {"delivery_days": "Mon"} for row in TINS), shared_limits=terms({"fee": 40}))
    assert set(result.policies["covers_until"]) == set(days(13))


def test_one_item_that_does_not_keep_does_not_make_full_shelves_due():
    bun = STEADY | {"sku": "bun", "supplier": "Acme", "demand_mean": 2.0}
    result = solve(*(row | {"opening_stock": 90} for row in TINS), bun, shared_limits=terms({"fee": 30}))
    assert result.policies["order_quantity"].sum() == 0

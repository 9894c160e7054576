"""Orders from a supplier who is late, against a longer lead and against simulation."""

import numpy as np
import pytest
from scipy import stats

from support.days import MONEY, days, policy, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROW = MONEY | {"distribution": "poisson", "demand_mean": 20, "shelf_periods": 500, "holding_cost": 0.05}


def test_a_supplier_who_is_always_two_days_late_has_a_lead_that_is_two_days_longer():
    promised = days(*range(-200, -5))
    notes = {"sku": "a", "promised_on": promised, "date": days(*range(-198, -3)), "quantity": 20}
    stocked = ROW | {"opening_stock": 110}
    late = policy(stocked | {"lead_periods": 3}, goods_received=notes)["order_quantity"]
    assert late == pytest.approx(policy(stocked | {"lead_periods": 5})["order_quantity"], abs=2)
    as_given = {"orders": {"learn_lateness": False}}
    assert policy(stocked | {"lead_periods": 3}, goods_received=notes, settings=as_given)["order_quantity"] == 0


def test_a_spread_of_the_lead_gives_the_order_that_simulation_finds_best():
    draw = np.random.default_rng(0)
    arrives, following = stats.gamma.rvs(9, scale=10 / 9, size=(2, 40_000), random_state=draw) + np.c_[[0, 14]]
    before, during = (draw.poisson(20 * each) for each in (arrives, np.maximum(following - arrives, 0)))
    needed = during - np.maximum(250 - before, 0)
    carry_cost = 0.05 * (14 + 0.2 * 10)
    best = np.quantile(needed, 3 / (3 + carry_cost))
    row = ROW | {"lead_periods": 10, "lead_periods_std": 10 / 3, "cover_periods": 14, "opening_stock": 250}
    late, punctual = solve(row, row | {"sku": "b", "lead_periods_std": 0}).policies["order_quantity"]
    assert late == pytest.approx(best, rel=0.03) and punctual < 0.93 * best


def test_an_empty_shelf_is_filled_however_long_and_unsure_the_lead():
    row = ROW | {"holding_cost": 0.002, "lead_periods": 60, "lead_periods_std": 15}
    assert policy(row)["order_quantity"] > 200


def test_goods_that_are_cleared_sell_for_their_whole_cover_however_late():
    row = MONEY | {"distribution": "poisson", "demand_mean": 100, "lead_periods": 14}
    late, punctual = solve(row | {"lead_periods_std": 3}, row | {"sku": "b"}).policies.iter_rows(named=True)
    assert late["order_quantity"] == pytest.approx(punctual["order_quantity"], abs=2)
    assert late["expected_margin"] == pytest.approx(punctual["expected_margin"], rel=0.02)

"""Expected profit against simulated seasons, which make none of the model's three approximations."""

import numpy as np
import pytest

from support.oracle import from_moments
from support.rows import policy

SEASONS = 400_000
LARGE = {
    "price": 60,
    "unit_cost": 35,
    "salvage": 15,
    "shortage_penalty": 25,
    "demand_mean": 8_500,
    "demand_std": 1_500,
}
BALKING = {"balk_threshold": 2_000, "balk_sale_rate": 0.8, "balk_penalty": 10}
STOCK = {"opening_stock": 1_500, "opening_stock_std": 600, "opening_stock_distribution": "gamma"}


@pytest.mark.parametrize(
    "features",
    [
        {"distribution": "normal"},
        {"distribution": "gamma"} | BALKING,
        {"distribution": "lognormal", "yield_rate": 0.8} | BALKING,
        {"distribution": "uniform", "breaks": [(8_000, 33, 12)]} | STOCK | BALKING,
    ],
)
def test_profit_is_within_four_standard_errors(features):
    row, draw = LARGE | features, np.random.default_rng(1)
    found = policy(**row)
    order = int(found["order_quantity"])
    demand = np.rint(from_moments(row["distribution"], 8_500, 1_500).rvs(SEASONS, draw)).astype(int)
    shelf = draw.binomial(order, row.get("yield_rate", 1), SEASONS).astype(float)
    if "opening_stock" in row:
        shelf += from_moments("gamma", 1_500, 600).rvs(SEASONS, draw)
    late = np.maximum(demand - np.maximum(shelf - row.get("balk_threshold", 0), 0), 0)
    balked = draw.binomial(np.rint(late).astype(int), 1 - row.get("balk_sale_rate", 1))
    sales = np.minimum(demand - balked, shelf)
    cost, salvage = (33, 12) if "breaks" in row else (35, 15)
    profit = 60 * sales + salvage * (shelf - sales) - cost * order
    profit -= row.get("balk_penalty", 0) * balked + 25 * (demand - balked - sales)

    assert found["unit_cost_paid"] == cost
    assert found["expected_profit"] == pytest.approx(profit.mean(), abs=4 * profit.std() / SEASONS**0.5)
    assert found["fill_rate"] == pytest.approx(sales.mean() / demand.mean(), abs=5e-4)
    assert found["in_stock_probability"] == pytest.approx((demand - balked <= shelf).mean(), abs=4e-3)

"""Each order's chance of a loss, worst outcomes and cost deviation, against simulation."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from support.risk_oracle import SimulatedSeason, even_scores, loss_and_tail, with_risk
from support.season_oracle import PlayedSeason
from support.season_rows import COAT, KINDS, season_rows, solve

SCORES = even_scores(40_000)
COUNTS = {"markdowns": 16, "booked": 8, "second_order": 2, "in_season": 10, "reservation": 4, "timing": 4}


def assert_as_simulated(rows, tail=0.1):
    result, draw = with_risk(rows, {"tail": tail}), np.random.default_rng(0)
    for row, found in zip(rows, result.policies.join(result.risk, on="sku").iter_rows(named=True), strict=True):
        profits = SimulatedSeason(row).profits(found, SCORES, draw)
        loss, worst = loss_and_tail(profits, tail)
        assert found["loss_probability"] == pytest.approx(loss, abs=0.01), row
        assert found["tail_profit"] == pytest.approx(worst, abs=0.07 * profits.std() + 0.1), row


@pytest.mark.parametrize(("kind", "tail"), list(zip(KINDS, [0.1, 0.01, 0.1, 0.5, 0.01, 0.5], strict=True)))
def test_random_rows(kind, tail):
    assert_as_simulated(season_rows(kind, COUNTS[kind], seed=4), tail)


def test_a_random_shelf_with_nearly_certain_demand():
    row = COAT | {"distribution": "normal", "demand_mean": 40, "yield_rate": 0.7, "fixed_order": 56}
    assert_as_simulated([row | {"unit_cost": cost, "demand_std": std} for cost in (62, 63, 65) for std in (0, 3)])


def test_thin_margins_lose_on_both_sides_of_a_narrow_peak():
    thin = COAT | {"unit_cost": 97, "shortage_penalty": 200}
    second = {"unit_cost": 90, "second_unit_cost": 94, "signal_correlation": 0.97, "shortage_penalty": 30}
    assert_as_simulated([COAT, thin, thin | {"distribution": "uniform"}, thin | second | {"pack_size": 4}])


def test_fixed_orders_and_certain_demand():
    rows = [COAT | {"fixed_order": 0}, COAT | {"demand_std": 0}, COAT | {"demand_std": 0, "fixed_order": 700}]
    found = with_risk([*rows, COAT | {"distribution": "distribution_free"}], {}).risk
    assert found.select("loss_probability", "tail_profit").rows() == [(0, 0), (0, 12_000), (1, -3_000), (None, None)]


def test_risk_is_about_the_order_after_budgets_and_group_breaks():
    rows = [COAT | {"budget_group": "g"}, COAT | {"supplier": "Acme"}]
    budgets = pl.DataFrame({"budget_group": ["g"], "limit": [6_000]})
    breaks = pl.DataFrame({"group_by": ["supplier"], "group": "Acme", "minimum": 11_000, "discount": 0.2})
    limited = with_risk(rows, {}, budgets=budgets, group_breaks=breaks)
    cut, raised = limited.policies["order_quantity"]
    assert (cut, raised >= 275) == (150, True)
    same = with_risk([COAT | {"fixed_order": cut}, COAT | {"fixed_order": raised, "unit_cost": 32}], {})
    for name in ("loss_probability", "tail_profit"):
        assert limited.risk[name].to_list() == pytest.approx(same.risk[name].to_list())
        assert limited.portfolio_risk[name].to_list() == pytest.approx(same.portfolio_risk[name].to_list())


def test_goods_that_keep_lose_only_what_expires():
    row = {"price": 10, "unit_cost": 7, "salvage": 1, "distribution": "normal", "demand_mean": 20, "demand_std": 6}
    found = with_risk([row | {"lead_periods": 0, "shelf_periods": 2, "fixed_order": 50}], {}).risk
    # The first period's sales earn the margin, and what two periods leave is written down.
    profits = 3 * stats.norm(20, 6).ppf(stats.norm.cdf(SCORES)) - 6 * np.maximum(10 - 6 * 2**0.5 * SCORES, 0)
    loss, worst = loss_and_tail(profits, 0.1)
    assert found["loss_probability"].item() == pytest.approx(loss, abs=0.01)
    assert found["tail_profit"].item() == pytest.approx(worst, rel=0.02)


def simulated_deviations(row, error):
    """Return the cost deviations of the best orders under random errors in all four estimates."""
    season, fee = PlayedSeason(row), row.get("order_cost", 0)
    orders, mean = np.linspace(0, 4 * season.mean, 401), season.mean
    (cost, salvage), knots = season._costs(orders), np.array([-1e5, *season.values, 1e5])
    shortfalls = np.maximum(season.values - knots[:, None], 0) @ season.weights

    def profits(of_mean=0, of_std=0, of_underage=0, of_overage=0):
        believed, scale = mean * (1 + of_mean), 1 + of_std
        price, left = 100 + of_underage * (100 - row["unit_cost"]), cost - (1 + of_overage) * (cost - salvage)
        sales = believed - scale * np.interp(mean + (orders - believed) / scale, knots, shortfalls)
        return (price - left) * sales + (left - cost) * orders - fee * (orders > 0)

    true, errors = profits(), np.random.default_rng(0).uniform(-error, error, (4, 3_000, 1))
    best = true.argmax()
    return (true[best] - true[profits(*errors).argmax(axis=1)]) / ((100 - cost[best]) * mean - true[best] - fee)


def test_cost_deviation_on_smooth_and_jumpy_rows():
    kinds = {}, {"distribution": "poisson", "demand_mean": 40}, {"breaks": [(400, 31, None)]}, {"order_cost": 8_500}
    rows = [COAT | {"pack_size": 0} | each for each in kinds]
    result = solve(rows, settings={"risk": {}, "sensitivity": {"parameter_error": 0.2}})
    for row, found in zip(rows, result.risk.iter_rows(named=True), strict=True):
        deviations = simulated_deviations(row, 0.2)
        assert found["expected_cost_deviation"] == pytest.approx(deviations.mean(), rel=0.07), row
        assert found["cost_deviation_90"] == pytest.approx(np.percentile(deviations, 90), rel=0.15), row

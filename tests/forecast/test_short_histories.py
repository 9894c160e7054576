import numpy as np
import polars as pl
import pytest

from support.sales import dates, from_means, history_of, items, regret, solved, warned

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WEEKDAYS = np.array([0.6, 0.8, 0.8, 1.0, 1.3, 1.9, 0.6])


@pytest.mark.parametrize(("count", "weeks", "lead"), [(40, 26, 1), (40, 13, 1), (40, 13, 8), (1, 26, 1), (3, 26, 1)])
def test_the_spread_of_a_cover_fits_steady_weeks(count, weeks, lead):
    found = [
        from_means(np.full((count, weeks + lead + 2), 100), lead, 2, seed=seed)[0] for seed in range(4 - count // 13)
    ]
    policies = pl.concat(each.policies for each in found)
    # Two weeks of Poisson(100), and the error of a mean of so many weeks.
    assert policies["demand_std"].mean() == pytest.approx(np.sqrt(200 + 400 / weeks), rel=0.25)
    assert regret(policies["order_quantity"], np.full(policies.height, 200)) < 1.35


def test_the_first_week_of_days_does_not_widen_the_spread():
    result, means = from_means(np.geomspace(10, 250, 40)[:, None] * np.resize(WEEKDAYS, 56 + 6), 3, 3, period="day")
    assert regret(result.policies["order_quantity"], means) < 1.25


def test_growth_is_carried_forward_and_no_more():
    result, means = from_means(np.full((40, 1), 80) * np.exp(0.015 * np.arange(60)), 4, 4)
    assert result.policies["demand_mean"].mean() == pytest.approx(means.mean(), rel=0.04)


def test_a_history_that_is_short_for_all_is_one_notice():
    units = np.random.default_rng(0).poisson(20, (10, 49))
    units[0, :35] = 0
    result = solved(items(10), history_of(units, dates(49, days=1)), period="day")
    assert warned(result, "short_history") == ["item-0"]
    assert sum("fewer than 8 periods" in notice and "10 SKUs" in notice for notice in result.notices) == 1


@pytest.mark.parametrize("seed", range(3))
def test_one_large_sku_does_not_swing_the_rest(seed):
    draw = np.random.default_rng(seed)
    levels = draw.uniform(3, 30, (40, 1)) * np.exp(draw.normal(0, 0.03, (40, 84)).cumsum(axis=1))
    units = np.vstack([draw.poisson(levels * np.resize(WEEKDAYS, 84)), draw.choice([300, 900, 4000], 84)])
    alone, beside = (
        solved(items(count), history_of(units[:count], dates(84, days=1)), period="day").policies["demand_mean"][:40]
        for count in (40, 41)
    )
    assert beside.to_numpy() == pytest.approx(alone.to_numpy(), rel=0.05, abs=0.15)

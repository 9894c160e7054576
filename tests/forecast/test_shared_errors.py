"""The correlation between SKUs' forecast errors, on made-up sales whose true one is known."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import newsvendor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def scores(correlation, skus=40, weeks=100):
    """Return scores by SKU and week. The shared shock has a variance of exactly 1, so chance blurs the truth less."""
    draw = np.random.default_rng(1)
    shock = stats.zscore(draw.normal(size=weeks))
    return np.sqrt(correlation) * shock + np.sqrt(1 - correlation) * draw.normal(size=(skus, weeks))


def sales(correlation, **size):
    found = scores(correlation, **size)
    return stats.gamma.ppf(stats.norm.cdf(found), 9, scale=np.geomspace(5, 200, len(found))[:, None]).round()


def solve(units, method="auto", **settings):
    skus = pl.DataFrame({"sku": [f"item-{n}" for n in range(len(units))], "price": 4.0, "unit_cost": 1.0})
    weeks = pl.DataFrame({"date": [date(2024, 1, 1) + timedelta(weeks=n) for n in range(units.shape[1])]})
    history = skus.select("sku").join(weeks, how="cross").with_columns(quantity=units.ravel()).drop_nans()
    settings |= {"history": {"period": "week", "method": method, "missing": "skip"}}
    return newsvendor.solve(skus, history=history, settings=settings)


def measured(result):
    return result._run._plan.model.error_correlation


@pytest.mark.parametrize("correlation", [0, 0.3, 0.7])
def test_the_true_correlation_is_found_despite_gaps_and_dead_items(correlation):
    units = sales(correlation)
    units[:10, :40], units[10:20, 50:60] = np.nan, np.nan
    units = np.vstack([units, np.zeros((15, 100)), np.full((15, 100), 6)])
    assert measured(solve(units, risk={})) == pytest.approx(correlation, abs=0.05)


def test_independent_slow_movers_show_none():
    units = np.random.default_rng(2).poisson(0.4, (60, 100)).astype(float)
    assert measured(solve(units, risk={})) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("size", [{"skus": 4, "weeks": 40}, {"weeks": 15}, {"weeks": 2}])
def test_too_few_errors_give_no_estimate(size):
    assert measured(solve(sales(0.3, **size), risk={})) is None


@pytest.mark.parametrize("method", ["auto", "recent"])
def test_measuring_changes_no_order_and_ignores_partitions(method):
    units = sales(0.3, skus=12, weeks=40)
    off, whole = solve(units, method), solve(units, method, risk={})
    assert measured(off) is None
    assert measured(whole) > 0.1
    assert measured(solve(units, method, risk={}, run={"partition_rows": 5})) == measured(whole)
    assert_frame_equal(off.policies, whole.policies, check_exact=True)

"""A lower sale must not raise the forecast. Small, steady portfolios are the hardest, as one sale sways them."""

import numpy as np
import pytest

from support.sales import dates, history_of, items, solved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cover_means(units, period):
    """Return each SKU's mean demand over the next 7 periods."""
    history = history_of(units + 1, dates(units.shape[1], days=1 if period == "day" else 7))
    history = history.with_columns(quantity=history["quantity"] - 1)  # Zeros keep their lines.
    skus = items(len(units), lead_periods=0, cover_periods=7)
    return solved(skus, history, period=period).policies["demand_mean"].to_numpy()


def test_one_day_of_0_after_eight_weeks_of_10_lowers_the_week_a_little():
    units = np.full((1, 59), 10)
    units[0, -2] = 0
    assert 63 < cover_means(units, "day")[0] <= 70


@pytest.mark.parametrize("seed", range(10))
def test_a_lower_sale_does_not_raise_the_forecast(seed):
    draw = np.random.default_rng(seed)
    period, count = ("day", "week")[seed % 2], (1, 1, 1, 3, 30)[seed % 5]
    shape = count, draw.integers(21, 45)
    noise = draw.choice([0, 0.02, 0.1]) * draw.normal(size=shape)
    units = np.rint(draw.choice([3, 10, 50, 400], (count, 1)) * (1 + noise))
    lower = units.copy()
    cells = np.arange(count), -draw.choice([1, 1, 2, 3, 5, 8], count)
    lower[cells] = np.floor(units[cells] * draw.choice([0, 0, 0, 0.5], count))
    # A wider spread, and rounding to whole units, may add a trifle.
    assert (cover_means(lower, period) / cover_means(units, period)).max() <= 1.02

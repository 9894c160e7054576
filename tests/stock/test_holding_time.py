import numpy as np
import pytest

from support.sales import dates, history_of, items, solved


@pytest.mark.parametrize(
    ("count", "options", "multiplier"), [(19, {"replay_from": 0}, 1), (20, {}, 1.35), (20, {"replay_from": 20}, 1.6)]
)
def test_the_multiplier_is_replayed_only_for_enough_skus(count, options, multiplier):
    # Demand keeps falling below its forecast, so the leanest orders cost least.
    history = history_of(np.random.default_rng(0).poisson(np.linspace(200, 60, 18), (count, 18)), dates(18))
    skus = items(count, lead_periods=1, shelf_periods=6, holding_cost=0.3)
    assert solved(skus, history, **options).manifest["lingering"] == multiplier

import numpy as np
import pytest

import newsvendor
from newsvendor.engine.stages import fit
from support.sales import START, dates, history_of, items, solved


@pytest.mark.parametrize(
    ("count", "options", "multiplier"), [(19, {"replay_from": 0}, 1), (20, {}, 1.35), (20, {"replay_from": 20}, 1.6)]
)
def test_the_multiplier_is_replayed_only_for_enough_skus(count, options, multiplier):
    # Demand keeps falling below its forecast, so the leanest orders cost least.
    history = history_of(np.random.default_rng(0).poisson(np.linspace(200, 60, 18), (count, 18)), dates(18))
    skus = items(count, lead_periods=1, shelf_periods=6, holding_cost=0.3)
    assert solved(skus, history, **options).manifest["lingering"] == multiplier


def test_a_replay_costs_each_sku_the_same_however_many_workers_share_it(monkeypatch):
    costs = []
    monkeypatch.setattr(fit, "best_holding_time_multiplier", lambda found: costs.append(found) or 1.35)
    history = history_of(np.random.default_rng(0).poisson(np.arange(10, 31)[:, None], (21, 16)), dates(16))
    skus = items(21, lead_periods=[1, 0, 1] * 7, shelf_periods=6, holding_cost=0.3)
    for workers in (1, 2):
        run = {"start": START, "workers": workers, "partition_rows": 11}
        newsvendor.solve(skus, history=history, settings={"run": run, "history": {"period": "week", "replay_from": 20}})
    assert costs[0].shape == (3, 21) and (costs[0] > 0).all()
    np.testing.assert_array_equal(*costs)

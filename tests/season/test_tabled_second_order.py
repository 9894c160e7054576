"""The table that a search for limits uses agrees with solving each first order afresh, at any cost."""

import numpy as np
import pytest

from newsvendor.maths.models.model import Decision
from newsvendor.maths.models.second_order import SecondOrder
from newsvendor.maths.models.tabled_second_order import TabledSecondOrder
from support.rows import solved_batches
from support.season_rows import COAT, KINDS, season_rows, solve


@pytest.mark.parametrize(("settings", "kept"), [({}, 10**6), ({"risk": {"aversion": 0.5}}, 0)])
def test_it_finds_the_best_of_every_order_in_packs(monkeypatch, settings, kept):
    monkeypatch.setattr("newsvendor.maths.models.tabled_second_order._MOST_KEPT_SIGNALS", kept)
    rows = [row for row in season_rows("second_order", 32, seed=5) if row["pack_size"] and "min_fill_rate" not in row]
    rows.append(COAT | KINDS["second_order"] | KINDS["markdowns"] | {"pack_size": 2})
    batches = [batch for _, batch in solved_batches(solve(rows, settings=settings))]
    assert sum(len(batch.items) for batch in batches) == len(rows) > 8
    plain = SecondOrder()
    for batch in batches:
        tabled = TabledSecondOrder(batch.items)
        for row, price in np.ndindex(len(batch.items), 2):
            items = batch.items.take(np.array([row])).with_shadow_price(np.array([(0.3, -0.1)[price]]))
            every = items.pack_size[:, None] * np.arange(4 * items.all_demand[0] / items.pack_size[0] + 8)
            owner, allowed = plain.orders_near(items, batch.order, every)
            tried = items.take(owner)
            expected = plain.evaluate(tried, allowed, capped=True)
            worth = plain.cautious_profit(tried, allowed, expected)
            best = tabled.solve_in_packs(items)[1].quantity
            at_best = Decision(best)
            found = plain.cautious_profit(items, at_best, plain.evaluate(items, at_best))
            assert best in allowed.quantity and found == pytest.approx(worth.max(), rel=1e-5)
            outcome = tabled.evaluate(tried, allowed, capped=True)
            assert outcome.profit == pytest.approx(expected.profit) and outcome.spend == pytest.approx(expected.spend)
            assert tabled.cautious_profit(tried, allowed, outcome) == pytest.approx(worth)

"""What new features build on: write-downs in the profit function, and decisions as columns."""

import numpy as np
import pytest
from scipy import stats

from newsvendor.maths.demand.families.poisson import Poisson
from newsvendor.maths.models.features import WriteDown
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import DECISION_COLUMNS, Decision
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.schemas.outputs import POLICIES

MARKDOWNS = ((1.3, 2.0), (1.8, 3.0))  # total demand by the end of a step, over the mean; and the loss after it


class MarkedDown(Items):
    @property
    def write_downs(self):
        mean = self.demand.mean
        return tuple(
            WriteDown(Poisson(mean * more, np.sqrt(mean * more)), np.full(len(mean), loss)) for more, loss in MARKDOWNS
        )


def test_several_write_downs_give_the_best_order_of_an_enumeration():
    means, one = np.array([0.7, 4.0, 25.0]), np.ones(3)
    costs = {"price": 10 * one, "unit_cost": 6 * one, "salvage": 5.9 * one, "shortage_penalty": 0 * one}
    items = MarkedDown(demand=Poisson(means, np.sqrt(means)), pack_size=one, **costs)
    order = ORDER_QUANTITY.solve_in_packs(items)[1]

    units = np.arange(200)
    left = np.maximum(units[:, None] - units, 0)
    for mean, quantity, found in zip(means, order.quantity, ORDER_QUANTITY.profit(items, order), strict=True):
        profit = 4 * units - sum(
            loss * left @ stats.poisson.pmf(units, mean * more) for more, loss in ((1, 10 - 5.9), *MARKDOWNS)
        )
        assert (quantity, found) == pytest.approx((profit.argmax(), profit.max()))


@pytest.mark.parametrize("variable", ["discount", "time"])
def test_a_decision_comes_back_from_its_columns(variable):
    decision = Decision(np.array([3.0, 0.0]), **{variable: np.array([0.25, 0.0])})
    np.testing.assert_equal(vars(Decision.from_columns(decision.to_columns())), vars(decision))


def test_every_decision_variable_is_published():
    assert set(DECISION_COLUMNS) <= set(POLICIES.dtypes)

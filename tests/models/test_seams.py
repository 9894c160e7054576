"""What new features build on: the later losses on a leftover, and decisions as columns."""

import numpy as np
import pytest
from scipy import stats

from newsvendor.maths.demand.families.poisson import Poisson
from newsvendor.maths.models.features import Markdowns, WriteDown
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import DECISION_COLUMNS, Decision
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.schemas.outputs import POLICIES

MEANS = np.array([0.7, 4.0, 25.0])
ONE = np.ones(3)
UNITS = np.arange(200)
SOLD = np.minimum(UNITS[:, None], UNITS)  # by order and demand


def items_with(salvage, **terms):
    costs = {"price": 10 * ONE, "unit_cost": 6 * ONE, "salvage": salvage * ONE, "shortage_penalty": 0 * ONE}
    return Items(demand=Poisson(MEANS, np.sqrt(MEANS)), pack_size=ONE, **costs, **terms)


def assert_best(items, profit_of):
    order = ORDER_QUANTITY.solve_in_packs(items)[1]
    for mean, quantity, found in zip(MEANS, order.quantity, ORDER_QUANTITY.profit(items, order), strict=True):
        profit = profit_of(mean)
        assert (quantity, found) == pytest.approx((profit.argmax(), profit.max()))


def test_a_write_down_at_expiry_gives_the_best_order_of_an_enumeration():
    def profit(mean):
        left, expired = (UNITS - SOLD @ stats.poisson.pmf(UNITS, each) for each in (mean, 1.8 * mean))
        return 4 * UNITS - (10 - 5.9) * left - 3 * expired

    assert_best(items_with(5.9, expiry=WriteDown(Poisson(1.8 * MEANS, np.sqrt(1.8 * MEANS)), 3 * ONE)), profit)


def test_markdown_steps_give_the_best_order_of_an_enumeration():
    def profit(mean):
        full, first, second = (
            np.minimum(UNITS[:, None], reach * UNITS) @ stats.poisson.pmf(UNITS, mean) for reach in (1, 1.3, 1.8)
        )
        return 10 * full + 7 * (first - full) + 4 * (second - first) + (UNITS - second) - 6 * UNITS

    assert_best(items_with(1, markdowns=Markdowns(np.outer(ONE, [7, 4]), np.outer(ONE, [1.3, 1.8]))), profit)


@pytest.mark.parametrize("variable", ["discount", "time"])
def test_a_decision_comes_back_from_its_columns(variable):
    decision = Decision(np.array([3.0, 0.0]), **{variable: np.array([0.25, 0.0])})
    np.testing.assert_equal(vars(Decision.from_columns(decision.to_columns())), vars(decision))


def test_every_decision_variable_is_published():
    assert set(DECISION_COLUMNS) <= set(POLICIES.dtypes)

"""The forecaster's own arithmetic, against NumPy's, and the same to the bit for a SKU in a batch of any size."""

import numpy as np
import pytest

from newsvendor.inputs.history.sales import columns_of
from newsvendor.planning.forecast.model.shape import _stable_order
from newsvendor.planning.forecast.model.smoothing import solve_each, total


@pytest.mark.parametrize("skus", [1, 2, 3, 17, 9_000])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_total_adds_its_terms_in_order(skus, order):
    terms = np.asarray(np.random.default_rng(0).normal(size=(4, 23, skus)), order=order)
    assert (total(terms) == terms.cumsum(axis=1)[:, -1]).all()
    assert (total(terms[0]) == terms[0].cumsum(axis=0)[-1]).all()


@pytest.mark.parametrize("unknowns", [1, 2, 11])
def test_each_system_is_solved_as_it_would_be_alone(unknowns):
    draw = np.random.default_rng(0)
    values = draw.normal(size=(40, 1 + unknowns, 50)) * draw.lognormal(0, 3, (1 + unknowns, 1))
    system = np.einsum("tis,tjs->ijs", values[:, 1:], values)
    by_sku, found = np.moveaxis(system, -1, 0), solve_each(system.copy())
    np.testing.assert_allclose(found.T, np.linalg.solve(by_sku[..., 1:], by_sku[..., :1])[..., 0], rtol=1e-9)
    assert (solve_each(system[..., 7:8].copy()) == found[:, 7:8]).all()


@pytest.mark.parametrize("decimals", [0, 2, 15])
def test_equal_errors_keep_their_order(decimals):
    errors = np.random.default_rng(0).normal(size=5_000).round(decimals)
    assert (_stable_order(errors) == np.argsort(errors, kind="stable")).all()


def test_a_period_that_is_not_known_gets_the_spare_column():
    assert columns_of(np.array([-90, -3, -2, 0, 1, 4, 5, 90]), np.array([-2, 1, 4])).tolist() == [
        3,
        3,
        0,
        3,
        1,
        2,
        3,
        3,
    ]

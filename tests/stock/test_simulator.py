"""The simulator and the cost function, against a shelf that tracks every unit."""

import numpy as np
import pytest

from newsvendor.planning.portfolio.lines import PriceBreakLines
from newsvendor.planning.stock.costs import GroupCharges, Terms, Units, cost
from newsvendor.planning.stock.simulator import Stock, simulate


def unit_by_unit(arrivals, demand, shelf_life):
    shelf, flows = [], []
    for period, (came, wanted) in enumerate(zip(arrivals, demand, strict=True)):
        shelf += [period + shelf_life - 1] * came
        sold, shelf = len(shelf[:wanted]), shelf[wanted:]
        fresh = [last for last in shelf if last > period]
        flows.append((sold, wanted - sold, len(shelf) - len(fresh), len(fresh)))
        shelf = fresh
    return flows


def test_every_path_sells_the_oldest_first_and_throws_out_what_expires():
    chance = np.random.default_rng(0)
    lives = np.array([1, 2, 3, 7, np.inf])
    arrivals = chance.poisson(9, (5, 30)) * (chance.random((5, 30)) < 0.5)
    demand = chance.poisson(4, (30, 5, 8))
    played = simulate(Stock.empty(arrivals * 1.0, lives), demand * 1.0)
    found = np.array([[each.sales, each.lost, each.waste, each.carried] for each in played])
    for sku, path in np.ndindex(5, 8):
        np.testing.assert_array_equal(
            found[:, :, sku, path], unit_by_unit(arrivals[sku], demand[:, sku, path], lives[sku])
        )


def test_the_margin_is_the_cash_that_is_left_after_fees_and_price_breaks():
    breaks = PriceBreakLines(np.array([0, 0]), np.array([50.0, 200]), np.array([1.8, 1.5]), np.full(2, np.nan))
    terms = Terms(*np.array([[5.0], [2], [0.5], [1], [0.1], [20]]), breaks)
    units = Units(*np.array([[90.0], [7], [10], [30], [100]]))
    found = cost(units, terms, GroupCharges(fee=4, discount=0.1))
    cash = 90 * 5 + 10 * 0.5 - 100 * 1.8 * 0.9 - 20 - 4 - 30 * 0.1
    assert found.margin == pytest.approx([cash])
    assert found.total == pytest.approx([97 * 3 + 7 * 1 - cash])

"""The exact long-run cost of ordering one item with Poisson demand and no lead, by the stock that it opens with."""

import numpy as np
from scipy import stats


class LotSizing:
    """`cost_of(quantity)` is what an order costs beyond the lowest price, and infinite if it isn't allowed."""

    def __init__(self, mean, margin, holding, cost_of, most):
        self.levels = np.arange(most + 1)
        demand = np.arange(most + 200)
        chance = stats.poisson.pmf(demand, mean)
        left = np.maximum(self.levels[:, None] - demand, 0)
        self.next_stock = np.array([np.bincount(each, chance, most + 1) for each in left])
        self.day_cost = (holding * left + margin * np.maximum(demand - self.levels[:, None], 0)) @ chance
        self.cost_of = cost_of

    def cost(self, orders):
        """Return the mean cost of a day under these orders, from an empty shelf."""
        reached = np.minimum(self.levels + orders, self.levels[-1]).astype(int)
        moves = (self.next_stock[reached] + np.eye(len(reached))) / 2
        share = np.linalg.matrix_power(moves, 2**14)[0]
        return share @ (self.cost_of(reached - self.levels) + self.day_cost[reached])

    def least_cost(self):
        """Return the least mean cost of a day, by value iteration."""
        quantity = self.levels - self.levels[:, None]
        buying = np.where(quantity < 0, np.inf, self.cost_of(quantity.clip(0)))
        value = np.zeros(len(self.levels))
        while True:
            gain = (buying + self.day_cost + self.next_stock @ value).min(axis=1) - value
            if np.ptp(gain) < 1e-3 * gain.mean():
                return gain.mean()
            value += gain / 2

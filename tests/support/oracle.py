"""The profit function again, slowly, from scipy.stats and plain numerical integration. Shares no code with ours."""

import numpy as np
from scipy import integrate, stats

_SCORES = np.linspace(-7, 7, 1401)


def law(row):
    mean, std, name = row.get("demand_mean"), row.get("demand_std"), row["distribution"]
    low, high = row.get("demand_min", 0), row.get("demand_max", np.inf)
    if name == "triangular":
        return stats.triang((row["demand_mode"] - low) / (high - low), low, high - low)
    if name == "truncated_normal":
        return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)
    if name == "student_t":
        degrees = row.get("demand_df", 5)
        return stats.t(degrees, mean, std * np.sqrt((degrees - 2) / degrees))
    if name == "poisson" or (name == "negative_binomial" and std**2 <= mean):
        return stats.poisson(mean)
    if name == "negative_binomial":
        return stats.nbinom(mean**2 / (std**2 - mean), mean / std**2)
    return from_moments(name, mean, std)


def from_moments(name, mean, std):
    if name == "normal":
        return stats.norm(mean, std)
    if name == "uniform":
        return stats.uniform(mean - std * 3**0.5, std * 12**0.5)
    if name == "exponential":
        return stats.expon(scale=mean)
    if name == "gamma":
        return stats.gamma((mean / std) ** 2, scale=std**2 / mean)
    log_variance = np.log1p((std / mean) ** 2)
    return stats.lognorm(np.sqrt(log_variance), scale=mean * np.exp(-log_variance / 2))


def shortfall_of(row):
    """S as a function on arrays, and the mean."""
    if row["distribution"] == "distribution_free":
        mean, std = row["demand_mean"], row["demand_std"]
        second = mean**2 + std**2

        def scarf(x):
            hyperbola = (np.hypot(std, x - mean) - (x - mean)) / 2
            return np.where(x <= 0, mean - x, np.where(x < second / (2 * mean), mean - x * mean**2 / second, hyperbola))

        return scarf, mean

    demand = law(row)
    if hasattr(demand, "pmf"):
        grid = np.arange(demand.ppf(1e-14), demand.isf(1e-14) + 2)
        areas = np.cumsum(demand.sf(grid)[::-1])[::-1]
    else:
        tails = stats.norm.sf(np.linspace(0, 7.5, 12_000))
        grid = np.unique(np.concatenate([demand.ppf(tails), demand.isf(tails)]))
        areas = -integrate.cumulative_trapezoid(demand.sf(grid)[::-1], grid[::-1], initial=0)[::-1]

    def shortfall(x):
        return np.interp(x, grid, areas) + np.maximum(grid[0] - x, 0)

    if not hasattr(demand, "pmf") and demand.cdf(0) > 0.025:
        return (lambda x: shortfall(np.maximum(x, 0)) + np.maximum(-x, 0)), float(shortfall(0.0))
    return shortfall, float(demand.mean())


class Oracle:
    def __init__(self, row):
        self.row = row
        self.shortfall, self.mean = shortfall_of(row)
        self.stock, shape = row.get("opening_stock", 0), row.get("opening_stock_distribution", "normal")
        self.stock_std = self.stock if shape == "exponential" else row.get("opening_stock_std", 0)
        self.draws = _SCORES
        if self.stock_std and row.get("yield_rate", 1) == 1:
            stock = from_moments(shape, self.stock, self.stock_std).ppf(stats.norm.cdf(_SCORES))
            self.draws = (stock - self.stock) / self.stock_std

    def blurred(self, x, variance):
        if not variance.any():
            return self.shortfall(x)
        if self.row["distribution"] == "distribution_free":
            excess = x - self.mean
            bound = (np.sqrt(self.row["demand_std"] ** 2 + variance + excess**2) - excess) / 2
            return np.where(variance > 0, bound, self.shortfall(x))
        weights = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()
        return self.shortfall(x[:, None] + np.sqrt(variance)[:, None] * self.draws) @ weights

    def costs(self, quantity):
        row = self.row
        cost, salvage = (
            np.full(len(quantity), row["unit_cost"], float),
            np.full(len(quantity), row["salvage"], float),
        )
        for start, break_cost, break_salvage in row.get("breaks", ()):
            cost[quantity >= start] = break_cost
            salvage[quantity >= start] = row["salvage"] if break_salvage is None else break_salvage
        return cost, salvage

    def profit_and_fill(self, quantity):
        row, quantity = self.row, np.atleast_1d(np.asarray(quantity, float))
        good, rate = row.get("yield_rate", 1), row.get("balk_sale_rate", 1)
        shelf, variance = good * quantity + self.stock, quantity * good * (1 - good) + self.stock_std**2
        thin = np.minimum(row.get("balk_threshold", 0), shelf)
        balked = (1 - rate) * self.blurred(shelf - thin, variance) if rate < 1 else 0
        short = rate * self.blurred(shelf - thin + thin / rate, variance) if rate else 0
        sales = self.mean - balked - short
        cost, salvage = self.costs(quantity)
        profit = row["price"] * sales + salvage * (shelf - sales) - cost * quantity
        profit -= row.get("balk_penalty", 0) * balked + row.get("shortage_penalty", 0) * short
        return profit - row.get("order_cost", 0) * (quantity > 0), sales / self.mean

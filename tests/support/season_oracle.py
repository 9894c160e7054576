"""Plays a season out for every demand on a fine grid, and tries every decision.

It shares no code with ours, but for the demand that is left within a season. test_early_sales.py checks that.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special, stats

from newsvendor.maths.demand.tabled import Tabled
from newsvendor.maths.models.early_sales import EarlySales
from newsvendor.maths.models.in_season import rest_of_season
from newsvendor.planning.portfolio.batches import batches_of
from newsvendor.planning.portfolio.demand_columns import describe_demand
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.inputs import SKUS
from support.oracle import law
from support.season_rows import PLANS

_EDGES = np.linspace(-5.5, 5.5, 221)
_SIGNALS = np.linspace(-4.475, 4.475, 180)
_NOISE = np.linspace(-4, 4, 17)
_CURVES = {
    "power": lambda a, k: a**k,
    "saturating": lambda a, k: 1 - (1 - a) ** k,
    "exponential": lambda a, k: np.expm1(-k * a) / np.expm1(-k),
    "s_curve": lambda a, k: a**k / (a**k + (1 - a) ** k),
}


def _chances(scores):
    return stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()


def _demand_to_come(row):
    given = {name: value for name, value in row.items() if name.startswith(("demand_", "distribution"))}
    plan = {"sku": "a", "price": 2, "unit_cost": 1, "demand_mean": 1} | given
    (batch,) = batches_of(describe_demand(Portfolio(SKUS.conform(pl.DataFrame([plan])))))
    items = batch.items
    if "table" in row:
        points = np.array(row["table"], float).T
        items = replace(items, demand=Tabled.from_points(np.array([len(row["table"])]), *points))
    facts = row["sold_so_far"], row["share_so_far"], 1, row.get("signal_correlation", 0.8), 0, 1
    with np.errstate(all="ignore"):
        return rest_of_season(items, EarlySales(*np.array(facts, float)[:, None]), None).demand


class PlayedSeason:
    def __init__(self, row):
        self.row, self.get = row, lambda name, default=0: default if row.get(name) is None else row[name]
        self.values, self.edges = self._demand(1)
        self.weights, self.past = self._weights(0, 1), self.get("share_so_far")
        self.mean, self.signal = self.values @ self.weights, self.get("signal_correlation", 0.8)
        if self.past:
            to_come = _demand_to_come(row)
            edges = np.linspace(-5.5, 5.5, 4_001) if to_come.stepwise or "table" in row else _EDGES
            values = to_come.at_scores((edges[1:] + edges[:-1]) / 2)[:, 0]
            inner = edges[1:-1]
            if len(edges) > len(_EDGES):
                values = np.unique(values.round(9))
                inner = -special.ndtri(to_come.repeated(len(values) - 1).survival((values[1:] + values[:-1]) / 2))
            self.values, self.edges = values / (1 - self.past), np.array([-np.inf, *inner, np.inf])
            self.weights = self._weights(0, 1)

    def _demand(self, std_share, edges=_EDGES):
        """Return the possible demands, and the scores that lie between them."""
        row = self.row
        if "table" in row:
            demand = stats.rv_discrete(values=tuple(zip(*row["table"], strict=True)))
        elif row["demand_mean"] == 0 or row.get("demand_std", 1) * std_share == 0:
            return np.array([float(row["demand_mean"])]), np.array([-np.inf, np.inf])
        else:
            demand = law(row | {"demand_std": row.get("demand_std", 0) * std_share})
        if hasattr(demand, "pmf"):
            values = np.arange(demand.ppf(1e-9), demand.ppf(1 - 1e-9) + 1)
            values = values[demand.pmf(values) > 0]
            inner = special.ndtri(demand.cdf(values[:-1]))
        else:
            values, inner = demand.isf(special.ndtr(-(edges[1:] + edges[:-1]) / 2)), edges[1:-1]
            values = np.maximum(values, 0) if demand.cdf(0) > 0.025 else values
        return values, np.array([-np.inf, *inner, np.inf])

    def _weights(self, mean, std):
        return np.diff(special.ndtr((self.edges - mean) / max(std, 1e-9)))

    def _between(self, edges):
        return np.diff(special.ndtr(edges))

    def _costs(self, quantity):
        cost, salvage = self.row["unit_cost"] + 0.0 * quantity, self.get("salvage") + 0.0 * quantity
        for start, break_cost, break_salvage in self.get("breaks", ()):
            cost[quantity >= start] = break_cost
            salvage[quantity >= start] = self.get("salvage") if break_salvage is None else break_salvage
        return cost, salvage

    def _played(self, season, shelf, expected, salvage, in_hand):
        """Return the takings less penalties, and the sales at full price. `in_hand` is there before the order."""
        get, demand, price = self.get, (1 - self.past) * season, self.row["price"]
        thin = np.minimum(get("balk_threshold"), expected)
        gone = (1 - get("balk_sale_rate", 1)) * np.maximum(demand - (shelf - thin), 0)
        penalty = get("balk_penalty")
        if get("share_before_order") > self.past:
            gone = np.maximum((get("share_before_order") - self.past) * season - np.maximum(in_hand, 0), 0)
            penalty = get("shortage_penalty")
        wanted = demand - gone
        sales = sold = np.minimum(wanted, shelf)
        takings = price * sales - penalty * gone - get("shortage_penalty") * (wanted - sales)
        for discount, extra in PLANS.get(get("markdown_plan"), ()):
            wanted = wanted + extra * season * (price * (1 - discount) > salvage)
            takings = takings + price * (1 - discount) * (np.minimum(wanted, shelf) - sold)
            sold = np.minimum(wanted, shelf)
        return takings + salvage * (shelf - sold), sales

    def _orders(self, most, count):
        """Return the allowed orders, or about so many of them if any amount can be bought."""
        pack, least = self.get("pack_size", 1), self.get("min_order")
        ends = [least, most, *(start for start, *_ in self.get("breaks", ()))]
        orders = np.arange(0, most + 1e-9, pack) if pack else np.array([*np.linspace(0, most, count), *ends])
        return orders[(orders == 0) | ((orders >= least) & (orders <= most))]

    def _with_second_order(self, first):
        get, spread = self.get, np.sqrt(1 - self.signal**2)
        weights = self._weights(self.signal * _SIGNALS[:, None], spread).T
        most = min(get("max_second_order", np.inf), 10 * self.mean + 60)
        second, found = self._orders(most, 500)[:, None], []
        for quantity, cost, salvage in zip(first, *self._costs(first), strict=True):
            in_hand = quantity + get("opening_stock") - get("booked_so_far")
            takings, sales = self._played(self.values, in_hand + second, in_hand + second, salvage, in_hand)
            profit = (takings - get("second_unit_cost") * second - get("order_cost") * (second > 0)) @ weights
            best = profit.argmax(axis=0), np.arange(len(_SIGNALS))
            paid = cost * quantity + get("order_cost") * (quantity > 0) - self.row["price"] * get("booked_so_far")
            sold = (sales @ weights)[best] @ _chances(_SIGNALS) + get("booked_so_far")
            fill = sold / (self.mean + get("booked_so_far")) if self.mean else 1
            found.append((profit[best] @ _chances(_SIGNALS) - paid, fill, in_hand >= -1e-6))
        return np.array(found).T

    def figures(self, quantity, discount=None, time=None):
        """Return for each order its profit, its fill rate, and whether it serves the bookings."""
        get, quantity = self.get, np.atleast_1d(np.asarray(quantity, float))
        if get("second_unit_cost") and not self.past:
            return self._with_second_order(quantity)
        (cost, salvage), values, weights = self._costs(quantity), self.values, self.weights
        good, booked = get("yield_rate", 1) * quantity, get("booked_so_far")
        earned = self.row["price"] * booked
        if discount is not None:
            share = _CURVES[get("reservation_curve")](discount, get("reservation_shape", 1))
            booked, values = booked + share * self.mean, (1 - share) * values
            earned += share * self.mean * self.row["price"] * (1 - discount)
        if time is not None:
            early = get("purchase_window") - time
            values, edges = self._demand(early / get("purchase_window"))
            weights, good = self._between(edges), good * np.exp(-get("early_decay") * early)
            cost = cost - (get("early_discount") - get("holding_cost")) * early
        std = np.sqrt(good * (1 - get("yield_rate", 1)) + get("opening_stock_std") ** 2)[:, None, None]
        noise, free = _NOISE if std.any() else np.zeros(1), good + get("opening_stock") - booked
        expected, in_hand = np.maximum(free, 0)[:, None, None], get("opening_stock") - booked
        played = self._played(values, expected + std * noise[:, None], expected, salvage[:, None, None], in_hand)
        takings, sales = (each @ weights @ _chances(noise) for each in played)
        demand = (1 - self.past) * values @ weights + booked
        profit = earned + takings - cost * quantity - get("order_cost") * (quantity > 0)
        return profit, (sales + booked) / demand if demand else 1 + 0 * sales, free >= -1e-6

    def allowed(self, count=80):
        """Return the allowed orders, their cost before any early discount, and the most that each can earn."""
        get = self.get
        most = min(get("max_order", np.inf), get("max_second_order", np.inf) if self.past else np.inf)
        orders, others = self._orders(min(most, 5 * self.mean + 60), count), [{}]
        if get("reservation_curve"):
            others = [{"discount": each} for each in np.linspace(0, 0.8, 21) ** 2]
        if get("purchase_window"):
            others = [{"time": each} for each in np.linspace(0, get("purchase_window"), 16)]
        best = np.full(len(orders), -np.inf)
        for other in others:
            profit, fill, serves = self.figures(orders, **other)
            keeps = (serves > 0) & (fill >= (get("min_fill_rate") + 1e-3 if get("min_fill_rate") else -np.inf))
            best = np.maximum(best, np.where(keeps, profit, -np.inf))
        return orders, self._costs(orders)[0] * orders, best

"""Simulates the profits of an order, and finds cautious orders by trying them all. Shares no code with ours."""

import warnings

import numpy as np
from scipy import special

from support.season_oracle import _CURVES, _SIGNALS, PlayedSeason
from support.season_rows import STEPS, solve

_FINE = np.linspace(-5.5, 5.5, 2201)
_MIDDLES = (_FINE[1:] + _FINE[:-1]) / 2


def loss_and_tail(profits, tail):
    return (profits < -1e-6).mean(), np.sort(profits)[: round(tail * len(profits))].mean()


def even_scores(count):
    return special.ndtri((np.arange(count) + 0.5) / count)


class SimulatedSeason(PlayedSeason):
    def _at(self, scores, std_share=1):
        """Return the season's demand at these scores. In the season, they are scores of what is still unknown."""
        values, edges = (self.values, self.edges) if self.past else self._demand(std_share, _FINE)
        return values[np.searchsorted(edges, scores) - 1]

    def _second_orders(self, in_hand, salvage):
        """Return the best second order after each signal."""
        get, weights = self.get, self._weights(self.signal * _SIGNALS[:, None], np.sqrt(1 - self.signal**2)).T
        second = self._orders(min(get("max_second_order", np.inf), 10 * self.mean + 60), 500)[:, None]
        takings, _ = self._played(self.values, in_hand + second, in_hand + second, salvage, in_hand)
        profits = (takings - get("second_unit_cost") * second - get("order_cost") * (second > 0)) @ weights
        return second[profits.argmax(axis=0), 0]

    def profits(self, policy, scores, draw):
        """Return what this row of `policies` earns at each score of demand."""
        get, price, quantity = self.get, self.row["price"], policy["order_quantity"]
        (cost,), (salvage,) = self._costs(np.array([quantity]))
        good, booked, season = get("yield_rate", 1) * quantity, get("booked_so_far"), self._at(scores)
        earned, in_hand = price * booked - get("order_cost") * (quantity > 0), get("opening_stock") - booked
        if (discount := policy["reservation_discount"]) is not None:
            share = _CURVES[get("reservation_curve")](discount, get("reservation_shape", 1))
            booked, season = booked + share * self.mean, (1 - share) * season
            earned += share * self.mean * price * (1 - discount)
        if policy["purchase_time"] is not None:
            early = get("purchase_window") - policy["purchase_time"]
            season, good = self._at(scores, early / get("purchase_window")), good * np.exp(-get("early_decay") * early)
            cost -= (get("early_discount") - get("holding_cost")) * early
        free = max(good + get("opening_stock") - booked, 0)
        if get("second_unit_cost") and not self.past:
            signals = self.signal * scores + np.sqrt(1 - self.signal**2) * draw.normal(size=len(scores))
            second = self._second_orders(free, salvage)[np.searchsorted((_SIGNALS[1:] + _SIGNALS[:-1]) / 2, signals)]
            in_hand, free = free, free + second
            earned = earned - get("second_unit_cost") * second - get("order_cost") * (second > 0)
        noise = np.sqrt(good * (1 - get("yield_rate", 1)) + get("opening_stock_std") ** 2)
        shelf = free + noise * draw.normal(size=len(scores))
        return earned + self._played(season, shelf, free, salvage, in_hand)[0] - cost * quantity


class CautiousSeason(PlayedSeason):
    """Its profit is (1 − aversion) × the mean, plus aversion × the mean in a bad season. Its fill rate is true."""

    def __init__(self, row, aversion, tail, correlation):
        self.plain, self._weight = PlayedSeason(row), np.ones(len(_MIDDLES))
        super().__init__(row)
        bad = special.ndtr((special.ndtri(tail) - correlation**0.5 * _MIDDLES) / (1 + 1e-12 - correlation) ** 0.5)
        self._weight = 1 - aversion + aversion * bad / (bad @ np.diff(special.ndtr(_FINE)))
        self.weights = self._between(self.edges)

    def _between(self, edges, mean=0, std=1):
        masses = np.diff(special.ndtr((_FINE - mean) / max(std, 1e-9))) * self._weight
        return np.diff(np.interp(edges, _FINE, [0, *masses.cumsum()]))

    def _weights(self, mean, std):
        if np.ndim(mean) == 0:
            return super()._weights(mean, std)
        return np.array([self._between(self.edges, each + 1e-4, std) for each in mean[:, 0]])

    def figures(self, quantity, discount=None, time=None):
        profit, fill_rate, serves = super().figures(quantity, discount, time)
        if self.get("min_fill_rate"):
            fill_rate = self.plain.figures(quantity, discount, time)[1]
        return profit, fill_rate, serves


def with_risk(rows, risk, **tables):
    """Solve the rows under these `[risk]` settings, with no grid. Notices are kept, and not raised."""
    settings = {"evai": {"enabled": False}, "sensitivity": {"order_errors": [], "parameter_error": 0}, "risk": risk}
    steps = STEPS if any("markdown_plan" in row for row in rows) else None
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return solve(rows, settings=settings, markdown_steps=steps, **tables)

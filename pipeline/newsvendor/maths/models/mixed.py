"""Advance bookings or purchase timing, combined with any other feature.

Once the discount or the purchase time is fixed, the rest is an ordinary order problem. So one search over that variable
decides both it and the order.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats, Ints, ratio
from newsvendor.maths.demand.misjudged import Misjudged
from newsvendor.maths.models import shelf
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.maths.models.outcome import Outcome, Profits
from newsvendor.maths.models.roots import maximum
from newsvendor.maths.models.tiers import Tiers, allowed_tiers

_SCAN = np.linspace(0, 1, 13)
_TOLERANCE = 1e-5
_LEAST_STD_SHARE = 1e-6


class Mixed(Model):
    """A model that decides the total order and one other variable: the discount or the purchase time."""

    error_scale = 1e4

    @abstractmethod
    def _decision(self, items: Items, quantity: Floats, x: Floats) -> Decision:
        """Return a decision with this quantity. x, from 0 to 1, places the other variable within its range."""

    @abstractmethod
    def _ordinary(self, items: Items, decision: Decision) -> Items:
        """Return the ordinary order problem that remains once the decision's other variable is fixed."""

    def _extra_cost(self, items: Items, decision: Decision) -> Floats:
        """Return the cost of the other variable that the ordinary problem's profit leaves out."""
        return np.zeros(len(items))

    def _score(self, items: Items, decision: Decision) -> Floats:
        """Return the profit, less a penalty that no profit outweighs if a booking or the fill rate is missed."""
        outcome = self.evaluate(items, decision)
        missed = 0.0 if outcome.unserved is None else ratio(outcome.unserved, items.all_demand, 0.0)
        missed = np.maximum(missed, items.rules.min_fill_rate - outcome.fill_rate if items.rules else 0)
        penalty = 10 * shelf.profit_scale(items, decision.quantity) * (1 + 100 * missed)
        return self.cautious_profit(items, decision, outcome) - np.where(missed > 1e-9, penalty, 0)

    def _best(self, items: Items, order_of: Callable[[Ints, Items], Floats]) -> Decision:
        """Search over the other variable, and return the best decision.

        `order_of(rows, items)` gives the order for these rows, where `items` is their ordinary problem.
        """

        def decided(rows: Ints, x: Floats) -> tuple[Items, Decision]:
            some = items.take(rows)
            decision = self._decision(some, x, x)
            return some, replace(decision, quantity=order_of(rows, self._ordinary(some, decision)))

        x = maximum(lambda rows, x: self._score(*decided(rows, x)), len(items), _SCAN, _TOLERANCE)
        decision = decided(np.arange(len(items)), np.nan_to_num(x))[1]
        return replace(decision, quantity=np.where(np.isnan(x), np.inf, decision.quantity))

    def _better(self, items: Items, one: Decision, other: Decision) -> Decision:
        """Return each row's decision with the higher score, or `one` on a tie."""
        return one.overridden(self._score(items, other) > self._score(items, one), other)

    def solve(self, items: Items) -> Decision:
        return self._best(items, lambda _, left: ORDER_QUANTITY.solve(left).quantity)

    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        optimum = self.solve(items)
        if not items.pack_size.any():
            return optimum, optimum
        # Profit has a peak for each number of packs, and the search may stop at a lower one. So the pack counts on both
        # sides of the optimum are tried too.
        order = self._best(items, lambda _, left: ORDER_QUANTITY.solve_in_packs(left)[1].quantity)
        # The smaller count may reach the fill rate only at another discount or time. So the rate is dropped from the
        # rules here, and `_score` enforces it.
        rules = items.rules and replace(items.rules, min_fill_rate=0 * items.rules.min_fill_rate)
        tiers = self.allowed_tiers(replace(items, rules=rules), optimum)
        rows, quantity = tiers.orders_near(np.nan_to_num(optimum.quantity, posinf=0)[:, None])
        if not rows.size:
            return optimum, order
        near = self.best_with_total(items.take(rows), optimum.take(rows), quantity)
        ranked = np.lexsort((-self._score(items.take(rows), near), rows))
        first = np.minimum(np.searchsorted(rows, np.arange(len(items))), len(rows) - 1)
        best = order.overridden(rows[first] == np.arange(len(items)), near.take(ranked[first]))
        return optimum, self._better(items, order, best)

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        return ORDER_QUANTITY.evaluate(self._ordinary(items, decision), decision, capped=capped)

    def cautious_profit(self, items: Items, decision: Decision, outcome: Outcome) -> Floats:
        if items.caution is None:
            return outcome.textbook_profit
        reweighted = self._ordinary(items, decision).reweighted()
        return shelf.profit(reweighted, decision.quantity) - self._extra_cost(items, decision)

    def profits_at(self, items: Items, decision: Decision, scores: Floats) -> Profits:
        profits = ORDER_QUANTITY.profits_at(self._ordinary(items, decision), decision, scores)
        return profits._replace(values=profits.values - self._extra_cost(items, decision)[:, None, None])

    def in_stock_probability(self, items: Items, decision: Decision) -> Floats:
        return ORDER_QUANTITY.in_stock_probability(self._ordinary(items, decision), decision)

    def critical_ratio(self, items: Items, decision: Decision) -> Floats:
        return super().critical_ratio(self._ordinary(items, decision), decision)

    def best_with_total(self, items: Items, optimum: Decision, total: Floats) -> Decision:
        searched = self._best(items, lambda rows, _: total[rows])
        return self._better(items, self.resized(items, optimum, total), searched)

    def allowed_tiers(self, items: Items, decision: Decision) -> Tiers:
        return allowed_tiers(self._ordinary(items, decision))

    def orders_near(self, items: Items, decision: Decision, totals: Floats) -> tuple[Ints, Decision]:
        rows, quantity = self.allowed_tiers(items, decision).orders_near(totals)
        near = decision.take(rows)
        return rows, self.best_with_total(items.take(rows), near, quantity) if rows.size else near

    def profit_ceiling(self, items: Items, optimum: Decision, order: Decision) -> Decision:
        return optimum


class MixedReservation(Mixed):
    """Advance bookings with other features. Bookings are served first, and the features apply to the other demand."""

    def _decision(self, items: Items, quantity: Floats, x: Floats) -> Decision:
        return Decision(quantity, discount=x * x)  # Most good discounts are small, so the scan is finest there.

    @staticmethod
    def _booked_share(items: Items, decision: Decision) -> Floats:
        assert items.reservation is not None and decision.discount is not None
        return items.reservation.share(decision.discount)

    def _ordinary(self, items: Items, decision: Decision) -> Items:
        share = self._booked_share(items, decision)
        booked = share * items.demand.mean + (0 if items.booked is None else items.booked)
        return replace(items, reservation=None, booked=booked, demand=Misjudged.scaled(items.demand, 1 - share))

    def _extra_cost(self, items: Items, decision: Decision) -> Floats:
        assert decision.discount is not None
        return self._booked_share(items, decision) * items.demand.mean * items.price * decision.discount

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        outcome = super().evaluate(items, decision, capped=capped)
        given_away = self._extra_cost(items, decision)
        return replace(
            outcome,
            profit=outcome.profit - given_away,
            textbook_profit=outcome.textbook_profit - given_away,
            mismatch_cost=outcome.mismatch_cost + given_away,
            reserved=self._booked_share(items, decision) * items.demand.mean,
        )

    def resized(self, items: Items, decision: Decision, total: Floats) -> Decision:
        """Resize the order. One that is too small for the bookings offers no discount."""
        assert decision.discount is not None
        needed = shelf.order_for(self._ordinary(items, decision), np.zeros_like(total))
        return Decision(total, np.where(total >= needed - 1e-8 * items.all_demand, decision.discount, 0.0))

    def allowed_tiers(self, items: Items, decision: Decision) -> Tiers:
        # A smaller order is allowed to drop the discount, unless a minimum fill rate relies on the bookings.
        assert decision.discount is not None
        kept = decision.discount * (items.rules.min_fill_rate > 0 if items.rules else 0)
        return super().allowed_tiers(items, replace(decision, discount=kept))


class MixedTiming(Mixed):
    """Purchase timing with other features.

    An earlier purchase is cheaper at every price break, but its forecast is less certain and some of it may spoil.
    """

    def _decision(self, items: Items, quantity: Floats, x: Floats) -> Decision:
        assert items.window is not None
        return Decision(quantity, time=items.window.length * (1 - x))

    def _ordinary(self, items: Items, decision: Decision) -> Items:
        assert items.window is not None and decision.time is not None
        window = items.window
        early = items.window.length - decision.time
        return replace(
            items.with_shadow_price(0 * early, (window.holding_cost - window.early_discount) * early),
            window=None,
            demand=items.demand.with_std_scaled(np.maximum(early / window.length, _LEAST_STD_SHARE)),
            unspoilt=None if window.decay is None else np.exp(-window.decay * early),
        )

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        assert items.window is not None and decision.time is not None
        saved = items.window.early_discount * (items.window.length - decision.time)
        paid = items.costed_at(decision.quantity).unit_cost - saved
        return replace(super().evaluate(items, decision, capped=capped), unit_cost_paid=paid)

"""A discount for booking ahead (Chen & Chen). Booked units carry no risk; the rest is a smaller classical problem."""

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Floats, Ints, RowArrays, ratio
from newsvendor.maths.models import packs, shelf
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.order_quantity import ORDER_QUANTITY
from newsvendor.maths.models.outcome import Outcome
from newsvendor.maths.models.reservation_curves import Curve
from newsvendor.maths.models.roots import best_of, local_maxima

# Some curves are steep at either end, and can have a second peak there.
_SCAN = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2
_EDGE = 1e-12
# These are multiples of the discount that is best without a limit.
_DISCOUNT_SHARES = np.array([0, 0.25, 0.5, 0.7, 0.85, 1, 1.15, 1.3])
_DISCOUNT_CHANGES = np.array([1, 0.5, 0.85, 1.15])


@dataclass(frozen=True)
class _Offer(RowArrays):
    curve: Curve
    break_even: Floats  # the discount that gives away as much as a booking saves


def _gain_slope(offer: _Offer, discount: Floats) -> Floats:
    """Return a value with the sign of the slope of g(α)·(a − α), the gain in Chen & Chen's (7) and (9)."""
    inside = np.clip(discount, _EDGE * np.minimum(offer.break_even, 1), 1 - _EDGE)
    return (offer.curve.elasticity(inside) * (offer.break_even - inside) - inside) / offer.break_even


def _best_discount(offer: _Offer) -> Floats:
    discount = np.zeros_like(offer.break_even)
    worthwhile = np.flatnonzero(offer.break_even > _EDGE)
    offer = offer.take(worthwhile)
    rows, discounts = local_maxima(_gain_slope, offer, discount[worthwhile], np.minimum(offer.break_even, 1), _SCAN)
    gains = offer.curve.take(rows).share(discounts) * (offer.break_even[rows] - discounts)
    discount[worthwhile] = best_of(rows, discounts, gains, gains, len(worthwhile))
    return discount


def _booked_share(items: Items, decision: Decision) -> Floats:
    assert items.reservation is not None and decision.discount is not None
    return items.reservation.share(decision.discount)


def _at_full_size(decision: Decision, booked_share: Floats) -> tuple[Floats, Floats]:
    """Return the share of demand that doesn't book, and its stock divided by that share (Chen & Chen, 9)."""
    walk_in = np.maximum(1 - booked_share, 1e-15)
    return walk_in, decision.quantity / walk_in


class Reservation(Model):
    def solve(self, items: Items) -> Decision:
        assert items.reservation is not None
        classical = ORDER_QUANTITY.solve(items).quantity
        mismatch = shelf.outcome(items, classical).mismatch_cost
        discount = _best_discount(_Offer(items.reservation, ratio(mismatch, items.demand.mean * items.price, 0.0)))
        # Chen & Chen's (10).
        return Decision((1 - items.reservation.share(discount)) * classical, discount)

    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        optimum = self.solve(items)
        reserved = _booked_share(items, optimum) * items.demand.mean
        total = optimum.quantity + reserved
        below = packs.round_down(total, items.pack_size)
        # Bookings must be served. If rounding down leaves too few units, the alternative to rounding up is to order
        # nothing and offer no discount.
        below = np.where(below < reserved * (1 - _EDGE), 0.0, below)
        above = packs.round_up(total, items.pack_size)
        lower, upper = (self.evaluate(items, self.resized(items, optimum, order)).profit for order in (below, above))
        tied = upper - 1e-14 * shelf.profit_scale(items, total)
        order = self.resized(items, optimum, np.where(lower >= tied, below, above))
        # Coarse packs can undo what the discount gains, and then none is offered.
        plain = ORDER_QUANTITY.solve_in_packs(items)[1].quantity
        is_better = shelf.profit(items, plain) - 1e-12 * shelf.profit_scale(items, total) > np.maximum(lower, upper)
        return optimum, order.overridden(is_better, Decision(plain, np.zeros_like(plain)))

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        assert decision.discount is not None
        share = _booked_share(items, decision)
        walk_in, full_size = _at_full_size(decision, share)
        classical = shelf.outcome(items, full_size, capped)
        reserved = share * items.demand.mean
        given_away = reserved * items.price * decision.discount
        booked_profit = reserved * (items.price - items.unit_cost) - given_away  # Chen & Chen's (7)
        return Outcome(
            quantity=self.total(items, decision),
            unit_cost_paid=items.unit_cost,
            profit=booked_profit + walk_in * classical.profit,
            textbook_profit=booked_profit + walk_in * classical.textbook_profit,
            sales=reserved + walk_in * classical.sales,
            leftover=walk_in * classical.leftover,
            lost_sales=walk_in * classical.lost_sales,
            mismatch_cost=given_away + walk_in * classical.mismatch_cost,
            reserved=reserved,
        )

    def in_stock_probability(self, items: Items, decision: Decision) -> Floats:
        share = _booked_share(items, decision)
        return np.where(share < 1, shelf.in_stock_probability(items, _at_full_size(decision, share)[1]), 1.0)

    def total(self, items: Items, decision: Decision) -> Floats:
        total = _booked_share(items, decision) * items.demand.mean + decision.quantity
        in_packs = packs.round_up(total, items.pack_size)
        return np.where(np.abs(in_packs - total) < 1e-13 * total, in_packs, total)  # the sum has rounding error

    def resized(self, items: Items, decision: Decision, total: Floats) -> Decision:
        """Resize the walk-in stock. An order too small for the bookings offers no discount."""
        assert decision.discount is not None
        reserved = _booked_share(items, decision) * items.demand.mean
        served = total >= reserved * (1 - _EDGE)
        quantity = np.where(served, np.maximum(total - reserved, 0), total)
        return replace(decision, quantity=quantity, discount=np.where(served, decision.discount, 0.0))

    def orders_near(self, items: Items, decision: Decision, totals: Floats) -> tuple[Ints, Decision]:
        free = self.solve(items).discount
        assert decision.discount is not None and free is not None
        rows = np.repeat(np.arange(len(items)), totals.shape[1] * len(_DISCOUNT_CHANGES))
        each = items.take(rows)
        wanted = np.repeat(totals.ravel(), len(_DISCOUNT_CHANGES))
        # A row whose order was cut to zero has lost its discount, so its candidates start from the unconstrained one.
        current = np.where(decision.discount > 0, decision.discount, free)
        discount = np.minimum(current[rows] * np.resize(_DISCOUNT_CHANGES, len(rows)), 1)
        offer = Decision(wanted, discount)
        return rows, self.resized(each, offer, packs.round_down(wanted, each.pack_size))

    def best_with_total(self, items: Items, optimum: Decision, total: Floats) -> Decision:
        assert optimum.discount is not None
        rows = np.repeat(np.arange(len(items)), len(_DISCOUNT_SHARES))
        each = items.take(rows)
        firsts = np.arange(len(items)) * len(_DISCOUNT_SHARES)

        def best_offer(discounts: Floats) -> Decision:
            offers = self.resized(each, Decision(total[rows], np.clip(discounts.ravel(), 0, 1)), total[rows])
            return offers.take(firsts + self.evaluate(each, offers).profit.reshape(len(items), -1).argmax(axis=1))

        coarse = best_offer(np.outer(optimum.discount, _DISCOUNT_SHARES)).discount
        assert coarse is not None
        nearby = (np.arange(len(_DISCOUNT_SHARES)) / (len(_DISCOUNT_SHARES) // 2) - 1) * np.diff(_DISCOUNT_SHARES).max()
        return best_offer(coarse[:, None] + np.outer(optimum.discount, nearby))

    def profit_ceiling(self, items: Items, optimum: Decision, order: Decision) -> Decision:
        # Rounding keeps the discount, and another discount might suit the packs better.
        return optimum

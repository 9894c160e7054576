"""When to buy (Chen & Chuang): early is cheaper, late is better informed, and the fill rate must hold.

The search runs over the lead, 1 − t/T, which is also the share of the forecast's std that remains.
"""

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.common.arrays import Floats, RowArrays, ratio, rows_where
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.certain import Certain
from newsvendor.maths.models import fill_rate, packs, shelf
from newsvendor.maths.models.items import Items, ShelfTerms
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.outcome import Outcome
from newsvendor.maths.models.roots import SMOOTH, best_of, local_maxima

# As the lead grows, cost falls, may rise, and may fall again. If the scan misses a short rise, the fall after it leads
# to a lower cost anyway. That fails for a rise at the very end, so the scan is finer there.
_SCAN = np.array([0, 0.1, 0.25, 0.45, 0.65, 0.85, 0.96, 1])
_STEP = 1e-4  # of a central difference, as a share of the lead


def _net_saving(items: Items) -> Floats:
    """Return the discount less the holding cost, for one unit bought at the start of the window."""
    assert items.window is not None
    return (items.window.early_discount - items.window.holding_cost) * items.window.length


def _forecast(demand: Demand, lead: Floats) -> Demand:
    return demand.with_std_scaled(np.maximum(lead, 1e-9))


def _bought_at(items: Items, lead: Floats) -> Items:
    """Return the classical problem of a purchase with this lead, by Chen & Chuang's (7) and (8)."""
    unit_cost = items.unit_cost - _net_saving(items) * lead
    return replace(items.classical(), unit_cost=unit_cost, demand=_forecast(items.demand, lead))


@dataclass(frozen=True)
class _Purchase(RowArrays):
    """The terms that the search for the best lead needs."""

    demand: Demand
    min_fill_rate: Floats
    overage: Floats  # the overage cost of a unit bought at the last moment
    saving: Floats

    def needed(self, lead: Floats, tolerance: float = fill_rate.EXACT) -> Floats:
        quantity = self.min_fill_rate * self.demand.mean
        early = rows_where(lead > 0)
        terms = ShelfTerms(demand=_forecast(self.demand.take(early), lead[early]))
        quantity[early] = fill_rate.least_order(terms, self.min_fill_rate[early], tolerance)
        return quantity

    def needed_and_growth(self, lead: Floats) -> tuple[Floats, Floats]:
        """Return the order that reaches the fill rate, and its slope in the lead."""
        quantity = self.needed(lead, SMOOTH)
        wider, narrower = (_forecast(self.demand, lead * (1 + side * _STEP)).shortfall(quantity) for side in (1, -1))
        survival = _forecast(self.demand, lead).survival(quantity)
        return quantity, ratio(wider - narrower, 2 * _STEP * lead * survival, 0.0) * (quantity > 0)

    def saving_slope(self, lead: Floats) -> Floats:
        """Return how fast cost falls as the lead grows, relative to the purchase's size (Chen & Chuang, 17)."""
        rows, inverse = self.demand.distinct(lead)  # a grid's cells that differ only in costs share an order
        quantity, growth = (each[inverse] for each in self.take(rows).needed_and_growth(lead[rows]))
        saving = self.saving * quantity
        extra = (self.overage - self.saving * lead) * growth
        return ratio(saving - extra, saving + np.abs(extra), 0.0)


def _lead(items: Items, decision: Decision) -> Floats:
    assert items.window is not None and decision.time is not None
    return 1 - decision.time / items.window.length


class PurchaseTiming(Model):
    maximises_profit = False

    def solve(self, items: Items) -> Decision:
        assert items.window is not None and items.rules is not None
        lead = np.zeros(len(items))
        saving = _net_saving(items)
        purchase = _Purchase(items.demand, items.rules.min_fill_rate, items.classical().overage_cost, saving)
        pays = np.flatnonzero(saving > 0)
        early = purchase.take(pays)
        rows, leads = local_maxima(_Purchase.saving_slope, early, lead[pays], lead[pays] + 1, _SCAN)
        candidates = early.take(rows)
        costs = (candidates.overage - candidates.saving * leads) * candidates.needed(leads, SMOOTH)
        lead[pays] = best_of(rows, leads, -costs, np.abs(costs), len(pays))

        cheapest = items.unit_cost - np.maximum(saving, 0)
        # Chen & Chuang's condition (5) for a finite optimum.
        bounded = cheapest >= items.salvage - 1e-12 * items.unit_cost
        return Decision(np.where(bounded, purchase.needed(lead), np.nan), time=items.window.length * (1 - lead))

    def solve_in_packs(self, items: Items) -> tuple[Decision, Decision]:
        assert items.rules is not None
        optimum = self.solve(items)
        least = np.where(optimum.quantity == 0, 0.0, np.maximum(optimum.quantity, items.rules.min_order))
        return optimum, replace(optimum, quantity=packs.round_up(least, items.pack_size))

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        assert items.window is not None
        lead = _lead(items, decision)
        bought = _bought_at(items, lead)
        outcome = shelf.outcome(bought, decision.quantity, capped)
        return replace(
            outcome,
            unit_cost_paid=items.unit_cost - items.window.early_discount * items.window.length * lead,
            # Chen & Chuang's objective (7).
            expected_cost=bought.unit_cost * decision.quantity - items.salvage * outcome.leftover,
        )

    def in_stock_probability(self, items: Items, decision: Decision) -> Floats:
        lead = _lead(items, decision)
        early = shelf.in_stock_probability(_bought_at(items, lead), decision.quantity)
        return np.where(lead > 0, early, 1 - Certain.of(items.demand.mean).survival(decision.quantity))

    def critical_ratio(self, items: Items, decision: Decision) -> Floats:
        return super().critical_ratio(_bought_at(items, _lead(items, decision)), decision)

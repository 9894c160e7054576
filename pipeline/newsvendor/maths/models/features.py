"""The terms of each feature that a batch of SKUs may have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import TINY, Flags, Floats, Ints, RowArrays
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.noise import Noise


@dataclass(frozen=True)
class Balking(RowArrays):
    threshold: Floats
    sale_rate: Floats
    penalty: Floats

    def thin_units(self, units: Floats) -> Floats:
        """Return how many of these units are sold at `sale_rate`."""
        return np.minimum(self.threshold, units)

    def thin_units_for(self, demand: Floats) -> Floats:
        """Return the units that this demand just sells, if the last of them doesn't move where the shelf thins."""
        return np.maximum(self.sale_rate, TINY) * demand


class LateDelivery(Balking):
    """An order that comes after a share of the demand, which only the stock in hand can serve.

    That stock runs out if demand passes `threshold`. Beyond it the early share is lost, just as if it had balked.
    """

    @classmethod
    def of(cls, stock: Floats, booked: Floats | None, early_share: Floats, penalty: Floats) -> LateDelivery:
        """Return the terms of a late order. Booked units come off the stock first."""
        free = stock if booked is None else stock - booked
        return cls(np.maximum(free, 0) / early_share, 1 - early_share, penalty)

    def thin_units(self, units: Floats) -> Floats:
        return np.maximum(units - self.threshold, 0)

    def thin_units_for(self, demand: Floats) -> Floats:
        return np.minimum(demand, self.threshold + self.sale_rate * (demand - self.threshold))


@dataclass(frozen=True)
class OpeningStock(RowArrays):
    mean: Floats
    noise: Noise | None


@dataclass(frozen=True)
class WriteDown(RowArrays):
    """A shortfall term of profit: each unit that `demand` leaves unsold is worth `loss` less than `salvage`.

    For goods that keep, `salvage` is what a leftover saves by selling later, and one that expires is written down.
    Holding is such a term too: its `demand` is that up to a period picked at random, and `loss` is for all periods.
    """

    demand: Demand  # that only this order can serve, until the write-down
    loss: Floats

    def unsold(self, units: Floats) -> Floats:
        """Return how many of these units are expected to be written down."""
        return np.maximum(units - self.demand.mean + self.demand.shortfall(units), 0)

    def chance_unsold(self, units: Floats) -> Floats:
        """Return the chance that the last of these units is written down, which is the slope of `unsold`."""
        return 1 - self.demand.survival(units)


@dataclass(frozen=True)
class PriceBreaks(RowArrays):
    """Terms by row and break, ascending. A row with fewer breaks is padded with infinite quantities."""

    min_quantity: Floats
    unit_cost: Floats
    salvage: Floats
    expiry_loss: Floats | None = None


@dataclass(frozen=True)
class OrderRules(RowArrays):
    min_order: Floats
    max_order: Floats  # infinite for none
    min_fill_rate: Floats  # 0 for none
    order_cost: Floats

    @classmethod
    def neutral(cls, count: int) -> OrderRules:
        """Return rules that allow every order."""
        zero = np.zeros(count)
        return cls(zero, zero + np.inf, zero, zero)


@dataclass(frozen=True)
class PurchaseWindow(RowArrays):
    length: Floats
    early_discount: Floats
    holding_cost: Floats
    decay: Floats | None = None


@dataclass(frozen=True)
class Markdowns(RowArrays):
    """Steps by row and step, mildest first. A row with fewer steps is padded with prices of −∞."""

    price: Floats
    reach: Floats  # the demand up to the end of the step, as a multiple of the demand at full price


@dataclass(frozen=True)
class SecondOrderTerms(RowArrays):
    unit_cost: Floats
    max_order: Floats  # infinite for none
    correlation: Floats  # between the scores of the early sales and of the season's demand
    early_share: Floats | None  # of the demand, which comes before the order arrives
    shadow_price: Floats  # of the season's budget: each 1 that the order spends is weighed as this much more
    sku: Ints  # Rows with the same number are copies of one SKU, as in a grid or a list of trial orders.


@dataclass(frozen=True)
class SeasonSoFar(RowArrays):
    planned: Floats  # the whole season's mean demand, as first believed
    sold: Floats
    is_far: Flags  # no season that the plan allows explains these sales

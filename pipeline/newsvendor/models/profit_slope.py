"""The slope of profit in the order, on one side of the balking threshold.

Its root is Lan et al.'s (5) with balking, their (20) with random yield, and Haji et al.'s (9) with random stock.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from newsvendor.arrays import Floats, RowArrays, ratio
from newsvendor.models import shelf
from newsvendor.models.items import Items, ShelfTerms, WriteDown


@dataclass(frozen=True)
class ProfitSlope(RowArrays):
    """Money is counted in overage costs, so that one tolerance suits every row."""

    terms: ShelfTerms
    thin: bool  # below the threshold
    balk_cost: Floats
    short_cost: Floats
    overage: Floats
    write_downs: tuple[WriteDown, ...]

    @classmethod
    def of(cls, items: Items, thin: bool) -> ProfitSlope:
        (balk_cost, short_cost), overage = items.shortfall_costs(), items.overage_cost
        # A slope lost in rounding is a tie, and ties go to the smaller order.
        dust = 1e-13 * (np.abs(balk_cost) + np.abs(short_cost)) + 1e-150
        scale = 1 / (np.abs(overage) + dust)
        overage = (overage + dust) * scale
        write_downs = tuple(replace(term, loss=term.loss * scale) for term in items.write_downs)
        return cls(items.shelf_terms(), thin, balk_cost * scale, short_cost * scale, overage, write_downs)

    def at(self, quantity: Floats) -> Floats:
        terms = self.terms
        if terms.yield_rate is not None:
            quantity = np.maximum(quantity, 1e-12)  # at 0 itself the yield has no variance
        stocked, balked = shelf.shelf_of(terms, quantity), None
        if terms.balking is None or (self.thin and terms.yield_rate is None):
            empty = shelf.slopes(terms.demand, stocked.empty_at, stocked.noise)
        else:
            empty, balked = shelf.when_empty_and_thin(shelf.slopes, terms, stocked)

        gain = self.short_cost * empty[0]
        if terms.balking is not None and self.thin:
            gain = ratio(gain, terms.balking.sale_rate, 0.0)
        elif balked is not None:
            gain += self.balk_cost * balked[0]
        if terms.yield_rate is not None:
            # A larger order makes the shelf less certain too.
            spread = self.short_cost * empty[1] + (0 if balked is None else self.balk_cost * balked[1])
            gain -= (1 - terms.yield_rate) / 2 * spread
        for term in self.write_downs:
            gain -= term.loss * term.chance_unsold(quantity * terms.good_share)
        return gain - self.overage

"""What a decision is expected to sell, leave and earn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Floats, ratio


@dataclass(frozen=True)
class Outcome:
    quantity: Floats  # all units bought
    unit_cost_paid: Floats
    profit: Floats
    textbook_profit: Floats  # never capped, so that orders can be compared by it
    sales: Floats
    leftover: Floats
    lost_sales: Floats
    mismatch_cost: Floats
    reserved: Floats | None = None
    expected_cost: Floats | None = None
    expired: Floats | None = None  # for goods that keep
    marked_down: Floats | None = None  # the units sold by row and markdown step, which are neither sales nor leftover
    second_order: Floats | None = None
    unserved: Floats | None = None  # booked units that the order is too small for

    @property
    def objective(self) -> Floats:
        """Return what the model maximises."""
        return self.profit if self.expected_cost is None else -self.expected_cost

    @property
    def spend(self) -> Floats:
        return self.unit_cost_paid * self.quantity

    @property
    def fill_rate(self) -> Floats:
        return np.clip(ratio(self.sales, self.sales + self.lost_sales, 1.0), 0, 1)


class Profits(NamedTuple):
    """Profit by row, branch and score of demand. A branch is a value of whatever else is random, such as yield."""

    values: Floats
    chances: Floats | None = None  # of each branch, given the score; None if there is only one

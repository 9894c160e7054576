"""Estimates what a row's stock costs over each candidate cycle, in holding, lost sales and waste.

A *level* is the stock on hand and on order once an order is placed. Units are good ones, after yield. Matrices are by
row and candidate cycle, and what is only by row has one column.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, ratio
from newsvendor.maths.demand.families.lognormal import Lognormal
from newsvendor.planning.cycles.outlook import Outlook

_SCORES = (-3.0, 4.0)  # between which the best level lies
_BISECTIONS = 8


@dataclass(frozen=True)
class RunningCosts:
    outlook: Outlook
    lengths: Floats
    shelf_life: Floats
    holding_cost: Floats
    underage_cost: Floats
    overage_cost: Floats

    @cached_property
    def _served(self) -> Floats:
        """The periods for which stock is kept: while it is fresh, and until holding has eaten its margin."""
        worth_holding = np.maximum(ratio(self.underage_cost, self.holding_cost, np.inf), 1)
        return np.minimum(self.lengths, np.minimum(self.shelf_life, worth_holding))

    @cached_property
    def _until(self) -> tuple[Lognormal, Lognormal, Lognormal]:
        """The demand until the first, the middle and the last of those periods."""
        first = np.ones_like(self.shelf_life)
        return self.outlook.until(first), self.outlook.until((1 + self._served) / 2), self.outlook.until(self._served)

    @cached_property
    def _until_expiry(self) -> Lognormal:
        return self.outlook.until(self.shelf_life)

    @cached_property
    def demand(self) -> Floats:
        """The mean demand of the cycle."""
        return self.outlook.mean(self.lengths)

    @cached_property
    def served_demand(self) -> Floats:
        return self.outlook.mean(self._served)

    @cached_property
    def later_demand(self) -> Floats:
        """The demand of a period after the cycle, over a week or another cycle."""
        periods = np.maximum(self.lengths, 7)
        return (self.outlook.mean(self.lengths + periods) - self.demand) / periods

    @cached_property
    def best_level(self) -> Floats:
        """The level at which one more unit is as likely to cost as to earn."""
        holding = self.holding_cost * self._served
        gain = self.underage_cost + (holding + self.holding_cost) / 2  # A unit that sells is held for less time.
        score = np.full(self.lengths.shape, sum(_SCORES) / 2)
        for halving in range(_BISECTIONS):
            expires = 1 - self._until_expiry.survival(self._until[2].at_score(score))
            pays = gain * special.ndtr(-score) > holding + self.overage_cost * expires
            score += np.where(pays, 1, -1) * (_SCORES[1] - _SCORES[0]) / 2 ** (halving + 2)
        return np.where(self.underage_cost > 0, self._until[2].at_score(score), 0)

    def at_level(self, level: Floats) -> Floats:
        """Return the cycle's cost if it starts from this level."""
        first, middle, last = (_left(each, level) for each in self._until)
        lost = last - level + self._until[2].mean + self.demand - self.served_demand
        held = self._served * (first + 4 * middle + last) / 6  # Simpson's rule
        waste = _left(self._until_expiry, level)
        return self.holding_cost * held + self.underage_cost * lost + self.overage_cost * waste

    def of_spare(self, units: Floats) -> Floats:
        """Return what it costs to hold so many units, beyond the cycle's need, until they sell or expire."""
        units = np.maximum(units, 0)
        wait = np.minimum(ratio(units / 2, self.later_demand, np.inf), np.maximum(self.shelf_life - self.lengths, 0))
        return np.asarray(self.holding_cost * units * wait)

    def of_ordering_early(self, units: Floats, level: Floats) -> Floats:
        """Return what it costs to have so many units a period sooner, in holding and in freshness."""
        sooner = np.minimum(self.demand / self.lengths, units) * (1 - self._until_expiry.survival(level))
        return np.asarray(self.holding_cost * units + self.overage_cost * sooner)

    def lost_without_order(self, position: Floats) -> Floats:
        """Return the units that each cycle loses with only the stock that is on hand and on order by its end."""
        lost = np.minimum(self.outlook.until(self.lengths).shortfall(position), self.demand)
        return np.maximum.accumulate(lost, axis=1)


def _left(demand: Lognormal, level: Floats) -> Floats:
    return np.maximum(level - demand.mean + demand.shortfall(level), 0)

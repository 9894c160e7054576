"""A SKU's past sales as a distribution: weighted towards recent periods, and corrected for sell-outs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ratio
from newsvendor.inputs.history.sales import Sales
from newsvendor.maths.demand.bins import MIDDLES
from newsvendor.planning.portfolio.lines import DemandPoints

# The means of the four quarters of an exponential distribution.
_TAIL_STEPS = np.array([0.137, 0.4768, 1.0, 2.3863])


@dataclass(frozen=True)
class Ranked:
    """Each row's periods, sorted by sales with unknown periods last. Every row must have a known period."""

    owner: Ints
    units: Floats
    sold_out: Flags
    age: Floats  # in periods, from the row's latest known one; infinite where unknown

    @classmethod
    def of(cls, sales: Sales) -> Ranked:
        known = ~np.isnan(sales.units)
        sold_out = sales.sold_out & known
        # Selling out at x shows only that demand was at least x, so it ranks just below a true x.
        order = np.argsort(np.where(sold_out, np.nextafter(sales.units, -1), sales.units), axis=1, kind="stable")
        units = np.take_along_axis(sales.units, order, axis=1)
        latest = known.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
        age = np.where(np.isnan(units), np.inf, latest[:, None] - order)
        return cls(sales.owner, units, np.take_along_axis(sold_out, order, axis=1), age)

    def weights(self, half_life: float) -> Floats:
        if np.isinf(half_life):
            return np.isfinite(self.age).astype(np.float64)
        return np.exp2(self.age / -half_life)

    def survival(self, half_life: float) -> Floats:
        """Return the chance that demand ranks above each period's sales. Sell-outs use the Kaplan-Meier estimator."""
        weights = self.weights(half_life)
        at_risk = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        survival = np.zeros_like(weights)
        np.divide(at_risk[:, 1:], at_risk[:, :1], out=survival[:, :-1])
        rows = np.flatnonzero(self.sold_out.any(axis=1))
        hazard = ratio(weights[rows], at_risk[rows], 0.0) * ~self.sold_out[rows]
        survival[rows] = np.cumprod(1 - hazard, axis=1)
        return survival

    def highest(self) -> Floats:
        highest: Floats = np.nanmax(self.units, axis=1)
        return highest

    def quantile(self, half_life: float, tail: Floats) -> Floats:
        """Return the smallest sales that demand exceeds with a chance of at most `tail`, or else the highest sales."""
        column = (self.survival(half_life) > tail[:, None] * (1 + 1e-12)).sum(axis=1)
        column = np.minimum(column, np.isfinite(self.age).sum(axis=1) - 1)
        return np.take_along_axis(self.units, column[:, None], axis=1).ravel()

    @classmethod
    def binned(cls, sales: Sales, half_life: float) -> Floats:
        """Each row's quantiles at MIDDLES; NaN for a row with no known period."""
        quantiles = np.full((len(sales.owner), len(MIDDLES)), np.nan)
        known = np.flatnonzero(sales.periods_known)
        if known.size:
            quantity, survival = cls.of(sales.take(known))._with_tail(half_life)
            # A quantile's column is the number of values whose cumulative probability is below its own.
            cells = np.arange(len(known))[:, None] * (len(MIDDLES) + 1) + np.searchsorted(
                MIDDLES, 1 - survival, "right"
            )
            short = np.bincount(cells.ravel(), minlength=len(known) * (len(MIDDLES) + 1)).reshape(len(known), -1)
            quantiles[known] = np.take_along_axis(quantity, short.cumsum(axis=1)[:, :-1], axis=1)
        return quantiles

    def _with_tail(self, half_life: float) -> tuple[Floats, Floats]:
        """Return (quantities, chance of exceeding each), with a tail added above the highest sales.

        If the highest sales were a sell-out, some probability remains above them. Placing it on the highest sales would
        stop the order from ever growing. So it is spread like an exponential, whose mean is the std of the sales or
        their Poisson std, whichever is larger.
        """
        survival = self.survival(half_life)
        beyond = survival[:, -1]
        highest = self.highest()
        spread = np.maximum(np.nanstd(self.units, axis=1), np.sqrt(np.maximum(highest, 1)))
        quantity = np.column_stack([self.units, highest[:, None] + np.outer(spread, _TAIL_STEPS)])
        survival = np.column_stack([survival, np.outer(beyond, [0.75, 0.5, 0.25, 0])])

        return quantity, survival

    def points(self, half_life: float) -> DemandPoints:
        quantity, survival = self._with_tail(half_life)
        # Equal sales merge into one point, which takes the survival of the last of them.
        last = ~np.isnan(quantity)
        last[:, :-1] &= quantity[:, :-1] != quantity[:, 1:]
        rows, columns = np.nonzero(last)
        after = survival[rows, columns]
        mass = np.where(np.diff(rows, prepend=-1) > 0, 1.0, np.roll(after, 1)) - after
        return DemandPoints(self.owner[rows], quantity[rows, columns], mass).take(np.flatnonzero(mass > 0))

"""Cautious orders, which give more weight to the bad seasons in which all SKUs sell badly together.

All SKUs share one random shock, and a season is bad if that shock falls in its lower tail. Caution reweights each SKU's
demand by the chance of a bad season at each demand score. Only the demand changes, so every feature and limit works as
it does without caution.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special

from newsvendor.common.arrays import Floats, RowArrays
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.reweighted import with_weights

_STEP, _STEP_AFTER_SIGNAL = 0.1, 0.25  # in scores


@dataclass(frozen=True)
class Caution(RowArrays):
    """The season is bad if `loading` × the SKU's score + `noise` × a standard normal is below `threshold`."""

    aversion: Floats
    tail: Floats
    threshold: Floats
    loading: Floats
    noise: Floats
    step: float = _STEP
    only_judges: bool = False  # If set, orders are evaluated with caution, but a second order is chosen without it.

    @classmethod
    def of(cls, aversion: Floats, tail: Floats, correlation: Floats) -> Caution:
        return cls(aversion, tail, special.ndtri(tail), np.sqrt(correlation), np.sqrt(1 - correlation))

    def _weight(self, chance_of_bad: Floats) -> Floats:
        return 1 - self.aversion + self.aversion * chance_of_bad / self.tail

    def applied_to(self, demand: Demand) -> Demand:
        """Return demand reweighted so that its expected profit equals the cautious profit."""
        # Nearly always all rows have the same caution, and then the weights are computed only once.
        values = (getattr(self, each.name) for each in fields(self))
        is_shared = all((each == each[:1]).all() for each in values if isinstance(each, np.ndarray))
        own = self.take(slice(0, 1)) if is_shared else self
        # Each step of the table needs the mean weight over its scores. Adding its std to the noise gives about that.
        noise = np.hypot(own.noise, own.loading * own.step / 12**0.5) + 1e-9

        def weight_at(scores: Floats) -> Floats:
            return own._weight(special.ndtr((own.threshold - np.outer(scores, own.loading)) / noise)).T

        return with_weights(demand, weight_at, self.step)

    def given_score(self, mean: Floats, std: Floats) -> tuple[Caution, Floats]:
        """Update for a signal that gives the score this mean and std. Return (new caution, the signal's weight)."""
        threshold = self.threshold - self.loading * mean
        loading = self.loading * std
        weight = self._weight(special.ndtr(threshold / (np.hypot(loading, self.noise) + 1e-9)))
        return replace(self, threshold=threshold, loading=loading, step=_STEP_AFTER_SIGNAL), weight

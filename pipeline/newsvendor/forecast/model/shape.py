"""The shape of demand around its centre: recent errors over their expected size, pooled over SKUs that sell alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.arrays import Flags, Floats
from newsvendor.demand.bins import MIDDLES
from newsvendor.forecast.model.tracker import STD_PER_ERROR

_MOST_BANDS, _ERRORS_IN_A_BAND = 8, 1_000
_LEAST_SEEN = 1 / 3  # of the chance of a larger error, the share that sell-outs must leave in view


@dataclass(frozen=True)
class Shape:
    edges: Floats  # forecasts, in units, that part the bands
    errors: Floats  # by band, the quantiles at MIDDLES

    @classmethod
    def of(cls, forecasts: Floats, errors: Floats, weights: Floats, sold_out: Flags) -> Shape:
        if not errors.size:
            return cls(np.empty(0), np.zeros((1, len(MIDDLES))))
        count = min(max(len(errors) // _ERRORS_IN_A_BAND, 1), _MOST_BANDS)
        edges = np.unique(np.quantile(forecasts, np.arange(1, count) / count))
        order = np.argsort(errors, kind="stable")
        band = np.searchsorted(edges, forecasts[order])
        members = (order[band == each] if each in band else order for each in range(len(edges) + 1))
        return cls(edges, np.array([_quantiles(errors[each], weights[each], sold_out[each]) for each in members]))

    def quantiles(self, centre: Floats, spread: Floats, offset: Floats, highest: Floats) -> Floats:
        """Demand, by SKU and at MIDDLES."""
        errors = self.errors[np.searchsorted(self.edges, np.exp(centre) - offset)]
        # Uncapped, the exponential of a pooled tail has an absurd mean.
        top = np.maximum(np.log(1.5 * (highest + offset)), centre + np.log(3))
        scaled: Floats = np.exp(np.minimum(centre[:, None] + spread[:, None] * errors, top[:, None])) - offset[:, None]
        return np.maximum(scaled, 0)


def _quantiles(errors: Floats, weights: Floats, sold_out: Flags) -> Floats:
    """Of ascending errors, by Kaplan and Meier's product where some are only lower bounds.

    Past the point where most of what remains is hidden by sell-outs, that product rests on a few odd periods. From
    there the tail is a normal's.
    """
    at_risk = np.cumsum(weights[::-1])[::-1]
    survival = np.cumprod(1 - weights / at_risk * ~sold_out)
    before = np.concatenate([[1.0], survival[:-1]])
    seen = ~sold_out & (at_risk / at_risk[0] >= _LEAST_SEEN * before)
    if not seen.any():
        return np.asarray(np.maximum(STD_PER_ERROR * special.ndtri(MIDDLES), errors[0]))
    reached = 1 - (before + survival)[seen] / 2
    found = np.interp(MIDDLES, reached, errors[seen])
    tail = STD_PER_ERROR * np.maximum(special.ndtri(MIDDLES) - special.ndtri(min(reached[-1], 1 - 1e-12)), 0)
    return np.asarray(found + tail * (survival[seen][-1] > 1e-9))

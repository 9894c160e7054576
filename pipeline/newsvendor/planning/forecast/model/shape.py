"""The shape of demand around its centre. It comes from recent standardised errors, pooled over similar SKUs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.common.arrays import Flags, Floats, Ints
from newsvendor.maths.demand.bins import MIDDLES
from newsvendor.planning.forecast.model.tracker import STD_PER_ERROR

_MOST_BANDS = 8
_ERRORS_IN_A_BAND = 1_000
_PRIOR_ERRORS = 50  # The prior shape has the weight of this many errors.
_LEAST_SEEN = 1 / 3  # An error is used only while sell-outs leave at least this share of the tail above it observable.


@dataclass(frozen=True)
class Shape:
    centres: Floats  # the median forecast in each band of volume, in units
    errors: Floats  # by band, the quantiles at MIDDLES

    @classmethod
    def of(cls, forecasts: Floats, errors: Floats, weights: Floats, sold_out: Flags, prior: Shape) -> Shape:
        """Fit a shape to these errors, shrunk towards the prior. `forecasts` gives each error's forecast, in units."""
        if not errors.size:
            return prior
        count = min(max(len(errors) // _ERRORS_IN_A_BAND, 1), _MOST_BANDS)
        ranked = np.sort(forecasts)
        edges = np.unique(ranked[np.arange(1, count) * (len(ranked) - 1) // count])
        stops = np.unique(np.append(np.searchsorted(ranked, edges, "right"), len(ranked)))
        starts = np.append(0, stops[:-1])
        centres = (ranked[(starts + stops - 1) // 2] + ranked[(starts + stops) // 2]) / 2
        band = (forecasts > edges[:, None]).sum(axis=0, dtype=np.uint8)
        order = _stable_order(errors)
        members = np.split(order[np.argsort(band[order], kind="stable")], starts[1:])
        found = np.array([_quantiles(errors[each], weights[each], sold_out[each]) for each in members])
        return cls(centres, found + (prior._at(centres) - found) * _PRIOR_ERRORS / (_PRIOR_ERRORS + len(errors)))

    def _at(self, forecasts: Floats) -> Floats:
        """Return the error quantiles for these forecasts. They change gradually from one band to the next."""
        position = np.interp(forecasts, self.centres, np.arange(len(self.centres)))
        lower = self.errors[position.astype(np.int64)]
        upper = self.errors[np.ceil(position).astype(np.int64)]
        return np.asarray(lower + (position % 1)[:, None] * (upper - lower))

    def quantiles(self, centre: Floats, spread: Floats, offset: Floats, highest: Floats) -> Floats:
        """Return demand by SKU and at MIDDLES."""
        errors = self._at(np.exp(centre) - offset)
        # The quantiles are capped, since exponentiating a pooled tail can give an absurd mean.
        top = np.maximum(np.log(1.5 * (highest + offset)), centre + np.log(3))
        scaled: Floats = np.exp(np.minimum(centre[:, None] + spread[:, None] * errors, top[:, None])) - offset[:, None]
        return np.maximum(scaled, 0)


# This is Student's t with 10 degrees of freedom, scaled to a mean absolute value of 1.
USUAL_SHAPE = Shape(np.zeros(1), special.stdtrit(10, MIDDLES)[None] / 0.865)


def _stable_order(values: Floats) -> Ints:
    """Return what a stable `np.argsort` would, several times faster: sort unstably, then put ties in order."""
    order = np.argsort(values)
    rises = np.diff(values[order]) != 0
    return order if rises.all() else np.sort(np.append(0, np.cumsum(rises)) * len(order) + order) % len(order)


def _quantiles(errors: Floats, weights: Floats, sold_out: Flags) -> Floats:
    """Return the quantiles of ascending errors, by the Kaplan-Meier estimator. A sell-out's error is a lower bound.

    Where sell-outs hide most of the remaining tail, the estimate would rest on a few odd periods. A normal tail is used
    from there on.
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

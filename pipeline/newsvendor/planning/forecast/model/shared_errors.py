"""Measures how far different SKUs' forecast errors move together."""

import numpy as np
from scipy import special

from newsvendor.common.arrays import Flags, Floats

_FEWEST_SKUS = 5
_FEWEST_PERIODS = 20
_LEAST_SELLING_SHARE = 0.2  # The errors of a SKU that hardly sells show only how its forecast moved.


def _normal_scores(errors: Floats, scored: Flags) -> Floats:
    """Convert each SKU's errors to normal scores by rank, with a variance of 1. Unscored periods get 0."""
    ranks = np.where(scored, errors, np.inf).argsort(axis=0, kind="stable").argsort(axis=0)
    count = scored.sum(axis=0)
    scores = special.ndtri(np.where(scored, (ranks + 0.5) / count, 0.5))
    return np.asarray(scores / np.sqrt((scores**2).sum(axis=0) / count))


def mean_correlation(errors: Floats, scored: Flags, units: Floats) -> float | None:
    """Return the mean correlation between two SKUs' normal scores of error, or None if there are too few errors.

    The arrays are by period and SKU. A pair of SKUs counts once for each period in which both were scored. The result
    is at least 0, as `[risk] correlation` must be.
    """
    count = scored.sum(axis=0)
    sold = np.where(scored, units, 0)
    varies = (scored & (sold != sold.max(axis=0, initial=0))).any(axis=0)
    usable = (count >= _FEWEST_PERIODS) & ((sold > 0).sum(axis=0) >= _LEAST_SELLING_SHARE * count) & varies
    together = scored[:, usable].sum(axis=1)
    if (together >= _FEWEST_SKUS).sum() < _FEWEST_PERIODS:
        return None
    scores = _normal_scores(errors[:, usable], scored[:, usable])
    products = (scores.sum(axis=1) ** 2).sum() - (scores**2).sum()
    return float(np.clip(products / (together * (together - 1)).sum(), 0, 1))

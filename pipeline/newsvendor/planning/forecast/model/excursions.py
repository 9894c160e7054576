"""Finds where a curve leaves its usual level for a while and then returns. Curves are by row and week, or month."""

import numpy as np
from scipy import ndimage

from newsvendor.common.arrays import Flags, Floats, ratio

_MATCHED = 4  # periods at an end of the curve that are compared with those a year away
_NEARLY_A_YEAR = 2  # A curve may be this many periods short of a year and still be treated as a full year.


def filled(curves: Floats) -> Floats:
    """Return the curves with each NaN replaced by the value before it, or else by the first."""
    known = ~np.isnan(curves)
    latest = np.maximum.accumulate(np.where(known, np.arange(curves.shape[1]), 0), axis=1)
    return np.nan_to_num(np.take_along_axis(curves, np.maximum(latest, known.argmax(axis=1)[:, None]), axis=1))


def running_median(padded: Floats, reach: int) -> Floats:
    """Return the running median over `reach` points on each side. The curves must be padded by `reach` at each end."""
    # SciPy's filter is fast only in one dimension. The padding keeps the rows apart.
    medians = ndimage.median_filter(padded.ravel(), 2 * reach + 1).reshape(padded.shape)
    return np.asarray(medians[:, reach : padded.shape[1] - reach])


def smoothed(curves: Floats, reach: int) -> Floats:
    return running_median(np.pad(curves, ((0, 0), (reach, reach)), "edge"), reach)


def usual_level(curves: Floats, year: int, *, may_open_on_a_peak: bool) -> Floats:
    """Return the median of the year around each point. It follows trends and lasting steps, but not seasons.

    A curve of a year or more is extended by repeating it, shifted by its yearly growth. A shorter curve is extended
    flat, so a rise that is still going on counts as a new level.
    """
    length = curves.shape[1]
    reach = year // 2
    before = _continued(curves[:, ::-1], year)[:, ::-1]
    after = _continued(curves, year)
    if length <= year:
        typical = np.median(curves[:, :reach], axis=1, keepdims=True) if may_open_on_a_peak else np.inf
        before = np.repeat(np.minimum(curves[:, :1], typical), reach, axis=1)
    return running_median(np.hstack([before, curves, after]), reach)


def _continued(curves: Floats, year: int) -> Floats:
    """Return the half year that would follow the curves."""
    length = curves.shape[1]
    reach = year // 2
    if length < year - _NEARLY_A_YEAR * (year > 12):
        return np.repeat(curves[:, -1:], reach, axis=1)
    last = np.arange(length - int(np.clip(length - year, 1, _MATCHED)), length)
    growth = np.median(curves[:, last] - curves[:, np.maximum(last - year, 0)], axis=1, keepdims=True)
    return np.asarray(curves[:, np.maximum(length - year + np.arange(reach), 0)] + growth)


def beyond(deviations: Floats, threshold: Floats | float) -> Floats:
    """Zero the deviations below the threshold, keep those above 1.5 times it, and phase in those between."""
    return np.asarray(deviations * np.clip(2 * (np.abs(deviations) / threshold - 1), 0, 1))


def row_means(values: Floats, weights: Floats | Flags | float = 1.0) -> Floats:
    """Return each row's weighted mean, without its NaNs."""
    weights = ~np.isnan(values) * weights
    return ratio(np.nansum(values * weights, axis=1), np.sum(weights, axis=1), 0.0)


def noise_of(curves: Floats) -> Floats:
    """Estimate each curve's noise std from its weekly changes. Large changes are capped, so steps barely count."""
    steps = np.abs(np.diff(curves, axis=1))
    usual = row_means(steps)[:, None]
    return row_means(np.minimum(steps, 3 * row_means(np.minimum(steps, 3 * usual))[:, None])) / 1.1

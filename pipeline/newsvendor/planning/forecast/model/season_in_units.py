"""Takes a season out of sales so that putting it back gives the same number of units.

Seasons are found on z, but a forecast must be right in units. The two differ most for goods that sell in lumps, whose
mean sales lie far above what their mean z suggests. All arrays are by SKU and period.
"""

import numpy as np

from newsvendor.common.arrays import Floats, ratio

NOISE_POWER = 0.6  # When a season multiplies sales by s, it multiplies their std by s to this power.
_MOST_INDEX = 1.5  # Beyond this index, the noise on z shrinks no further.
_FAINT = 0.25  # An index of about this size says little about how a strong one should be scaled.
_SCALES = 0.5, 1.5  # the least and the most by which an index is scaled


def index_scales(residuals: Floats, index: Floats, own: Floats) -> Floats:
    """Return the factors that turn an index of mean z into one of mean sales: a column for peaks, and one for dips.

    `residuals` is z less the level and the index, and `own` is the part of the index that is the SKU's own peak.
    """
    known = ~np.isnan(residuals)
    residuals = np.where(known, residuals, 0)
    # One bulk sale must not decide the result, so the highest residual counts as at most twice the next.
    second = np.partition(residuals, -2, axis=1)[:, -2:-1] if residuals.shape[1] > 1 else residuals
    residuals = np.minimum(residuals, second + np.log(2))
    ratios = np.exp(residuals)

    def moments(weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean residual, what skew adds to it in units, and the share of that which a sample hides."""
        total = weights.sum(axis=1)
        mean = ratio((weights * residuals).sum(axis=1), total, 0.0)
        skew = np.log(ratio((weights * ratios).sum(axis=1), total, 1.0)) - mean
        return mean, skew, ratio((weights**2).sum(axis=1), total**2, 1.0)

    usual_mean, usual_skew, hidden = moments(known * np.where(index == 0, 1, 0.02))
    usual_skew /= np.maximum(1 - hidden, 0.5)
    scales = np.ones((len(index), 2))
    for column, sign in enumerate((1, -1)):
        weights = np.maximum(sign * index, 0) * known
        if not weights.any():
            continue
        mean, skew, hidden = moments(weights)
        squares = (weights**2).sum(axis=1)
        size = sign * ratio(squares, weights.sum(axis=1), 0.0)
        # A SKU's own peak is measured between medians, which differ from the means too.
        own_share = ratio((weights * own).sum(axis=1), squares, 0.0).clip(0, 1) * (sign > 0)
        skew += (1 - own_share) * hidden * usual_skew / _noise_factor(size) ** 2
        change = skew - usual_skew + own_share * (mean - usual_mean)
        scales[:, column] += change * size / (size**2 + _FAINT**2)
    return scales.clip(*_SCALES)


def scaled(index: Floats, scales: Floats) -> Floats:
    """Apply `index_scales` to an index."""
    return index * np.where(index > 0, scales[:, :1], scales[:, 1:])


def without_season(z: Floats, level: Floats, index: Floats, offset: Floats, window: int) -> Floats:
    """Return the units that would have sold at the usual level.

    Dividing by the season gives the right mean, but too little noise after a peak, so the noise is stretched on z. That
    adds units, and so does the floor at 0. What was added over the last `window` periods is therefore taken off again.
    """
    plain = np.exp(z - index) - offset
    stretched = np.maximum(np.exp(level + (z - index - level) * _noise_factor(index)) - offset, 0)
    weights = np.minimum(np.abs(index), _MOST_INDEX)
    added = _trailing_sums((stretched - plain) * (index != 0), window)
    share = ratio(added, _trailing_sums(stretched * weights, window), 0.0)
    return np.asarray(stretched * np.clip(1 - share * weights, 0, 2))


def _noise_factor(index: Floats) -> Floats:
    """Return how many times noisier z is at the usual level than in a season."""
    return np.asarray(np.exp((1 - NOISE_POWER) * np.minimum(index, _MOST_INDEX)))


def _trailing_sums(values: Floats, window: int) -> Floats:
    sums: Floats = np.nancumsum(values, axis=1)
    sums[:, window:] -= sums[:, :-window].copy()
    return sums

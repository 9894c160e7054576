"""Special functions that several families share, in forms that stay accurate at any scale."""

import math
from functools import cache

import numpy as np
from scipy import special

from newsvendor.common.arrays import TINY, Floats

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def normal_density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / _ROOT_TWO_PI


def normal_survival(z: Floats) -> Floats:
    # Twice as fast as `ndtr`.
    return 0.5 * special.erfc(z * math.sqrt(0.5))


_STEP = 1 / 256
_LOG_SHORTFALLS = np.arange(-32, 2, _STEP)


@cache
def _normal_scores() -> tuple[Floats, Floats]:
    """Return the standard normal's z, and its survival, at each of `_LOG_SHORTFALLS`."""
    z = np.linspace(8.5, -8.5, 2**15)
    scores = np.interp(_LOG_SHORTFALLS, np.log(normal_density(z) - z * normal_survival(z)), z)
    return scores, normal_survival(scores)


def rough_normal_inverse_shortfall(shortfall: Floats) -> tuple[Floats, Floats]:
    """Return, within about 1e-5, the z at which the standard normal has this shortfall, and roughly its survival."""
    scores, survival = _normal_scores()
    index = np.fmin(np.fmax((np.log(shortfall + TINY) - _LOG_SHORTFALLS[0]) / _STEP, 0), len(scores) - 2)
    below = index.astype(np.int64)
    z = scores[below] + (index - below) * (scores[below + 1] - scores[below])
    return np.where(shortfall > 7, -shortfall, z), survival[below]


def poisson_mass(count: Floats, rate: Floats) -> Floats:
    """Return rateᶜ·e^(−rate)/Γ(c + 1) for any real count c ≥ 0.

    It uses Loader's saddle-point form, since the plain logarithms are huge and cancel when the count is large.
    """
    size = np.maximum(count, 1e-100)
    excess = (rate - size) / size
    logarithm = np.log1p(np.maximum(excess, -0.99))
    far = np.nonzero(excess < -0.99)
    logarithm[far] = np.log(np.maximum(rate, math.ulp(0))[far[-rate.ndim :]]) - np.log(size[far[-size.ndim :]])
    mass = np.exp(size * (logarithm - excess) - _stirling_error(size)) / (_ROOT_TWO_PI * np.sqrt(size))
    mass = np.where(rate > 0, mass, 0.0)
    return mass if (count > 0).all() else np.where(count > 0, mass, np.exp(-rate))


def _stirling_error(n: Floats) -> Floats:
    inverse = 1 / np.maximum(n, 10.0)
    square = inverse * inverse
    error = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188))))
    rows = np.nonzero(n < 10)
    small = n[rows]
    error[rows] = special.gammaln(small + 1) - (small + 0.5) * np.log(small) + small - math.log(_ROOT_TWO_PI)
    return error

"""Special functions that several families share, in forms that keep their digits at any scale."""

import math

import numpy as np
from scipy import special

from newsvendor.arrays import Floats

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def normal_density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / _ROOT_TWO_PI


def normal_survival(z: Floats) -> Floats:
    # Twice as fast as `ndtr`.
    return 0.5 * special.erfc(z * math.sqrt(0.5))


def poisson_mass(count: Floats, rate: Floats) -> Floats:
    """rateᶜ·e^(−rate)/Γ(c + 1) for any real count c ≥ 0.

    In Loader's saddle-point form: the plain logarithms are huge and cancel when the count is large.
    """
    size = np.maximum(count, 1e-100)
    excess = (rate - size) / size
    far = np.log(np.maximum(rate, math.ulp(0))) - np.log(size)
    logarithm = np.where(excess < -0.5, far, np.log1p(np.maximum(excess, -0.5)))
    mass = np.exp(size * (logarithm - excess) - _stirling_error(size)) / (_ROOT_TWO_PI * np.sqrt(size))
    return np.where(count > 0, np.where(rate > 0, mass, 0.0), np.exp(-rate))


def _stirling_error(n: Floats) -> Floats:
    inverse = 1 / np.maximum(n, 10.0)
    square = inverse * inverse
    error = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188))))
    rows = np.nonzero(n < 10)
    small = n[rows]
    error[rows] = special.gammaln(small + 1) - (small + 0.5) * np.log(small) + small - math.log(_ROOT_TWO_PI)
    return error

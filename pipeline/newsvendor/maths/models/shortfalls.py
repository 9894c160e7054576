"""Demand's shortfall and its slopes, on a shelf that is certain in some rows and random in others."""

import numpy as np

from newsvendor.common.arrays import Floats
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.noise import Noise


def shortfall_at(demand: Demand, x: Floats, noise: Noise | None) -> tuple[Floats]:
    if noise is None:
        return (demand.shortfall(x),)
    if noise.std.all():
        return (demand.noisy_shortfall(x, noise),)
    shortfall = np.empty_like(x)
    certain = np.flatnonzero(noise.std == 0)
    noisy = np.flatnonzero(noise.std)
    shortfall[certain] = demand.take(certain).shortfall(x[certain])
    shortfall[noisy] = demand.take(noisy).noisy_shortfall(x[noisy], noise.take(noisy))
    return (shortfall,)


def slopes_at(demand: Demand, x: Floats, noise: Noise | None) -> tuple[Floats, ...]:
    """Return the survival at x, and with noise the density too."""
    if noise is None:
        return (demand.survival(x),)
    if noise.std.all():
        return demand.noisy_slopes(x, noise)
    survival = demand.survival(x)
    density = np.zeros_like(x)
    noisy = np.flatnonzero(noise.std)
    survival[noisy], density[noisy] = demand.take(noisy).noisy_slopes(x[noisy], noise.take(noisy))
    return survival, density

"""Running means and regressions that forget old periods, and how fast they do. SKUs run along the last axis."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from newsvendor.common.arrays import Flags, Floats


@dataclass(frozen=True)
class SmoothingParameters:
    """The model's time constants, in periods. They were chosen on public sales data of several kinds."""

    level: float  # the half-life of the level
    other_levels: tuple[float, ...]  # the half-lives of the last value, a fast mean and a slow one
    error_size: float  # the half-life of a SKU's mean absolute error
    prior_periods: float  # The portfolio's effects have the weight of this many of a SKU's own periods.
    season_width: int  # the periods averaged on each side of the same date a year ago
    dormant: int  # After this many periods with no sales, an item counts as out of season.
    comeback: int  # After this many periods in a row with sales, a dormant item counts as active again.
    trial: int  # the number of recent periods on which methods are compared
    week: int = 1  # the number of periods between refits of effects and shapes

    @property
    def kept(self) -> float:
        """The weight that effects and pooled regressions keep from one period to the next."""
        return float(2 ** (-1 / (52 * self.week)))


_LAST = 0.01
SMOOTHING = {
    "day": SmoothingParameters(14, (_LAST, 2, 56), 26, 40, 14, 56, 4, 28, week=7),
    "week": SmoothingParameters(8, (_LAST, 2, 32), 13, 20, 2, 12, 2, 13),
    "month": SmoothingParameters(8, (_LAST, 2, 32), 13, 20, 1, 5, 2, 13),
}


def total(terms: Floats) -> Floats:
    """Sum over the second-last axis in a fixed order, so that a SKU's result is bit-identical in any batch."""
    if terms.shape[-1] == 1:  # NumPy would add a single SKU's terms pairwise.
        return total(terms.repeat(2, axis=-1))[..., :1]
    found: Floats = np.add.reduce(np.ascontiguousarray(terms), axis=-2)
    return found


def dot(rows: Floats, weights: Floats) -> Floats:
    """Return the sum of the rows, each times its weight."""
    return total(rows * weights[:, None])


class Ewma:
    """Each SKU's exponentially weighted mean. The half-life counts only the SKU's known periods.

    Given an array of half-lives, it keeps one mean for each, along that array's axes.
    """

    def __init__(self, shape: tuple[int, ...], half_life: Floats | float) -> None:
        self._kept = 2 ** (-1 / half_life)
        self.mean = np.zeros(shape)
        self.weight = np.zeros(shape[-1]) * self._kept

    def add(self, values: Floats, known: Flags) -> None:
        np.copyto(self.weight, self.weight * self._kept + 1, where=known)
        step = values - self.mean
        step *= known / np.maximum(self.weight, 1)
        self.mean += step

    def shrunk(self, prior: Floats | float, periods: float) -> Floats:
        """Return the mean shrunk towards `prior`, which has the weight of `periods` periods."""
        return (self.mean * self.weight + prior * periods) / (self.weight + periods)


def solve_each(system: Floats) -> Floats:
    """Return by unknown and SKU the solutions of positive definite systems, which are overwritten.

    `system` is by equation, column and SKU, with the right-hand side in column 0. Eliminating for all SKUs at once is
    several times faster than `np.linalg.solve`, which takes one small matrix at a time.
    """
    for last in reversed(range(len(system))):
        system[last, : last + 1] /= system[last, last + 1]
        system[:last, : last + 1] -= system[:last, last + 1, None] * system[last, : last + 1]
    solution = system[:, 0].copy()
    for first in range(len(system) - 1):
        solution[first + 1 :] -= system[first + 1 :, first + 1] * solution[first]
    return solution


class PooledRegression:
    """One ridge regression over all SKUs."""

    def __init__(self, features: int, kept: float) -> None:
        self._squares = np.zeros((features, features))
        self._products = np.zeros(features)
        self._kept = kept
        self.count = self._absolute = 0.0

    def add(self, features: Floats, outcomes: Floats, known: Flags) -> None:
        """Add one period's outcomes. If fewer features are given than expected, the leading ones count as 0."""
        features, given = features if known.all() else features * known, slice(-len(features), None)
        self._squares *= self._kept
        self._products *= self._kept
        # `einsum` is used because a matrix product's rounding depends on the number of threads.
        self._squares[given, given] += np.einsum("is,js->ij", features, features)
        self._products[given] += np.einsum("is,s->i", features, outcomes)
        self._absolute = self._absolute * self._kept + float(np.abs(outcomes[known]).sum())
        self.count = self.count * self._kept + int(np.count_nonzero(known))

    @property
    def mean_absolute_outcome(self) -> float:
        return self._absolute / max(self.count, 1)

    def coefficients(
        self, prior: Floats, share: float, floor: Floats | float, *, never_negative: Flags | bool
    ) -> Floats:
        """Return the coefficients, shrunk towards `prior`. A flagged one that would be negative is held at 0.

        Each feature's ridge penalty is `share` times its sum of squares, plus `floor`.
        """
        penalty = share * self._squares.diagonal() + floor
        system, target = self._squares + np.diag(penalty), self._products + penalty * prior
        while True:
            # On so small a system, `np.linalg.solve` spends most of its time on checks.
            found: Floats = lapack.dgesv(system, target)[2]
            if not (held := (never_negative & (found < 0)).nonzero()[0].tolist()):
                return found
            for each in held:
                system[each] = system[:, each] = target[each] = 0
                system[each, each] = 1

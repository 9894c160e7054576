"""Running means and regressions that forget old periods, and how fast they do. SKUs run along the last axis."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from newsvendor.arrays import Flags, Floats


@dataclass(frozen=True)
class SmoothingParameters:
    """The figures count periods, and were chosen on public sales data of several kinds."""

    level: float  # the half-life of the level
    other_levels: tuple[float, ...]  # the half-lives of the last value, a fast mean and a slow one
    error_size: float  # the half-life of a SKU's mean absolute error
    prior_periods: float  # the portfolio's effects count as so many of a SKU's own periods
    season_width: int  # on each side of a year ago
    dormant: int  # after so many with no sales, an item is out of season
    comeback: int  # after so many with sales, it is back
    trial: int  # methods are compared on so many
    week: int = 1  # effects and shapes are fitted once in so many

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


def dot(left: Iterable[Floats], right: Iterable[Floats | float]) -> Floats:
    """Return the sum of products term by term, so that a SKU's result is the same to the bit in a batch of any size."""
    total: Floats = np.zeros(())
    for one, other in zip(left, right, strict=True):
        total = total + one * other
    return total


class Ewma:
    """Each SKU's exponentially weighted mean. The weights halve every so many of its known periods."""

    def __init__(self, shape: tuple[int, ...], half_life: float) -> None:
        self.mean, self.weight, self._kept = np.zeros(shape), np.zeros(shape[-1]), 2 ** (-1 / half_life)

    def add(self, values: Floats, known: Flags) -> None:
        self.weight = np.where(known, self.weight * self._kept + 1, self.weight)
        self.mean += (values - self.mean) * (known / np.maximum(self.weight, 1))

    def shrunk(self, prior: Floats | float, periods: float) -> Floats:
        """Return the mean, had there also been so many periods at the prior."""
        return (self.mean * self.weight + prior * periods) / (self.weight + periods)


class PooledRegression:
    """One ridge regression over all SKUs."""

    def __init__(self, features: int, kept: float) -> None:
        self._squares, self._products, self._kept = np.zeros((features, features)), np.zeros(features), kept
        self.count = self._absolute = 0.0

    def add(self, features: Floats, outcomes: Floats, known: Flags) -> None:
        features = features * known
        # These are not matrix products, whose rounding depends on the number of threads.
        self._squares = self._squares * self._kept + np.einsum("is,js->ij", features, features)
        self._products = self._products * self._kept + np.einsum("is,s->i", features, outcomes)
        self._absolute = self._absolute * self._kept + float(np.abs(outcomes[known]).sum())
        self.count = self.count * self._kept + float(known.sum())

    @property
    def mean_absolute_outcome(self) -> float:
        return self._absolute / max(self.count, 1)

    def coefficients(self, prior: Floats, share: float, floor: Floats | float) -> Floats:
        """Return them shrunk towards `prior`. Each one's penalty is `share` of its sum of squares, plus `floor`."""
        penalty = share * np.diag(self._squares) + floor
        return np.asarray(
            np.linalg.solve(self._squares + np.diag(penalty), self._products + penalty * prior), np.float64
        )

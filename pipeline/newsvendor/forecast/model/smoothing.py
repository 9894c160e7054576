"""Running means and regressions that forget. SKUs run along the last axis."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from newsvendor.arrays import Flags, Floats


def dot(left: Iterable[Floats], right: Iterable[Floats | float]) -> Floats:
    """Adds term by term, so that a SKU's result is the same to the bit in a batch of any size."""
    total: Floats = np.zeros(())
    for one, other in zip(left, right, strict=True):
        total = total + one * other
    return total


class Ewma:
    """Each SKU's mean, with weights that halve every so many of its known periods."""

    def __init__(self, shape: tuple[int, ...], half_life: float) -> None:
        self.mean, self.weight, self._kept = np.zeros(shape), np.zeros(shape[-1]), 2 ** (-1 / half_life)

    def add(self, values: Floats, known: Flags) -> None:
        self.weight = np.where(known, self.weight * self._kept + 1, self.weight)
        self.mean += (values - self.mean) * (known / np.maximum(self.weight, 1))

    def shrunk(self, prior: Floats | float, periods: float) -> Floats:
        """The mean, had there also been so many periods at the prior."""
        return (self.mean * self.weight + prior * periods) / (self.weight + periods)


class PooledRegression:
    """One ridge regression over all SKUs."""

    def __init__(self, features: int, kept: float) -> None:
        self._squares, self._products, self.count, self._kept = (
            np.zeros((features, features)),
            np.zeros(features),
            0.0,
            kept,
        )

    def add(self, features: Floats, outcomes: Floats, known: Flags) -> None:
        features = features * known
        # Not matrix products, whose rounding depends on the number of threads.
        self._squares = self._squares * self._kept + np.einsum("is,js->ij", features, features)
        self._products = self._products * self._kept + np.einsum("is,s->i", features, outcomes)
        self.count = self.count * self._kept + float(known.sum())

    @property
    def mean_outcome(self) -> float:
        """Where the first feature is 1."""
        return float(self._products[0]) / max(self.count, 1)

    def weights(self, share: float, floor: float) -> Floats:
        """The penalty on each is a `share` of its feature's sum of squares, plus a `floor`."""
        penalty = np.diag(share * np.diag(self._squares) + floor)
        return np.asarray(np.linalg.solve(self._squares + penalty, self._products), dtype=np.float64)


@dataclass(frozen=True)
class SmoothingParameters:
    level: float  # the half-life of the mean against which a value is a surprise
    other_levels: tuple[float, ...]  # the last value, a quick mean and a slow one
    error_size: float
    prior_periods: float  # of the portfolio's effects, that count for each SKU
    season_width: int  # on each side of a year ago
    dormant: int  # with no sales, after which an item is out of season
    comeback: int  # with sales, after which it is back
    trial: int  # on which methods are compared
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

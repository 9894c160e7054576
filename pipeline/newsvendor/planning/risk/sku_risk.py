"""One order's chance of a loss, and its mean profit in its own worst outcomes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import TINY, Floats, RowArrays
from newsvendor.maths.demand.reweighted import score_of
from newsvendor.maths.demand.special import normal_survival
from newsvendor.maths.models.roots import find_root
from newsvendor.planning.risk.profit_curves import ProfitCurves

# The relative error allowed in the tail's probability. The tail's mean is then off by about its square.
_TOLERANCE = 0.02


@dataclass(frozen=True)
class _Pieces(RowArrays):
    """The distribution of profit, as a mixture of uniform pieces. The arrays are by row and piece.

    Each piece covers the demand between two neighbouring scores. Its profit runs from `low` to `low + width`.
    """

    low: Floats
    width: Floats
    chance: Floats
    tail: float

    @classmethod
    def of(cls, curves: ProfitCurves, tail: float) -> _Pieces:
        values, chances = curves.profits
        start = values[..., :-1]
        end = values[..., 1:]
        chance = -np.diff([1, *normal_survival(curves.scores[1:-1]), 0])
        if chances is not None:
            chances = np.broadcast_to(chances, values.shape)
            chance = chance * (chances[..., :-1] + chances[..., 1:]) / 2
        figures = np.minimum(start, end), np.abs(end - start) + TINY, np.broadcast_to(chance, start.shape)
        low, width, chance = (each.reshape(len(values), -1) for each in figures)
        return cls(low, width, chance, tail)

    def _share_below(self, level: Floats) -> Floats:
        return np.clip((level[:, None] - self.low) / self.width, 0, 1)

    def chance_below(self, level: Floats) -> Floats:
        chance: Floats = np.einsum("ij,ij->i", self._share_below(level), self.chance)
        return chance

    def room_in_tail(self, level: Floats) -> Floats:
        return 1 - self.chance_below(level) / self.tail

    def mean_in_tail(self, level: Floats) -> Floats:
        """Return the mean of the worst outcomes, given the level at which they end (Rockafellar & Uryasev 2000)."""
        share = self._share_below(level)
        gaps = level[:, None] - self.low - share * self.width / 2
        mean: Floats = level - np.einsum("ij,ij,ij->i", share, gaps, self.chance) / self.tail
        return mean


def loss_and_tail(curves: ProfitCurves, tail: float) -> tuple[Floats, Floats]:
    """Return each row's chance of a profit below zero, and its mean profit in the worst share `tail` of outcomes."""
    pieces = _Pieces.of(curves, tail)
    values = curves.profits.values
    least = values.min(axis=(1, 2))
    most = values.max(axis=(1, 2))
    rounding = 1e-10 * np.maximum(-least, most)
    # The search starts from the profit at demand's `tail` quantile. That is already the answer if profit only rises
    # with demand.
    place = np.interp(-score_of(np.array(tail)), curves.scores, np.arange(len(curves.scores)))
    index = min(int(place), len(curves.scores) - 2)
    middle = values[:, values.shape[1] // 2]
    start = middle[:, index] + (place - index) * (middle[:, index + 1] - middle[:, index])
    level = find_root(_Pieces.room_in_tail, pieces, least, most, start, (most - least) / 8 + 1e-9, _TOLERANCE)
    return np.minimum(pieces.chance_below(-rounding), 1), np.maximum(pieces.mean_in_tail(level), least)

"""Finds, for every group at once, the shadow price at which its orders just fit its limit.

The search variable is the multiplier 1/(1 + price), which is bounded. At 1 the orders are unconstrained, and at 0 they
are only what the rules force.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ratio

_LEAST_MULTIPLIER = 1e-12
_BRACKET_WIDTH = 1e-4  # the rows that still differ across the bracket are shared out afterwards
_MOST_ROUNDS = 80

# Maps prices by trial and group to totals by group, trial and figure. The figures are spend, profit, reported profit,
# and the ceiling's spend and profit.
TotalsAt = Callable[[Floats], Floats]
# Maps the ends of each bracket to the next multiplier to try, or to NaN for a group that is finished.
Guess = Callable[[Floats, Floats], Floats]


def price_of(multiplier: Floats) -> Floats:
    return 1 / multiplier - 1


def narrow_bracket(
    fits: Callable[[Floats], Flags], low: Floats, high: Floats, rounds: int, guess: Guess | None = None
) -> tuple[Floats, Floats]:
    """Narrow each group's bracket. Return (highest multiplier that fits, lowest that doesn't).

    An end keeps its starting value if no trial replaces it. Each round tries the `guess`. It bisects instead if there
    is no guess, or if the last three rounds haven't cut the bracket to a quarter.
    """
    widths = [np.full(len(low), np.inf)] * 3
    for _ in range(rounds):
        trial = (low + high) / 2
        if guess is not None:
            if np.isnan(guessed := guess(low, high)).all():
                break
            trial = np.where((high - low > widths[-3] / 4) & ~np.isnan(guessed), trial, guessed)
            widths.append(high - low)
        fitted = fits(trial)
        low = np.where(fitted, trial, low)
        high = np.where(fitted | np.isnan(trial), high, trial)
    return low, high


@dataclass
class Trials:
    """The multipliers tried for large budgets, by group and trial, and the totals at each. NaN means not tried."""

    totals_at: TotalsAt
    multiplier: Floats
    figures: Floats

    @classmethod
    def start(cls, totals_at: TotalsAt, wanted: Flags) -> Trials:
        trials = cls(totals_at, np.empty((len(wanted), 0)), np.empty((len(wanted), 0, 5)))
        trials.add(np.where(wanted[:, None], [_LEAST_MULTIPLIER, 1.0, 0.6], np.nan))
        return trials

    def add(self, multiplier: Floats) -> None:
        multiplier = multiplier[:, ~np.isnan(multiplier).all(axis=0)]
        if multiplier.size:
            self.figures = np.concatenate([self.figures, self.totals_at(price_of(multiplier.T))], axis=1)
            self.multiplier = np.column_stack([self.multiplier, multiplier])

    def at(self, trial: Ints) -> tuple[Floats, Floats]:
        """Return each group's multiplier in the given trial, and its figures by kind and group."""
        groups = np.arange(len(trial))
        return self.multiplier[groups, trial], self.figures[groups, trial].T

    def around(self, spend: Floats) -> tuple[Ints, Ints]:
        """Return the indexes of the two trials that bracket each group's `spend`.

        The first has the highest multiplier that fits, or is the lowest trial if none fits. The second has the next
        higher multiplier, or equals the first if there is none.
        """
        tried = ~np.isnan(self.multiplier)
        fits = np.where(tried & (self.figures[..., 0] <= spend[:, None]), self.multiplier, -1).argmax(axis=1)
        above = np.where(self.multiplier > self.at(fits)[0][:, None], self.multiplier, np.inf)
        return fits, np.where(np.isfinite(above).any(axis=1), above.argmin(axis=1), fits)

    def towards(self, spend: Floats) -> Floats:
        """Return the multiplier that would spend this much if spend were linear between trials, or NaN if none can."""
        (low, (low_spend, *_)), (high, (high_spend, *_)) = (self.at(trial) for trial in self.around(spend))
        share = ratio(spend - low_spend, high_spend - low_spend)
        return np.where((share >= 0) & (high - low > _BRACKET_WIDTH * high), low + share * (high - low), np.nan)

    def narrow(self, limit: Floats) -> None:
        """Add trials until each group's limit is closely bracketed. Secant steps suit spend that is nearly smooth."""

        def fits(multiplier: Floats) -> Flags:
            self.add(multiplier[:, None])
            return ~np.isnan(multiplier) & (self.figures[:, -1, 0] <= limit)

        def secant(low: Floats, high: Floats) -> Floats:
            straight = self.towards(limit)
            last = self.multiplier[:, -2:]
            spend = self.figures[:, -2:, 0]
            slope = ratio(np.abs(spend[:, 1] - spend[:, 0]), np.abs(last[:, 1] - last[:, 0]))
            guess = last[:, 1] + ratio(limit - spend[:, 1], slope)
            guess = np.where((low < guess) & (guess < high), guess, straight)
            # Staying a little inside the bracket makes a good guess close it from both sides.
            inset = 0.45 * _BRACKET_WIDTH * np.maximum(guess, _BRACKET_WIDTH * high)
            return np.where(np.isnan(straight), np.nan, np.clip(guess, low + inset, high - inset))

        low, high = (self.at(trial)[0] for trial in self.around(limit))
        narrow_bracket(fits, low, high, _MOST_ROUNDS, secant)

    def bound(self, limit: Floats) -> Floats:
        """Return the most that orders within the limit can earn, which is the least Lagrangian bound of any trial."""
        spend = self.figures[..., 3]
        profit = self.figures[..., 4]
        bounds = profit + price_of(self.multiplier) * (limit[:, None] - spend)
        # At the least multiplier the price is so high that it magnifies rounding.
        least: Floats = np.where(self.multiplier > 1e-8, bounds, np.inf).min(axis=1)
        return least

    def shadow_price(self, limit: Floats) -> Floats:
        """Return the profit that one more unit of money earns across the bracket around the limit."""
        (low, (spend, profit, *_)), (high, (more_spend, more_profit, *_)) = map(self.at, self.around(limit))
        return np.clip(ratio(more_profit - profit, more_spend - spend, 0.0), price_of(high), price_of(low))

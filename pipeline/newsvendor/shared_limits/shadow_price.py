"""The search for shadow prices: for every group at once, the price at which its orders just fit its limit.

It runs on the multiplier 1/(1 + price), which is bounded: 1 orders freely, and 0 orders only what the rules force.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from newsvendor.arrays import Flags, Floats, Ints, ratio

_LEAST_MULTIPLIER = 1e-12
_TOLERANCE = 1e-4  # the rows that still differ across the bracket are shared out afterwards
_MOST_ROUNDS = 80

# Prices by line and group, to figures by group, line and (spend, profit, reported, ceiling spend, ceiling profit).
Survey = Callable[[Floats], Floats]
# From the ends of each bracket to the multiplier to try next; NaN for a group that is finished.
Guess = Callable[[Floats, Floats], Floats]


def price_of(multiplier: Floats) -> Floats:
    return 1 / multiplier - 1


def narrow_bracket(
    fits: Callable[[Floats], Flags], low: Floats, high: Floats, rounds: int, guess: Guess | None = None
) -> tuple[Floats, Floats]:
    """Return each group's highest multiplier that was found to fit, else `low`, and the lowest that didn't.

    Each round tries the `guess`. It bisects if there is none, or if three guesses haven't quartered the bracket.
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
        low, high = np.where(fitted, trial, low), np.where(fitted | np.isnan(trial), high, trial)
    return low, high


@dataclass
class Trials:
    """Everything tried so far, by group and trial. Generosity is NaN where a group sat a trial out."""

    survey: Survey
    multiplier: Floats
    figures: Floats

    @classmethod
    def start(cls, survey: Survey, wanted: Flags) -> Trials:
        trials = cls(survey, np.empty((len(wanted), 0)), np.empty((len(wanted), 0, 5)))
        trials.add(np.where(wanted[:, None], [_LEAST_MULTIPLIER, 1.0, 0.6], np.nan))
        return trials

    def add(self, multiplier: Floats) -> None:
        multiplier = multiplier[:, ~np.isnan(multiplier).all(axis=0)]
        if multiplier.size:
            self.figures = np.concatenate([self.figures, self.survey(price_of(multiplier.T))], axis=1)
            self.multiplier = np.column_stack([self.multiplier, multiplier])

    def at(self, trial: Ints) -> tuple[Floats, Floats]:
        """Each group's multiplier and figures in one of its trials. The figures come first by kind."""
        groups = np.arange(len(trial))
        return self.multiplier[groups, trial], self.figures[groups, trial].T

    def around(self, spend: Floats) -> tuple[Ints, Ints]:
        """The most generous trial that fits, else the least generous; and the next one up, else the same."""
        tried = ~np.isnan(self.multiplier)
        fits = np.where(tried & (self.figures[..., 0] <= spend[:, None]), self.multiplier, -1).argmax(axis=1)
        above = np.where(self.multiplier > self.at(fits)[0][:, None], self.multiplier, np.inf)
        return fits, np.where(np.isfinite(above).any(axis=1), above.argmin(axis=1), fits)

    def towards(self, spend: Floats) -> Floats:
        """The multiplier that would spend this much if spend were straight between trials; NaN if none can."""
        (low, (low_spend, *_)), (high, (high_spend, *_)) = (self.at(trial) for trial in self.around(spend))
        share = ratio(spend - low_spend, high_spend - low_spend)
        return np.where((share >= 0) & (high - low > _TOLERANCE * high), low + share * (high - low), np.nan)

    def narrow(self, limit: Floats) -> None:
        """Add trials until each group's limit is closely bracketed. Secant steps suit spend that is nearly smooth."""

        def fits(multiplier: Floats) -> Flags:
            self.add(multiplier[:, None])
            return ~np.isnan(multiplier) & (self.figures[:, -1, 0] <= limit)

        def secant(low: Floats, high: Floats) -> Floats:
            straight, last, spend = self.towards(limit), self.multiplier[:, -2:], self.figures[:, -2:, 0]
            slope = ratio(np.abs(spend[:, 1] - spend[:, 0]), np.abs(last[:, 1] - last[:, 0]))
            guess = last[:, 1] + ratio(limit - spend[:, 1], slope)
            guess = np.where((low < guess) & (guess < high), guess, straight)
            # Staying a little inside the bracket makes a good guess close it from both sides.
            inset = 0.45 * _TOLERANCE * np.maximum(guess, _TOLERANCE * high)
            return np.where(np.isnan(straight), np.nan, np.clip(guess, low + inset, high - inset))

        low, high = (self.at(trial)[0] for trial in self.around(limit))
        narrow_bracket(fits, low, high, _MOST_ROUNDS, secant)

    def bound(self, limit: Floats) -> Floats:
        """No orders within the limit earn more: at any price, the ceiling's profit plus the price of what is left."""
        spend, profit = self.figures[..., 3], self.figures[..., 4]
        bounds = profit + price_of(self.multiplier) * (limit[:, None] - spend)
        # At the least multiplier the price is so high that it magnifies rounding.
        least: Floats = np.where(self.multiplier > 1e-8, bounds, np.inf).min(axis=1)
        return least

    def shadow_price(self, limit: Floats) -> Floats:
        (dear, (spend, profit, *_)), (cheap, (more_spend, more_profit, *_)) = map(self.at, self.around(limit))
        return np.clip(ratio(more_profit - profit, more_spend - spend, 0.0), price_of(cheap), price_of(dear))

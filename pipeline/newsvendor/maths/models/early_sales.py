"""Weighs what early sales say about a season, given that sales are counts around an unknown rate.

The rate has the plan's shape and mean, and the plan's variance less the part that chance explains. A standard normal
signal is correlated with the rate's score. It sets the pace of the early sales, which are Poisson.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from newsvendor.common.arrays import Flags, Floats, RowArrays, ratio
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.counts import Counts
from newsvendor.maths.demand.families.gamma import Gamma
from newsvendor.maths.demand.special import normal_density

_REACH = 4.5
SCORES = np.linspace(-_REACH, _REACH, 91)
CHANCES = normal_density(SCORES) / normal_density(SCORES).sum()
SHOCKS = np.linspace(-4, 4, 81)  # the values of a group's shock
_FURTHEST = 4.0  # The score of the pace is held within this.
_PACES = SCORES[np.abs(SCORES) < _FURTHEST + 1e-9]
_NODES = np.linspace(0, 1, 61)
_UNLIKELY = 1e-5  # A pace is ruled out if the count lies this far in its tail.
_LEAST_CORRELATION = 0.05
_LEAST_OWN_VARIANCE = 0.01
_MANY_SALES = 60


def at_scores(table: Floats, scores: Floats) -> Floats:
    """Interpolate each row of a table over SCORES at that row's own scores."""
    place = np.broadcast_to(np.interp(scores, (-_REACH, _REACH), (0, len(SCORES) - 1)), (len(table), scores.shape[-1]))
    index = np.minimum(place.astype(np.int64), len(SCORES) - 2)
    low, high = (np.take_along_axis(table, each, axis=1) for each in (index, index + 1))
    return np.asarray(low + (place - index) * (high - low))


def mean_of(values: Floats, chances: Floats = CHANCES) -> Floats:
    """Return each row's mean. Unlike a matrix product, this rounds alike however many rows there are."""
    return np.asarray((values * chances).sum(axis=1))


@dataclass(frozen=True)
class EarlySales(RowArrays):
    sold: Floats  # with the sales that an empty shelf missed
    share: Floats  # of the season's demand, which has come so far
    in_stock: Floats  # the part of that share in which sales could be seen
    correlation: Floats
    # The signal as it is expected before the row's own sales. Alone, that is a standard normal.
    signal_mean: Floats
    signal_std: Floats


@dataclass(frozen=True)
class Rate(RowArrays):
    """The average that a season's sales scatter around."""

    plan: Floats  # the planned demand, by row and SCORES
    values: Floats  # the rate, likewise
    spread: Floats  # its std as a share of the plan's

    @classmethod
    def of(cls, demand: Demand) -> Rate:
        mean = demand.mean
        spread = np.sqrt(1 - np.minimum(ratio(mean, demand.std**2, 1.0), 1))
        if isinstance(demand, Counts):  # A negative binomial is a Poisson count around a gamma rate.
            plan = values = Gamma(mean, np.maximum(demand.std * spread, 1e-4 * mean)).at_scores(SCORES).T
        else:
            plan = demand.at_scores(SCORES).T
            values = at_scores(plan, spread[:, None] * SCORES)
        plan, values = np.ascontiguousarray(plan), np.ascontiguousarray(values)
        return cls(plan, values * ratio(mean, mean_of(values), 1.0)[:, None], spread)


@dataclass(frozen=True)
class Evidence(RowArrays):
    """The likelihood of each row's sales, at evenly spaced signals that span all those it leaves possible."""

    signals: Floats
    log_likelihood: Floats
    correlation: Floats
    is_far: Flags  # no pace that the plan allows explains the sales

    @classmethod
    def of(cls, rate: Rate, sales: EarlySales) -> Evidence:
        correlation = np.maximum(sales.correlation, _LEAST_CORRELATION)[:, None]

        def pace_at(signals: Floats) -> Floats:
            return at_scores(rate.values, np.clip(signals / correlation, -_FURTHEST, _FURTHEST))

        # The pace varies more than the rate, which would raise the mean of a skewed plan. That is undone for small
        # lines. A large line's sales stand for a season at the same pace, so one that is on plan stays on plan.
        planned = mean_of(rate.values)
        smallness = 1 / (1 + (sales.share * planned / _MANY_SALES) ** 2)
        exposure = sales.share * sales.in_stock * ratio(planned, mean_of(pace_at(SCORES)), 1.0) ** smallness
        count = sales.sold * sales.in_stock
        paces = exposure[:, None] * pace_at(_PACES * correlation)
        low = _score_at(paces, np.asarray(special.gammaincinv(count + 1, _UNLIKELY) * (count >= 1)))
        high = _score_at(paces, np.asarray(special.gammainccinv(count + 1, _UNLIKELY)))
        is_far = low == high
        is_far &= np.abs(low) >= _FURTHEST - 1e-9
        # Beyond the furthest pace the likelihood is flat, so a range that reaches it takes in every further signal.
        low, high = (
            np.where((np.abs(end) >= _FURTHEST - 1e-9) & ~is_far, np.sign(end) * _REACH, end * correlation[:, 0])
            for end in (low, high)
        )
        signals = low[:, None] + (high - low)[:, None] * _NODES
        expected = np.maximum(exposure[:, None] * pace_at(signals), 1e-300)
        found = count[:, None] * np.log(expected) - expected
        return cls(signals, found - found.max(axis=1, keepdims=True), correlation[:, 0], is_far)

    def _at_least_a_step(self, variance: Floats | float) -> Floats:
        return np.asarray(np.maximum(variance, (self.signals[:, 1] - self.signals[:, 0]) ** 2 / 2))

    def signal(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance of the signal after the sales, given its mean and std before them."""
        prior = -((self.signals - mean[:, None]) ** 2) / (2 * self._at_least_a_step(std**2)[:, None])
        chances = special.softmax(self.log_likelihood + prior, axis=1)
        found = mean_of(self.signals, chances)
        furthest = _FURTHEST * self.correlation
        return np.clip(found, -furthest, furthest), mean_of((self.signals - found[:, None]) ** 2, chances)

    def of_shock(self, within: float) -> Floats:
        """Return by row and SHOCKS the log-likelihood of a shock that gives signals this correlation with each other.

        A row whose sales are far from its plan, or foretell nothing, says nothing of the others.
        """
        variance = self._at_least_a_step(max(1 - within, _LEAST_OWN_VARIANCE))[:, None, None]
        distance = self.signals[:, None] - within**0.5 * SHOCKS[:, None]
        found = special.logsumexp(self.log_likelihood[:, None] - distance**2 / (2 * variance), axis=2)
        is_silent = self.is_far | (self.correlation <= _LEAST_CORRELATION) | (self.log_likelihood.min(axis=1) > -1e-6)
        return np.asarray((found - found.max(axis=1, keepdims=True)) * ~is_silent[:, None])


def signal_from_shock(log_likelihood: Floats, within: float) -> tuple[Floats, Floats]:
    """Return the mean and std of a row's signal, given the sum of `of_shock` over the other rows of its group."""
    chances = special.softmax(log_likelihood - SHOCKS**2 / 2, axis=1)
    mean = mean_of(SHOCKS, chances)
    variance = mean_of((SHOCKS - mean[:, None]) ** 2, chances)
    return within**0.5 * mean, np.sqrt(within * variance + max(1 - within, _LEAST_OWN_VARIANCE))


def _score_at(paces: Floats, wanted: Floats) -> Floats:
    """Return the score at which each row's ascending `paces` reach the wanted one, held within their range."""
    above = np.clip((paces < wanted[:, None]).sum(axis=1), 1, len(_PACES) - 1)
    low, high = (paces[np.arange(len(paces)), each] for each in (above - 1, above))
    share = np.clip(ratio(wanted - low, high - low, 1.0 * (wanted > low)), 0, 1)
    return np.asarray(_PACES[above - 1] + share * (_PACES[1] - _PACES[0]))

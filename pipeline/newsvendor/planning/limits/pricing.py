"""Finds shadow prices for all the groups of a layer at once.

A positive price keeps a group under its maximum, and a negative one lifts it to its minimum. Each group has one of
three modes: it orders nothing (OFF), orders and pays its fee (PAYING), or orders enough to avoid the fee (FREE). A pick
is the index of the candidate order that is chosen for a SKU.
"""

from typing import NamedTuple

import numpy as np

from newsvendor.common.arrays import Flags, Floats, Ints, ratio, sum_by_row
from newsvendor.planning.limits.problem import CHECK_TOLERANCE, TOLERANCE, Layer, LimitTerms, Problem, picked
from newsvendor.planning.limits.shadow_price import narrow_bracket
from newsvendor.planning.limits.swaps import Bounds, improve

OFF, PAYING, FREE = range(3)
_BISECTIONS = 24
_GREEDY_ROUNDS = 4


class PricedPicks(NamedTuple):
    picks: Ints
    price: Floats  # by group
    reachable: Flags  # whether the group's violated bound can be met at all
    within: Flags  # the picks meet both bounds


def fit(value: Floats, bounds: Bounds) -> PricedPicks:
    """Return each SKU's best pick at the shadow price that brings its group within its bounds."""
    picks = value.argmax(axis=1)
    count = len(bounds.low)
    total = bounds.total(picks)
    sign = (total > bounds.high * TOLERANCE) * 1.0 - ((total * TOLERANCE < bounds.low) & (bounds.low <= bounds.high))
    price = np.zeros(count)
    reachable = bounds.low <= bounds.high
    if (rows := np.flatnonzero(sign[bounds.group])).size:
        group = bounds.group[rows]
        value = value[rows]
        use = bounds.use[rows] * sign[group, None]
        target = np.where(sign > 0, bounds.high * TOLERANCE, -bounds.low / TOLERANCE)
        extreme = np.where(np.isfinite(value), use, np.inf).argmin(axis=1)

        def fits(tried: Ints) -> Flags:
            return sum_by_row(group, picked(use, tried), count) <= target

        reachable &= (sign == 0) | fits(extreme)
        # The price is searched on a scale set by the extreme picks: the value that they give up per unit of use saved.
        given_up = sum_by_row(group, value.max(axis=1) - picked(value, extreme), count)
        scale = ratio(given_up, sum_by_row(group, picked(use, picks[rows]) - picked(use, extreme), count), 1.0) + 1e-12

        def picks_at(multiplier: Floats) -> Ints:
            priced = value - ratio(scale * (1 - multiplier), multiplier, 0.0)[group, None] * use
            return np.asarray(priced.argmax(axis=1))

        multiplier, _ = narrow_bracket(
            lambda trial: fits(picks_at(trial)), np.zeros(count), np.ones(count), _BISECTIONS
        )
        price = sign * scale * ratio(1 - multiplier, multiplier, 2.0**_BISECTIONS)
        fitting = np.where(multiplier[group] > 0, picks_at(multiplier), extreme)
        picks[rows] = improve(value, fitting, [bounds._replace(use=bounds.use[rows], group=group)], _GREEDY_ROUNDS)
    total = bounds.total(picks)
    return PricedPicks(
        picks, price, reachable, (total <= bounds.high * CHECK_TOLERANCE) & (total * CHECK_TOLERANCE >= bounds.low)
    )


def lowest_totals(terms: LimitTerms) -> Floats:
    """Return the least total by mode and group, which is infinite for a mode that the group doesn't have."""
    free = np.where(terms.fee > 0, np.maximum(terms.minimum, terms.free_from), np.inf)
    return np.array([np.where(terms.has_modes, 0, np.inf), terms.minimum, free])


class Modes(NamedTuple):
    """What each group would do in each mode. The arrays are by mode and group, and `picks` by mode and SKU."""

    picks: Ints
    price: Floats
    reachable: Flags
    worth: Floats  # of the picks, after the fee; −∞ where they are out of bounds

    @property
    def best(self) -> Ints:
        """Return each group's best mode. A group that meets its bounds in no mode gets PAYING."""
        return np.where(np.isfinite(self.worth).any(axis=0), self.worth.argmax(axis=0), PAYING)


def modes_of(problem: Problem, layer: Layer, use: Floats, value: Floats) -> Modes:
    """Return the picks, shadow price and worth of each of the layer's groups in each mode."""
    terms = problem.terms
    lows = lowest_totals(problem.terms)
    is_off = np.isfinite(lows[OFF]) & (problem.by_group(layer, problem.must_order(value)) == 0)
    fits = [PricedPicks(np.zeros(len(value), dtype=np.int64), np.zeros(len(is_off)), is_off, is_off)]
    for low in lows[PAYING:]:
        wanted = np.isfinite(low)
        found = fit(value, Bounds(use, layer.group, np.where(wanted, low, 0), np.where(wanted, terms.maximum, np.inf)))
        fits.append(found._replace(reachable=found.reachable & wanted, within=found.within & wanted))
    worth = []
    for each in fits:
        total, orders = (
            problem.by_group(layer, picked(matrix, each.picks)) for matrix in (use, problem.candidates.quantity)
        )
        found_worth = problem.by_group(layer, picked(value, each.picks)) - terms.fees(total, orders > 0)
        worth.append(np.where(each.within, found_worth, -np.inf))
    picks, price, reachable, _ = (np.array(each) for each in zip(*fits, strict=True))
    return Modes(picks, price, reachable, np.array(worth))

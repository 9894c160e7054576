"""Chooses the few candidates that the integer program compares, so that its work doesn't grow with the problem."""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats, Ints
from newsvendor.planning.limits.pricing import FREE, OFF, PAYING, modes_of
from newsvendor.planning.limits.problem import Problem
from newsvendor.planning.limits.search import priced_value

WIDE_GAP = 0.02  # a gap to the bound that counts as wide, as a share of profit
# A group's SKUs change mode or tier together, so each SKU's regret includes only this share of the group's loss.
GROUP_WEIGHT = 0.02
SMALL_SKUS = 40  # A component with no more is worth solving exactly.
_SHORT = 150
_LONG = 600
_LONGEST = 4_000


def lengths(broken: Floats, profit: Floats, bound: Floats, skus: Ints) -> Ints:
    """Return each component's number of alternatives: more for a wide gap, and most if small or over a limit."""
    is_wide = bound - profit > WIDE_GAP * np.abs(profit)
    return np.select([(broken > 0) | (skus <= SMALL_SKUS), is_wide], [_LONGEST, _LONG], _SHORT)


def regrets(problem: Problem, price: Floats) -> Floats:
    """Return the profit that each candidate gives up at the shadow prices, in the mode that suits it best."""
    terms = problem.terms
    price = np.maximum(price, 0)
    found = []
    with_modes = [index for index, each in enumerate(problem.layers) if terms.has_modes[each.group].any()]
    for index in with_modes or [0]:
        layer = problem.layers[index]
        use = problem.uses[index]
        value = priced_value(problem, price, index)
        modes = modes_of(problem, layer, use, value)
        behind = np.where(np.isfinite(modes.worth), modes.worth.max(axis=0) - modes.worth, np.inf)
        behind[modes.best, np.arange(len(price))] = 0
        for mode in (OFF, PAYING, FREE):
            priced = value - (modes.price * modes.reachable)[mode, layer.group, None] * use
            lost = priced.max(axis=1, keepdims=True) - priced
            if mode == OFF:
                lost = np.where(problem.candidates.quantity == 0, 0, np.inf)
            found.append(lost + GROUP_WEIGHT * behind[mode, layer.group, None])
    least: Floats = np.min(found, axis=0)
    return least


def shortlisted(problem: Problem, regret: Floats, picks: Ints, count: int) -> Problem:
    """Reduce one component to its current picks and the `count` alternatives with the least regret.

    If it has no more alternatives than that, the same object is returned.
    """
    profit = problem.candidates.profit
    every = np.arange(len(picks))
    alternatives = np.isfinite(profit)
    alternatives[every, picks] = False
    indices = np.flatnonzero(alternatives)
    if len(indices) <= count:
        return problem
    left_out = indices[np.argsort(regret.ravel()[indices], kind="stable")[count:]]
    profit = profit.copy()
    profit.flat[left_out] = -np.inf
    return replace(problem, candidates=replace(problem.candidates, profit=profit))

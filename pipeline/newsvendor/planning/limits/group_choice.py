"""Chooses which groups order, by an integer program in which the SKUs' orders needn't be whole packs.

Shadow prices swing where one group's minimum is a large part of a budget, and then drop too many groups.
"""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Flags, Ints
from newsvendor.planning.limits import integer_program, search
from newsvendor.planning.limits.allowed_orders import AllowedOrders
from newsvendor.planning.limits.problem import Problem

# These are gaps to the bound, as shares of profit.
LEAST_GAP = 0.01  # A smaller one isn't worth the program's seconds.
DOUBTFUL_GAP = 0.05  # A larger one is warned of if the program can't be used.
_MOST_SKUS = 10_000
_WIDTH = 16
_SPACING = 1 / 60  # of a SKU's order, between neighbouring candidates


def can_choose(problem: Problem, sizes: Ints) -> Flags:
    """Flag the components that have minimums or fees in just one layer, and not too many SKUs.

    With several such layers the program takes minutes, and gains little.
    """
    has_modes = problem.terms.has_modes.astype(np.float64)
    layers = np.sum([problem.by_component(has_modes[each.group]) > 0 for each in problem.layers], axis=0)
    return np.asarray((layers == 1) & (sizes <= _MOST_SKUS))


def chosen_picks(problem: Problem, allowed: AllowedOrders, rows: Ints) -> tuple[Problem, Ints] | None:
    """Return one component with candidates near the program's orders, and picks among them that keep its limits."""
    if (blended := integer_program.blended_orders(problem)) is None:
        return None
    orders = blended.round(6)
    near = allowed.around(rows, orders, orders * _SPACING)
    problem = replace(problem, candidates=allowed.candidates(rows, _WIDTH, orders[:, None], near))
    return problem, search.repaired(problem, problem.candidates.nearest(orders))

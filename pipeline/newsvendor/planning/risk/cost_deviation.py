"""The cost deviation when all four estimates are uncertain, which Khanra & Soman leave as future work.

Each SKU is evaluated at a fixed set of estimation errors. To save time, a smooth fit to the SKU's
`parameter_sensitivity` cells replaces the solver wherever it reproduces those cells.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
from numpy.polynomial import polynomial

from newsvendor.common.arrays import Floats, blocks, ratio
from newsvendor.planning.analysis.sensitivity import SIGNS, Baseline, baselines, misjudged
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.portfolio.batches import BLOCK_ROWS

# The errors are a rank-1 lattice on [−1, 1]⁴. Its multiplier and shift were chosen to estimate the mean and the 90th
# percentile accurately.
_COUNT = 127
_ERRORS = ((np.outer(np.arange(_COUNT), 24 ** np.arange(4)) + np.array([0, 64, 92, 78])) % _COUNT - 63) / 63.5
_NINETIETH = int(0.9 * _COUNT)
_NODES = np.cos(np.linspace(0, np.pi, 7))
_MOST_MISFIT = 0.04  # as a share of the row's largest deviation
# A second order in packs puts ripples in profit, which move the solver's answers by about as much as they do the fit.
_MOST_RIPPLED_MISFIT = 0.3
_FIT_ROWS = 512


@cache
def _surface() -> Floats:
    """Return the matrix that fits a quadratic to the grid's cells, and evaluates it at `_ERRORS` and those cells."""

    def terms(errors: Floats) -> Floats:
        first, second = np.triu_indices(4)
        return np.hstack([errors, errors[:, first] * errors[:, second]])

    return np.asarray((terms(np.vstack([_ERRORS, SIGNS])) @ np.linalg.pinv(terms(SIGNS))).T)


def _fitted(baseline: Baseline, quantities: Floats, deviations: Floats) -> Floats:
    """Estimate the deviations at `_ERRORS` from the grid's cells. A row gets NaN if the fit misses those cells."""
    changes = (quantities - baseline.quantity[:, None]) @ _surface()
    low = changes.min(axis=1, keepdims=True)
    high = changes.max(axis=1, keepdims=True)
    middle = (low + high) / 2
    half = (high - low) / 2 + 1e-12
    tried = (middle + half * _NODES).ravel()
    each = baseline.repeated(len(_NODES))
    decision = each.model.resized(each.items, each.optimum, np.maximum(each.quantity + tried, 0))
    # The signed square root of the loss is nearly linear in the order, so a low-degree polynomial fits it.
    roots = np.sign(tried) * np.sqrt(np.abs(each.profit - each.model.profit(each.items, decision)) / each.mismatch_cost)
    terms = roots.reshape(-1, len(_NODES)) @ np.linalg.inv(polynomial.polyvander(_NODES, len(_NODES) - 1)).T
    changes -= middle
    changes /= half
    found = np.repeat(terms[:, -1:], changes.shape[1], axis=1)
    for term in terms.T[-2::-1]:
        found *= changes
        found += term[:, None]
    found *= found
    misfit = np.abs(found[:, _COUNT:] - deviations).max(axis=1)
    has_ripples = (baseline.items.pack_size > 0) & (baseline.items.second_order is not None)
    allowed = np.where(has_ripples, _MOST_RIPPLED_MISFIT, _MOST_MISFIT)
    found[~(misfit <= allowed * deviations.max(axis=1))] = np.nan
    return found[:, :_COUNT]


def _solved(baseline: Baseline, error: float) -> Floats:
    """Return the deviations at `_ERRORS`, by solving each row at each of them."""
    each = replace(baseline, items=replace(baseline.items, demand=baseline.items.demand.with_lookup_tables()))
    each = each.repeated(_COUNT)
    count = len(baseline.items)
    wrong = misjudged(each.items, np.arange(count).repeat(_COUNT), *np.tile(error * _ERRORS.T, count))
    loss = each.loss(each.model.profit(each.items, each.model.solve(wrong)))
    return ratio(loss, each.mismatch_cost).reshape(count, _COUNT)


def cost_deviations(solution: Solution, grid: pl.DataFrame, error: float) -> Floats:
    """Return each row's mean and 90th-percentile cost deviation. `grid` is `parameter_sensitivity` at this error."""
    found = np.full((2, solution.rows.height), np.nan)
    if grid.is_empty():
        return found
    quantities, deviations = (grid[name].to_numpy().reshape(-1, len(SIGNS)) for name in ("quantity", "cost_deviation"))

    def summed_up(values: Floats) -> Floats:
        mean = values.mean(axis=1)
        ninetieth = np.partition(values, _NINETIETH, axis=1)[:, _NINETIETH]
        return np.array([mean, np.where(np.isfinite(mean), ninetieth, np.nan)])

    for rows, baseline in baselines(solution):
        for block in blocks(0 if baseline.items.demand.stepwise else len(rows), _FIT_ROWS):
            own = rows[block]
            found[:, own] = summed_up(_fitted(baseline.take(block), quantities[own], deviations[own]))
        left = np.flatnonzero(np.isnan(found[0, rows]) & np.isfinite(deviations[rows]).all(axis=1))
        for block in blocks(len(left), BLOCK_ROWS // _COUNT):
            found[:, rows[left[block]]] = summed_up(_solved(baseline.take(left[block]), error))
    return found

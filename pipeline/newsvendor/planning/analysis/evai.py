"""The expected value of additional information: what knowing the shape of demand is worth (Lan et al., example 1)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, ignore_float_errors
from newsvendor.maths.demand.base import Symmetric
from newsvendor.maths.demand.censored import Censored
from newsvendor.maths.demand.certain import Certain
from newsvendor.maths.demand.families.distribution_free import DistributionFree
from newsvendor.maths.demand.registry import FAMILIES, MOST_NEGATIVE_WEIGHT
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.model import Decision, Model
from newsvendor.maths.models.shelf import profit_scale
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.analysis.table_columns import float_column, keys_at, labels, pooled, zero_within_tolerance
from newsvendor.planning.portfolio.batches import Labels
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.schemas.analysis_tables import EVAI

# For some rows of a batch: the reference distributions, the row indexes, and the values by column.
_EvaiLines = tuple[Labels, Ints, dict[str, Floats]]


def _compared(
    model: Model, actual: Items, informed: Decision, informed_profit: Floats, robust: Decision, guaranteed: Floats
) -> dict[str, Floats]:
    robust_profit = model.evaluate(actual, robust).objective
    size = model.error_scale * profit_scale(actual, informed.quantity)
    return {
        "robust_quantity": model.total(actual, robust),
        "informed_quantity": model.total(actual, informed),
        "guaranteed_profit": guaranteed,
        "robust_profit": robust_profit,
        "informed_profit": informed_profit,
        "evai": zero_within_tolerance(informed_profit - robust_profit, size),
        "guarantee_gap": zero_within_tolerance(informed_profit - guaranteed, size),
    }


def _against_own_family(batch: SolvedBatch) -> Iterator[_EvaiLines]:
    items = batch.items
    demand = batch.items.demand
    if isinstance(demand, Censored):
        return  # The distribution-free guarantee holds only for demand that can't be negative.
    for rows, bounded in ((np.flatnonzero(demand.mean > 0), True), (np.flatnonzero(demand.mean == 0), False)):
        if rows.size:
            actual = items.take(rows)
            unknown = (
                replace(actual, demand=DistributionFree(actual.demand.mean, actual.demand.std)) if bounded else actual
            )
            robust = batch.model.solve(unknown)
            guaranteed = batch.model.evaluate(unknown, robust).objective
            if items.second_order:  # What early sales reveal depends on the distribution, so there is no guarantee.
                guaranteed = np.full(len(rows), np.nan)
            found = _compared(
                batch.model, actual, batch.optimum.take(rows), batch.at_optimum.objective[rows], robust, guaranteed
            )
            yield batch.distributions.take(rows), rows, found


def _against_references(batch: SolvedBatch, references: Sequence[str], degrees: Floats) -> Iterator[_EvaiLines]:
    items = batch.items
    mean = batch.items.demand.mean
    std = batch.items.demand.std
    guaranteed = batch.at_optimum.objective
    spread = std > 1e-12 * mean
    for name in references:
        family = FAMILIES[name].build({"mean": mean, "std": std, "df": degrees}.__getitem__)
        usable = spread & (family.negative_weight() <= MOST_NEGATIVE_WEIGHT if isinstance(family, Symmetric) else True)
        for demand, rows in ((family, np.flatnonzero(usable)), (Certain.of(mean), np.flatnonzero(~spread))):
            if rows.size:
                actual = replace(items, demand=demand).take(rows)
                informed = batch.model.solve(actual)
                profit = batch.model.evaluate(actual, informed).objective
                found = _compared(batch.model, actual, informed, profit, batch.optimum.take(rows), guaranteed[rows])
                yield Labels([name], np.zeros_like(rows)), rows, found


@ignore_float_errors
def evai_table(solution: Solution, references: Sequence[str]) -> pl.DataFrame:
    """Return the `evai` table. A distribution-free row is compared with each family in `references`."""
    every_row = np.arange(solution.rows.height)
    degrees = numbers(solution.rows, "demand_df")
    lines: list[_EvaiLines] = []
    for batch in solution.batches:
        if batch.is_distribution_free:
            found = _against_references(batch, list(dict.fromkeys(references)), degrees[batch.rows])
        else:
            found = _against_own_family(batch)
        lines += [(names, every_row[batch.rows][rows], values) for names, rows, values in found]
    if not lines:
        return EVAI.empty()

    indexes = np.concatenate([rows for _, rows, _ in lines])
    order = np.argsort(indexes, kind="stable")
    names, codes = pooled([names for names, _, _ in lines])
    table = keys_at(solution.rows, indexes[order]).with_columns(
        labels("reference_distribution", names, np.concatenate(codes)[order]),
        *(float_column(name, np.concatenate([values[name] for _, _, values in lines])[order]) for name in lines[0][2]),
    )
    return EVAI.conform(table)

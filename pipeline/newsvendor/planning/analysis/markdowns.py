"""Builds the `markdowns` table, which has the units that each step of a plan is expected to sell."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import spread_out
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.analysis.table_columns import keys_at
from newsvendor.planning.portfolio.columns import numbers
from newsvendor.planning.portfolio.lines import MarkdownSteps
from newsvendor.schemas.outputs import MARKDOWNS


def markdowns_table(placed: Solution) -> pl.DataFrame:
    if (steps := placed.portfolio.get(MarkdownSteps)) is None:
        return MARKDOWNS.empty()
    units = np.zeros((placed.rows.height, steps.counts.max()))
    for batch in placed.batches:
        if (own := batch.reported.marked_down) is not None:
            units[batch.rows, : own.shape[1]] = own
    table = keys_at(placed.rows, steps.owner).with_columns(
        discount=steps.discount,
        price=(numbers(placed.rows, "price")[steps.owner] * (1 - steps.discount)).round(9),
        expected_units=units[steps.owner, spread_out(steps.counts)[1]],
    )
    return MARKDOWNS.conform(table)

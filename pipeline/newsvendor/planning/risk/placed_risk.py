"""Works out one partition's share of the risk figures."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common.arrays import Ints, ignore_float_errors
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.settings.sections import RiskSettings
from newsvendor.planning.analysis.solution import Solution
from newsvendor.planning.analysis.table_columns import float_column
from newsvendor.planning.risk.caution_trade import caution_trade
from newsvendor.planning.risk.cost_deviation import cost_deviations
from newsvendor.planning.risk.exposure import Curves, Exposure, Styles
from newsvendor.planning.risk.profit_curves import profit_curves
from newsvendor.planning.risk.sku_risk import loss_and_tail
from newsvendor.schemas.working_columns import POSITION, SEASON_GROUP

BLANK_GROUP = "(blank)"  # names the group of blank cells, since null already stands for the whole portfolio
_MOST_UNMERGED = 16  # Exposures are merged once there are this many, to bound memory.


class PlacedRisk(NamedTuple):
    columns: list[pl.Series]  # of `risk`
    exposure: Exposure | None  # None if no row was solved


def group_names(cells: pl.Series) -> pl.Series:
    return as_text(cells).replace("", None).fill_null(BLANK_GROUP)


@ignore_float_errors
def placed_risk(
    placed: Solution, settings: RiskSettings, by: str | None, names: list[str], within: float
) -> PlacedRisk:
    """Return the risk of the orders placed. `names` lists the run's distinct values of column `by`, sorted.

    `within` is the correlation of the rows of a `[season] by` group.
    """
    group: Ints | None = None
    if by is not None:
        group = pl.Series(names, dtype=pl.String).search_sorted(group_names(placed.rows[by])).cast(pl.Int64).to_numpy()
    position = placed.rows[POSITION].to_numpy()
    style: Ints | None = None  # 0 for a row in no such group
    if SEASON_GROUP in placed.rows and within > settings.correlation:
        cells = placed.rows[SEASON_GROUP]
        style = (cells.hash() // 2 | 1).cast(pl.Int64).to_numpy() * cells.is_not_null().to_numpy()
    exposures = list[Exposure]()
    loss, tail = np.full((2, placed.rows.height), np.nan)
    for curves in profit_curves(placed):
        rows = curves.rows
        if curves.has_shape:
            loss[rows], tail[rows] = loss_and_tail(curves, settings.tail)
        each = Curves.of(curves, position[rows]).in_groups(None if group is None else group[rows])
        styles = None
        if style is not None:
            own = style[np.resize(rows, len(each.group))]
            in_styles = np.flatnonzero(own)
            styles = Styles.of_rows(each.take(in_styles), own[in_styles], within) if in_styles.size else None
            each = each.take(np.flatnonzero(own == 0))
        exposures.append(replace(Exposure.of(each, settings.correlation), styles=styles))
        if len(exposures) == _MOST_UNMERGED:
            exposures = [Exposure.merged(exposures)]
    columns = [float_column("loss_probability", loss.round(5)), float_column("tail_profit", tail.round(4))]
    return PlacedRisk(columns, Exposure.merged(exposures) if exposures else None)


@ignore_float_errors
def own_risk(solution: Solution, neutral: Solution, grid: pl.DataFrame, error: float) -> list[pl.Series]:
    """Return the `risk` columns for each SKU's own order: its cost deviation and its trade-off from caution."""
    mean, ninetieth = cost_deviations(neutral, grid, error).round(6)
    found = {"expected_cost_deviation": mean, "cost_deviation_90": ninetieth} | caution_trade(solution, neutral)
    return [float_column(name, values) for name, values in found.items()]

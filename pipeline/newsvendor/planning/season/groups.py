"""Lets the rows of a `[season] by` group learn from each other's early sales.

Each row gives the likelihood of the group's shock. Those add up across partitions, and a row then expects the signal
that the others' sales point to.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints, blocks, ignore_float_errors
from newsvendor.maths.models.early_sales import SHOCKS, Evidence, Rate, signal_from_shock
from newsvendor.planning.portfolio.columns import Columns
from newsvendor.planning.portfolio.demand_columns import demand_of
from newsvendor.planning.portfolio.model_items import early_sales_of
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.sku_terms import IN_SEASON, filled
from newsvendor.schemas.working_columns import CENSORED, OWNER, SEASON_GROUP, SIGNAL_MEAN, SIGNAL_STD, SOLVED_AS

_BLOCK_ROWS = 256
_FINEST = 2.0**-20  # Sums of multiples of this are exact, so they don't depend on the partitions.
_LEAST = -1e4


def _likelihoods(portfolio: Portfolio, within: float) -> Iterator[tuple[Ints, Floats]]:
    """Yield (rows, the log-likelihood of each shock), a block at a time to bound memory."""
    rows = portfolio.rows.with_columns(pl.int_range(pl.len()).alias(OWNER)).filter(IN_SEASON, filled(SEASON_GROUP))
    columns = Columns(portfolio)
    for (family, censored), alike in rows.select(OWNER, SOLVED_AS, CENSORED).group_by(SOLVED_AS, CENSORED):
        for block in blocks(alike.height, _BLOCK_ROWS):
            own = columns.at(owner := alike[OWNER][block].to_numpy())
            evidence = Evidence.of(Rate.of(demand_of(own, family, censored)), early_sales_of(own))
            yield owner, np.round(np.maximum(evidence.of_shock(within), _LEAST) / _FINEST) * _FINEST


def summed(lines: pl.DataFrame) -> pl.DataFrame:
    """Add up the `likelihood` of lines with the same SEASON_GROUP. The groups come in order."""
    names = lines[SEASON_GROUP].unique().sort()
    totals = np.zeros((len(names), len(SHOCKS)))
    np.add.at(totals, names.search_sorted(lines[SEASON_GROUP]).to_numpy(), lines["likelihood"].to_numpy())
    return pl.DataFrame({SEASON_GROUP: names, "likelihood": totals})


@ignore_float_errors
def group_likelihoods(portfolio: Portfolio, within: float) -> pl.DataFrame | None:
    """Return these valid rows' share of each group's `likelihood`, or None if none is in a group and in season."""
    if SEASON_GROUP not in portfolio.rows:
        return None
    names = portfolio.rows[SEASON_GROUP]
    found = [names[rows].to_frame().with_columns(likelihood=own) for rows, own in _likelihoods(portfolio, within)]
    return summed(pl.concat(found)) if found else None


@ignore_float_errors
def with_group_signals(portfolio: Portfolio, groups: pl.DataFrame, within: float) -> Portfolio:
    """Give each row the signal that the rest of its group points to. `groups` is `summed` over the whole run."""
    totals = groups["likelihood"].to_numpy()
    found = np.full((2, portfolio.rows.height), np.nan)
    for rows, own in _likelihoods(portfolio, within):
        group = groups[SEASON_GROUP].search_sorted(portfolio.rows[SEASON_GROUP][rows]).to_numpy()
        found[:, rows] = signal_from_shock(totals[group] - own, within)
    signals = (
        pl.Series(name, each, nan_to_null=True) for name, each in zip((SIGNAL_MEAN, SIGNAL_STD), found, strict=True)
    )
    return portfolio.with_rows(portfolio.rows.with_columns(signals))

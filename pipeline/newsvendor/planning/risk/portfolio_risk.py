"""Simulates a fixed, quasi-random set of seasons, and summarises the profit of the portfolio and of each group."""

import itertools
from functools import cache

import numpy as np
import polars as pl
from scipy import special

from newsvendor.common.arrays import Floats, Ints, blocks, spread_out
from newsvendor.inputs.settings.sections import RiskSettings
from newsvendor.planning.risk.exposure import (
    LARGEST_OF_WHOLE,
    SHOCKS,
    WHOLE,
    Exposure,
    correlations,
    demand_score,
    rounded,
)
from newsvendor.planning.risk.profit_curves import REACH
from newsvendor.schemas.analysis_tables import PORTFOLIO_RISK

_SEASONS_OF_WHOLE = 2**16
_SEASONS_OF_GROUP = 2**13
_BLOCK_GROUPS = 64
_PERCENTILES = (5, 50, 95)
# A loss smaller than this many stds counts as breaking even, since the true profit may be exactly zero.
_BREAK_EVEN = 0.002
_BARS = 40


@cache
def _seasons() -> Floats:
    """Return standard normal draws by dimension and season: the shared shock, the small SKUs, then each large one."""
    from scipy.stats import qmc

    draws: Floats = special.ndtri(qmc.Sobol(LARGEST_OF_WHOLE + 2, rng=0).random(_SEASONS_OF_WHOLE).clip(1e-9, 1 - 1e-9))
    return np.ascontiguousarray(draws.T)


def _at(values: Floats, scores: Floats) -> Floats:
    """Interpolate each row linearly at these scores. `values` are given at evenly spaced scores."""
    place = np.interp(scores, (-REACH, REACH), (0, values.shape[1] - 1))
    index = np.minimum(place.astype(np.int64), values.shape[1] - 2)
    found: Floats = values[:, index] + (place - index) * np.diff(values)[:, index]
    return found


def _profits(exposure: Exposure, groups: Ints, assumed: float, correlation: float, seasons: int) -> Floats:
    """Return these groups' profits by season, in ascending order, at one of `correlations(assumed)`."""
    number = correlations(assumed).index(correlation)
    shock, noise, *own = _seasons()[:, :seasons]
    columns = slice(number * len(SHOCKS), (number + 1) * len(SHOCKS))
    sums = exposure.sums.take(np.searchsorted(exposure.sums.group, groups))
    largest = exposure.largest.take(np.flatnonzero(np.isin(exposure.largest.group, groups)))
    owner = np.searchsorted(groups, largest.group)
    rank = spread_out(np.bincount(owner))[1]
    taken = largest.summed()
    has_rest = (sums.count > taken.count)[:, None]
    # At a correlation of 1, no independent noise smooths the small SKUs' profit, so the finer curve is used.
    rest = sums.curve - taken.curve if correlation == 1 else (sums.mean - taken.mean)[:, columns]
    profits = _at(rounded(rest * has_rest), shock)
    variance = _at(rounded((sums.variance - taken.variance)[:, columns] * has_rest), shock)
    curve = largest.curve if correlation == 1 else largest.shared_curve
    spread = largest.curve_variance if correlation == 1 else largest.shared_variance
    for place, within in itertools.product(range(rank.max() + 1), np.unique(largest.within)):
        at = np.flatnonzero((rank == place) & (largest.within == within))
        scores = demand_score(min(correlation / within, 1), shock, own[place])
        profits[owner[at]] += _at(rounded(curve[at]), scores)
        if spread[at].any():
            variance[owner[at]] += _at(rounded(spread[at]), scores)
    return np.sort(profits + np.sqrt(np.maximum(variance, 0)) * noise, axis=1)


def _figures(profits: Floats, tail: float) -> dict[str, Floats]:
    seasons = profits.shape[1]
    return {
        "loss_probability": (profits < -_BREAK_EVEN * profits.std(axis=1, keepdims=True) - 1e-9).mean(axis=1),
        "tail_profit": profits[:, : round(tail * seasons)].mean(axis=1).round(2),
        **{f"profit_{each:02}": profits[:, each * seasons // 100].round(2) for each in _PERCENTILES},
    }


def portfolio_risk(exposure: Exposure, names: list[str], settings: RiskSettings, fees: float) -> pl.DataFrame:
    """Return the `portfolio_risk` table. `names` are the groups' names. Only the whole portfolio pays the `fees`."""
    groups = exposure.sums.group
    found = []
    of_groups = (slice(each.start + 1, each.stop + 1) for each in blocks(len(groups) - 1, _BLOCK_GROUPS))
    for block in (slice(0, 1), *of_groups):  # The whole portfolio comes first.
        own = groups[block]
        is_whole = block.start == 0
        for correlation in correlations(settings.correlation):
            seasons = _SEASONS_OF_WHOLE if is_whole else _SEASONS_OF_GROUP
            profits = _profits(exposure, own, settings.correlation, correlation, seasons) - fees * is_whole
            about = {
                "group": pl.Series([None, *names], dtype=pl.String)[own - WHOLE],
                "correlation": np.full(len(own), correlation),
                "expected_profit": (exposure.sums.expected[block] - fees * is_whole + 1e-7).round(2),
            }
            found.append(pl.DataFrame(about | _figures(profits, settings.tail)))
    table = pl.concat(found).with_columns(is_assumed=pl.col("correlation") == settings.correlation)
    return PORTFOLIO_RISK.conform(table.sort("group", "correlation"))


def profit_histogram(exposure: Exposure, settings: RiskSettings, fees: float) -> tuple[list[float], list[float]]:
    """Return a histogram of the portfolio's profit as (bin edges, share of seasons), without the extreme tails."""
    assumed = settings.correlation
    profits = _profits(exposure, np.array([WHOLE]), assumed, assumed, _SEASONS_OF_WHOLE)[0] - fees
    rarest = len(profits) // 2_000
    counts, edges = np.histogram(profits, _BARS, (profits[rarest] - 0.005, profits[-1 - rarest] + 0.005))
    return edges.round(4).tolist(), (counts / len(profits)).tolist()

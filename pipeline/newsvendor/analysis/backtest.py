"""Decides past periods from the history before them, and scores each order against what came."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.arrays import Floats, ignore_float_errors
from newsvendor.demand.certain import Certain
from newsvendor.history.bins import MASSES
from newsvendor.history.empirical import Ranked
from newsvendor.history.learnt.forecasting import Forecaster
from newsvendor.history.sales import Sales
from newsvendor.models.registry import model_of
from newsvendor.portfolio.batches import batches_of
from newsvendor.portfolio.demand_columns import describe_demand
from newsvendor.portfolio.validation import validated
from newsvendor.schemas.outputs import BACKTEST, CALIBRATED
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import FIRST_DAY, POSITION
from newsvendor.side_tables.learnt_demand import Evidence
from newsvendor.side_tables.points import merged_points, with_points
from newsvendor.side_tables.side_table import Context

METHODS = ("policy", "recent", "sample_quantile", "normal", "distribution_free", "mean")

# The demand columns, and the two models that a sales history can't score: it shows no bookings and no forecasts.
IGNORED_COLUMNS = (
    *("distribution", "demand_mean", "demand_std", "demand_min", "demand_mode", "demand_max", "demand_df"),
    *("reservation_curve", "purchase_window"),
)
_FIGURES = (
    "order_quantity",
    "realised_profit",
    "mismatch_cost",
    "sales",
    "expected_demand",
    "expected_sales",
    *(f"{kind}_{level}" for kind in ("quantile", "promised", "achieved") for level in CALIBRATED),
)
_UNPUBLISHED = tuple(name for name in _FIGURES if name not in BACKTEST.dtypes)
NO_SCORES = BACKTEST.empty().with_columns(pl.lit(0.0).alias(name) for name in _UNPUBLISHED)


def valid_without_demand(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The good rows and the refusals. Demand and dates differ by period, so the rows are validated with neither."""
    return validated(rows.drop(FIRST_DAY, strict=False).with_columns(demand_mean=0.0, demand_std=0.0))


def _beliefs(rows: pl.DataFrame, earlier: Sales, half_life: float, learnt: Floats | None) -> dict[str, pl.DataFrame]:
    """The rows as each method sees them. Only `policy` and `recent` weight periods or correct for sell-outs."""
    earlier = replace(earlier, owner=np.arange(rows.height))
    as_sold = replace(earlier, sold_out=np.zeros_like(earlier.sold_out))
    count, mean = earlier.periods_known, np.nanmean(earlier.units, axis=1)
    std = np.nanstd(earlier.units, axis=1) * np.sqrt(count / np.maximum(count - 1, 1))
    moments = rows.with_columns(demand_mean=mean, demand_std=std)
    recent = with_points(rows, Ranked.of(earlier).points(half_life), "history")
    return {
        "policy": recent
        if learnt is None
        else with_points(rows, merged_points(earlier.owner, learnt, MASSES), "history"),
        "recent": recent,
        "sample_quantile": with_points(rows, Ranked.of(as_sold).points(np.inf), "history"),
        "normal": moments.with_columns(distribution=pl.lit("normal")),
        "distribution_free": moments.with_columns(distribution=pl.lit("distribution_free")),
        "mean": moments.with_columns(demand_std=0.0),
    }


def _scored(rows: pl.DataFrame, came: Floats) -> Floats:
    figures = np.empty((len(_FIGURES), rows.height))
    for batch in batches_of(describe_demand(rows)):
        model, items = model_of(batch.items), batch.items
        order = model.solve_in_packs(items)[1]
        promised = model.evaluate(items, order, capped=True)
        realised = model.evaluate(replace(items, demand=Certain.of(came[batch.rows])), order, capped=True)
        quantiles = [items.demand.inverse_survival(np.full(len(items), 1 - level / 100)) for level in CALIBRATED]
        figures[:, batch.rows] = (
            *(order.quantity, realised.profit, realised.mismatch_cost, realised.sales),
            *(items.demand.mean, promised.sales),
            *quantiles,
            # A quantile of whole units promises more than its own level.
            *(1 - items.demand.survival(each) for each in quantiles),
            *(came[batch.rows] <= each for each in quantiles),
        )
    return figures + 0.0


@ignore_float_errors
def backtest_table(
    rows: pl.DataFrame, evidence: Evidence, context: Context, half_lives: Mapping[int, float]
) -> pl.DataFrame:
    """`rows` are valid and line up with `evidence`. `half_lives` is by the place of each period to test."""
    sales, calendar, drivers = evidence.sales, context.calendar, evidence.with_rivals(context)
    assert calendar is not None
    forecaster = Forecaster(sales, drivers, calendar, context.lessons) if context.lessons else None
    frames = [NO_SCORES.with_columns(rows[POSITION].clear())]
    for target, half_life in half_lives.items():
        earlier, came = sales.in_periods(calendar.like(calendar.numbers[target])), sales.units[:, target]
        tested = np.flatnonzero(~np.isnan(came) & (earlier.periods_known > 0))
        if not tested.size:
            continue
        learnt = None
        if forecaster and context.settings.history.method == "auto":
            forecaster.see_until(target)
            learnt = forecaster.forecast(int(calendar.numbers[target]), 0, drivers[target], drivers[target]).quantiles[
                tested
            ]
        beliefs = _beliefs(rows[tested], earlier.take(tested), half_life, learnt)
        scores = {method: _scored(beliefs[method], came[tested]) for method in METHODS}
        comparable = np.logical_and.reduce([np.isfinite(score).all(axis=0) for score in scores.values()])
        known = rows.select(POSITION, *KEY)[tested].with_columns(
            period=pl.lit(int(calendar.starts[target])).cast(pl.Date),
            demand=came[tested],
            sold_out=sales.sold_out[tested, target],
        )
        for method, score in scores.items():
            found = known.with_columns(*map(pl.Series, _FIGURES, score), method=pl.lit(method))
            frames.append(BACKTEST.conform(found.filter(comparable), *_UNPUBLISHED, POSITION))
    return pl.concat(frames).sort(POSITION, maintain_order=True).drop(POSITION)

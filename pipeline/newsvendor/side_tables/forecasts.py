"""A forecaster's quantiles for each SKU, and for each period where they are dated."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.cover import draws, schedule
from newsvendor.history.bins import EDGES
from newsvendor.readers.tables import OpenTable
from newsvendor.schemas import sku_terms
from newsvendor.schemas.inputs import FORECASTS
from newsvendor.schemas.working_columns import (
    FIRST_DAY,
    FORECAST_PERIODS,
    LINE_PROBLEM,
    OUTLOOK,
    OWNER,
    PERIOD,
    note,
    warning,
)
from newsvendor.side_tables import lines as matching
from newsvendor.side_tables import points
from newsvendor.side_tables.side_table import Context, LineReader

_DATE, _STEP = pl.col("date"), pl.col("step")


class ForecastReader(LineReader):
    def __init__(self, context: Context, table: OpenTable) -> None:
        super().__init__(context, table)
        self._dates = pl.Series("date", [], pl.Datetime("us"))

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        self._dates = pl.concat([self._dates, lines["date"].drop_nulls()]).unique().sort()
        return lines

    def finished(self) -> Context:
        if len(self._dates) > 1 and not self.context.settings.run.start:
            self.notices.append(
                f"forecasts is for {len(self._dates):,} dates, from {self._dates[0]:%Y-%m-%d}. Each SKU's count from "
                "its first, or from the end of any history. If some are past, set start under [run]."
            )
        return replace(self.context, first_forecast=self._dates[0].date() if len(self._dates) else None)


def with_forecasts(rows: pl.DataFrame, lines: pl.DataFrame, context: Context) -> pl.DataFrame:
    rows, lines = points.claimed(rows, lines, FORECASTS)
    if not lines["date"].count():
        return _with_one_period(rows, lines)
    days = rows.select(FIRST_DAY, PERIOD, has_cover=sku_terms.HAS_COVER)[lines[OWNER]]
    lines = lines.hstack(days).with_columns(step=schedule.period_of(_DATE.dt.date()))
    chosen = pl.coalesce(_DATE.filter(_STEP >= 0).min(), _DATE.max()).over(OWNER)
    first = lines.filter(_DATE.is_null() | (chosen == _DATE))
    is_finer = lines.filter(_STEP >= 0).group_by(OWNER).agg((_DATE.n_unique() > _STEP.n_unique()).alias(note("finer")))
    dated = (
        first.drop_nulls("step")
        .unique(OWNER)
        .select(
            OWNER,
            (_STEP < 0).alias(note("stale")),
            pl.when(~pl.col("has_cover") & (_STEP > 0)).then(schedule.day_of(_STEP).cast(pl.Int64)).alias(FIRST_DAY),
        )
    )
    rows = _with_one_period(matching.attach(matching.attach(rows, is_finer), dated), first)
    coming = lines.filter(
        _STEP.is_between(0, context.horizon - 1), pl.col("has_cover") | context.scenarios_change_covers
    )
    return _with_outlook(rows, coming, dated[OWNER])


def _repaired(lines: pl.DataFrame) -> pl.DataFrame:
    """Sorting crossed quantiles never takes them further from the true ones."""
    return lines.with_columns(pl.col("quantity").clip(0).sort().over(OWNER))


def _with_one_period(rows: pl.DataFrame, lines: pl.DataFrame) -> pl.DataFrame:
    rows, lines = points.sound(rows, lines, FORECASTS)
    lines = lines.sort(OWNER, "probability")
    repaired = _repaired(lines)
    changed = lines.filter(lines["quantity"] != repaired["quantity"])
    flag = pl.lit(True).alias(warning("forecast_repaired"))
    rows = matching.attach(rows, changed.select(OWNER).unique().with_columns(flag))
    return points.with_points(rows, repaired, "forecasts")


def _with_outlook(rows: pl.DataFrame, lines: pl.DataFrame, dated: pl.Series) -> pl.DataFrame:
    """Gives rows the unbroken run of periods from the start that have a sound forecast, and says how long it is."""
    faults = [
        pl.col(LINE_PROBLEM).is_not_null().any(),
        _DATE.n_unique() > 1,
        *(rule.broken for rule in FORECASTS.joint_rules),
    ]
    lines = lines.filter(~pl.any_horizontal(fault.over(OWNER, "step") for fault in faults)).sort(
        OWNER, "step", "probability"
    )
    lines = lines.filter(_STEP.rank("dense").over(OWNER) == _STEP + 1)
    periods = lines.select(OWNER, "step").unique(maintain_order=True)
    counts = periods.group_by(OWNER).agg(pl.len().cast(pl.Int64).alias(FORECAST_PERIODS))
    counts = dated.to_frame().join(counts, on=OWNER, how="left").fill_null(0)
    rows = matching.attach(rows, counts)
    if lines.is_empty():
        return rows
    # Each period stands as a SKU of its own while its distribution is built.
    each = lines.with_columns(pl.struct(OWNER, "step").rle_id().cast(pl.Int64).alias(OWNER))
    means = draws.bin_means(points.as_demand(points.as_lists(_repaired(each)), "forecasts"), EDGES)
    flat = pl.DataFrame({OWNER: np.repeat(periods[OWNER].to_numpy(), means.shape[1]), OUTLOOK: means.ravel()})
    return points.with_outlook(rows, flat.group_by(OWNER, maintain_order=True).agg(OUTLOOK))

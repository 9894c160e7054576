"""Sums up `forecast_accuracy`, for the `score` command and the report."""

from dataclasses import dataclass

import polars as pl

from newsvendor.common.wording import aligned, count_of, percent, printable
from newsvendor.schemas.accuracy_tables import FORECAST_ACCURACY
from newsvendor.schemas.table import KEY, SKU_NAME
from newsvendor.store.run_tables import RunTables

_SHOWN = 5
_ACTUAL = pl.col("actual")
_IS_LOW = pl.col("forecast_p10") > _ACTUAL
# Sales that a sell-out held below the range say nothing of where demand was.
_IS_JUDGED = pl.col("forecast_p10").is_not_null() & ~(pl.col("sold_out") & _IS_LOW)
_SUMS = {
    "forecast": pl.col("forecast_mean").sum(),
    "actual": _ACTUAL.sum(),
    "periods": pl.len().cast(pl.Int64),
    "sold_out": pl.col("sold_out").cast(pl.Int64).sum(),
    "judged": _IS_JUDGED.cast(pl.Int64).sum(),
    "within": _ACTUAL.is_between("forecast_p10", "forecast_p90").cast(pl.Int64).sum(),
}


@dataclass(frozen=True)
class Accuracy:
    """The forecasts' record in words. Each table has its header first."""

    scope: str
    totals: list[list[str]]  # by source of demand
    meaning: str
    furthest: list[list[str]]  # the SKUs whose totals are the most units off
    keys_furthest: list[dict[str, str]]

    def __str__(self) -> str:
        furthest = [[printable(name), *figures] for name, *figures in self.furthest]
        return "\n\n".join([self.scope, aligned(self.totals), self.meaning, *[aligned(furthest)] * bool(furthest)])


def _by_sku(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.group_by(*KEY, "demand_source").agg(**_SUMS, first=pl.min("period"), last=pl.max("until"))


def _figures(name: str, sums: dict[str, float]) -> list[str]:
    bias = f"{sums['forecast'] / sums['actual'] - 1:+z.1%}" if sums["actual"] else ""
    within = percent(sums["within"] / sums["judged"]) if sums["judged"] else ""
    return [name, f"{sums['forecast']:,.0f}", f"{sums['actual']:,.0f}", bias, within]


def accuracy_of(run: RunTables) -> Accuracy | None:
    """Return the record of the run's forecasts, or None if no planned period has finished."""
    table = FORECAST_ACCURACY.name
    skus = pl.concat(_by_sku(run.part(table, name)) for name in run.parts(table))
    if skus.is_empty():
        return None
    sums = pl.col(*_SUMS).sum()
    whole = skus.select(sums).row(0, named=True)
    sources = skus.group_by("demand_source").agg(sums).sort("demand_source").to_dicts()
    header = ["Forecast", "Sold", "Bias", "Within range"]
    totals = [["Demand from", *header], *(_figures(each["demand_source"], each) for each in sources)]
    totals += [_figures("All", whole)] * (len(sources) > 1)
    gap = (pl.col("forecast") - _ACTUAL).abs().round(6)
    skus_off = skus.group_by(KEY).agg(sums).with_columns(name=SKU_NAME)
    off = skus_off.filter(gap >= 1).sort(-gap, "name").head(_SHOWN)
    furthest = [_figures(each["name"], each) for each in off.to_dicts()]
    scope = (
        f"Forecasts of {count_of(skus_off.height, 'SKU')}, from {skus['first'].min()!s} to {skus['last'].max()!s}, "
        "against what then sold."
    )
    meaning = (
        "A bias above 0 means that the forecasts were too high. Sales should fall within the range about 80% of the "
        "time, and more often for slow sellers."
    )
    if share := whole["sold_out"] / whole["periods"]:
        meaning += f" {percent(share)} of the periods sold out and missed some demand, which overstates the bias."
    furthest = [["Furthest off", *header], *furthest] if furthest else []
    return Accuracy(scope, totals, meaning, furthest, off.select(KEY).to_dicts())

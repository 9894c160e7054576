"""Forecasts a week of a chain's sales with statsforecast. It runs in the peer's environment.

Given only the history, it smooths every series on every core. Given a sample size too, it fits AutoETS with intervals
to so many series, and prints the processor seconds that one series takes.
"""

import sys
import time

import polars as pl
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, SeasonalExponentialSmoothingOptimized

WEEK = 7


def _with_zeros(sales: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    days = series.join(sales.select("ds").unique(), how="cross")
    return days.join(sales.cast({"y": pl.Float64}), on=["unique_id", "ds"], how="left").fill_null(0)


def _ets_seconds(sales: pl.DataFrame, series: pl.DataFrame) -> float:
    days, model = _with_zeros(sales, series), StatsForecast([AutoETS(season_length=WEEK)], freq="1d", n_jobs=1)
    start = time.process_time()
    found = model.forecast(df=days, h=WEEK, level=[80])
    took = time.process_time() - start
    assert found["AutoETS-hi-80"].is_finite().sum() == WEEK * series.height
    return took / series.height


def main(history: str, sample: str | None = None) -> None:
    sales = pl.read_parquet(history).select(unique_id=pl.concat_str("sku", "location"), ds="date", y="quantity")
    series = sales.select("unique_id").unique()
    if sample:
        _ets_seconds(sales, series.head(1))  # What only the first call costs must not be scaled up.
        print(_ets_seconds(sales, series.sort("unique_id").sample(int(sample), seed=0)))
    else:
        model = StatsForecast([SeasonalExponentialSmoothingOptimized(WEEK)], freq="1d", n_jobs=-1)
        assert model.forecast(df=_with_zeros(sales, series), h=WEEK).height == WEEK * series.height


if __name__ == "__main__":
    main(*sys.argv[1:])

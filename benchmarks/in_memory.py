"""`newsvendor.solve` against stockpyl and against SciPy's own vectorised root finder."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Line, seconds
from scipy import stats
from scipy.optimize import elementwise
from stockpyl import newsvendor as stockpyl

import newsvendor
from newsvendor.data.generator import normal_skus

ROWS = 1_000_000


def _stockpyl_order(family: str, overage: float, underage: float, mean: float, std: float) -> float:
    if family == "normal":
        return float(stockpyl.newsvendor_normal(overage, underage, mean, std)[0])
    if family == "poisson":
        return float(stockpyl.newsvendor_poisson(overage, underage, mean)[0])
    if family == "gamma":
        return float(
            stockpyl.newsvendor_continuous(overage, underage, stats.gamma((mean / std) ** 2, scale=std**2 / mean))[0]
        )
    return float(
        stockpyl.newsvendor_discrete(overage, underage, stats.nbinom(mean**2 / (std**2 - mean), mean / std**2))[0]
    )


def _against_stockpyl(family: str, sample: int, target: float | None) -> Line:
    skus = normal_skus(ROWS).with_columns(distribution=pl.lit(family))
    if family == "negative_binomial":
        skus = skus.with_columns(demand_std=(pl.col("demand_std") ** 2 + 1.2 * pl.col("demand_mean")).sqrt())
    cost = pl.col("unit_cost")
    rows = (
        skus.head(sample).select(cost - pl.col("salvage"), pl.col("price") - cost, "demand_mean", "demand_std").rows()
    )

    def theirs() -> list[float]:
        return [_stockpyl_order(family, *row) for row in rows]

    np.testing.assert_allclose(newsvendor.solve(skus.head(sample)).policies["optimal_quantity"], theirs(), rtol=1e-6)
    ours, other = seconds(partial(newsvendor.solve, skus), 5) / ROWS, seconds(theirs) / sample
    return Line(
        f"`solve`, 1M classical `{family}` rows",
        f"{ours * 1e6:.2f} µs a row",
        f"stockpyl, {other * 1e6:,.0f} µs a row",
        f"{other / ours:,.0f}× faster",
        f"{target}×" if target else "none",
        other / ours >= target if target else None,
    )


def _balking_roots(skus: pl.DataFrame, family: str) -> np.ndarray:
    """Lan's first-order condition (5), or (10) for the bound. It gives the quantity alone."""

    def cdf(x: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        return stats.norm.cdf(x, mean, std) if family == "normal" else (1 + (x - mean) / np.hypot(std, x - mean)) / 2

    def condition(quantity: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        price, cost, salvage, mean, std, threshold, rate = columns
        thin, empty = (
            cdf(quantity - threshold, mean, std),
            cdf(quantity - threshold + threshold / rate, mean, std),
        )
        return (price - salvage) * ((1 - rate) * thin + rate * empty) - (price - cost)

    columns = tuple(skus[name].to_numpy() for name in skus.columns[1:8])
    mean, std, threshold = columns[3:6]
    return elementwise.find_root(condition, (mean - 6 * std - threshold, mean + 6 * std + threshold), args=columns).x


def _against_scipy(family: str) -> Line:
    draw = np.random.default_rng(0)
    skus = normal_skus(ROWS).with_columns(
        balk_threshold=pl.col("demand_mean") * draw.uniform(0.05, 0.3, ROWS),
        balk_sale_rate=draw.uniform(0.6, 0.95, ROWS),
        distribution=pl.lit(family),
    )
    found, roots = (
        newsvendor.solve(skus.head(2_000)).policies["optimal_quantity"],
        _balking_roots(skus.head(2_000), family),
    )
    assert np.isclose(found, roots).mean() > 0.95  # elsewhere the root is not the global optimum
    ours, other = seconds(partial(newsvendor.solve, skus), 5), seconds(partial(_balking_roots, skus, family))
    return Line(
        f"`solve`, 1M balking `{family}` rows",
        f"{ours:.2f} s",
        f"`find_root`, {other:.2f} s",
        f"{other / ours:.1f}× faster",
        "3×",
        other / ours >= 3,
    )


def classical(_folder: Path) -> Iterator[Line]:
    yield _against_stockpyl("normal", 2_000, 700)
    yield _against_stockpyl("poisson", 2_000, 100)
    yield _against_stockpyl("gamma", 20, None)
    yield _against_stockpyl("negative_binomial", 20, None)


def balking(_folder: Path) -> Iterator[Line]:
    yield _against_scipy("normal")
    yield _against_scipy("distribution_free")

"""`newsvendor.solve` against vectorised SciPy, which gives the quantities alone, and against stockpyl."""

from collections.abc import Callable, Iterator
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
STOCKPYL_SAMPLE = 2_000
STEPS = pl.DataFrame({"markdown_plan": "sale", "discount": [0.3, 0.5], "extra_demand": [0.25, 0.35]})
_TERMS = ("price", "unit_cost", "salvage", "demand_mean", "demand_std")
# Each family's SciPy distribution, from its mean and standard deviation.
_DISTRIBUTIONS = {
    "normal": stats.norm,
    "poisson": lambda mean, _: stats.poisson(mean),
    "gamma": lambda mean, std: stats.gamma((mean / std) ** 2, scale=std**2 / mean),
    "negative_binomial": lambda mean, std: stats.nbinom(mean**2 / (std**2 - mean), mean / std**2),
}


def _skus(family: str, rows: int) -> pl.DataFrame:
    skus = normal_skus(rows).with_columns(distribution=pl.lit(family))
    if family == "negative_binomial":
        return skus.with_columns(demand_std=(pl.col("demand_std") ** 2 + 1.2 * pl.col("demand_mean")).sqrt())
    return skus


def _timed(
    skus: pl.DataFrame, theirs: Callable[[], np.ndarray], agreeing: float = 1, **tables: pl.DataFrame
) -> tuple[float, float]:
    """Return our seconds and theirs, after checking that at least this share of the quantities agree."""
    solve = partial(newsvendor.solve, skus, **tables)
    assert np.isclose(solve().policies["optimal_quantity"], theirs(), rtol=1e-5).mean() >= agreeing
    return seconds(solve, 2), seconds(theirs, 2)


def _line(work: str, ours: float, against: str, theirs: float, target: float | None = None) -> Line:
    """Return a line whose `target` is how many times faster we should be."""
    faster = theirs / ours
    result = f"{faster:,.1f}× faster" if faster > 1 else f"{1 / faster:.1f}× as long"
    verdict = (f"{target}× faster", faster >= target) if target else ("none", None)
    return Line(work, f"{ours:.2f} s", f"{against}, {theirs:,.2f} s", result, *verdict)


def _quantiles(skus: pl.DataFrame, family: str) -> np.ndarray:
    price, cost, salvage, mean, std = (skus[name].to_numpy() for name in _TERMS)
    return _DISTRIBUTIONS[family](mean, std).ppf((price - cost) / (price - salvage))


def _stockpyl_seconds(skus: pl.DataFrame, family: str) -> float:
    """Return the time for all the rows, scaled from a sample. It takes one row in a call."""
    sample = skus.head(STOCKPYL_SAMPLE)
    rows = [(cost - salvage, price - cost, mean, std) for price, cost, salvage, mean, std in sample[_TERMS].rows()]

    def orders() -> list[float]:
        if family == "normal":
            return [stockpyl.newsvendor_normal(*row)[0] for row in rows]
        return [stockpyl.newsvendor_poisson(*row[:3])[0] for row in rows]

    np.testing.assert_allclose(orders(), _quantiles(sample, family), rtol=1e-6)
    return seconds(orders) * skus.height / sample.height


def classical(_folder: Path) -> Iterator[Line]:
    for family in _DISTRIBUTIONS:
        skus = _skus(family, ROWS)
        ours, theirs = _timed(skus, partial(_quantiles, skus, family))
        yield _line(f"`solve`, 1M classical `{family}` rows", ours, "SciPy's `ppf`", theirs)
        # stockpyl has a closed form for only these two families.
        if target := {"normal": 700, "poisson": 100}.get(family):
            yield _line("the same", ours, "stockpyl, scaled from a sample", _stockpyl_seconds(skus, family), target)


def _markdown_roots(skus: pl.DataFrame, family: str) -> np.ndarray:
    """Find where one more unit earns its cost. It sells at the first price whose demand isn't met yet."""
    shares_of_price = [1, *(1 - STEPS["discount"])]
    shares_of_demand = np.cumsum([1, *STEPS["extra_demand"]])

    def gain(quantity: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        price, cost, salvage, mean, std = columns
        drops = -np.diff([*(share * price for share in shares_of_price), salvage], axis=0)
        sells = _DISTRIBUTIONS[family](mean, std).sf(quantity / shares_of_demand[:, None])
        return salvage - cost + (drops * sells).sum(axis=0)

    columns = tuple(skus[name].to_numpy() for name in _TERMS)
    least = _quantiles(skus, family)
    bracket = (least, least * shares_of_demand[-1])
    return elementwise.find_root(gain, bracket, args=columns, tolerances={"xrtol": 1e-8}).x


def markdowns(_folder: Path) -> Iterator[Line]:
    for family in ("normal", "gamma"):
        skus = _skus(family, ROWS // 10).with_columns(markdown_plan=pl.lit("sale"))
        ours, theirs = _timed(skus, partial(_markdown_roots, skus, family), markdown_steps=STEPS)
        yield _line(f"`solve`, 100k `{family}` rows with two markdowns", ours, "SciPy's `find_root`", theirs)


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


def balking(_folder: Path) -> Iterator[Line]:
    for family in ("normal", "distribution_free"):
        draw = np.random.default_rng(0)
        skus = normal_skus(ROWS).with_columns(
            balk_threshold=pl.col("demand_mean") * draw.uniform(0.05, 0.3, ROWS),
            balk_sale_rate=draw.uniform(0.6, 0.95, ROWS),
            distribution=pl.lit(family),
        )
        # In a few rows the root is not the global optimum.
        ours, theirs = _timed(skus, partial(_balking_roots, skus, family), agreeing=0.95)
        yield _line(f"`solve`, 1M balking `{family}` rows", ours, "SciPy's `find_root`", theirs, 3)

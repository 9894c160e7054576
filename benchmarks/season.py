"""A season's buy with every term, against the same lines with only markdowns."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Line, compared, run_cost, write_input

import newsvendor

STYLES = 25
_SIZES = pl.DataFrame({"size": ["XS", "S", "M", "L", "XL"], "size_share": [0.1, 0.2, 0.32, 0.25, 0.13]})
_STORES = pl.DataFrame({"location": ["North", "South", "Online"], "store_share": [0.33, 0.22, 0.45]})
_STEPS = pl.DataFrame({"markdown_plan": "sale", "discount": [0.25, 0.5], "extra_demand": [0.15, 0.25]})
_SETTINGS = '[risk]\ncorrelation = 0.3\nby = "style"\n'
_SECOND_ORDER = ("second_unit_cost", "share_before_order", "signal_correlation")


def _lines() -> pl.DataFrame:
    """Return each style in five sizes and three stores. Two of the three suppliers take a second order."""
    draw, number = np.random.default_rng(0), np.arange(STYLES)
    price = 5 * draw.integers(8, 45, STYLES).astype(float)
    styles = pl.DataFrame(
        {
            "style": [f"Style {each:02}" for each in number],
            "supplier": [f"Supplier {each % 3}" for each in number],
            "price": price,
            "unit_cost": np.round(price * draw.uniform(0.33, 0.47, STYLES), 2),
            "salvage": 0.1 * price,
            "units": draw.lognormal(6.1, 0.5, STYLES),
            "correlation": draw.uniform(0.6, 0.92, STYLES).round(2),
        }
    )
    mean, reorders = pl.col("units") * pl.col("size_share") * pl.col("store_share"), pl.col("supplier") != "Supplier 0"
    return (
        styles.join(_SIZES, how="cross")
        .join(_STORES, how="cross")
        .select(
            pl.format("{} {}", "style", "size").alias("sku"),
            *("location", "style", "supplier", "price", "unit_cost", "salvage"),
            distribution=pl.lit("gamma"),
            demand_mean=mean.round(2),
            demand_std=(mean + (0.5 * mean) ** 2).sqrt().round(2),
            markdown_plan=pl.lit("sale"),
            second_unit_cost=pl.when(reorders).then((1.15 * pl.col("unit_cost")).round(2)),
            share_before_order=pl.when(reorders).then(0.4),
            signal_correlation=pl.when(reorders).then("correlation"),
        )
    )


def seasons_buy(folder: Path) -> Iterator[Line]:
    skus = _lines()
    plain = run_cost(write_input(folder, _SETTINGS, skus=skus.drop(_SECOND_ORDER), markdown_steps=_STEPS), 2)
    by_style = {"group_by": "style", "measure": "units"}
    source = write_input(
        folder,
        _SETTINGS,
        skus=skus.with_columns(budget_group=pl.lit("season")),
        markdown_steps=_STEPS,
        shared_limits=pl.DataFrame(by_style | {"minimum": [200.0]}),
        group_breaks=pl.DataFrame(by_style | {"minimum": [450.0, 850.0], "discount": [0.04, 0.08]}),
        budgets=skus.select(budget_group=pl.lit("season"), limit=(pl.col("unit_cost") * pl.col("demand_mean")).sum()),
    )
    ours, result = run_cost(source, 2), newsvendor.open_run(folder / "out")
    assert result.policies.height == skus.height and result.budgets["status"].item() == "binding"
    assert result.policies["expected_second_order"].sum() > 0 and result.policies["group_discount"].sum() > 0
    work = f"A season's buy: {skus.height} lines with second orders, group breaks, minimums and a budget"
    yield compared(work, ours, "only markdowns", plain.seconds, 3)

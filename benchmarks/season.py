"""What markdowns and a second order add to the time of `newsvendor.solve`."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl
from measuring import Line, seconds

import newsvendor
from newsvendor.data.generator import normal_skus

ROWS = 100_000
SECOND_ORDER_ROWS = 2_000
STEPS = pl.DataFrame({"markdown_plan": "sale", "discount": [0.3, 0.5], "extra_demand": [0.25, 0.35]})


def _processor_seconds(skus: pl.DataFrame, feature: str, **tables: pl.DataFrame) -> float:
    solve = partial(newsvendor.solve, skus, **tables)
    models = solve().policies["model"]
    assert len(models) == skus.height and (models == feature).all()
    return seconds(solve, 5, time.process_time)


def markdowns(_folder: Path) -> Iterator[Line]:
    for family in ("normal", "gamma"):
        skus = normal_skus(ROWS).with_columns(distribution=pl.lit(family))
        plain = _processor_seconds(skus, "classical")
        ours = _processor_seconds(skus.with_columns(markdown_plan=pl.lit("sale")), "markdowns", markdown_steps=STEPS)
        yield Line(
            f"`solve`, 100k `{family}` rows with two markdowns",
            f"{ours:.2f} s of CPU",
            f"without them, {plain:.2f} s",
            f"{ours / plain:.1f}× as long",
            "5×",
            ours / plain <= 5,
        )


def second_order(_folder: Path) -> Iterator[Line]:
    plain = _processor_seconds(normal_skus(10 * ROWS), "classical") / (10 * ROWS)
    skus = normal_skus(SECOND_ORDER_ROWS).with_columns(
        second_unit_cost=1.15 * pl.col("unit_cost"), share_before_order=0.4, signal_correlation=0.8
    )
    ours = _processor_seconds(skus, "second_order") / SECOND_ORDER_ROWS
    yield Line(
        "`solve`, 2,000 `normal` rows with a second order",
        f"{ours * 1e6:,.0f} µs of CPU a row",
        f"1M classical, {plain * 1e6:.2f} µs a row",
        f"{ours / plain:,.0f}× as long",
        "2,000×",
        ours / plain <= 2_000,
    )

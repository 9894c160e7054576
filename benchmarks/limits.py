"""How the time for limits that overlap changes with the size of a store."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Line, seconds

import newsvendor

STORES, SUPPLIER_SKUS = 4, 10
SEEDS = range(3)  # The work varies from one portfolio to the next, so each size is timed on several.
TERMS = pl.DataFrame({"group_by": ["supplier"], "per": "location", "minimum": 500, "fee": 20, "free_from": 800})


def _stores(size: int, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the SKUs of four stores of this size, and budgets that cover 80% of the cost of their mean demand."""
    draw, index = np.random.default_rng(seed), np.arange(STORES * size)
    cost, mean = draw.uniform(1, 6, len(index)).round(2), draw.uniform(5, 40, len(index)).round(1)
    skus = pl.DataFrame(
        {
            "sku": [f"S{each}" for each in index // STORES],
            "location": [f"L{each}" for each in index % STORES],
            "supplier": [f"V{each}" for each in index // (STORES * SUPPLIER_SKUS)],
            "price": (cost * draw.uniform(1.2, 2.2, len(index))).round(2),
            "unit_cost": cost,
            "salvage": 0.4 * cost,
            "demand_mean": mean,
            "demand_std": 0.3 * mean,
            "pack_size": draw.choice([1, 6, 12], len(index)),
        }
    ).with_columns(budget_group="location")
    limit = 0.8 * (pl.col("unit_cost") * pl.col("demand_mean")).sum()
    return skus, skus.group_by("budget_group", maintain_order=True).agg(limit=limit.round())


def _processor_seconds(size: int) -> float:
    """Return the mean time of `solve` on four stores of this size."""
    times = []
    for seed in SEEDS:
        skus, budgets = _stores(size, seed)
        solve = partial(newsvendor.solve, skus, budgets=budgets, shared_limits=TERMS)
        assert (solve().budgets["status"] == "binding").all()
        times.append(seconds(solve, 1, time.process_time))
    return float(np.mean(times))


def store_sizes(_folder: Path) -> Iterator[Line]:
    ours, larger = _processor_seconds(150), _processor_seconds(160)
    yield Line(
        "`solve`, four stores of 150 SKUs under budgets, minimums and fees",
        f"{ours:.1f} s of CPU",
        f"four of 160, {larger:.1f} s",
        f"{ours / larger:.1f}× as long",
        "1.5×",
        ours / larger <= 1.5,
    )

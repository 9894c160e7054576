"""A small shop whose tables are given as frames, in databases and as files."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import newsvendor
from newsvendor.engine.stages import sequence
from support.runs import NO_GRIDS

_SKUS = pl.DataFrame(
    {"item": ["milk", "eggs", "rye", "gone"], "price": [2.125, 3.5, 4, 1], "unit_cost": [1.1, 2, 1.75, 0.5]}
)
_DAYS = pl.date_range(date(2026, 1, 5), date(2026, 3, 1), eager=True).to_frame("date")
_LINES = _DAYS.join(_SKUS.head(3).select("item"), how="cross")
SHOP = {
    "skus": _SKUS.with_columns(supplier=pl.lit("Café Müller"), opening_stock=5, lead_periods=1, shelf_periods=4),
    "history": _LINES.with_columns(quantity=np.random.default_rng(0).poisson(12, _LINES.height)),
    "price_breaks": pl.DataFrame({"item": ["eggs"], "min_quantity": 20, "unit_cost": 1.8}),
}
SETTINGS = f"""{NO_GRIDS}
[columns]
item = "sku"
[filter]
skus = "item <> 'gone'"
[history]
period = "day"
[run]
start = 2026-03-02
"""
FLOWERS = pl.DataFrame({"sku": ["roses", "tulips"], "price": 4, "unit_cost": 1, "demand_mean": 100, "demand_std": 20})


def queries(database, *tables):
    return "".join(f'[sources.{name}]\ndatabase = "{database}"\nquery = "SELECT * FROM {name};"\n' for name in tables)


def assert_resumes(given, folder, monkeypatch):
    """A run that failed in its second partition reuses its first, unless a row has changed.

    `given` makes a frame the `skus` table, and returns the input and the settings for it.
    """
    real = sequence.SolvedPartition

    def run(skus, out):
        tables, settings = given(skus)
        return newsvendor.run(tables, out, settings=settings | {"run": {"partition_rows": 1, "workers": 1}})

    for mean, reused in ((100, 1), (200, 0)):
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(sequence, "SolvedPartition", lambda *arguments: 1 / 0 if arguments[-1] else real(*arguments))
            run(FLOWERS, folder / f"out-{mean}")
        result = run(FLOWERS.with_columns(demand_mean=mean), folder / f"out-{mean}")
        assert result.manifest["partitions_reused"] == reused
        assert result.policies["order_quantity"].to_list() == [mean + 13] * 2

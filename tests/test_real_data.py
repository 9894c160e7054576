"""Public sales data, which can't be shipped. NEWSVENDOR_REAL_DATA names a folder that holds it."""

import os
from pathlib import Path

import duckdb
import polars as pl
import pytest

from support.runs import Run, cli

DATA = Path(os.environ.get("NEWSVENDOR_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.report,
    pytest.mark.skipif(not DATA.is_dir(), reason="the public sales data is not here; see NEWSVENDOR_REAL_DATA"),
]


@pytest.mark.parametrize(
    ("name", "solved", "rejected"),
    [("orange_juice", 913, 0), ("online_retail", 3_758, 312), ("car_parts", 2_674, 0)],
)
def test_run(tmp_path, name, solved, rejected):
    assert cli("run", DATA / name, "--out", tmp_path, "--direct") == 0
    run = Run(tmp_path)
    assert (run["policies"].height, run["rejected"].height) == (solved, rejected)
    assert run["policies"]["order_quantity"].min() >= 0
    assert run["parameter_sensitivity"]["profit_loss"].min() >= 0 and run["evai"]["evai"].min() >= 0
    for table, facts in run.manifest["tables"].items():
        read = duckdb.read_parquet(str(run.folder / table / "*.parquet")).pl()
        assert read.height == facts["rows"]
        assert all(column.is_finite().all() for column in read.select(pl.selectors.float()))


@pytest.mark.parametrize(
    ("name", "periods", "most"),
    [
        ("orange_juice", 13, 0.98),
        ("orange_juice_promotions", 13, 0.77),
        ("car_parts", 13, 0.865),
        ("online_retail", 13, 0.855),
        ("yaz", 56, 0.94),
        ("fresh_retail", 56, 0.76),
    ],
)
def test_backtest_beats_the_sample_quantile(tmp_path, name, periods, most):
    assert cli("backtest", DATA / name, "--out", tmp_path, "--direct", "--periods", periods) == 0
    costs = dict(Run(tmp_path)["backtest"].group_by("method").agg(pl.col("mismatch_cost").sum()).rows())
    assert costs["policy"] / costs["sample_quantile"] <= most

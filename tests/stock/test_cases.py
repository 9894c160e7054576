"""Lead times, covers and open orders whose answers were found by exact convolution."""

from pathlib import Path

import polars as pl

import newsvendor

CASE = Path(__file__).parents[1] / "cases" / "lead_times"


def test_lead_times(tmp_path):
    right = pl.read_csv(CASE / "policies.csv")
    found = right.join(newsvendor.run(CASE / "input", tmp_path).policies, on="sku", suffix="_found")
    is_right = pl.col("order_quantity").is_between("order_at_least", "order_at_most") & (
        (pl.col("expected_profit_found") - pl.col("expected_profit")).abs() <= pl.col("profit_tolerance")
    )
    assert found.height == 40 and found.filter(~is_right)["sku"].to_list() == []

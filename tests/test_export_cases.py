"""Exports that other planning tools have got wrong, each with its exit status, its message and its order."""

import re
from pathlib import Path

import polars as pl
import pytest

from support.runs import Run, cli

CASES = Path(__file__).parent / "cases"
EXPECTED = pl.concat(
    (
        pl.read_csv(CASES / kind / "expected.csv").with_columns(case=f"{kind}/" + pl.col("case"))
        for kind in ("exports", "purchasing")
    ),
    how="vertical_relaxed",
).partition_by("case", as_dict=True)


@pytest.mark.parametrize("case", [name for (name,) in EXPECTED])
def test_export(case, tmp_path, capsys):
    code = cli("run", CASES / case, "--out", tmp_path, "--direct")
    said = "".join(capsys.readouterr())
    for right in EXPECTED[case,].iter_rows(named=True):
        assert code in ((0, 2, 3) if right["exit"] is None else (right["exit"],)), said
        assert re.search(right["says"] or "", said, re.DOTALL), said
        if right["sku"]:
            order = Run(tmp_path)["policies"].filter(pl.col("location").eq_missing(right["location"]), sku=right["sku"])
            assert right["order_at_least"] <= order["order_quantity"].item() <= right["order_at_most"]

"""A run that an earlier release stored can be accepted, and the next run follows its lines."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import newsvendor
from support.runs import Run, cli


@pytest.mark.parametrize(
    ("version", "source", "out"),
    [(1, "input", "nightly"), (2, "input", "nightly"), (2, "every-model-input", "every-model")],
)
def test_it_is_accepted_as_exported_and_not_ordered_again(tmp_path, version, source, out):
    stored = shutil.copytree(Path(__file__).parent / f"version-{version}", tmp_path / "stored", symlinks=True)
    out, file = stored / out, tmp_path / "orders.csv"
    assert cli("export", out, "--to", file) == cli("accept", out, "--from", file) == 0
    sent, book = pl.read_csv(file).filter(pl.col("order_quantity") > 0), newsvendor.open_run(out).order_book
    assert book.select("order_number", "quantity").rows() == sent.select("order_number", "order_quantity").rows()
    assert (book["quantity"] * book["unit_cost_paid"]).to_list() == pytest.approx(sent["purchase_cost"].to_list())
    assert cli("run", stored / source, "--out", out, "--direct", "--start", book["planned_from"][0]) == 0
    assert Run(out)["policies"]["order_quantity"].sum() == 0 and Run(out)["order_book"].height == book.height
    assert Run(out)["policies"].height == pl.read_csv(file).height

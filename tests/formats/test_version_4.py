"""What users stored at format version 4, with an amended book, opens in this release. Never remake these files."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from support.runs import Run, cli


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "version-4", tmp_path / "stored", symlinks=True)


def test_every_stored_value_comes_back_through_python(stored):
    run, result = Run(stored / "nightly"), newsvendor.open_run(stored / "nightly")
    assert run.manifest["format_version"] == 4
    for table in run.manifest["tables"].keys() - {"order_book"}:
        assert_frame_equal(getattr(result, table).select(run[table].columns), run[table], check_exact=True)
    amended = result.order_book.filter(pl.col("quantity") != pl.col("accepted_quantity"))
    assert sorted(amended.select("sku", "quantity").rows()) == [("jam", 45), ("tea", 12)]


def test_the_next_night_needs_only_the_book_for_what_came_and_what_is_coming(stored):
    out = stored / "nightly"
    for name in ("goods_received", "stock_adjustments"):
        file = stored / "input" / f"{name}.csv"
        file.write_text(file.read_text().splitlines()[0] + "\n")
    assert cli("explain", out, "jam") == cli("export", out, "--to", stored / "orders.csv") == 0
    assert cli("run", stored / "input", "--out", out, "--direct", "--start", "2026-03-05") == cli("accept", out) == 0
    run = Run(out)
    # Jam: 20 counted, 30 came, 2 broke and 30 sold. Tea: 100 counted and 12 sold.
    assert run["inputs"]["opening_stock"].to_list() == [18, 88]
    later = run["input_open_orders"].filter(pl.col("date").dt.day() == 9)
    assert later.select("sku", "quantity").rows() == [("jam", 15), ("tea", 12)]
    assert cli("amend", out, "--undo") == 0

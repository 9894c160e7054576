"""What users stored at format version 3, with its order book, opens in this release. Never remake these files."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from support.runs import Run, cli


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "version-3", tmp_path / "stored", symlinks=True)


def test_every_stored_value_comes_back_through_python(stored):
    run, result = Run(stored / "nightly"), newsvendor.open_run(stored / "nightly")
    assert run.manifest["format_version"] == 3
    for table in run.manifest["tables"].keys() - {"order_book"}:
        assert_frame_equal(getattr(result, table).select(run[table].columns), run[table], check_exact=True)
    lines = pl.read_parquet(stored / "nightly/order_book/lines/*.parquet")
    assert_frame_equal(result.order_book.select(lines.columns), lines)
    assert result.order_book["status"].to_list().count("short") == 1


@pytest.mark.slow
def test_the_next_night_goes_on_from_the_book(stored):
    out = stored / "nightly"
    before = newsvendor.open_run(out)
    book, scorecard = before.order_book, before.scorecard.drop("run_id")
    assert cli("explain", out, "milk") == cli("score", out) == cli("export", out, "--to", stored / "orders.csv") == 0
    assert cli("run", stored / "input", "--out", out, "--direct", "--start", "2026-03-05") == cli("accept", out) == 0
    assert "receipt_in_doubt" not in str(Run(out)["policies"]["warnings"].to_list())
    coming = book.filter(status="open")["quantity"].sum()
    assert Run(out)["input_open_orders"]["quantity"].sum() == coming > 0
    assert_frame_equal(Run(out)["scorecard"].select(scorecard.columns), scorecard)


def test_a_cautious_season_opens_whole_and_can_be_explained_and_accepted(stored):
    out = stored / "season"
    run, result = Run(out), newsvendor.open_run(out)
    for table in run.manifest["tables"]:
        assert_frame_equal(getattr(result, table).select(run[table].columns), run[table], check_exact=True)
    assert all(run[table].height for table in ("markdowns", "group_breaks", "portfolio_risk", "scenarios"))
    for sku in run["policies"].unique("model", keep="first")["sku"]:
        assert "solves the SKU differently" not in result.explain(sku)
    assert cli("accept", out) == 0
    book = newsvendor.open_run(out).order_book
    assert (book["quantity"] * book["unit_cost_paid"]).sum() == pytest.approx(run["policies"]["purchase_cost"].sum())

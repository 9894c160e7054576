"""What users stored at format version 1 opens in this release. Never remake these files."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.store.output_folder import published_run
from support.runs import Run, cli


@pytest.fixture
def stored(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "version-1", tmp_path / "stored", symlinks=True)
    # The one upgrade step: this setting keeps that release's method.
    settings = folder / "input" / "newsvendor.toml"
    settings.write_text(settings.read_text().replace("[history]", '[history]\nmethod = "recent"'))
    return folder


@pytest.mark.parametrize("out", ["nightly", "backtest"])
def test_every_table_opens_whole(stored, out):
    run = published_run(str(stored / out))
    assert run.manifest["format_version"] == 1
    for table, facts in run.manifest["tables"].items():
        assert run.table(table).height == facts["rows"] > 0
    assert cli("runs", stored / out) == 0


def test_explain_export_and_rollback(stored, capsys):
    policies = Run(stored / "nightly")["policies"]
    for sku in policies["sku"]:
        assert cli("explain", stored / "nightly", sku) == 0
    assert "007 at 01: order 168" in capsys.readouterr().out
    assert cli("export", stored / "nightly", "--to", stored / "orders.csv") == 0
    assert pl.read_csv(stored / "orders.csv")["order_quantity"].to_list() == policies["order_quantity"].to_list()
    previous = Run(stored / "nightly").manifest["previous_run_id"]
    assert cli("rollback", stored / "nightly") == 0
    assert Run(stored / "nightly").manifest["run_id"] == previous


@pytest.mark.parametrize(("out", "words"), [("nightly", ["run"]), ("backtest", ["backtest", "--periods", "2"])])
def test_the_same_input_and_settings_give_the_same_columns(stored, out, words):
    then = Run(stored / out)
    assert cli(*words, stored / "input", "--out", stored / out, "--direct") == 0
    now = Run(stored / out)
    assert now.manifest["previous_run_id"] == then.manifest["run_id"] and set(then.manifest) <= set(now.manifest)
    for table in set(then.manifest["tables"]) - {"changes"}:
        expected = then[table].drop("message", strict=False)
        found = now[table].filter(pl.col("method") != "recent") if table == "backtest" else now[table]
        if table == "policies":
            # Under a budget, the booking discount is now searched for the very order that is placed.
            ours, theirs = (each.filter(sku="booked").row(0, named=True) for each in (found, expected))
            assert ours["order_quantity"] == theirs["order_quantity"]
            assert ours["expected_profit"] == pytest.approx(theirs["expected_profit"], rel=1e-5)
            found, expected = (each.filter(pl.col("sku") != "booked") for each in (found, expected))
        # A small budget's shadow price and frontier are estimates, from a menu of orders.
        tolerance = 5e-3 if table.startswith("budget") else 1e-5
        assert_frame_equal(found.select(expected.columns), expected, rel_tol=tolerance, abs_tol=1e-5)
    assert out == "backtest" or now["changes"].is_empty()


def test_a_later_format_is_refused_rather_than_misread(stored, capsys):
    run = Run(stored / "nightly")
    (run.folder / "manifest.json").write_text(json.dumps(run.manifest | {"format_version": 99}))
    assert cli("explain", stored / "nightly", "007") == 2
    assert "later release" in capsys.readouterr().err


def test_a_run_opens_though_it_lacks_a_column_or_a_table_that_came_later(stored):
    run = Run(stored / "nightly")
    for part in (run.folder / "inputs").iterdir():
        pl.read_parquet(part).drop("balk_penalty").write_parquet(part)
    shutil.rmtree(run.folder / "risk")
    del run.manifest["tables"]["risk"]
    (run.folder / "manifest.json").write_text(json.dumps(run.manifest))
    result = newsvendor.open_run(stored / "nightly")
    assert result.risk.is_empty() and result.inputs["balk_penalty"].is_null().all()
    assert result.explain("007").startswith("007 at 01: order 168")
    assert cli("run", stored / "input", "--out", stored / "nightly", "--direct") == 0
    assert Run(stored / "nightly")["changes"].is_empty()


def test_a_carried_column_is_not_taken_for_one_of_ours_that_came_later(stored):
    for part in (Run(stored / "nightly").folder / "policies").iterdir():
        theirs = pl.read_parquet(part).drop("gain_over_current")
        theirs.with_columns(gain_over_current=pl.lit("mine")).write_parquet(part)
    policies = newsvendor.open_run(stored / "nightly").policies
    assert policies["gain_over_current"].is_null().all() and set(policies["input_gain_over_current"]) == {"mine"}


def test_a_run_with_a_history_has_a_summary(stored):
    assert "4 weeks\n" in newsvendor.open_run(stored / "nightly").summary()

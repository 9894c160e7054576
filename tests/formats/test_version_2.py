"""What users stored at format version 2 opens in this release. Never remake these files."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.schemas import output_schema
from newsvendor.store.output_folder import published_run
from support.runs import Run, cli


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "version-2", tmp_path / "stored", symlinks=True)


@pytest.mark.parametrize("out", ["nightly", "every-model", "backtest"])
def test_every_table_opens_whole(stored, out):
    run = published_run(str(stored / out))
    assert run.manifest["format_version"] == 2
    for table, facts in run.manifest["tables"].items():
        assert run.table(table).height == facts["rows"]


def test_it_is_explained_and_its_input_gives_the_same_orders(stored, capsys):
    for sku in Run(stored / "nightly")["policies"]["sku"]:
        assert cli("explain", stored / "nightly", sku) == 0
    assert "solves the SKU differently" not in capsys.readouterr().out
    with (stored / "input" / "newsvendor.toml").open("a", encoding="utf-8") as settings:
        settings.write("\n[orders]\nchoose_cycle = false\n")  # This is the upgrade step that keeps the old orders.
    assert cli("run", stored / "input", "--out", stored / "nightly", "--direct") == 0
    assert Run(stored / "nightly")["changes"].is_empty()
    assert "went unused" not in capsys.readouterr().out  # of the column that [history] names as a driver


def test_every_stored_value_comes_back_through_python(stored):
    filled = set()
    for out in ("nightly", "every-model"):
        run, result = Run(stored / out), newsvendor.open_run(stored / out)
        for table in run.manifest["tables"]:
            assert_frame_equal(getattr(result, table).select(run[table].columns), run[table], check_exact=True)
            filled |= set() if run[table].is_empty() else {table}
    assert filled == set(run.manifest["tables"])


def test_every_model_is_explained_exported_and_rolled_back(stored, capsys):
    out = stored / "every-model"
    run = Run(out)
    for sku in run["policies"]["sku"]:
        assert cli("explain", out, sku) == 0
    assert "solves the SKU differently" not in capsys.readouterr().out
    assert cli("export", out, "--to", stored / "orders.csv") == 0
    assert pl.read_csv(stored / "orders.csv")["order_quantity"].to_list() == run["policies"]["order_quantity"].to_list()
    assert cli("rollback", out) == 0
    assert Run(out).manifest["run_id"] == run.manifest["previous_run_id"]


def test_every_model_gives_the_same_orders_and_scenarios(stored):
    out = stored / "every-model"
    then = Run(out)
    assert cli("run", stored / "every-model-input", "--out", out, "--direct") == 0
    assert Run(out)["changes"].is_empty()
    columns = ["sku", "scenario", "order_quantity", "expected_profit"]
    assert_frame_equal(Run(out)["scenarios"][columns], then["scenarios"][columns])


def test_todays_tables_begin_with_the_columns_that_were_stored():
    run = Run(Path(__file__).parent / "version-2" / "nightly")
    for table in run.manifest["tables"].keys() - {"inputs", "scenarios"}:  # These two list every column of `skus`.
        stored = [name for name in run[table].columns if name not in run.manifest["carried_columns"]]
        assert list(output_schema(table).columns)[: len(stored) + 1] == ["run_id", *stored]

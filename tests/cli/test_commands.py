import json
import os
import pty
import subprocess
import sys
from importlib import resources

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from newsvendor.data.example_grocer import example_tables
from support.rows import PLAIN
from support.runs import COMMAND, NO_GRIDS, Run, cli, write_input


@pytest.mark.slow
def test_help_loads_no_heavy_library():
    script = (
        "import sys\nfrom newsvendor.cli.main import main\ntry: main(['run', '--help'])\nfinally: print(*sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "--direct" in shown
    assert not {"polars", "numpy", "scipy", "prefect", "pydantic"} & set(shown.split())


def test_the_shipped_example_is_what_the_generator_makes():
    for name, table in example_tables().items():
        assert_frame_equal(pl.read_parquet(resources.files("newsvendor.data") / "example" / f"{name}.parquet"), table)


@pytest.mark.slow
def test_init_then_run(tmp_path, capsys):
    assert cli("init", tmp_path / "demo") == 0
    assert cli("run", tmp_path / "demo", "--out", tmp_path / "out", "--direct") == 0
    published, shown = Run(tmp_path / "out"), capsys.readouterr().out
    for words in (
        "114 of 114",
        "Planned spend",
        f"{published['policies']['expected_profit'].sum():,.0f}",
        "EVAI",
        str(published.folder),
    ):
        assert words in shown
    features = {feature for model in published["policies"]["model"] for feature in model.split("+")}
    assert features >= {"price_breaks", "balking", "yield", "opening_stock", "reservation", "purchase_timing", "cover"}
    spend = published["policies"]["purchase_cost"]
    assert spend.max() < 0.06 * spend.sum()
    assert published["budgets"]["status"].to_list() == ["binding"]
    assert set(published["shared_limits"]["status"]) - {"dropped"} == {"binding", "slack", "not_due"}
    assert published.manifest["rows_by_warning"]["excess_stock"] == 1
    later = published["stock_levels"].filter(pl.col("sku").is_in(["0501", "0505"]))["next_order_on"]
    assert later.count() == 6 and later.min() > published["order_plan"]["ordered_on"].min()


def test_the_minimal_folder_runs(tmp_path):
    assert cli("init", tmp_path / "mine", "--minimal") == 0
    assert cli("run", tmp_path / "mine", "--out", tmp_path / "out", "--direct") == 0
    assert Run(tmp_path / "out").policy("101")["order_quantity"] == 120  # the best is 116, in dozens


@pytest.mark.slow
def test_the_season_folder_runs_cleanly_and_shows_each_feature(tmp_path):
    assert cli("init", tmp_path / "buy", "--season") == 0
    assert cli("run", tmp_path / "buy", "--out", tmp_path / "out", "--direct") == 0
    published = Run(tmp_path / "out")
    assert published["rejected"].is_empty() and published["policies"]["warnings"].is_null().all()
    features = set(published["policies"]["model"].cast(str).str.split("+").explode())
    assert features == {"markdowns", "booked", "second_order", "reservation", "purchase_timing"}
    assert published["shared_limits"]["status"].to_list() == ["binding"]
    assert published["later_purchases"]["sku"].to_list() == ["JEANS-S", "JEANS-M", "JEANS-L"]
    assert published["group_breaks"]["tier"].to_list() == [1]


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "skus.csv").write_text("mine")
    assert cli("init", tmp_path) == 2
    assert [entry.name for entry in tmp_path.iterdir()] == ["skus.csv"]


def test_validate_lists_rows_and_writes_nothing(tmp_path, capsys):
    rows = [PLAIN, PLAIN | {"sku": "\x1b[2Jbad", "min_fill_rate": 97.5}, PLAIN | {"balk_penalty": 1}]
    write_input(tmp_path, rows)
    assert cli("validate", tmp_path) == 0
    shown = capsys.readouterr().out
    assert "2 would be solved, 1 rejected, 1 warned of" in shown
    assert r"skus row 2, \x1b[2Jbad: min_fill_rate is 97.5" in shown and "row-2: column_ignored (balk_penalty)" in shown
    assert [entry.name for entry in tmp_path.iterdir()] == ["skus.parquet"]


def test_json_is_alone_on_standard_output_and_config_replaces_the_settings(tmp_path, capsys):
    write_input(tmp_path / "in", [PLAIN], "[defaults]\npack_size = 7")
    (tmp_path / "other.toml").write_text("[defaults]\npack_size = 100")
    assert (
        cli(
            "run",
            tmp_path / "in",
            "--out",
            tmp_path / "out",
            "--direct",
            "--json",
            "--config",
            tmp_path / "other.toml",
        )
        == 0
    )
    shown = capsys.readouterr()
    assert json.loads(shown.out) == Run(tmp_path / "out").manifest
    assert json.loads(shown.out)["totals"]["order_quantity"] == 200
    assert "Solving" in shown.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run nowhere --out out", "nowhere"),
        ("run junk.parquet --out out", "junk.parquet"),
        ("run thin.csv --out out", "unit_cost"),
        ("run in --out out --config none.toml", "none.toml"),
        ("run in --out out --max-rejected 5", "from 0 to 1"),
        ("run in --out thin.csv --direct", "thin.csv"),
        ("run in --out gs://bucket", "neither a path nor an s3://"),
        ("run in --out out --direct --dask x", "not allowed with"),
        ("run in", "--out"),
        ("runs in", "no published run"),
        ("rollback in", "no published run"),
        ("", "COMMAND"),
    ],
)
def test_wrong_usage_or_input_is_one_message_before_prefect_starts(tmp_path, monkeypatch, capsys, words, cause):
    write_input(tmp_path / "in", [PLAIN])
    (tmp_path / "junk.parquet").write_bytes(b"PAR1junk")
    (tmp_path / "thin.csv").write_text("sku,price\na,1\n")
    monkeypatch.chdir(tmp_path)
    assert cli(*words.split()) == 2
    shown = capsys.readouterr()
    assert not shown.out and len(shown.err.splitlines()) == 1 and cause in shown.err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    write_input(tmp_path / "in", [PLAIN], NO_GRIDS)
    screen, terminal = pty.openpty()
    command = [*COMMAND, "run", tmp_path / "in", "--out", tmp_path / "out", "--direct"]
    with subprocess.Popen(
        command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        drawn = b""
        with pytest.raises(OSError):  # how a terminal says that its program has gone
            while True:
                drawn += os.read(screen, 4096)
    assert process.returncode == 0 and "━" in drawn.decode() and b"Solving" in drawn


def test_export_never_replaces_an_input(tmp_path):
    (tmp_path / "skus.csv").write_text(given := "sku,price,unit_cost,demand_mean,demand_std\na,4,1,9,2\n")
    assert cli("run", tmp_path, "--out", tmp_path / "out", "--direct") == 0
    assert cli("export", tmp_path / "out", "--to", tmp_path / "skus.csv") == 2
    assert (tmp_path / "skus.csv").read_text() == given

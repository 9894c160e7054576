"""After a good run, a nonsense night is caught and an ordinary one is not."""

import shutil
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from support.runs import NO_GRIDS, Run, cli, write_input

pytestmark = pytest.mark.slow

TODAY = date.today()
SKUS = pl.DataFrame({"sku": [f"item-{number:02}" for number in range(40)], "price": 4.0, "unit_cost": 1.5})
DAYS = pl.date_range(TODAY - timedelta(400), TODAY - timedelta(1), eager=True).to_frame("date")
SWING = np.array([10, 11, 12, 15, 24, 33, 14])  # by weekday
HISTORY = SKUS.select("sku").join(DAYS, how="cross")
HISTORY = HISTORY.with_columns(quantity=np.random.default_rng(0).poisson(SWING[HISTORY["date"].dt.weekday() - 1]))


def night(tmp_path, *options, skus=SKUS, history=HISTORY, checks=""):
    write_input(tmp_path / "in", skus, f'{NO_GRIDS}[history]\nperiod = "day"\n[checks]\n{checks}', history=history)
    return cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct", *options)


def failed(tmp_path):
    return {check.partition(":")[0] for check in Run(tmp_path / "out").manifest["failed_checks"]}


@pytest.fixture(scope="module")
def good_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("good")
    assert night(folder) == 0 and failed(folder) == set()
    return folder


@pytest.fixture
def after_a_good_night(good_night, tmp_path):
    shutil.copytree(good_night / "out", tmp_path / "out", symlinks=True)


def until(days_ago):
    return pl.col("date") < TODAY - timedelta(days_ago)


@pytest.mark.parametrize(
    ("check", "tables"),
    [
        ("skus", {"skus": SKUS.head(20)}),
        ("skus", {"skus": SKUS.head(1)}),
        ("price", {"skus": SKUS.with_columns(pl.col("price") * 100)}),
        ("unit_cost", {"skus": SKUS.with_columns(pl.col("unit_cost") * 100)}),
        ("demand", {"history": HISTORY.with_columns(pl.col("quantity") * 12)}),
        ("stopped_sales", {"history": HISTORY.filter((pl.col("sku") < "item-20") | until(20))}),
        ("history_age", {"history": HISTORY.filter(until(270))}),
    ],
)
def test_a_nonsense_night_is_flagged_first(after_a_good_night, tmp_path, capsys, check, tables):
    assert night(tmp_path, **tables) == 0 and check in failed(tmp_path)
    assert capsys.readouterr().out.startswith("Failed check: ")
    report = (Run(tmp_path / "out").folder / "report.html").read_text()
    assert report.index(f"Failed check: {check.replace('_', ' ')}") < report.index("Lines suggested")


def test_a_weeks_swing_passes_and_age_counts_from_the_start(tmp_path):
    for days_ago in range(107, 99, -1):
        start = TODAY - timedelta(days_ago)
        assert night(tmp_path, "--start", start, history=HISTORY.filter(until(days_ago)), checks="block = true") == 0


def test_blocking_forcing_and_the_new_standard(after_a_good_night, tmp_path, capsys):
    good = Run(tmp_path / "out").manifest["run_id"]
    assert night(tmp_path, skus=SKUS.head(15), checks="block = true") == 3
    assert "SKUs solved is 15, against 40" in capsys.readouterr().err
    assert Run(tmp_path / "out").manifest["run_id"] == good
    assert night(tmp_path, "--force", skus=SKUS.head(15), checks="block = true") == 0 and "skus" in failed(tmp_path)
    assert night(tmp_path, skus=SKUS.head(15), checks="block = true") == 0


def test_a_bad_night_is_no_standard_and_thresholds_are_settings(after_a_good_night, tmp_path):
    assert [night(tmp_path, skus=SKUS.head(20)) for _ in range(2)] == [0, 0]
    assert failed(tmp_path) == {"skus"}
    assert night(tmp_path, skus=SKUS.head(20), checks="skus_factor = 3") == 0 and failed(tmp_path) == set()

"""`run` on frames, and with a dict of settings."""

import tomllib

import pandas as pd
import polars as pl
import pytest

import newsvendor
from newsvendor import InputError
from support.runs import Run, assert_same_tables, cli, write_input
from support.sources import FLOWERS, SETTINGS, SHOP, assert_resumes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_frames_are_published_as_files_are_night_after_night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_input(tmp_path / "in", settings=SETTINGS, **SHOP)
    for start in ("2026-03-02", "2026-03-03"):
        frames = {
            "skus": SHOP["skus"].to_pandas(),
            "history": SHOP["history"].to_arrow().to_reader(),  # It can be read only once.
            "price_breaks": SHOP["price_breaks"].lazy(),
            "budgets": None,
        }
        newsvendor.run(frames, "frames", settings=tomllib.loads(SETTINGS), start=start)
        newsvendor.run("in", "files", start=start)
        assert_same_tables(Run("files"), Run("frames"))
        assert [newsvendor.accept(out).order_book.is_empty() for out in ("frames", "files")] == [False, False]
    manifest = Run("frames").manifest
    assert {each["table"] for each in manifest["inputs"]} == set(SHOP) and manifest["input_path"] is None
    assert "from memory" in (tmp_path / "frames" / "latest" / "report.html").read_text()
    assert cli("explain", "frames", "milk") == cli("export", "frames", "--to", "orders.csv") == 0


def test_a_run_resumes_only_on_the_same_rows(tmp_path, monkeypatch):
    assert_resumes(lambda skus: ({"skus": skus.to_pandas()}, {}), tmp_path, monkeypatch)


def test_a_number_among_text_keeps_its_value(tmp_path):
    skus = FLOWERS.to_pandas().assign(price=pd.Series([4.125, "4,5"], dtype=object))
    result = newsvendor.run({"skus": skus}, tmp_path, settings={"input": {"decimal": ","}})
    assert result.inputs["price"].to_list() == [4.125, 4.5]


def test_settings_are_laid_over_the_file_key_by_key(tmp_path):
    write_input(tmp_path / "in", FLOWERS, "[defaults]\npack_size = 50\nsalvage = 0.5\n[run]\nmax_rejected = 0.3")
    changes = {"defaults": {"pack_size": 7}, "run": {"max_rejected": 0.2}}
    config = tmp_path / "in" / "newsvendor.toml"
    for given, options in ((tmp_path / "in", {}), ({"skus": FLOWERS}, {"config": config})):
        result = newsvendor.run(given, tmp_path / "out", settings=changes, max_rejected=0.1, **options)
        assert result.inputs.select("pack_size", "salvage").row(0) == (7, 0.5)
        assert result.manifest["settings"]["run"]["max_rejected"] == 0.1


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("given", "settings", "words"),
    [
        (FLOWERS, None, "input is a DataFrame. Pass a path, or a dict"),
        ({"skus": FLOWERS, "histroy": FLOWERS}, None, "Did you mean 'history'"),
        ({"skus": FLOWERS, 3: FLOWERS}, None, "'3' is no table. Use skus"),
        ({"skus": "skus.csv"}, None, "skus is a str"),
        ({"skus": pl.DataFrame()}, None, "skus"),
        ({"history": FLOWERS}, None, "no skus table"),
        ({"skus": FLOWERS}, "newsvendor.toml", "settings is a str"),
        ({"skus": FLOWERS}, {"history": {"perod": "day"}}, "^settings: .*Did you mean 'period'"),
    ],
)
def test_a_wrong_argument_is_named(tmp_path, given, settings, words):
    with pytest.raises(InputError, match=words):
        newsvendor.run(given, tmp_path, settings=settings)

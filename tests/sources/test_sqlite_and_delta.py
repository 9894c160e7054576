"""Sources in SQLite and Delta, and the settings that name any source."""

import sqlite3
from contextlib import closing

import polars as pl
import pytest
from deltalake import DeltaTable

import newsvendor
from newsvendor import InputError
from newsvendor.inputs.settings.file import parse_settings
from newsvendor.inputs.sources import sqlite
from support.runs import Run, assert_same_tables, cli, write_input
from support.services import upload
from support.sources import FLOWERS, SETTINGS, SHOP, assert_resumes, queries

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def store(file, **tables):
    """Store the frames with their dates as text, as SQLite has them."""
    file.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(file)) as connection, connection:
        for name, table in tables.items():
            connection.execute(f"DROP TABLE IF EXISTS {name}")
            connection.execute(f"CREATE TABLE {name} ({', '.join(table.columns)})")
            rows = table.cast({pl.Date: pl.String}).rows()
            connection.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * table.width)})", rows)
    return f"sqlite:///{file}"


def asked(database, query="SELECT * FROM skus"):
    return {"sources": {"skus": {"database": database, "query": query}}}


def test_the_tables_are_the_same_as_from_parquet(tmp_path):
    store(tmp_path / "in" / "history #1.db", history=SHOP["history"], price_breaks=SHOP["price_breaks"])
    lake = tmp_path / "in" / "skus"
    pl.concat([SHOP["skus"], SHOP["skus"].head(1).with_columns(item=pl.lit("deleted"))]).write_delta(lake)
    DeltaTable(lake).delete("item = 'deleted'")
    sources = queries("sqlite:///history #1.db", "history", "price_breaks") + '[sources.skus]\ndelta = "skus"'
    (tmp_path / "in" / "newsvendor.toml").write_text(SETTINGS + sources)
    write_input(tmp_path / "files", settings=SETTINGS, **SHOP)
    for name in ("in", "files"):
        assert cli("run", tmp_path / name, "--out", tmp_path / f"{name}-out", "--direct") == 0
    found, expected = Run(tmp_path / "in-out"), Run(tmp_path / "files-out")
    assert_same_tables(expected, found)
    assert found.manifest["rows_solved"] == 3 and len(found.manifest["warnings"]) == len(expected.manifest["warnings"])


@pytest.mark.parametrize("batch_rows", [1, 100])
def test_a_column_of_sqlite_may_mix_numbers_and_text(tmp_path, monkeypatch, batch_rows):
    monkeypatch.setattr(sqlite, "_BATCH_ROWS", batch_rows)
    rows = "(101, 4.125, 1, NULL), ('b', '4,5', 1.5, NULL), ('c', 4, 1, ''), ('d', 'ask', 1, NULL)"
    query = f"WITH t(sku, price, unit_cost, salvage) AS (VALUES {rows}) SELECT *, 9 demand_mean, 1 demand_std"
    settings = asked(store(tmp_path / "shop.db", skus=FLOWERS), f"{query}, NULL x FROM t WHERE sku LIKE '%'; -- all")
    result = newsvendor.run({}, tmp_path / "out", settings=settings | {"input": {"decimal": ","}})
    assert result.inputs.select("sku", "price", "unit_cost").rows() == [("101", 4.125, 1), ("b", 4.5, 1.5), ("c", 4, 1)]
    assert result.rejected.select("row", "sku").rows() == [(4, "d")]


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELECT nothing_here FROM skus", "no such column"),
        ("DELETE FROM skus RETURNING *", "readonly"),
        ("COMMIT; DELETE FROM skus", "one statement"),
        ("ATTACH 'other.db' AS other", "attached"),
        ("VACUUM INTO 'other.db'", "failed"),
        ("COMMIT", "no columns"),
        ("SELECT *, price FROM skus", "two columns named 'price'"),
        ("SELECT * FROM skus WHERE 0", "no rows"),
    ],
)
def test_a_bad_query_is_a_clear_error_and_changes_nothing(tmp_path, monkeypatch, query, words):
    monkeypatch.chdir(tmp_path)
    database = store(tmp_path / "shop.db", skus=FLOWERS)
    before = (tmp_path / "shop.db").read_bytes()
    with pytest.raises(InputError, match=rf"\[sources.skus\].*{words}"):
        newsvendor.run({}, "out", settings=asked(database, query))
    assert {file.name: file.read_bytes() for file in tmp_path.glob("*.db*")} == {"shop.db": before}


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"database": "sqlite:///absent.db", "query": "SELECT 1"}, "can't read .*absent.db"),
        ({"database": "sqlite:///notes.txt", "query": "SELECT 1"}, "not a database"),
        ({"database_env": "NEWSVENDOR_UNSET", "query": "SELECT 1"}, "NEWSVENDOR_UNSET, which is not set"),
        ({"delta": "absent"}, "no Delta table"),
        ({"delta": "broken"}, "can't read .*broken"),
    ],
)
def test_what_is_not_there_is_a_clear_error_and_is_not_created(tmp_path, monkeypatch, source, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("These are not tables.")
    FLOWERS.write_delta("broken")
    next(tmp_path.glob("broken/**/*.parquet")).unlink()
    with pytest.raises(InputError, match=words):
        newsvendor.run({}, "out", settings={"sources": {"skus": source}})
    assert not list(tmp_path.glob("absent*"))


@pytest.mark.parametrize("kind", ["sqlite", "delta"])
def test_a_run_resumes_only_on_the_same_rows(tmp_path, monkeypatch, kind):
    def given(skus):
        if kind == "sqlite":
            return {}, asked(store(tmp_path / "shop.db", skus=skus))
        lake = tmp_path / f"lake-{skus['demand_mean'][0]}"
        for row in () if lake.exists() else skus.iter_slices(1):
            row.write_delta(lake, mode="append")
        return {}, {"sources": {"skus": {"delta": str(lake)}}}

    assert_resumes(given, tmp_path, monkeypatch)


def test_a_source_takes_the_place_of_a_file_with_a_notice(tmp_path):
    store(tmp_path / "settings" / "shop.db", skus=FLOWERS.head(1))
    (tmp_path / "settings" / "night.toml").write_text(queries("sqlite:///shop.db", "skus"))
    for given in (write_input(tmp_path / "in", FLOWERS), tmp_path / "in" / "skus.parquet"):
        result = newsvendor.run(given, tmp_path / "out", config=tmp_path / "settings" / "night.toml")
        assert result.policies["sku"].to_list() == ["roses"]
        assert result.notices[0].startswith("skus.parquet is not read, because [sources.skus] gives")
    with pytest.raises(InputError, match="both as a frame and by"):
        newsvendor.run({"skus": FLOWERS}, tmp_path / "out", config=tmp_path / "settings" / "night.toml")
    with pytest.raises(InputError, match=r"solve reads no \[sources\]"):
        newsvendor.solve(FLOWERS, settings=asked("sqlite:///shop.db"))


def test_a_path_in_a_dict_of_settings_starts_at_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store(tmp_path / "shop.db", skus=FLOWERS.tail(1))
    store(tmp_path / "in" / "shop.db", skus=FLOWERS.head(1))
    (tmp_path / "in" / "newsvendor.toml").write_text(queries("sqlite:///shop.db", "skus"))
    for change, sku in (({"query": "SELECT * FROM skus"}, "roses"), ({"database": "sqlite:///shop.db"}, "tulips")):
        assert newsvendor.run("in", "out", settings={"sources": {"skus": change}}).policies["sku"].item() == sku


@pytest.mark.slow
def test_settings_in_a_bucket_need_an_absolute_path(tmp_path, endpoint):
    for name, database in (("absolute", store(tmp_path / "shop.db", skus=FLOWERS)), ("relative", "sqlite:///shop.db")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "newsvendor.toml").write_text(queries(database, "skus"))
        upload(endpoint, tmp_path / name, f"sources/{name}")
    assert newsvendor.run("s3://shop/sources/absolute", tmp_path / "out").policies.height == 2
    with pytest.raises(InputError, match="Give an absolute path"):
        newsvendor.run("s3://shop/sources/relative", tmp_path / "out")


ADDRESS = f"postgresql://buyer:op3n{'x' * 99}@127.0.0.1/shop"


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sources": ADDRESS}, "sources is"),
        ({"sources": {"skus": ADDRESS}}, "a source is a section"),
        ({"sources": {"database": ADDRESS}}, r"as in \[sources.skus\]"),
        ({"sources": {"histroy": {"delta": "lake"}}}, "Did you mean 'history'"),
        ({"sources": {"skus": {"databse": ADDRESS}}}, "Did you mean 'database'"),
        ({"sources": {"skus": {"database": [ADDRESS]}}}, "takes text"),
        ({"sources": {"skus": {"database": ADDRESS}}}, "query is missing"),
        ({"sources": {"skus": {"database": ADDRESS, "delta": "lake"}}}, "exactly one"),
        ({"sources": {"skus": {"database_env": ADDRESS, "query": "SELECT 1"}}}, "name of an environment variable"),
        ({"sources": {"skus": {"delta": "lake", "query": "SELECT 1"}}}, "takes no query"),
        ({"sources": {"skus": {"delta": "s3://lake/skus"}}}, "on this machine"),
        ({"columns": {"database": ADDRESS}}, "is not a column"),
        ({"columns": {"database": "postgresql://127.0.0.1:5432/shop?password=x@op3n"}}, "postgresql"),
    ],
)
def test_a_mistake_in_the_settings_is_named_without_the_password(settings, words):
    with pytest.raises(InputError, match=words) as raised:
        parse_settings(settings, "settings")
    assert "op3n" not in f"{raised.value} {raised.value.__context__}"


def test_a_misspelt_name_in_double_quotes_is_not_taken_for_text(tmp_path):
    database = store(tmp_path / "shop.db", skus=FLOWERS)
    with pytest.raises(InputError, match="no such column: staus"):
        newsvendor.run({}, tmp_path / "out", settings=asked(database, """SELECT * FROM skus WHERE "staus" <> 'void'"""))
    query = """SELECT '12" pizza' AS "a ""b`", /* it's */ "x" -- 6"\nFROM (SELECT 'say "hi"' AS [x])"""
    with sqlite.connected("skus", tmp_path / "shop.db") as connection:
        assert sqlite.read_query("skus", connection, query).to_dicts() == [{'a "b`': '12" pizza', "x": 'say "hi"'}]

"""Sources on a real PostgreSQL server."""

import socket
import sys
import traceback
import uuid
from datetime import date
from urllib.parse import quote

import polars as pl
import pytest
from adbc_driver_postgresql import dbapi

import newsvendor
from newsvendor import InputError
from newsvendor.engine.stages.open_files import opened_input
from newsvendor.inputs import sources
from newsvendor.inputs.sources import addresses
from newsvendor.inputs.sources import postgres as reader
from support.postgres import PASSWORD, load
from support.runs import COMMAND, NO_GRIDS, Run, assert_same_tables, cli, write_input
from support.services import free_port, started, wait_for
from support.sources import SETTINGS, SHOP, assert_resumes, queries

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

ENCODED = quote(PASSWORD, safe="")
ROSES = "SELECT 'roses' AS sku, 4 AS price, 1 AS unit_cost, 100 AS demand_mean, 20 AS demand_std"


def asked(database, query):
    return {"sources": {"skus": {"database": database, "query": query}}}


def execute(database, statement):
    with dbapi.connect(database, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute(statement)
        return cursor.fetchall()


def has_password(text):
    return any(piece in text for piece in ("op3n", "same%2F", "same/"))


@pytest.mark.parametrize("command", ["run", "backtest"])
def test_the_tables_are_the_same_as_from_parquet(postgres, tmp_path, command):
    load(postgres, **SHOP)
    execute(postgres, "ALTER TABLE skus ALTER price TYPE numeric(9, 3), ALTER unit_cost TYPE numeric")
    (tmp_path / "database").mkdir()
    (tmp_path / "database" / "newsvendor.toml").write_text(SETTINGS + queries(postgres, *SHOP))
    write_input(tmp_path / "files", settings=SETTINGS, **SHOP)
    for name in ("database", "files"):
        assert cli(command, tmp_path / name, "--out", tmp_path / f"{name}-out", "--direct") == 0
    found, expected = Run(tmp_path / "database-out"), Run(tmp_path / "files-out")
    assert_same_tables(expected, found)
    assert found.manifest["rows_solved"] == 3 and len(found.manifest["warnings"]) == len(expected.manifest["warnings"])
    assert [each["file"] for each in found.manifest["inputs"]] == [f"[sources.{name}]" for name in SHOP]
    assert cli("validate", tmp_path / "database") == 0


def test_the_servers_types_keep_their_values(postgres, tmp_path):
    code = uuid.UUID(int=7)
    query = f"""
        SELECT 12345678901234567891::numeric(20) AS sku, 'north'::char(8) AS location, 4.125::numeric(6, 3) AS price,
            1.1::real AS unit_cost, avg(100) AS demand_mean, 20::smallint AS demand_std, NULL::numeric AS salvage,
            NULL AS pack_size, '{code}'::uuid AS id, NULL::uuid AS no_id, '{{"a": 1}}'::jsonb AS notes,
            ARRAY[1.5] AS sizes, 'infinity'::timestamptz AS listed_until
        WHERE '50%' LIKE '5%'; -- the end
    """
    settings = asked(postgres, query) | {"input": {"decimal": ","}}  # which is for text alone
    result = newsvendor.run({}, tmp_path, settings=settings)
    given = result.inputs.select("sku", "location", "price", "unit_cost", "demand_mean", "salvage")
    assert given.rows() == [("12345678901234567891", "north", 4.125, 1.1, 100, 0)]
    assert result.policies.select("id", "no_id", "notes").rows() == [(str(code), None, '{"a": 1}')]
    assert result.policies["order_quantity"].item() == 112  # 100 + 20 × 0.623, at a critical ratio of 0.733


@pytest.mark.parametrize("kind", ["date", "timestamp"])
def test_infinity_keeps_its_sign(postgres, tmp_path, kind):
    with reader.connected("it", postgres) as connection:
        reader.copy_query("it", connection, f"SELECT unnest('{{-infinity,infinity}}'::{kind}[])", tmp_path / "file")
    assert pl.read_parquet(tmp_path / "file").to_series().to_physical().sign().to_list() == [-1, 1]


def test_an_instant_falls_on_the_shops_day_and_an_empty_result_is_an_empty_table(postgres, tmp_path):
    settings = asked(postgres, "SELECT 'roses' AS sku, 4 AS price, 1 AS unit_cost")
    sales = "SELECT 'roses' AS sku, timestamptz '2026-03-01 23:30Z' - g * interval '24h' AS date, 5 AS quantity"
    settings["sources"] |= {
        "history": {"database": postgres, "query": f"{sales} FROM generate_series(0, 27) g"},
        "price_breaks": {"database": postgres, "query": "SELECT '' sku, 1 min_quantity, 1.0 unit_cost WHERE false"},
    }
    result = newsvendor.run({}, tmp_path, settings=settings | {"history": {"period": "day", "timezone": "Asia/Tokyo"}})
    assert result.manifest["history"]["last_day"] == str(date(2026, 3, 2)) and result.rejected.is_empty()


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELECT nothing FROM kept", 'failed: column "nothing" does not exist'),
        ("SELECT 1 / (50000 - g) FROM generate_series(1, 60000) g", "failed: division by zero"),
        ("DELETE FROM kept RETURNING *", "read-only"),
        ("DROP TABLE kept", "read-only"),
        ("COMMIT; DELETE FROM kept", "multiple commands"),
        ("COMMIT", "gives no columns"),
        (f"{ROSES}, 1.5::money AS salvage", 'select "salvage"::numeric'),
        (f"{ROSES}, interval '2 days' AS lead_periods", "of type interval"),
        (f"{ROSES}, 5 AS price", "two columns named 'price'"),
        (f"{ROSES} WHERE false", "no rows"),
    ],
)
def test_a_bad_query_is_a_clear_error_and_changes_nothing(postgres, tmp_path, query, words):
    load(postgres, kept=pl.DataFrame({"number": [1]}))
    before = newsvendor.run({}, tmp_path, settings=asked(postgres, ROSES)).manifest["run_id"]
    with pytest.raises(InputError, match=r"\[sources.skus\]") as raised:
        newsvendor.run({}, tmp_path, settings=asked(postgres, query))
    assert words in str(raised.value)
    assert Run(tmp_path).manifest["run_id"] == before and execute(postgres, "TABLE kept") == [(1,)]


def test_all_tables_are_of_one_moment(postgres, monkeypatch):
    load(postgres, skus=SHOP["skus"], history=SHOP["history"])
    real = reader.copy_query

    def followed_by_a_change(*arguments):
        real(*arguments)
        execute(postgres, "DELETE FROM history")

    monkeypatch.setattr(reader, "copy_query", followed_by_a_change)
    given = {name: {"database": postgres, "query": f"TABLE {name}"} for name in ("skus", "history")}
    with opened_input({}, None, changes={"sources": given}) as run_input:
        (file,) = run_input.sources.snapshots["history"].content.files
        assert pl.read_parquet(file).height == SHOP["history"].height
    assert execute(postgres, "TABLE history") == [] and not file.exists()


def test_a_run_resumes_only_on_the_same_rows(postgres, tmp_path, monkeypatch):
    def given(skus):
        load(postgres, skus=skus)
        return {}, asked(postgres, "TABLE skus")

    assert_resumes(given, tmp_path, monkeypatch)


@pytest.mark.parametrize("place", ["address", "option", "variable"])
def test_no_password_is_published_or_printed(postgres, tmp_path, monkeypatch, capfd, place):
    monkeypatch.setenv("SHOP_DB", postgres)
    line = {
        "address": f'database = "{postgres}"',
        "option": f'database = "{postgres.replace(f":{ENCODED}", "")}?password={ENCODED}"',
        "variable": 'database_env = "SHOP_DB"',
    }[place]
    (tmp_path / "newsvendor.toml").write_text(f'{NO_GRIDS}[sources.skus]\n{line}\nquery = "{ROSES}"')
    assert cli("run", tmp_path, "--out", tmp_path / "out", "--direct", "--json") == 0
    assert "roses" in (tmp_path / "out" / "latest" / "report.html").read_text()
    written = [file.read_bytes().decode("latin-1") for file in (tmp_path / "out").rglob("*") if file.is_file()]
    assert not any(map(has_password, (*written, *capfd.readouterr())))
    with opened_input(tmp_path, None) as run_input:  # These are the settings that workers get.
        assert not has_password(f"{run_input.settings.sources['skus'].database} {run_input}")


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("postgresql://buyer:{encoded}x@127.0.0.1:{port}/postgres", "password authentication failed"),
        ("postgresql+psycopg://buyer:{encoded}@127.0.0.1:{port}/nowhere", '"nowhere" does not exist'),
        ("postgres://buyer:{encoded}@127.0.0.1:{closed}/postgres", "can't reach its database"),
        ("postgresql://buyer:{encoded}@127.0.0.1:{silent}/postgres", "timeout expired"),
        ("postgresql://buyer:{plain}@127.0.0.1:{port}/postgres", "percent-encode"),
        ("postgresql://buyer:op3n%zz@127.0.0.1:{port}/postgres", "percent-encode"),
        ("postgresql://127.0.0.1:{port}/postgres?password=x&op3n", "percent-encode"),
        ("host=127.0.0.1 password=op3n", "not of PostgreSQL or SQLite"),
    ],
)
def test_a_failure_to_connect_is_clear_and_shows_no_password(postgres, tmp_path, monkeypatch, address, words):
    monkeypatch.setattr(addresses, "_SECONDS_TO_CONNECT", 2)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(InputError) as raised:
        ports = {
            "port": postgres.split(":")[-1].split("/")[0],
            "closed": free_port(),
            "silent": silent.getsockname()[1],
        }
        newsvendor.run({}, tmp_path, settings=asked(address.format(encoded=ENCODED, plain=PASSWORD, **ports), ROSES))
    assert words in str(raised.value) and not has_password("".join(traceback.format_exception(raised.value)))
    assert not has_password(str(raised.value.__context__))


@pytest.mark.parametrize("words", [("run",), ("backtest",), ("schedule", "--cron", "0 2 * * *", "--timezone", "UTC")])
def test_each_command_tells_of_a_database_that_is_down_before_it_starts_prefect(tmp_path, capsys, words):
    (tmp_path / "newsvendor.toml").write_text(queries(f"postgresql://127.0.0.1:{free_port()}/shop", "skus"))
    assert cli(words[0], tmp_path, "--out", tmp_path / "out", *words[1:]) == 2
    assert "[sources.skus] can't reach its database" in capsys.readouterr().err


def test_a_missing_driver_names_its_extra(postgres, tmp_path, monkeypatch):
    monkeypatch.delattr(sources, "postgres")
    monkeypatch.delitem(sys.modules, reader.__name__)
    monkeypatch.setitem(sys.modules, "adbc_driver_postgresql", None)
    with pytest.raises(InputError, match=r'pip install "\.\[postgres\]"'):
        newsvendor.run({}, tmp_path, settings=asked(postgres, ROSES))


def test_sigterm_cancels_a_query_that_would_not_end(postgres, tmp_path):
    (tmp_path / "newsvendor.toml").write_text(
        f'[sources.skus]\ndatabase = "{postgres}"\nquery = "SELECT pg_sleep(999)"'
    )
    sleeping = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    with started(*COMMAND, "run", tmp_path, "--out", tmp_path / "out", "--direct", log=tmp_path / "log") as process:
        wait_for(lambda: execute(postgres, sleeping))
        process.terminate()
        assert process.wait(120) == 143
    assert not execute(postgres, sleeping)

"""Whole runs: their tables, their gate, and what they record."""

import hashlib
from datetime import date, timedelta

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet as parquet
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.data.generator import mixed_portfolio, normal_skus
from newsvendor.engine.stages import sequence
from newsvendor.schemas import output_schema
from newsvendor.schemas.outputs import RUN_TABLES
from support.rows import PLAIN
from support.runs import NO_GRIDS, Run, assert_same_tables, cli, run, write_input

SCENARIOS = '[[scenarios]]\nname = "s"\nwhere = { supplier = "Acme" }\nsweep = { salvage = [0, 2] }\n'
RISK = '[risk]\ncorrelation = 0.4\nby = "supplier"\n[season]\nby = "supplier"\n[plan]\nperiods = 4\n'


def everything(seed):
    """Every model and source, with duplicates, bad lines and a budget that span partitions."""
    skus, breaks = mixed_portfolio(90, seed)
    skus = pl.concat([skus, skus[3]]).with_columns(budget_group=pl.when(pl.col("location") < "007").then(pl.lit("g")))
    sourced = pl.col("sku").is_in(["000002", "000009", "000015"])
    skus = skus.with_columns(pl.when(~sourced).then(pl.col("^(demand_.*|distribution)$")).name.keep())
    weeks = pl.DataFrame({"date": [date(2025, 1, 6) + timedelta(weeks=week) for week in range(30)]})
    history = skus.filter(pl.col("sku") > "000008").select("sku", "location").join(weeks, how="cross")
    history = history.with_columns(quantity=np.random.default_rng(seed).gamma(2, 9, history.height)).sample(
        fraction=0.9, seed=1
    )
    stray = pl.DataFrame({"sku": ["nobody"], "min_quantity": 1.0, "unit_cost": 1.0})
    timing = {"location": "far", "supplier": "Far", "lead_periods": 1, "shelf_periods": 3, "holding_cost": 0.1}
    carried = pl.DataFrame([PLAIN | timing | {"sku": f"lead-{place}"} for place in range(2)])
    carried = carried.with_columns(pl.when(sku="lead-0").then(pl.col("^demand_.*$")).name.keep())
    history = pl.concat(
        [
            history,
            weeks.select(
                sku=pl.lit("lead-1"),
                location=pl.lit("far"),
                date="date",
                quantity=pl.Series([90.0] * 28 + [2000.0, 90.0]),
            ),
        ]
    )
    season = {"location": "far", "supplier": "Season", "markdown_plan": "half"}
    kinds = {"second_unit_cost": 33}, {"sold_so_far": 70, "share_so_far": 0.3}, {"reservation_curve": "power"}
    seasonal = pl.DataFrame([PLAIN | season | kind | {"sku": f"season-{place}"} for place, kind in enumerate(kinds)])
    dates = {"demand_from": date(2025, 6, 30), "demand_until": date(2025, 10, 5), "second_unit_cost": 33}
    dated = pl.DataFrame([PLAIN | season | dates | {"sku": f"dated-{place}", "opening_stock": 90} for place in "ab"])
    sold = weeks.join(dated.select("sku", "location"), how="cross").with_columns(quantity=20.0)
    history = pl.concat([history, sold], how="diagonal")
    skus = pl.concat([skus[:5], dated[0], skus[5:50], dated[1], skus[50:]], how="diagonal_relaxed")
    skus = pl.concat([skus[:30], seasonal[:2], skus[30:60], seasonal[2], skus[60:]], how="diagonal_relaxed")
    return pl.concat([skus[:10], carried[0], skus[10:40], carried[1], skus[40:]], how="diagonal_relaxed"), {
        "open_orders": [{"sku": "lead-0", "quantity": 260}],
        "goods_received": [
            {"sku": "lead-0", "promised_on": day, "date": day, "quantity": 1} for day in weeks["date"][:6]
        ],
        "stock_counts": [{"sku": "lead-1", "location": "far", "quantity": 15}],
        "shared_limits": [{"group_by": "supplier", "group": "Far", "minimum": 16_000}],
        "price_breaks": pl.concat([stray, breaks], how="diagonal"),
        "markdown_steps": [{"markdown_plan": "half", "discount": 0.5, "extra_demand": 0.3}],
        "group_breaks": [{"group_by": "supplier", "group": "Season", "minimum": 3_000, "discount": 0.05}],
        "history": history,
        "forecasts": [{"sku": "000002", "p10": 5, "p50": 9, "p90": 20}],
        "budgets": [{"budget_group": "g", "limit": 16_000.0}],
    }


def two_nights(folder, settings):
    for seed in (1, 2):
        skus, tables = everything(seed)
        if seed == 1:
            tables["history"] = tables["history"].filter(pl.col("date") < date(2025, 7, 21))
        else:
            assert cli("accept", folder / "out") == 0
        published = run(
            folder,
            skus.reverse().head(85) if seed == 1 else skus.head(-8).vstack(skus[3]),
            settings + SCENARIOS + RISK,
            **tables,
        )
    return published


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return two_nights(tmp_path_factory.mktemp("whole"), "")


@pytest.mark.slow
def test_tables_are_the_same_whatever_the_partitions_or_workers(whole, tmp_path):
    assert all(facts["rows"] for facts in whole.manifest["tables"].values())
    assert whole["budgets"]["status"].item() == "binding"
    split = two_nights(tmp_path, "[run]\npartition_rows = 19\nworkers = 3\n")
    assert len(split.manifest["tables"]["policies"]["parts"]) == 5
    assert_same_tables(whole, split)


@pytest.mark.slow
def test_a_large_budget_is_the_same_whatever_the_partitions(tmp_path):
    skus = normal_skus(3_000).with_columns(
        budget_group=pl.Series(["a", "b"] * 1_500), pack_size=pl.Series([0, 0, 12] * 1_000)
    )
    budgets = pl.DataFrame({"budget_group": ["a", "b"], "limit": [4e5, 7e5]})
    one, other = (
        run(tmp_path / str(rows), skus, f"{NO_GRIDS}[run]\npartition_rows = {rows}", budgets=budgets)
        for rows in (3_000, 701)
    )
    assert_same_tables(one, other)


def test_tables_suit_bi_tools_and_match_their_schemas(whole):
    assert {entry.name for entry in whole.folder.iterdir()} == {*RUN_TABLES, "manifest.json", "report.html"}
    for table in RUN_TABLES:
        files = str(whole.folder / table / "*.parquet")
        output_schema(table).validate(pl.read_parquet(files))
        assert set(map(str, duckdb.read_parquet(files).types)) <= {"VARCHAR", "DOUBLE", "BIGINT", "BOOLEAN", "DATE"}
        assert set(pl.read_parquet(files)["run_id"]) == {whole.manifest["run_id"]}, table
        assert (
            parquet.read_metadata(whole.folder / table / "part-00000.parquet").row_group(0).column(0).compression
            == "SNAPPY"
        )


def test_the_manifest_adds_up(whole):
    manifest, policies = whole.manifest, whole["policies"]
    assert manifest["rows_in"] == policies.height + whole["rejected"].filter(table="skus").height == 91
    assert manifest["totals"]["expected_profit"] == pytest.approx(policies["expected_profit"].sum())
    assert manifest["totals"]["fill_rate"] == pytest.approx(
        policies["expected_sales"].sum() / policies["demand_mean"].sum()
    )
    by_sku = whole["evai"].group_by("sku", "location").agg(pl.col("evai").mean())
    assert manifest["totals"]["evai"] == pytest.approx(by_sku["evai"].sum())
    skus = next(each for each in manifest["inputs"] if each["table"] == "skus")
    assert skus["sha256"] == hashlib.sha256((whole.folder.parents[2] / "in" / "skus.parquet").read_bytes()).hexdigest()


def test_every_table_exists_with_its_schema_even_when_empty(tmp_path):
    published = run(tmp_path, [PLAIN])
    for name, table in RUN_TABLES.items():
        assert dict(pl.read_parquet_schema(published.folder / name / "part-00000.parquet")) == table.dtypes


def test_a_run_writes_what_solve_returns(tmp_path):
    skus, breaks = mixed_portfolio(40)
    published, result = run(tmp_path, skus, "", price_breaks=breaks), newsvendor.solve(skus, breaks)
    for table in ("policies", "evai", "order_sensitivity", "parameter_sensitivity", "risk"):
        assert_frame_equal(published[table], getattr(result, table).drop("run_id"), check_exact=True)


def test_other_columns_are_carried_whatever_their_names(tmp_path):
    row = PLAIN | {"model": "T-1000", "^x.*$": 1, "*": "star", "member": 2, "message": "hi"}
    found = run(tmp_path, [row, row | {"price": -1}])["policies"].row(named=True)
    assert [found[name] for name in ("model", "input_model", "input_^x.*$", "input_*", "member")] == [
        "classical",
        "T-1000",
        1,
        "star",
        2,
    ]


def test_a_ragged_break_line_rejects_its_sku(tmp_path):
    write_input(tmp_path, [PLAIN, PLAIN], NO_GRIDS)
    (tmp_path / "price_breaks.csv").write_text("sku,min_quantity,unit_cost\nrow-1,10,29\nrow-0,10,28,5\n")
    assert cli("run", tmp_path, "--out", tmp_path / "out", "--direct") == 0
    assert Run(tmp_path / "out")["rejected"].select("table", "row", "sku").rows() == [
        ("skus", 1, "row-0"),
        ("price_breaks", 3, "row-0"),
    ]


@pytest.mark.parametrize(
    ("good", "bad", "options", "code"),
    [
        (1, 10, (), 0),
        (209, 11, (), 0),
        (208, 11, (), 3),
        (0, 1, (), 3),
        (11, 11, ("--max-rejected", "0.5"), 0),
        (0, 2, ("--max-rejected", "1"), 3),
    ],
)
def test_too_many_rejected_rows_block_publishing(tmp_path, capsys, good, bad, options, code):
    first = run(tmp_path, [PLAIN])
    write_input(tmp_path / "in", [PLAIN] * good + [PLAIN | {"pack_size": -1}] * bad)
    assert cli("validate", tmp_path / "in", *options) == code
    assert cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct", *options) == code
    assert (Run(tmp_path / "out").folder == first.folder) == bool(code)
    if code:
        kept = capsys.readouterr().err.rpartition(" are in ")[2].strip().removesuffix(".")
        assert pl.read_parquet(kept).height == bad


@pytest.mark.parametrize(
    "change",
    [
        lambda folder: write_input(folder, [PLAIN] * 2),
        lambda folder: (folder / "budgets.csv").write_text("x"),
    ],
)
def test_an_input_that_changes_during_a_run_is_noticed(tmp_path, monkeypatch, capsys, change):
    first, solve = run(tmp_path, [PLAIN]), sequence.SolvedPartition

    def interrupted(*arguments):
        change(tmp_path / "in")
        return solve(*arguments)

    monkeypatch.setattr(sequence, "SolvedPartition", interrupted)
    assert cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct") == 2
    assert "changed during the run" in capsys.readouterr().err
    assert Run(tmp_path / "out").folder == first.folder


def test_changes(tmp_path):
    def named(**rows):
        return [PLAIN | {"sku": sku} | row for sku, row in rows.items()]

    before = named(same={}, nudged={}, dearer={}, tiered={}, gone={}, broken={}, twice={}, capped={"budget_group": "g"})
    first = run(tmp_path, before)
    assert first["changes"].is_empty()
    after = named(
        new={},
        same={},
        nudged={"price": 50.001},
        dearer={"unit_cost": 40, "demand_std": 50},
        broken={"price": -1},
    )
    after += named(tiered={"breaks": [(230, 25, None)]}, twice={}, capped={"budget_group": "g"}) + named(twice={})
    second = run(tmp_path, after, budgets=[{"budget_group": "g", "limit": 300}])
    assert second["changes"].select(
        "sku", "change", "previous_quantity", "order_quantity", "changed_inputs"
    ).rows() == [
        ("new", "came", None, 194, None),
        ("dearer", "moved", 194, 162, "unit_cost,demand_std"),
        ("broken", "went", 194, None, None),
        ("tiered", "moved", 194, 230, "price_breaks"),
        ("twice", "went", 194, None, None),
        ("capped", "moved", 194, 10, "budget"),
        ("gone", "went", 194, None, None),
    ]
    growth = second.manifest["totals"]["expected_profit"] - first.manifest["totals"]["expected_profit"]
    assert second["changes"]["profit_change"].sum() == pytest.approx(growth, abs=1)  # the nudge moved no order


def test_a_damaged_previous_run_costs_only_the_changes_table(tmp_path):
    (run(tmp_path, [PLAIN]).folder / "inputs" / "part-00000.parquet").write_bytes(b"junk")
    assert "previous run can't be read" in run(tmp_path, [PLAIN]).manifest["warnings"][0]


@pytest.mark.parametrize(("count", "solved"), [(100, 2), (101, 1), (20_000, 1)])
def test_the_limit_on_price_breaks_rejects_only_that_sku(tmp_path, count, solved):
    rows = [PLAIN | {"breaks": [(each, 29, None) for each in range(many)]} for many in (count, 3)]
    published = run(tmp_path, rows)
    assert published["policies"]["unit_cost_paid"].to_list() == [29] * solved
    assert published["rejected"]["rules"].to_list() == ["too_many_price_breaks"] * (2 - solved)

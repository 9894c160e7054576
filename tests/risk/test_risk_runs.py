"""Whole runs under `[risk]`: the cases, partitions, stored runs, settings and notices."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.common import runner
from newsvendor.common.size_limits import MAX_RISK_GROUPS
from newsvendor.engine.stages import sequence
from support.risk_oracle import with_risk
from support.rows import PLAIN, said
from support.runs import NO_GRIDS, Run, assert_same_tables, cli, run, write_input
from support.season_rows import COAT, KINDS, STEPS

CASES = Path(__file__).parents[1] / "cases"
CAUTION = {"correlation": 0.4, "aversion": 0.6, "by": "style"}
SETTINGS = NO_GRIDS + '[risk]\ncorrelation = 0.4\naversion = 0.6\nby = "style"\n'
SPLIT = SETTINGS + "[run]\npartition_rows = 13\n"
OTHERS = {"distribution": "poisson"}, {"distribution": "distribution_free"}, {"yield_rate": 0.9}, {"unit_cost": 95}
ROWS = [
    COAT | {"demand_mean": 150 + 7 * (at % 9), "style": "abc"[at % 3], "budget_group": "g" if at > 30 else None} | kind
    for at, kind in enumerate([*KINDS.values(), *OTHERS, *[{}] * 28])
]
TABLES = {"markdown_steps": STEPS, "budgets": pl.DataFrame({"budget_group": ["g"], "limit": 25_000})}


def case(name, table, folder):
    assert cli("run", CASES / name / "input", "--out", folder, "--direct") == 0
    return Run(folder), pl.read_csv(CASES / name / f"{table}.csv")


def test_the_risk_case(tmp_path):
    found, by_sku = case("risk", "risk", tmp_path)
    whole = pl.read_csv(CASES / "risk" / "portfolio_risk.csv")
    for right, table, key in ((by_sku, "risk", "sku"), (whole, "portfolio_risk", "correlation")):
        both = right.join(found[table], on=key)
        assert both.height == right.height
        assert ((both["loss_probability"] - both["loss_probability_right"]).abs() <= 0.01).all()
        assert ((both["tail_profit"] - both["tail_profit_right"]).abs() <= both["profit_tolerance"]).all()


def test_the_cautious_case(tmp_path):
    found, right = case("cautious", "policies", tmp_path)
    both = right.join(found["policies"], on="sku")
    is_near = (pl.col("expected_profit") - pl.col("expected_profit_right")).abs() <= pl.col("profit_tolerance")
    is_right = pl.col("order_quantity").is_between("order_at_least", "order_at_most") & is_near
    assert both.filter(is_right).height == right.height


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"), ROWS, SETTINGS, **TABLES)


@pytest.mark.slow
def test_partitions_workers_and_a_resumed_run_change_no_figure(whole, tmp_path, monkeypatch):
    real = sequence.SolvedPartition

    def failing(plan, moved, partition):
        if partition == 2:
            raise ZeroDivisionError
        return real(plan, moved, partition)

    write_input(tmp_path / "in", ROWS, SPLIT + "workers = 2\n", **TABLES)
    words = "run", tmp_path / "in", "--out", tmp_path / "out", "--direct"
    with monkeypatch.context() as patch:
        patch.setattr(sequence, "SolvedPartition", failing)
        patch.setattr(runner, "RETRY_DELAYS", (0, 0))
        assert cli(*words) == 1
    assert cli(*words) == 0
    split = Run(tmp_path / "out")
    assert split.manifest["partitions_reused"] > 0
    assert_same_tables(whole, split)
    assert split.manifest["risk"] == whole.manifest["risk"]


def test_solve_equals_run(whole):
    result = with_risk(ROWS, CAUTION, budgets=TABLES["budgets"])
    for table in ("policies", "risk", "portfolio_risk"):
        assert_frame_equal(getattr(result, table).drop("run_id"), whole[table], check_exact=True)
    facts = whole.manifest["risk"]
    assert facts["profit_given_up"] == pytest.approx(whole["risk"]["profit_given_up"].sum())
    assert sum(facts["histogram_shares"]) == pytest.approx(1, abs=0.002)


def test_a_stored_cautious_run_is_explained_and_accepted(tmp_path, capsys):
    stored = run(tmp_path, ROWS[:1] + ROWS[2:3] + ROWS[4:5], SETTINGS, markdown_steps=STEPS)
    for sku in stored["policies"]["sku"]:
        capsys.readouterr()
        assert cli("explain", tmp_path / "out", sku) == 0
        assert "The worst 10% of seasons get 60% of the weight" in " ".join(capsys.readouterr().out.split())
    assert cli("accept", tmp_path / "out") == 0
    book = newsvendor.open_run(tmp_path / "out").order_book
    assert book["quantity"].to_list() == stored["policies"]["order_quantity"].to_list()


@pytest.mark.parametrize(
    ("risk", "words"),
    [
        ({"tail": 0}, "risk.tail"),
        ({"tail": 1}, "risk.tail"),
        ({"aversion": 2}, "risk.aversion"),
        ({"correlation": -0.1}, "risk.correlation"),
        ({"by": "styel"}, "Did you mean 'style'"),
    ],
)
def test_bad_settings(risk, words):
    with pytest.raises(newsvendor.InputError, match=words):
        with_risk([COAT | {"style": "a"}], risk)


TIMED = {"purchase_window": 10, "early_discount": 1, "min_fill_rate": 0.9}


@pytest.mark.parametrize(
    ("row", "risk", "words"),
    [
        ({}, {}, "assume a correlation of 0.3"),
        ({}, {"correlation": 0, "aversion": 0.5}, "aversion changes no order"),
        ({"distribution": "distribution_free"}, {"correlation": 0.3}, "no shape for 1 SKU"),
        (TIMED, {"correlation": 0.3, "aversion": 0.5}, "leaves alone the timed purchases of 1 SKU"),
    ],
)
def test_notices(row, risk, words):
    (notice,) = with_risk([COAT | row], risk).notices
    assert words in notice


def test_too_many_groups_leave_only_the_whole():
    result = with_risk([PLAIN] * (MAX_RISK_GROUPS + 1), {"by": "sku"})
    assert said(result, "by was not used") and result.portfolio_risk["group"].is_null().all()


def test_past_errors_that_contradict_the_correlation_get_a_notice():
    draw, rows = np.random.default_rng(0), [{"price": 10, "unit_cost": 6}] * 20
    lines = [
        {"sku": f"row-{at}", "date": date(2025, 1, 6) + timedelta(weeks=week), "quantity": draw.normal(level, 4)}
        for week, level in enumerate(draw.normal(100, 15, 40))
        for at in range(len(rows))
    ]
    assert said(with_risk(rows, {"correlation": 0.1}, history=pl.DataFrame(lines)), "past errors of forecast suggest")

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from support.runs import Run, assert_same_tables, cli, run, write_input

pytestmark = pytest.mark.slow

WEEKS = [date(2025, 1, 6) + timedelta(weeks=week) for week in range(40)]
ROWS = [{"sku": f"s{number}", "price": 10, "unit_cost": 3.3, "salvage": 1} for number in range(25)]


def sales(seed=0):
    draw = np.random.default_rng(seed)
    level = 30 * np.exp(np.cumsum(draw.normal(0, 0.1, (len(ROWS), len(WEEKS))), axis=1))
    lines = pl.DataFrame(ROWS).select("sku").join(pl.DataFrame({"date": WEEKS}), how="cross")
    return lines.with_columns(quantity=draw.poisson(level).ravel(), sold_out=draw.random(level.size) < 0.05)


def backtest(folder, history, rows=ROWS, settings="", periods=6, **tables):
    return run(folder, rows, settings, "backtest", ("--periods", periods), history=history, **tables)


def test_each_method_against_its_formula(tmp_path, capsys):
    history = sales()
    published, sold = backtest(tmp_path, history), history.filter(sku="s3")["quantity"].to_numpy()
    lines = published["backtest"]
    assert lines.height == 25 * 6 * 6
    orders = dict(lines.filter(sku="s3", period=WEEKS[-1]).select("method", "order_quantity").rows())
    mean, std, ratio = sold[:-1].mean(), sold[:-1].std(ddof=1), 6.7 / 9
    assert orders["sample_quantile"] == np.quantile(sold[:-1], ratio, method="inverted_cdf")
    assert orders["normal"] == pytest.approx(stats.norm.ppf(ratio, mean, std), abs=0.51)
    assert orders["distribution_free"] == pytest.approx(
        mean + std / 2 * ((6.7 / 2.3) ** 0.5 - (2.3 / 6.7) ** 0.5), abs=0.51
    )
    assert orders["mean"] == pytest.approx(mean, abs=1)

    order, demand = lines["order_quantity"].to_numpy(), lines["demand"].to_numpy()
    cost = np.maximum(2.3 * (order - demand), 6.7 * (demand - order))
    assert lines["mismatch_cost"].to_numpy() == pytest.approx(cost)
    assert lines["realised_profit"].to_numpy() == pytest.approx(6.7 * demand - cost)
    ours = ((lines["method"] == "policy") & ~lines["sold_out"]).to_numpy()
    assert f"{np.minimum(order, demand)[ours].sum() / demand[ours].sum():.1%}" in capsys.readouterr().out


def test_changing_later_sales_changes_no_earlier_order(tmp_path):
    history, cut = sales(), WEEKS[-3]
    rewritten = pl.concat([history.filter(pl.col("date") < cut), sales(9).filter(pl.col("date") >= cut)])
    rewritten = rewritten.with_columns(pl.col("quantity") * pl.when(pl.col("date") >= cut).then(20).otherwise(1))
    one, other = (backtest(tmp_path / name, each)["backtest"] for name, each in (("a", history), ("b", rewritten)))
    decided, until = ["sku", "period", "method", "order_quantity"], pl.col("period") <= cut
    assert_frame_equal(one.filter(until)[decided], other.filter(until)[decided], check_exact=True)
    assert not one.filter(~until)["order_quantity"].equals(other.filter(~until)["order_quantity"])


def test_policy_is_what_a_run_would_have_ordered_that_night(tmp_path):
    history = sales()
    tested = backtest(tmp_path / "test", history)["backtest"]
    # The model's scale is set before the first tested period, so it can differ by a unit in later ones.
    for method, setting, week, off in (
        ("policy", "auto", -6, 0),
        ("policy", "auto", -2, 1),
        ("recent", "recent", -2, 0),
    ):
        settings, earlier = f'[history]\nmethod = "{setting}"', history.filter(pl.col("date") < WEEKS[week])
        nightly = run(tmp_path / "night", ROWS, settings, history=earlier)["policies"]["order_quantity"]
        assert (tested.filter(method=method, period=WEEKS[week])["order_quantity"] - nightly).abs().max() <= off


def test_own_demand_forecasts_and_partition_size_change_nothing(tmp_path):
    rows = [row | {"demand_mean": -5, "distribution": "gamma"} for row in ROWS]
    forecasts = [{"sku": "s1", "p10": 900, "p90": 999}]
    other = backtest(tmp_path / "b", sales(), rows, "[run]\npartition_rows = 7", forecasts=forecasts)
    assert_same_tables(backtest(tmp_path / "a", sales()), other)


def test_runs_and_backtests_never_share_a_folder(tmp_path, capsys):
    write_input(tmp_path / "in", ROWS, history=sales())
    for first, second in (("run", "backtest"), ("backtest", "run")):
        assert cli(first, tmp_path / "in", "--out", tmp_path / first, "--direct") == 0
        assert cli(second, tmp_path / "in", "--out", tmp_path / first, "--direct") == 2
        assert "Name another --out" in capsys.readouterr().err
        assert Run(tmp_path / first).manifest["kind"] == first


def test_too_little_history(tmp_path, capsys):
    assert "only 39 of the 99 periods" in backtest(tmp_path / "short", sales(), periods=99).manifest["warnings"][0]
    for name, tables in (("none", {}), ("one", {"history": sales().filter(date=WEEKS[0])})):
        write_input(tmp_path / name, ROWS, **tables)
        assert cli("backtest", tmp_path / name, "--out", tmp_path / "out", "--direct") == 2
        assert "history" in capsys.readouterr().err


def test_tonights_stock_is_not_given_free_to_every_past_period(tmp_path):
    lines = backtest(tmp_path, sales(), [row | {"opening_stock": 500} for row in ROWS])["backtest"]
    assert (lines["realised_profit"] <= 6.7 * lines["demand"] + 1e-9).all()
    assert lines["order_quantity"].sum() > 0


def test_it_says_that_no_delivery_is_late(tmp_path, capsys):
    terms = {"lead_periods": 1, "lead_periods_std": 0.5, "shelf_periods": 4}
    backtest(tmp_path, sales().filter(sku="s0"), [ROWS[0] | terms], periods=4)
    assert "delivers every order on time" in " ".join(capsys.readouterr().out.split())

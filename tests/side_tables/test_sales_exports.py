"""Each kind of misleading export, against the order that the same sales give when they are exported plainly."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import newsvendor
from newsvendor.engine.stages import read_side_tables
from support.rows import said
from support.runs import cli, write_input

MONDAY = date(2026, 1, 5)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sales(days, quantity=10, sku="a", **columns):
    return pl.DataFrame(
        {"sku": sku, "date": [MONDAY + timedelta(day) for day in days], "quantity": quantity, **columns}
    )


def solve(history, skus=None, defaults=None, **settings):
    keys = (
        history.select(pl.col("^(sku|location)$")).unique(maintain_order=True) if skus is None else pl.DataFrame(skus)
    )
    chosen = {"history": settings, "defaults": defaults or {}}
    return newsvendor.solve(keys.with_columns(price=4, unit_cost=1.5), history=history, settings=chosen)


def orders(*arguments, **options):
    return solve(*arguments, **options).policies["order_quantity"].to_list()


def test_a_first_week_that_starts_late_is_left_out_for_a_chain_a_store_and_an_item():
    whole, late = range(42), range(4, 42)
    for history in (
        sales(late),
        pl.concat([sales(whole, location="x"), sales(late, location="y")]),
        pl.concat([sales(whole), sales(late, sku="b")]),
    ):
        assert set(solve(history).policies["demand_mean"].round()) == {70}


def test_a_first_day_that_the_export_cut_short_is_left_out():
    hours = pl.datetime_range(datetime(2026, 1, 5, 15), datetime(2026, 1, 18, 17), "1h", eager=True)
    history = hours.filter(hours.dt.hour().is_between(8, 17)).to_frame("date").with_columns(sku=pl.lit("a"), quantity=1)
    assert solve(history, period="day").policies["demand_mean"].item() == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("sundays", ["none", "zeros", "once", "given up"])
def test_daily_orders_skip_each_locations_closed_day(sundays):
    days = np.arange(7 * 20 - 1)  # to a Saturday
    usual = 10 * (days % 7 + 1)
    shut = sales(
        days.tolist(),
        usual * ((days % 7 != 6) | (days == 13) & (sundays == "once") | (days < 100) & (sundays == "given up")),
    )
    shut = shut if sundays == "zeros" else shut.filter(pl.col("quantity") > 0)
    history = pl.concat([shut.with_columns(location=pl.lit("shut")), sales(days.tolist(), usual, location="open")])
    result = solve(history, period="day")
    assert result.policies["order_quantity"].to_list() == [10, 70] and said(result, "Sundays at 'shut'")
    assert orders(shut, period="day") == [10]


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize(
    ("gap", "words"), [(range(115, 140), "have stopped at 'y'"), (range(94, 125), "no sales at 'y'")]
)
def test_a_store_that_stops_or_closes_keeps_its_demand(period, zeros, gap, words):
    days = range(140)
    history = pl.concat(
        sales(days, [0 if store == "y" and day in gap else 10 for day in days], sku, location=store)
        for store in "xy"
        for sku in "ab"
    )
    result = solve(history if zeros else history.filter(pl.col("quantity") > 0), period=period)
    assert result.policies["demand_mean"].to_list() == pytest.approx([10 if period == "day" else 70] * 4, rel=0.03)
    assert said(result, words)


def test_a_chain_order_says_that_a_store_has_stopped():
    history = pl.concat([sales(range(140), location="x"), sales(range(100), location="y")])
    assert said(solve(history, {"sku": ["a"]}), "stopped at 'y'", "no demand there")


def test_quiet_periods_of_slow_sellers_are_no_demand():
    result = solve(sales(range(0, 7 * 60, 21), 30), method="recent")
    assert result.policies["demand_mean"].item() == pytest.approx(10, rel=0.25) and said(result, "no line in 38 weeks")
    draw = np.random.default_rng(0)
    history = pl.concat(sales(range(0, 700, 7), draw.poisson(0.7, 100), location=str(store)) for store in range(200))
    means = solve(history.filter(pl.col("quantity") > 0)).policies["demand_mean"]
    assert means.mean() == pytest.approx(0.7, rel=0.05)


def test_a_bar_trades_past_midnight():
    nights = pl.datetime_range(datetime(2026, 1, 5, 22), datetime(2026, 3, 6, 22), "1d", eager=True)  # to a Friday
    early = nights.to_frame("date").with_columns(sku=pl.lit("a"), quantity=pl.col("date").dt.weekday().cast(int) * 10)
    history = pl.concat([early, early.with_columns(pl.col("date") + timedelta(hours=3))])
    assert orders(history, period="day", day_starts="05:00") == [120]
    assert orders(early.with_columns(pl.col("date").dt.date()), period="day", day_starts="05:00") == [60]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_cancelled_and_refunded_lines_in_any_format(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(read_side_tables, "_CHUNK_LINES", 5)  # a blank is filled from the chunk before
    week = [("Paid", 10), (None, 5), (" VOIDED", 40), (None, 40), ("refund", 3), ("refund", -1)]
    history = pl.DataFrame(
        [
            {"sku": "a", "Day": None if step else MONDAY + timedelta(7 * number), "Status": status, "quantity": units}
            for number in range(10)
            for step, (status, units) in enumerate(week)
        ]
    )
    settings = """[columns]\nDay = "date"\n[history]\nfill_down = ["date", "status"]\n"""
    folder = write_input(tmp_path / "in", [{"sku": "a", "price": 4, "unit_cost": 1.5}], settings)
    getattr(history, f"write_{suffix.replace('xlsx', 'excel')}")(folder / f"history.{suffix}")
    assert said(newsvendor.run(folder, tmp_path / "unset"), "NOT IN ('VOIDED')", 'returns = { "Status" = ["refund"] }')
    (folder / "newsvendor.toml").write_text(settings + 'exclude = {Status = ["voided"]}\nreturns = {Status = "Refund"}')
    result = newsvendor.run(folder, tmp_path / "out")
    assert result.policies["order_quantity"].item() == 11 and result.notices == []


def test_a_filled_column_can_mark_lines_and_an_unknown_column_is_named():
    history = pl.concat([sales(range(0, 70, 7)), sales([14, 63], 90, **{"Cancelled at": "noon"})], how="diagonal")
    assert said(solve(history), '("Cancelled at" IS NULL)')
    assert orders(history, exclude={"Cancelled at": ["*"]}) == [10]
    with pytest.raises(newsvendor.InputError, match="exclude names 'Canceled'"):
        solve(history, exclude={"Canceled": ["*"]})


def test_a_ledger_with_one_signed_column():
    history = pl.concat([sales(range(70), -10), sales(range(0, 70, 7), 75)])
    with pytest.raises(newsvendor.InputError, match="negate = true"):
        solve(history)
    result = solve(history, negate=True)
    assert result.policies["order_quantity"].item() == 70 and said(result, "taken for deliveries")
    with pytest.raises(newsvendor.InputError, match="Remove it"):
        solve(sales(range(70)), negate=True)


def test_defaults_serve_only_skus_with_no_other_demand():
    result = solve(sales(range(0, 70, 7)), {"sku": ["a", "new"]}, {"demand_mean": 3, "demand_std": 0})
    assert result.policies["order_quantity", "warnings"].rows() == [(10, None), (3, "no_sales_on_record")]


def test_own_columns_that_outrank_a_history_are_named():
    history = pl.concat(sales(range(0, 70, 7), sku=sku) for sku in "abc")
    result = solve(history, {"sku": list("abc"), "demand_mean": [5, None, None], "demand_std": [0, 9, None]})
    assert result.policies["order_quantity"].to_list() == [5, 10, 10]
    assert said(result, "history was not used for 1 SKU") and said(result, "demand_std was not used for 1 SKU")
    assert said(solve(history, {"sku": ["a"], "demand_mean": 5, "demand_std": 0}), "every SKU has its own")


@pytest.mark.parametrize("settings", ["", "[defaults]\ndemand_mean = 0"])
def test_a_history_that_matches_nothing_blocks_and_says_why(tmp_path, capsys, settings):
    write_input(tmp_path / "in", [{"sku": "007", "price": 4, "unit_cost": 1}], settings, history=sales([0, 7], sku="7"))
    assert cli("run", tmp_path / "in", "--out", tmp_path / "out", "--direct") == 3
    error = capsys.readouterr().err
    assert "sku '7' for '007'" in error and "skus row 1, 007: history has no line" in error
    assert "demand_mean_missing" not in error


@pytest.mark.parametrize(("sku", "location"), [("ROSES", "01"), ("'roses", "01"), ("roses ", None), ("roses", "1")])
def test_keys_that_nearly_match_are_named_and_not_merged(sku, location):
    skus = pl.DataFrame(
        {"sku": "roses", "location": ["01"], "price": 4, "unit_cost": 2, "demand_mean": 9, "demand_std": 0}
    )
    breaks = pl.DataFrame({"sku": sku, "location": [location], "min_quantity": 1, "unit_cost": 1})
    result = newsvendor.solve(skus, breaks)
    assert result.policies["unit_cost_paid"].item() == 2
    assert said(result, "location '1' for '01'" if location == "1" else f"sku '{sku}' for 'roses'")


def test_a_date_of_infinity_crashes_nothing():
    endless = pl.Series([2**31 - 1] * 2, dtype=pl.Int32).cast(pl.Date)
    skus = pl.DataFrame({"sku": ["a", "b"], "price": [4, -1], "unit_cost": 1, "listed_until": endless})
    history = pl.concat([sales(range(0, 70, 7)), pl.DataFrame({"sku": "b", "date": endless, "quantity": 1})])
    result = newsvendor.solve(skus, history=history)
    assert "infinity" in result.explain("a") and result.policies["order_quantity"].to_list() == [10]
    assert (
        result.rejected.filter(table="history")["message"].str.starts_with("date is 'infinity'").to_list() == [True] * 2
    )

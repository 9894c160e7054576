"""What earlier runs forecast, beside what then sold."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import newsvendor
from support.days import MONEY, days
from support.runs import NO_GRIDS, cli, write_input

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OWN = MONEY | {"sku": "own", "demand_mean": 20, "demand_std": 4}
KEEPS = {"lead_periods": 1, "cover_periods": 2, "shelf_periods": 9, "holding_cost": 0.01}


def night(folder, day, rows, settings="", **tables):
    settings = f'[run]\nstart = {days(day)[0]}\nkeep_runs = 1\n{settings}\n[history]\nperiod = "day"\n{NO_GRIDS}'
    skus = pl.DataFrame(rows, infer_schema_length=None)
    return newsvendor.run(write_input(folder / f"in-{day}", skus, settings, **tables), folder / "out")


def sales(first, stop, **units):
    lines = [(sku, day, each) for sku, each in units.items() for day in days(*range(first, stop))]
    return pl.DataFrame(lines, {"sku": pl.String, "date": pl.Date, "quantity": pl.Float64}, orient="row")


def test_every_source_is_scored_without_accepting_and_outlives_its_run(tmp_path, capsys):
    rows = [
        OWN,
        OWN | KEEPS | {"sku": "covered"},
        OWN | {"sku": "unsold", "distribution": "distribution_free"},
        *(MONEY | {"sku": sku} for sku in ("till", "table")),
        MONEY | KEEPS | {"sku": "forecast"},
    ]
    level = np.arange(10.0, 40)
    tables = {
        "demand_tables": {"sku": "table", "quantity": [1, 5, 9], "probability": [0.25, 0.5, 0.25]},
        "forecasts": {"sku": "forecast", "date": days(*range(30)), "p10": level - 3, "p50": level, "p90": level + 3},
    }
    units = {"own": 21, "covered": 30, "till": 7, "table": 5, "forecast": 12}
    for day in (0, 1, 3):
        found = night(tmp_path, day, rows, history=sales(-70, day, **units), **tables)
    table = found.forecast_accuracy
    assert dict(table.group_by("sku").len().rows()) == dict.fromkeys(("own", "till", "table", "unsold"), 2) | {
        "covered": 3,
        "forecast": 3,
    }
    assert dict(table.select("sku", "actual").unique().rows()) == units | {"unsold": 0}
    figures = table.select("forecast_mean", "forecast_p10", "forecast_p90").to_numpy()
    for sku in ("own", "covered"):
        expected = [20, *stats.norm.ppf([0.1, 0.9], 20, 4)]
        assert np.abs(figures[(table["sku"] == sku).to_numpy()] - expected).max() < 0.01
    by_day = table.filter(sku="forecast")
    assert by_day["forecast_p90"].to_list() == pytest.approx([13, 14, 15], abs=0.2)
    assert by_day["planned_from"].to_list() == days(0, 1, 1)
    assert table.filter(sku="table").select("forecast_mean", "forecast_p10", "forecast_p90").row(0) == (5, 1, 9)
    assert table.filter(sku="unsold")["forecast_p10"].null_count() == 2

    capsys.readouterr()
    assert cli("score", tmp_path / "out") == 0
    said = " ".join(capsys.readouterr().out.split())
    # Seven periods were each forecast at 20. Two sold 21, three 30 and two nothing, and those two had no range.
    assert "columns 140 132 +6.1% 40.0%" in said
    assert "Forecast against actual" in (tmp_path / "out" / "latest" / "report.html").read_text(encoding="utf-8")


def test_lines_last_through_a_short_history_a_rejection_and_a_correction(tmp_path):
    rows = [OWN, OWN | {"sku": "b"}, OWN | {"sku": "c"}]
    night(tmp_path, 0, rows)
    night(tmp_path, 1, rows, history=sales(-9, 1, own=5, b=6, c=7))
    history = sales(1, 2, own=8, b=None).with_columns(sold_out=True)
    second = night(tmp_path, 2, [OWN | {"price": None}, rows[1]], "partition_rows = 1", history=history)
    lines = second.forecast_accuracy.select("sku", "actual", "sold_out").sort("sku", "actual").rows()
    assert lines == [("b", 6, False), ("c", 7, False), ("own", 5, False), ("own", 8, True)]
    third = night(tmp_path, 3, rows, history=sales(-9, 3, own=9, b=9, c=9)).forecast_accuracy
    assert third["actual"].to_list() == [9] * 7
    assert night(tmp_path, 4, rows, "keep_accuracy_days = 2").forecast_accuracy["period"].to_list() == days(2)


def test_sku_key_tells_every_key_apart():
    keys = [("a", None), ("a", "b"), ("a|b", None), ("a|", "b"), ("a", "|b"), ("a\\", "b"), ("a\\|b", None)]
    skus = pl.DataFrame([OWN | {"sku": sku, "location": location} for sku, location in keys])
    found = newsvendor.solve(skus)
    assert found.policies["sku_key"][:2].to_list() == ["a", "a|b"] and found.policies["sku_key"].n_unique() == 7
    for table in (found.inputs, found.parameter_sensitivity, found.evai, found.risk):
        joined = table.join(found.policies, on="sku_key")
        assert joined.height == table.height and joined["sku"].equals(joined["sku_right"])


@pytest.mark.parametrize("history", [{}, {"period": "week"}])
def test_a_run_says_when_it_assumes_that_demand_is_for_a_week(tmp_path, history):
    tables = {"skus": pl.DataFrame([OWN]), "history": sales(-14, 0, own=20)}
    found = newsvendor.run(tables, tmp_path, settings={"history": history})
    assert any("beside a week's sales" in notice for notice in found.notices) == (not history)

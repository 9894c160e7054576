"""A backtest of the user's own past forecasts."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from support.runs import NO_GRIDS, assert_same_tables, run

WEEKS = [date(2025, 1, 6) + timedelta(weeks=each) for each in range(40)]
KEYS = [(f"s{number}", location) for number in range(15) for location in ("north", "south")]
# A critical ratio of 0.9 orders the top of the 80% interval.
ROWS = [{"sku": sku, "location": at, "price": 10.0, "unit_cost": 1.0, "pack_size": 0} for sku, at in KEYS]
STD = 8


def past():
    """Return sales whose mean jumps about, and the cross-validation of a forecaster that knows that mean."""
    random = np.random.default_rng(3)
    lines = pl.DataFrame([(*key, week) for key in KEYS for week in WEEKS], ["sku", "location", "date"], orient="row")
    mean = random.uniform(80, 160, lines.height)
    history = lines.with_columns(quantity=random.normal(mean, STD).round())
    reach = STD * stats.norm.ppf(0.9)
    forecasts = history.select(
        unique_id=pl.format("{}_{}", "sku", "location"),
        ds="date",
        cutoff=pl.col("date") - timedelta(7),
        y="quantity",
        **{"M": mean, "M-lo-80": mean - reach, "M-hi-80": mean + reach},
    )
    return history, forecasts


def backtest(folder, history, forecasts, settings=""):
    settings = f'{settings}\n[history]\nmethod = "recent"\n{NO_GRIDS}'
    tables = {"history": history} | ({} if forecasts is None else {"forecasts": forecasts})
    return run(folder, ROWS, settings, "backtest", ("--periods", 8), **tables)


def test_forecasts_are_scored_beside_ours_on_what_they_cover_without_peeking(tmp_path, capsys):
    history, forecasts = past()
    honest = forecasts.filter(pl.col("ds") >= WEEKS[-5], pl.col("unique_id") != "s0_north")
    figures = pl.col("^M.*$")
    older = honest.with_columns(figures + 500, cutoff=pl.col("cutoff") - timedelta(7))
    peeking = forecasts.with_columns(figures * 0 + pl.col("y"), cutoff="ds")
    given = pl.concat([older, honest, peeking])
    found = backtest(tmp_path / "a", history, given)
    printed = capsys.readouterr().out

    table, own = found["backtest"], found.manifest["own_forecasts"]
    assert table.filter(method="forecasts")["order_quantity"].to_list() == pytest.approx(honest["M-hi-80"].to_list())
    spare = (honest["M-hi-80"] - honest["y"]).to_numpy()
    assert own["totals"]["forecasts"]["mismatch_cost"] == pytest.approx(np.maximum(spare, -9 * spare).sum())
    ours = table.filter(pl.col("period") >= WEEKS[-5], pl.col("sku_key") != "s0|north", method="policy")
    assert own["totals"]["policy"]["mismatch_cost"] == pytest.approx(ours["mismatch_cost"].sum())
    assert ours.equals(table.filter(method="policy", has_own_forecast=True))
    assert (own["decisions"], own["out_of"]) == (145, 240)
    for text in (printed, (found.folder / "report.html").read_text(encoding="utf-8")):
        assert "covers 145 of the 240 orders" in text and "95 had no cutoff in an earlier period" in text
        assert f"{own['totals']['forecasts']['mismatch_cost']:,.0f}"[:4] in text.partition("Your forecasts")[2]

    assert found.manifest["totals"] == backtest(tmp_path / "b", history, None).manifest["totals"]
    assert_same_tables(found, backtest(tmp_path / "c", history, given.reverse(), "[run]\npartition_rows = 7"))


def test_a_point_forecast_takes_its_spread_only_from_earlier_errors(tmp_path):
    history, forecasts = past()
    points = forecasts.drop("M-lo-80", "M-hi-80", "y")
    found = backtest(tmp_path / "a", history, points)
    table = found["backtest"].filter(method="forecasts")
    truth = points.filter(pl.col("ds") >= WEEKS[-8])["M"]
    assert stats.norm.cdf(table["order_quantity"], truth, STD).mean() == pytest.approx(0.9, abs=0.025)

    changed = history.with_columns(pl.col("quantity") + 300 * (pl.col("date") == WEEKS[-2]))
    later = backtest(tmp_path / "b", changed, points)["backtest"].filter(method="forecasts")
    assert (later["order_quantity"] > table["order_quantity"]).equals(table["period"] == WEEKS[-1])


@pytest.mark.parametrize(
    ("change", "cause", "is_scored"),
    [
        (lambda lines: lines.drop("cutoff"), "no column for cutoff", False),
        (lambda lines: lines.filter(pl.col("ds") < WEEKS[9]), "no usable forecast for a tested period", False),
        (lambda lines: lines.with_columns(pl.col("y") / 7), "differs from the sales", True),
        (lambda lines: lines.drop("M-lo-80", "M-hi-80").filter(ds=WEEKS[-1]), "no earlier errors", False),
        (lambda lines: pl.concat([lines, lines.with_columns(pl.col("ds") + timedelta(1))]), "several dates", False),
    ],
)
def test_forecasts_that_dont_fit_are_explained(tmp_path, change, cause, is_scored):
    history, forecasts = past()
    manifest = backtest(tmp_path, history, change(forecasts)).manifest
    assert cause in " ".join(manifest["warnings"]) and bool(manifest["own_forecasts"]) == is_scored

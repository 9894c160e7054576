"""The learnt model on simulated sales, whose true demand is known."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import newsvendor
from newsvendor.engine.stages import fit
from support.runs import NO_GRIDS, run

MONDAY = date(2025, 1, 6)
WEEKDAYS = np.array([0.7, 0.8, 0.9, 1.0, 1.2, 1.8, 0.6])
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def bakery(days, items=30, seed=0, stock=np.inf, level=35):
    """A promotion doubles demand, and a price that is 1% higher loses 1.5% of it."""
    draw = np.random.default_rng(seed)
    skus = pl.DataFrame(
        {"sku": [f"bun-{n}" for n in range(items)], "location": [f"shop-{n % 2}" for n in range(items)]}
    )
    lines = skus.join(pl.DataFrame({"date": [MONDAY + timedelta(day) for day in range(days)]}), how="cross")
    promotion, price = draw.random(lines.height) < 0.12, draw.choice([3.6, 4, 4, 4, 4.4], lines.height)
    usual = level * WEEKDAYS[lines["date"].dt.weekday() - 1]
    demand = draw.poisson(usual * (1 + promotion) * (price / 4) ** -1.5)
    shelf = np.ceil(stock * usual)
    lines = lines.with_columns(
        quantity=np.minimum(demand, shelf), sold_out=demand >= shelf, promotion=promotion, price=price
    )
    return skus.with_columns(price=4.0, unit_cost=1.2), lines


def solve(skus, history, drivers=None, names=("promotion", "price"), **run):
    settings = {"history": {"period": "day", "drivers": list(names)}, "run": run}
    return newsvendor.solve(skus, history=history, drivers=drivers, settings=settings)


def coming(day, **values):
    return pl.DataFrame({"date": [MONDAY + timedelta(day)], **values})


@pytest.mark.parametrize(("day", "promotion", "price"), [(140, 0, 4), (145, 0, 4), (145, 1, 4), (143, 0, 3.6)])
def test_planted_effects_are_recovered(day, promotion, price):
    skus, history = bakery(day)
    result = solve(skus, history, coming(day, sku="bun-0", promotion=promotion, price=price))
    means = result.policies["demand_mean"]
    assert means[0] == pytest.approx(35 * WEEKDAYS[day % 7] * (1 + promotion) * (price / 4) ** -1.5, rel=0.12)
    assert means[1:].mean() == pytest.approx(35 * WEEKDAYS[day % 7], rel=0.04)
    best = stats.poisson.ppf(0.7, 35 * WEEKDAYS[day % 7])
    assert result.policies["order_quantity"][1:].mean() == pytest.approx(best, rel=0.04)
    assert result.demand_factors.filter(sku="bun-0")["quantity"].sum() == pytest.approx(means[0])
    assert any("promotion has no value" in each and "29 SKUs" in each for each in result.notices)
    assert result.policies["warnings"].is_null().all()


def test_drivers_may_all_be_in_their_own_table_which_lists_only_promotions():
    skus, history = bakery(140)
    listed = history.filter("promotion").select("sku", "location", "date", promotion=pl.lit("yes"))
    drivers = pl.concat([listed, coming(140, location="shop-0", promotion="yes")], how="diagonal")
    result = solve(skus, history.drop("promotion", "price"), drivers, ["promotion"])
    means = dict(result.policies.group_by("location").agg(pl.col("demand_mean").mean()).rows())
    assert means == pytest.approx({"shop-0": 49, "shop-1": 24.5}, rel=0.15)
    story = result.explain("bun-0")
    assert all(
        words in story for words in ("Usual level", "Effect of promotion", "Weekday", "Recent sales, up to 2025-05-25")
    )
    assert len(result.plot("bun-0").axes) == 2


@pytest.mark.parametrize(
    ("names", "words"), [(["promo"], "Did you mean 'promotion'"), (["weather"], "row 1: .* 'wet'")]
)
def test_a_bad_driver_is_named(names, words):
    skus, history = bakery(14, 2)
    with pytest.raises(newsvendor.InputError, match=words):
        solve(skus, history.with_columns(weather=pl.lit("wet")), names=names)


@pytest.mark.parametrize(("stock", "names"), [(1.0, ["promotion"]), (1.2, ["promotion"]), (0.9, [])])
@pytest.mark.slow
def test_marking_sell_outs_helps(stock, names):
    skus, history = bakery(143, stock=stock)
    best = np.quantile(
        bakery(143)[1].filter(pl.col("date").dt.weekday() == 4, ~pl.col("promotion") | (not names))["quantity"], 0.7
    )
    marked, unmarked = (
        solve(skus, lines, names=names).policies["order_quantity"].mean()
        for lines in (history, history.drop("sold_out"))
    )
    assert abs(marked - best) < max(abs(unmarked - best), 1.5) and marked == pytest.approx(best, rel=0.12)


def test_an_item_that_always_sells_out_orders_more():
    skus, history = bakery(140, 3, stock=0.3)
    found = solve(skus, history, names=[]).policies
    assert found["order_quantity"].min() > 8 and found["order_quantity"].max() < 45


@pytest.mark.slow
def test_partitions_and_workers_change_no_result(monkeypatch):
    monkeypatch.setattr(fit, "SAMPLE_SKUS", 9)
    skus, history = bakery(70, 23)
    whole, split = (
        solve(skus, history.reverse() if rows == 1 else history, partition_rows=rows, workers=workers)
        for rows, workers in ((50, 1), (1, 3))
    )
    for table in ("policies", "input_demand", "demand_factors"):
        assert_frame_equal(getattr(whole, table), getattr(split, table), check_exact=True)


@pytest.mark.slow
def test_changing_the_future_changes_no_earlier_decision_and_calibration_is_shown(tmp_path, capsys):
    skus, history = bakery(112, stock=1.9)
    cut, settings = MONDAY + timedelta(100), NO_GRIDS + '[history]\nperiod = "day"\ndrivers = ["promotion", "price"]'
    later = pl.col("date") > cut
    other = history.with_columns(
        quantity=pl.when(pl.col("date") >= cut).then(pl.col("quantity") * 3.5).otherwise("quantity"),
        promotion=pl.col("promotion") ^ later,
    )
    one, two = (
        run(tmp_path / name, skus, settings, "backtest", ["--periods", 28], history=lines)
        for name, lines in (("one", history), ("two", other))
    )
    before, after = (each["backtest"].filter(pl.col("period") <= cut)["order_quantity"] for each in (one, two))
    assert before.equals(after) and not one["backtest"]["order_quantity"].equals(two["backtest"]["order_quantity"])
    totals = one.manifest["totals"]
    assert totals["policy"]["mismatch_cost"] < 0.75 * totals["recent"]["mismatch_cost"]
    assert all(
        each["achieved"] == pytest.approx(each["promised"], abs=0.06) for each in one.manifest["calibration"]["policy"]
    )
    ours = one["backtest"].filter(method="policy")
    assert totals["policy"]["mismatch_cost"] == pytest.approx(ours.filter(~pl.col("sold_out"))["mismatch_cost"].sum())
    assert one.manifest["sold_out"]["decisions"] == ours["sold_out"].sum() > 0
    assert "periods that sold out" in capsys.readouterr().out


def weekly(quantities):
    """By SKU and week."""
    skus = pl.DataFrame({"sku": [str(n) for n in range(len(quantities))], "price": 4.0, "unit_cost": 2.0})
    weeks = pl.DataFrame({"date": [MONDAY + timedelta(weeks=week) for week in range(len(quantities[0]))]})
    return skus, skus.select("sku").join(weeks, how="cross").with_columns(quantity=np.ravel(quantities))


def test_a_season_is_learnt_from_earlier_years():
    draw, weeks = np.random.default_rng(0), np.arange(52 * 3 + 1)
    means = 400 * np.where((weeks - draw.integers(0, 2, (120, 1)) * 26) % 52 < 6, 2.5, 1)
    skus, history = weekly(draw.poisson(means[:, :-1]))
    found = newsvendor.solve(skus, history=history).policies["demand_mean"].to_numpy()
    assert found[means[:, -1] > 400].mean() > 700 and found[means[:, -1] == 400].mean() == pytest.approx(400, rel=0.2)


def test_an_order_unlike_recent_sales_and_fractions_are_pointed_out():
    skus, history = weekly([[100.5] * 56 + [10] * 4, *[[100] * 60] * 3])
    result = newsvendor.solve(skus.with_columns(price=400), history=history, settings={"history": {"method": "recent"}})
    assert result.policies["warnings"].to_list() == ["unlike_recent_sales", None, None, None]
    assert any("1 SKU have fractions" in notice for notice in result.notices)

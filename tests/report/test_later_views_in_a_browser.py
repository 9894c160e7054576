"""The views that appear once orders have met their sales and deliveries: the season, the scorecard and suppliers."""

import polars as pl
import pytest

import newsvendor
from newsvendor.store.output_folder import published_run
from support import runs
from support.browser import figure
from support.days import STEADY, days
from support.runs import NO_GRIDS

pytestmark = pytest.mark.slow


def assert_fits(report, width):
    assert report.page.evaluate("document.documentElement.scrollWidth") <= width
    assert set(report.page.locator(".table").evaluate_all("all => all.map(t => t.scrollWidth - t.clientWidth)")) == {0}


def test_the_season_matches_its_review_and_leads_to_its_lines(opened, tmp_path):
    assert runs.cli("init", tmp_path / "buy", "--season") == 0
    with (tmp_path / "buy" / "newsvendor.toml").open("a") as settings:
        settings.write(NO_GRIDS)
    for start in ("2027-04-12", "2027-09-27"):
        if start > "2027-09":
            (tmp_path / "buy" / "till.csv").rename(tmp_path / "buy" / "history.csv")
        assert runs.cli("run", tmp_path / "buy", "--out", tmp_path / "out", "--start", start, "--direct") == 0
        assert runs.cli("accept", tmp_path / "out") == 0
    run = published_run(str(tmp_path / "out"))
    report, review = (
        opened(run, "#view=season", width=320),
        run.table("season_review").filter(pl.col("unscored").is_null()),
    )
    assert_fits(report, 320)
    totals = {label: so_far for label, so_far, _ in report.table("#season-view .card:first-child")}
    for label, column in {"Bought": "bought", "Sold at full price": "sold", "Left": "left"}.items():
        assert figure(totals[label]) == pytest.approx(review[column].sum(), abs=0.5)
    name, *_, left = report.table("#season-view .card:last-child")[0]
    item, sku = name.split(", ")
    assert figure(left) == pytest.approx(review.filter(sku=sku)["left"].item(), abs=0.5)
    report.follow(report.page.locator("#season-view a").first)
    assert report.text("#details-title") == item


def test_forecasts_and_suppliers_are_scored_on_a_phone(opened, publish, tmp_path):
    skus = pl.DataFrame(
        STEADY | {"sku": sku, "name": f"Sourdough {sku}", "supplier": "Millstone Bakery", "shelf_periods": 1}
        for sku in "ab"
    )

    def night(day, **tables):
        return publish(tmp_path, skus, f'{NO_GRIDS}[run]\nstart = {days(day)[0]}\n[history]\nperiod = "day"', **tables)

    night(0)
    newsvendor.accept(tmp_path / "out")
    sales = {"sku": ["a", "b"], "date": days(0, 0), "quantity": [10.0, 6.0]}
    # Of four deliveries, one is two days late.
    received = {
        "sku": ["a"] * 4,
        "quantity": [10.0] * 4,
        "date": days(-9, -7, -5, -1),
        "promised_on": days(-9, -7, -5, -3),
    }
    report = opened(night(1, history=sales, goods_received=received), "#view=scorecard", width=320)
    assert_fits(report, 320)
    total, furthest = report.table("#accuracy")
    assert total[:4] == ["Your mean and spread", "20", "16", "+25.0%"]
    assert [" ".join(furthest[0].split()), *furthest[1:4]] == ["Sourdough b, b", "10", "6", "+66.7%"]
    report.tab("analyses")
    assert_fits(report, 320)
    ((supplier, *figures),) = report.table("#suppliers")
    assert supplier.startswith("Millstone Bakery") and figures[:3] == ["4", "75.0%", "0.5"]

"""The page as a whole: its figures against the run's tables, on a phone, and with hostile text."""

import polars as pl
import pytest

import newsvendor
from newsvendor.common.wording import printable
from support.browser import figure
from support.days import STEADY, days

pytestmark = pytest.mark.slow


def evai_by_sku(run):
    return run.table("evai").group_by("sku", "location").agg(pl.col("evai").mean())["evai"]


def summed_by(table, column):
    return table.group_by(column).agg(pl.selectors.by_dtype(pl.Float64, pl.Boolean).sum()).sort(column)


@pytest.mark.parametrize("name", ["kinds", "hostile", "backtest"])
def test_every_part_fits_a_phone_and_has_room_for_a_finger(opened, request, name):
    report = opened(request.getfixturevalue(name), width=360)
    page = report.page
    for tab in page.locator("[data-tab]").evaluate_all("all => all.map(one => one.dataset.tab)")[::-1] or [None]:
        if tab:
            report.tab(tab)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert set(page.locator(".table").evaluate_all("all => all.map(t => t.scrollWidth - t.clientWidth)")) == {0}
        targets = page.locator(":is(a[href], button, input, select):visible")
        assert targets.evaluate_all("all => all.filter(one => one.offsetHeight < 44).map(one => one.outerHTML)") == []
    assert page.is_visible("#profit") and (name == "backtest" or page.is_visible("#lines .profit:not(:empty)"))


def test_the_charts_are_drawn_with_their_labels(opened, kinds):
    page = opened(kinds, "#view=analyses").page
    counts = {name: page.locator(f"#{name} svg").count() for name in ("order_errors", "budgets", "scenarios")}
    assert counts == {"order_errors": 1, "budgets": 2, "scenarios": 1}
    for chart in page.locator("svg").all():
        assert chart.bounding_box()["width"] > 300
        assert chart.get_attribute("aria-label")
        widths = chart.locator("g[id*=line2d] > path").evaluate_all("all => all.map(one => one.getBBox().width)")
        assert max(widths) > 100
        glyphs = chart.locator("g[id*=text] use").evaluate_all("all => all.map(one => one.getBBox().height)")
        assert sum(height > 0 for height in glyphs) > 20


def test_totals_equal_the_tables(opened, kinds):
    page, policies = opened(kinds).page, kinds.table("policies")
    sales, lost = policies["expected_sales"].sum(), policies["expected_lost_sales"].sum()
    later = kinds.table("later_purchases")
    tonight = policies.join(later, on="sku", how="anti")
    expected = {
        "orders": (tonight["order_quantity"] > 0).sum(),
        "solved": policies.height,
        "spend": round(tonight["purchase_cost"].sum()),
        "later": round(later["purchase_cost"].sum(), 2),
        "profit": round(policies["expected_profit"].sum()),
        "fill-rate": round(100 * sales / (sales + lost), 1),
        "gain": round(policies["gain_over_current"].sum(), 2),
        "evai-total": round(evai_by_sku(kinds).sum(), 2),
    }
    assert {name: figure(page.inner_text(f"#{name}")) for name in expected} == expected


def test_the_sections_tables_equal_the_runs(opened, kinds):
    report = opened(kinds, "#view=analyses")
    losses = summed_by(kinds.table("order_sensitivity"), "quantity_error")
    shown = report.table("#order_errors")
    assert [figure(line[2]) for line in shown] == losses["amplifies"].to_list()

    alone = kinds.table("parameter_sensitivity").filter(std_error=0, underage_error=0, overage_error=0)
    mean = next(line for line in report.table("#estimates") if line[0] == "Mean demand")
    losses = summed_by(alone, "mean_error")["profit_loss"].to_list()
    assert [figure(cell) for cell in mean[2:4]] == pytest.approx(losses, abs=0.5)

    dearer = kinds.table("scenarios").filter(scenario="Dearer")
    sums = [dearer.height, dearer["quantity_change"].sum(), dearer["profit_change"].sum()]
    assert [figure(cell) for cell in report.table("#scenarios")[0][1:]] == pytest.approx(sums, abs=0.5)

    worth = kinds.table("evai").group_by("sku", "location").agg(pl.mean("evai")).drop_nulls("evai")
    is_free = pl.col("sku").is_in(["free", "free-and-wide"])
    largest = [value for own in (is_free, ~is_free) for value in sorted(worth.filter(own)["evai"], reverse=True)[:10]]
    assert [figure(line[2]) for line in report.table("#evai")] == pytest.approx(largest, abs=0.5)


def test_a_backtests_totals_equal_its_table(opened, backtest):
    report, ours = opened(backtest), backtest.table("backtest").filter(method="policy")
    assert figure(report.text("#profit")) == pytest.approx(ours["realised_profit"].sum(), abs=0.5)
    assert figure(report.text("#mismatch")) == pytest.approx(ours["mismatch_cost"].sum(), abs=0.5)
    assert len(report.table("#methods")) == 6
    assert "no history" in report.text("#rejected")


def test_hostile_names_stay_text(opened, hostile, hostile_names):
    report = opened(hostile)
    page, names = report.page, [printable(name) for name in hostile_names]
    for text in (report.text("#order_list"), report.text("#purchase-orders"), report.printed()):
        assert [name for name in names if name not in text] == []
    assert "<script>alert(1)</script>" in report.details("<i>rejected")
    assert report.details("<img").startswith("<img src=x onerror=alert(1)> at <img")
    page.keyboard.press("Escape")
    report.tab("attention")
    assert "<i>rejected</i>" in report.text("#rejected") and "<u>unused</u>" in report.text("#attention-view")
    report.tab("analyses")
    assert [name for name in names if name not in report.text("#budgets")] == []
    assert "</svg><script>alert(1)</script> $\\frac{$ 漢字" in report.text("#scenarios")
    assert page.locator("img, u, r, #rejected i, #details i").count() == 0 and page.locator("script").count() == 2
    assert page.title().startswith("Order report")


def test_the_scorecard_follows_an_accepted_night(opened, publish, tmp_path):
    skus = pl.DataFrame([STEADY | {"sku": sku, "name": f"Loaf {sku}", "shelf_periods": 1} for sku in "ab"])

    def night(day, **tables):
        return publish(
            tmp_path,
            skus,
            f'[sensitivity]\norder_errors = []\n[run]\nstart = {days(day)[0]}\n[history]\nperiod = "day"',
            **tables,
        )

    assert b'data-tab="scorecard"' not in (night(0).root / "report.html").read()
    newsvendor.accept(tmp_path / "out")
    report = opened(night(1, history={"sku": ["a", "b"], "date": days(0, 0), "quantity": [10.0, 6.0]}), width=360)
    assert len(report.texts("[data-tab]")) == 4 and report.page.evaluate("document.body.scrollWidth") <= 360
    report.tab("scorecard")
    # Ten of each were bought at 1 to sell at 4, and four of b were left.
    *_, margin, below = report.table("#scorecard-view .pair:first-child")
    assert margin == ["Margin", "60.00", "44.00", "-16.00"] and below[1:] == ["30.00", "14.00"]
    assert report.page.text_content("#scorecard-view a") == "Loaf b, b"
    report.follow(report.page.locator("#scorecard-view a").first)
    assert report.text("#details-title") == "Loaf b"

"""The page shows the spend to come, each supplier's next order, excess stock, and a line's stock and deliveries."""

import json
from datetime import date, timedelta

import polars as pl
import pytest

from newsvendor.orders.book import OrderBook
from newsvendor.outputs.report import page_data
from newsvendor.outputs.report.page import render_report
from newsvendor.store.run_folder import RunFolder
from support.browser import figure
from support.runs import NO_GRIDS

pytestmark = pytest.mark.slow

START = date(2026, 3, 4)
MARKUP = "<img src=x onerror=alert(1)>"
KEEPING = {"price": 10, "unit_cost": 4, "salvage": 0, "demand_mean": 10, "demand_std": 3, "shelf_periods": 700}
KEEPING |= {"holding_cost": 0.01, "order_cost": 10, "lead_periods": 3, "location": "Harbour", "supplier": "Acme"}
ROWS = [
    {"sku": "tea", "opening_stock": 25},
    {"sku": "tea", "location": MARKUP, "opening_stock": 2000},
    {"sku": "rice", "supplier": MARKUP, "opening_stock": 150},
    {"sku": "salt", "supplier": None, "opening_stock": 1200},
]
OPEN = {"sku": ["tea", "rice", "salt"], "location": ["Harbour"] * 3, "quantity": [8.0, 20.0, 5.0]}
OPEN |= {"date": [START + timedelta(days) for days in (1, 6, 70)]}
SETTINGS = f'{NO_GRIDS}[run]\nstart = {START}\n[history]\nperiod = "day"\n[plan]\nperiods = 28\n'


@pytest.fixture(scope="module")
def planned(publish, tmp_path_factory):
    return publish(tmp_path_factory.mktemp("planned"), [KEEPING | row for row in ROWS], SETTINGS, open_orders=OPEN)


def test_the_weeks_ahead_match_the_tables_by_keyboard_on_a_phone(opened, planned):
    report, plan = opened(planned, width=320), planned.table("order_plan")
    page, rice = report.page, plan.filter(sku="rice").row(0, named=True)
    rice_day, tea = f"{rice['ordered_on']:%a %Y-%m-%d}", plan.filter(sku="tea").row(0, named=True)
    assert f"{planned.manifest['totals']['margin_per_day']:,.2f} a day" in report.text("#orders-view .totals")
    assert f"next {rice['ordered_on'].day} Mar Harbour not due yet" in report.text("#purchase-orders")
    report.choose(MARKUP, "Harbour")
    assert f"Next order expected {rice_day}" in report.text("#order-about")

    report.tab("weeks")
    assert "The plan is a forecast" in report.text("#weeks-view") and not page.locator("img").count()
    to_order, on_order = (
        [figure(text.split()[-1].replace("–", "0")) for text in report.texts(f"summary > :nth-child({place})")]
        for place in (2, 3)
    )
    week = (pl.col("ordered_on") - date(2026, 3, 2)).dt.total_days() // 7
    assert to_order == pytest.approx([plan.filter(week == each)["purchase_cost"].sum() for each in range(6)], abs=0.5)
    assert on_order == [32, 80, 0, 0, 0, 20]
    page.locator("summary").first.press("Enter")
    assert report.texts("details[open] li") == [f"Acme To order {to_order[0]:,.0f} Already on order 32"]
    acme, other = report.texts("#next-orders tbody tr")
    assert "Tonight" in acme and f"{tea['purchase_cost']:,.2f} 1 line" in acme
    assert other.startswith(MARKUP) and rice_day in other and "Tonight" not in other
    most, least = report.texts("#excess tbody tr")
    assert most.endswith(f"Harbour is about to buy {tea['quantity']:g} tonight 200 days 4,400")
    assert least.endswith("won't sell within 90 days 120 days 1,200")
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    assert set(page.locator(".table").evaluate_all("all => all.map(t => t.scrollWidth - t.clientWidth)")) == {0}

    report.follow(page.locator("[data-tab=orders]"))
    report.follow(page.locator("#all-orders"))
    levels = planned.table("stock_levels").row(0, named=True)
    said = f"Reorder point {levels['reorder_point']:g} Order up to {levels['order_up_to']:g} Stock lasts 2.5 days"
    assert f"{said} Next order {tea['quantity']:g} tonight" in report.details("tea at Harbour")
    bars = page.locator("#stock-chart title")
    assert bars.count() == 1 + plan.filter(sku="tea").height
    stock = page.get_attribute("polyline.on-shelf", "points")
    page.fill("#details input", "500")
    page.press("#details input", "Enter")
    assert bars.all_text_contents()[:2] == ["Thu 2026-03-05: On order, 8", "Sat 2026-03-07: Tonight's order, 500"]
    assert page.get_attribute("polyline.on-shelf", "points") != stock


def test_the_view_needs_a_plan_or_an_excess_and_charts_give_way_before_lines(planned, monkeypatch):
    book = OrderBook(planned.root, ())

    def page_without(*tables):
        kept = {name: facts for name, facts in planned.manifest["tables"].items() if name not in tables}
        settings = {name: value for name, value in planned.manifest["settings"].items() if name != "plan"}
        older = RunFolder(planned.root, planned.manifest | {"tables": kept, "settings": settings})
        return render_report(older, book, [], {})

    unplanned = page_without("order_plan")
    assert "is about to buy" in unplanned and 'id="planned"' not in unplanned
    assert 'data-tab="weeks"' not in page_without("order_plan", "stock_levels", "stock_findings")

    monkeypatch.setattr(page_data, "_MOST_BYTES", len(page_data.page_data(planned, book).json.encode()) - 1)
    lines = json.loads(page_data.page_data(planned, book).json)["lines"]
    assert lines["count"] == 4 and "stock_path" not in lines["columns"]
    assert {"forecast", "reorder_point", "later_order_on"} <= set(lines["columns"])

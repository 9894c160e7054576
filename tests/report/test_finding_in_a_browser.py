"""A buyer finds lines on the page, and learns why each is what it is."""

import pytest

from support.browser import figure
from support.runs import NO_GRIDS

pytestmark = pytest.mark.slow


def test_a_line_tells_what_explain_knows(opened, kinds):
    report = opened(kinds)
    policies = {line["sku"]: line for line in kinds.table("policies").iter_rows(named=True)}
    timed = report.details("timed")
    assert "Set by the fill rate of 95%" in timed and "Unit cost" in timed
    assert f"When to buy {round(policies['timed']['purchase_time'], 1):g} into a window of 60" in timed
    assert "misses the fill rate One unit more" in timed
    packs = report.details("packs")
    assert "Pack size 48" in packs and "One pack less, 144 profit falls by" in packs and "One pack more, 240" in packs
    assert f"Discount on bookings {policies['booked']['reservation_discount']:.1%}" in report.details("booked")
    mixed = report.details("mixed")
    assert "Allows for customers who balk at a thin shelf, defective units, stock on hand." in mixed
    assert "Stock now 30" in mixed
    assert "A filled column has no effect on this row" in report.details("ignored")
    report.details("history")
    bars = report.page.locator("#details rect").all_text_contents()
    assert len(bars) == 11 and bars[0] == "Mon 2025-12-29: sold 180" and bars[-1].startswith("Mon 2026-03-09: forecast")


def test_what_needs_attention_leads_to_its_lines(opened, publish, tmp_path):
    rows = [
        {"name": "Small", "supplier": "Acme", "balk_penalty": 1},
        {"name": "Large", "supplier": "Acme", "balk_penalty": 1, "demand_mean": 900},
        {"name": "Broken", "supplier": "Acme", "price": -1},
        {"name": "Saffron", "supplier": "Far away"},
        {"name": "Nameless", "supplier": ""},
    ]
    limits = [{"group_by": "supplier", "group": "Far away", "minimum": 1e6}]
    report = opened(publish(tmp_path, rows, NO_GRIDS, shared_limits=limits))
    report.choose("Far away")
    assert report.names() == ["Saffron"] and "dropped" in report.text("#purchase-orders [aria-current]")
    report.choose("Acme")
    assert report.names() == ["Broken", "Large", "Small"] and "price is -1. Give 0 or more." in report.text("#lines")
    report.choose("Blank supplier")
    assert report.names() == ["Nameless"]

    report.tab("attention")
    assert report.texts(".named a") == ["Saffron, row-3", "Large, row-1", "Small, row-0"]
    assert "type a quantity to order anyway" in report.text("#attention-view")
    report.follow(report.page.locator("#rejected a[data-key]"))
    assert report.text("#details-title") == "Broken" and "Correct row 3 of skus" in report.text("#details")
    report.page.click("#close")
    report.page.wait_for_url(lambda url: "line=" not in url)
    report.follow(report.page.get_by_text("Show 2 lines"))
    assert report.names() == ["Large", "Small"] and "has no effect" in report.text("#topic")


def test_a_long_list_is_searched_filtered_and_sorted_but_drawn_in_part(opened, publish, tmp_path):
    rows = [
        {"sku": str(sku), "location": str(store), "department": sku % 3, "demand_mean": 100 + sku + store}
        for sku in range(1, 201)
        for store in range(16)
    ]
    rows.append({"sku": "84826", "location": "0", "name": "Crème brûlée", "demand_mean": 0, "demand_std": 0})
    run = publish(tmp_path, rows, NO_GRIDS)
    report = opened(run)
    page = report.page
    assert len(report.names()) < 50 and report.text("#found").startswith("3,201 of 3,201 lines")
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    page.locator("#lines").get_by_text("Crème brûlée").wait_for()
    assert len(report.names()) < 50
    for search in ("84826", "BRULEE creme"):
        panel = report.details(search)
        assert panel.startswith("Crème brûlée") and "Stock now" not in panel
    assert report.details("126 at 5").startswith("126 at 5 Department 0") and "126 at 15" in report.names()
    page.click("#close")

    assert report.texts("select[name=location] option") == ["All", *map(str, range(16))]
    assert report.texts("#purchase-orders bdi") == [f"Location {store}" for store in range(16)]
    page.fill("#search", "")
    page.select_option("select[name=location]", "10")
    page.select_option("select[name=department]", "1")
    page.get_by_role("button", name="Units", exact=True).press("Enter")
    orders = run.table("policies").filter(location="10", department=1)["order_quantity"].sort(descending=True)
    shown = page.locator("#lines input").evaluate_all("all => all.map(one => one.value)")
    assert report.text("#found").startswith(f"{len(orders)} of")
    assert [figure(text) for text in shown[:20]] == orders[:20].to_list()

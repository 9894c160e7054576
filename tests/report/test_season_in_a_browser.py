"""A line's details on the page show a season's markdowns, second order, sales so far and bookings."""

import pytest

from support.runs import NO_GRIDS

pytestmark = pytest.mark.slow

STYLE = {"price": 100, "unit_cost": 40, "salvage": 10, "distribution": "gamma", "demand_mean": 200, "demand_std": 90}
TIMED = {"purchase_window": 10, "early_discount": 0.5}
ROWS = {
    "coat": {"markdown_plan": "sale", "booked_so_far": 21, "opening_stock": 4},
    "crew": {"second_unit_cost": 46, "signal_correlation": 0.8},
    "dress": {"sold_so_far": 80, "share_so_far": 0.25, "signal_correlation": 0.8, "opening_stock": 50},
    "jeans": TIMED,
    "shirt": TIMED | {"min_fill_rate": 0.95},
}
STEPS = {"markdown_plan": ["sale"] * 2, "discount": [0.5, 0.3], "extra_demand": [0.35, 0.25]}


def test_details_show_the_season_and_an_edit_that_fails_bookings_is_flagged(opened, publish, tmp_path):
    run = publish(tmp_path, [STYLE | row | {"sku": sku} for sku, row in ROWS.items()], NO_GRIDS, markdown_steps=STEPS)
    report, policies = opened(run), run.table("policies").rows_by_key("sku", named=True, unique=True)

    coat, steps = report.details("coat"), run.table("markdowns").select("discount", "expected_units").rows()
    assert " ".join(f"Sold at {discount:.0%} off {round(sold, 1):g}" for discount, sold in steps) in coat
    assert len(steps) == 2 and "Booked on top of that 21" in coat and "One too few costs" not in coat
    field = report.page.locator("#details input")
    for quantity, is_flagged in ((16, True), (17, False)):  # The stock serves 4 of the 21.
        field.fill(str(quantity))
        field.press("Enter")
        assert ("leaves booked units unserved" in report.text(".edit-note")) == is_flagged

    assert f"Second order, at 46.00 {round(policies['crew']['expected_second_order'], 1):g}" in report.details("crew")
    revised = f"as planned 200 Season's demand, revised {policies['dress']['season_demand_revised']:.0f}"
    assert f"Sold so far 80 Season's demand, {revised}" in report.details("dress")
    assert ["is the cheapest that reaches" in report.details(sku) for sku in ("jeans", "shirt")] == [False, True]


def test_a_later_purchase_is_off_the_order_until_it_is_edited(opened, publish, tmp_path):
    rows = [STYLE | {"sku": "coat"}, STYLE | TIMED | {"sku": "jeans"}]
    run = publish(tmp_path, rows, NO_GRIDS)
    report, coat = opened(run), run.table("policies")["purchase_cost"][0]
    mark = f"buy on {run.table('later_purchases')['ordered_on'].item()}"
    assert mark in report.text("body") and report.text("#goods") == f"{coat:,.2f}"
    assert "Tonight at 35.00" in report.details("jeans")
    field = report.page.locator("#details input")
    field.fill("100")
    field.press("Enter")
    assert mark not in report.text("body") and report.text("#goods") == f"{coat + 100 * (40 - 10 * 0.5):,.2f}"

"""An edit that wins or loses a group's discount costs the same in `export`, the book, `explain` and the page."""

import shutil

import polars as pl
import pytest

import newsvendor
from support.runs import NO_GRIDS

CERTAIN = {"price": 5, "unit_cost": 2, "salvage": 0, "demand_mean": 30, "demand_std": 0, "supplier": "Acme"}
ROWS = [
    CERTAIN | {"sku": "a", "style": "A", "budget_group": "g", "breaks": [(60, 1.5, None)]},
    CERTAIN | {"sku": "b", "style": "A", "budget_group": "g", "supplier": "Quay"},
    CERTAIN | {"sku": "c", "style": "B", "budget_group": "g"},
]
TABLES = {
    "group_breaks": [
        {"group_by": "style", "group": "A", "minimum": minimum, "discount": discount}
        for minimum, discount in ((120.0, 0.1), (300.0, 0.25))
    ],
    "budgets": [{"budget_group": "g", "limit": 500.0}],
}
# Each edit of a, with what a unit of a and of b then costs. The minimums count spend before the discount.
EDITS = [(29, 2, 2), (31, 1.8, 1.8), (159, 1.35, 1.8), (160, 1.125, 1.5)]


@pytest.fixture(scope="module")
def published(publish, tmp_path_factory):
    folder = tmp_path_factory.mktemp("discounts")
    return folder, publish(folder, ROWS, NO_GRIDS + "[run]\npartition_rows = 1\nstart = 2026-03-02\n", **TABLES)


@pytest.fixture
def shop(published, tmp_path):
    """Return the run, and copy its output folder to `out`, where a test may accept it."""
    shutil.copytree(published[0] / "out", tmp_path / "out")
    return published[1]


def edit_file(folder, quantity):
    pl.DataFrame({"sku": "a", "order_quantity": quantity}).write_csv(folder / "edits.csv")
    return folder / "edits.csv"


def test_export_and_the_book_follow_an_edit_across_a_tier(shop, cli, tmp_path):
    out, listed = tmp_path / "out", tmp_path / "list.csv"
    for quantity, *costs in EDITS[::3]:
        file = edit_file(tmp_path, quantity)
        code, _, warnings = cli("export", out, "--to", listed, "--from", file)
        assert code == 0 and ("so its discount is" in warnings) == (costs[1] != 1.8)
        before = pl.read_csv(listed)
        assert before["purchase_cost"].to_list() == pytest.approx([quantity * costs[0], 30 * costs[1], 60])
        # Suppliers that are accepted apart still share the discount.
        assert cli("accept", out, "--from", file, "--only", "supplier=Quay")[0] == 0
        assert cli("accept", out, "--from", file)[0] == 0
        book = newsvendor.open_run(out).order_book.sort("sku")
        assert book["unit_cost_paid"].to_list() == pytest.approx([*costs, 2])
        assert cli("export", out, "--to", listed)[0] == 0
        assert pl.read_csv(listed)["purchase_cost"].equals(before["purchase_cost"])
        assert cli("accept", out, "--undo")[0] == cli("accept", out, "--undo")[0] == 0


def test_an_edit_that_changes_the_cost_of_accepted_lines_is_warned_of(shop, cli, tmp_path):
    cli("accept", tmp_path / "out", "--only", "supplier=Quay")
    said = cli("accept", tmp_path / "out", "--from", edit_file(tmp_path, 29))
    assert "change the discount on 1 line that the book already holds" in said[1] + said[2]


def test_explain_shows_the_tier_and_what_other_orders_do_to_it(shop, cli, tmp_path):
    said = " ".join(cli("explain", tmp_path / "out", "b")[1].split())
    assert "comes to 120.00, which earns 10% off every unit. It is 180.00 short of 25% off." in said
    assert "29 87.00 -9.00 96.7% the group loses a discount 30 96.00" in said
    assert "solves the SKU differently" not in said


def test_the_page_follows_an_edit_across_a_tier(opened, shop):
    report = opened(shop)
    assert "10% off from 120.00, 180.00 short of 25% off" in report.text("#meters")
    for quantity, *costs in EDITS:
        report.field("a").fill(str(quantity))
        report.field("a").blur()
        spend = quantity * costs[0] + 30 * costs[1] + 60
        assert report.bill() == [round(spend, 2), 0, round(spend, 2)]
        assert f"{500 - spend:.2f} left of the budget" in report.text("#meters")
    report.field("a").fill("29")
    assert "Spends 10.00 more, and profit falls by 15.00" in report.text("#edit-effect")
    assert "2.00 short of 10% off" in report.text("#meters")
    assert "2.00 short of 10% off" in report.details("Quay")

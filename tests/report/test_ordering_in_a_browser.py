"""A buyer changes orders on the page, saves them and prints them, and `export` and `accept` agree to the cent."""

import io
import re

import polars as pl
import pytest
from pypdf import PdfReader

import newsvendor
from support.browser import figure
from support.rows import PLAIN
from support.runs import NO_GRIDS, cli

pytestmark = pytest.mark.slow

CERTAIN = {
    "salvage": 0,
    "price": 5,
    "unit_cost": 2,
    "demand_mean": 30,
    "demand_std": 0,
    "supplier": "Acme",
    "location": "Shop 2",
}
MILK = {"sku": "007", "name": "Milk", "colour": "white", "pack_size": 6, "budget_group": "Dairy"}
ROWS = [
    CERTAIN | MILK | {"breaks": [(60, 1.5, None)]},
    CERTAIN | {"sku": "008", "name": "Brie", "location": "Shop 10", "unit_cost": 1.005, "pack_size": 0.125},
    CERTAIN | {"sku": "009", "name": "Cod", "supplier": "Quay", "price": 77},
]
TABLES = {
    "shared_limits": [{"group_by": "supplier", "group": "Acme", "minimum": 70.0, "fee": 3.0, "free_from": 120.0}],
    "budgets": [{"budget_group": "Dairy", "limit": 80.0}],
}
SETTINGS = f"""{NO_GRIDS}[run]\nstart = 2026-03-02\n[history]\nperiod = "day"\n[defaults]\nlead_periods = 0
[orders]\ncolumns = ["colour"]\n[input]\ndecimal = ","\n[columns]\npurchase_cost = "order_cost"\n"""


def shop_in(publish, folder):
    return publish(folder, [row | {"purchase_cost": 0.0} for row in ROWS], SETTINGS, **TABLES)


@pytest.fixture(scope="module")
def shop(publish, tmp_path_factory):
    return shop_in(publish, tmp_path_factory.mktemp("shop"))


def exported_bills(run, folder, *options):
    """Return the goods, fee and total of each purchase order that `export` writes, by its number."""
    folder.mkdir()
    assert cli("export", run.root.path, "--to", folder / "po.csv", "--by", "supplier,location", *options) == 0
    orders = [pl.read_csv(file) for file in folder.iterdir()]
    return {order["order_number"][0]: order["purchase_cost"].tail(3).to_list() for order in orders}


def shown_bills(report):
    bills = {}
    for link in report.page.locator("#purchase-orders a").all():
        report.follow(link)
        bills[report.text("#order-about").split()[0]] = report.bill()
    return bills


def test_an_order_is_edited_saved_accepted_and_found_in_the_book(opened, publish, tmp_path):
    run = shop_in(publish, tmp_path)
    report = opened(run)
    assert shown_bills(report) == exported_bills(run, tmp_path / "before")
    report.follow(report.page.locator("#all-orders"))
    report.field("Milk, 007 at Shop 2").fill("66")
    report.field("Brie, 008 at Shop 10").fill("1.125")
    file = report.save(tmp_path)
    assert f"--from {file.name}" in report.text("#edits")
    bills = shown_bills(report)
    assert bills == exported_bills(run, tmp_path / "after", "--from", file)
    assert sorted(bills.values()) == [[1.13, 3, 4.13], [60, 0, 60], [99, 0, 99]]

    assert cli("accept", tmp_path / "out", "--from", file) == 0
    book = newsvendor.open_run(tmp_path / "out").order_book.sort("sku")
    assert book.select("sku", "suggested_quantity", "quantity").rows() == [
        ("007", 30, 66),
        ("008", 30, 1.125),
        ("009", 30, 30),
    ]
    assert set(book["order_number"]) == set(bills)
    assert opened(shop_in(publish, tmp_path)).page.is_hidden("#edits")


def test_packs_limits_fees_and_profit_follow_an_edit_that_survives_a_reload(opened, shop):
    report = opened(shop)
    milk = report.field("Milk, 007 at Shop 2")
    assert report.bill() == [150.15, 3, 153.15] and "29.85 short of free delivery" in report.text("#meters")
    milk.press("ArrowDown")
    assert "was 30 · profit falls by 18.00 − + 4 × 6 2.00 48.00 72.00" in report.text("#lines .edited")
    milk.fill("7")
    assert "not whole packs of 6" in report.text("#lines .edited")
    assert "25.85 short of the minimum of 70.00" in report.text("#meters")
    milk.blur()
    milk.fill("60")
    milk.blur()
    milk.press_sequentially("1,250")
    report.page.reload()
    assert milk.input_value() == "60" and report.bill() == [180.15, 0, 180.15]
    assert "10.00 over the budget of 80.00" in report.text("#meters")
    assert report.text("#edit-effect") == "Spends 27.00 more, and profit falls by 27.00"

    report.page.once("dialog", lambda dialog: dialog.accept())
    report.page.click("#discard")
    report.page.reload()
    assert milk.input_value() == "30" and report.page.is_hidden("#edits")


def test_a_purchase_order_is_printed_alone_and_whole(opened, shop):
    report = opened(shop)
    report.choose("Acme", "Shop 2")
    assert report.text("#order-about") == "PO-260302-2 · Delivery Mon 2026-03-02"
    report.field("Milk, 007 at Shop 2").fill("36")
    report.page.fill("#search", "nothing has this name")
    assert report.printed() == (
        "Purchase order PO-260302-2 Supplier Acme Location Shop 2 Date Mon 2026-03-02 Delivery Mon 2026-03-02 "
        "Item Name Colour Packs Pack size Units Unit cost Amount 007 Milk white 6 6 36 2.00 72.00 "
        "Goods 72.00 Fee 0.00 Total 72.00"
    )
    assert len(re.findall(rb"/Type /Page\b", report.page.pdf())) == 1


def test_back_and_a_reload_keep_the_choice(opened, shop):
    report = opened(shop)
    report.page.select_option("select[name=supplier]", "Quay")
    report.page.goto("about:blank")
    for come_back in (report.page.go_back, report.page.reload):
        come_back()
        assert (report.text("#order-title"), report.names(), report.bill()) == ("Quay", ["Cod"], [60, 0, 60])
        assert report.page.input_value("select[name=supplier]") == "Quay"


def test_any_key_is_saved_as_text_and_accepted(opened, publish, tmp_path, hostile_names):
    keys = [*hostile_names, "0012", 'a "b", c', "a;b", "-5", "1e3", "'=x", "＝1", "قهوة", "Total", "NA"]
    report = opened(publish(tmp_path, [{"sku": key, "location": key} for key in keys], NO_GRIDS))
    for field in report.page.locator("#lines input").all():
        field.fill("1.125")
    file = report.save(tmp_path)
    saved = pl.read_csv(file, infer_schema=False)
    assert not pl.concat([saved["sku"], saved["location"]]).str.contains(r"^[=+\-@＝]").any()
    assert cli("accept", tmp_path / "out", "--from", file) == 0
    book = newsvendor.open_run(tmp_path / "out").order_book
    assert set(book.select("sku", "location", "quantity").rows()) == {(key, key, 1.125) for key in keys}


def test_the_change_in_profit_is_that_of_a_fixed_order(opened, publish, tmp_path):
    rows = [
        PLAIN | {"sku": "packs", "pack_size": 12},
        PLAIN | {"sku": "break", "breaks": [(260, 28, None)]},
        PLAIN | {"sku": "stock", "opening_stock": 30, "yield_rate": 0.9, "order_cost": 50},
        PLAIN | {"sku": "plain"},
    ]
    edits = {"packs": 204, "break": 271, "stock": 0, "plain": 131}
    run = publish(tmp_path / "free", rows, NO_GRIDS)
    fixed = publish(tmp_path / "fixed", [row | {"fixed_order": edits[row["sku"]]} for row in rows], NO_GRIDS)
    losses = run.table("policies")["expected_profit"] - fixed.table("policies")["expected_profit"]
    report = opened(run)
    for (sku, quantity), loss in zip(edits.items(), losses, strict=True):
        report.field(sku).fill(str(quantity))
        about, shown = re.search(r"profit falls by (about )?([\d,.]+)", report.text("tr:focus-within")).groups()
        assert bool(about) == (sku in ("break", "plain"))
        assert figure(shown) == pytest.approx(loss, abs=0.01 * loss if about else 0.006)


def test_a_total_is_the_sum_of_the_lines_shown(opened, publish, tmp_path):
    rows = [
        CERTAIN | {"sku": str(sku), "unit_cost": 1.335, "demand_mean": 3, "budget_group": "All"} for sku in range(9)
    ]
    run = publish(tmp_path, rows, NO_GRIDS, budgets=[{"budget_group": "All", "limit": 50.0}])
    report = opened(run)
    # Each line costs 4.005, which is shown as 4.01. Unrounded, the nine come to 36.045.
    assert report.texts("#lines .spend") == ["4.01"] * 9 and report.bill() == [36.09, 0, 36.09]
    assert {report.text(each) for each in ("#spend", "#meters b")} == {"36.09"} and "36.09" in report.text("#found")
    assert report.printed().endswith("4.01 Goods 36.09 Fee 0.00 Total 36.09")
    assert cli("export", run.root.path, "--to", tmp_path / "po.csv", "--by", "supplier") == 0
    assert pl.read_csv(tmp_path / "po - Acme.csv")["purchase_cost"].to_list() == [4.01] * 9 + [36.09, 0, 36.09]


def test_every_printed_page_has_its_orders_number_and_the_first_has_the_buyer(opened, publish, tmp_path):
    buyer = '[buyer]\nname = "<b>Corner & Co"\naddress = "1 High St\\nLeeds"\ncurrency = "GBP"\n'
    report = opened(publish(tmp_path, [CERTAIN | {"sku": str(sku)} for sku in range(70)], NO_GRIDS + buyer))
    number = report.text("#order-about").split()[0]
    pages = [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(report.page.pdf())).pages]
    assert len(pages) > 2 and all(f"Purchase order {number}" in page and "Amount (GBP)" in page for page in pages)
    assert pages[0].startswith("<b>Corner & Co 1 High St Leeds") and "Total (GBP) 4,200.00" in pages[-1]


def test_nothing_of_ours_is_printed_without_the_script_or_a_recent_browser(browser, opened, shop):
    assert ":has(" not in (shop.root / "report.html").read().decode()
    with browser.new_context(java_script_enabled=False) as profile:
        page = profile.new_page()
        page.goto((shop.root.path / "report.html").as_uri())
        assert PdfReader(io.BytesIO(page.pdf())).pages[0].extract_text() == ""
    printed = opened(shop, "#view=analyses").printed()
    assert "Budgets" in printed and "Lines suggested" not in printed and "No changes yet" not in printed

"""Each unread column that matters is named, and pasting its remedy gives the order worked out by hand."""

import re
import tomllib

import polars as pl
import pytest

import newsvendor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SKUS = "sku,price,unit_cost,demand_mean,demand_std{}\na,4,1,100,0{}\n"
TEXT = r"""(?:'''.*?'''|"(?:[^"\\]|\\.)*"|\[.*?\](?=\.|$)|\{ .*? \})"""
LINE = rf"""(?:\w+|"(?:[^"\\]|\\.)*") = {TEXT}"""
SALES = "".join(f"a,2026-05-{day:02},100,{{0}}\na,2026-05-{day:02},40,{{1}}\n" for day in (4, 11, 18, 25))


def pasted(notices):
    """The first remedy of each notice, as settings."""
    found = (re.search(rf"under (\[[\w.]+\]), set ({LINE}(?: and {LINE})*)", notice) for notice in notices)
    return [f"{each[1]}\n" + "\n".join(re.findall(LINE, each[2])) for each in found if each]


def run(settings="", **files):
    files = {"skus": SKUS.format("", "")} | files
    tables = {name: pl.read_csv(text.encode(), infer_schema=False) for name, text in files.items()}
    result = newsvendor.solve(**tables, settings=tomllib.loads(f"[run]\nstart = 2026-06-01\n{settings}"))
    notices = [notice for notice in result.manifest["warnings"] if not notice.startswith("start is")]
    return result.policies.row(0, named=True), notices


def orders(header, *lines):
    return {"open_orders": "\n".join([f"sku,date,quantity,{header}", *(f"a,2026-06-02,{line}" for line in lines)])}


def deliveries(header, *lines):
    """Deliveries on the last day before the start, to an empty shelf."""
    return {
        "stock_counts": "sku,date,quantity\na,2026-05-30,0",
        "goods_received": "\n".join([f"sku,date,quantity,{header}", *(f"a,2026-05-31,{line}" for line in lines)]),
    }


def breaks(header, *lines):
    return {"price_breaks": "\n".join([f"sku,min_quantity,unit_cost,{header}", *(f"a,{line}" for line in lines)])}


def item(header, cells):
    return {"skus": SKUS.format(f",{header}", f",{cells}")}


def sales(header, *cells):
    return {"skus": "sku,price,unit_cost\na,4,1", "history": f"sku,date,quantity,{header}\n" + SALES.format(*cells)}


CASES = {
    "cancelled": (orders("State", "30,purchase", "50,cancel", "5,"), "order_quantity", 65),
    "a status in an unknown language": (orders("Status", "10,Öppen", "10,Öppen", "50,Stängd"), "order_quantity", 80),
    "fully but not partly received": (orders("Stage", "30,Not Received", "50,Fully Received"), "order_quantity", 70),
    "a flag": (orders("IsClosed", "30,FALSE", "50,TRUE"), "order_quantity", 70),
    "a date of cancelling": (orders("Cancelled on", "30,", "50,2026-05-01"), "order_quantity", 70),
    "quotes": (orders('"Buyer\'s ""\'\'\'"" status"', "30,open", "50,void 'a'"), "order_quantity", 70),
    "a pattern for a header": (orders("^Status$", "30,open", "50,void"), "order_quantity", 70),
    "received": (orders("Qty Rcvd", "30,", "50,45"), "order_quantity", 65),
    "105 of 100 received": (orders("Qty Rcvd", "30,", "100,105"), "order_quantity", 70),
    "105% received": (orders("% Received", "30,0", "100,105"), "order_quantity", 70),
    "105 of 100 by an unknown name": (orders("Already in", "30,0", "100,105"), "order_quantity", 70),
    "outstanding": (orders("Received,Pending Qty", "30,30,0", "50,45,5"), "order_quantity", 95),
    "nothing outstanding": (orders("Open Qty", "30,0"), "order_quantity", 100),
    "a conversion": (orders("UoM,Conversion Factor", "3,Sack,25", "5,kg,1"), "order_quantity", 20),
    "cases": (orders("Unit,Units per Case", "3,CS,6", "5,EA,6"), "order_quantity", 77),
    "a dozen": (orders("Purchase Unit", "3,Dozens", "5,Units"), "order_quantity", 59),
    "a due date": (orders("ETA", "30,2026-07-01", "50,2026-06-03"), "order_quantity", 50),
    "a revised date": (orders("Confirmed Date", "30,2026-07-01", "50,"), "order_quantity", 50),
    "only an order date": (
        {"open_orders": "sku,quantity,Order Date\na,30,2026-05-26\na,50,2026-06-01"},
        "order_quantity",
        70,
    ),
    "a date on the first line": (
        {"open_orders": "sku,quantity,date\na,30,2026-07-01\na,50,\na,5,2026-06-01"},
        "order_quantity",
        95,
    ),
    "an expired price": (breaks("Valid To", "50,0.9,31/12/9999", "90,0.5,31/05/2026"), "unit_cost_paid", 0.9),
    "a coming price": (breaks("Start Date", "50,0.9,", "90,0.5,2026-06-02"), "unit_cost_paid", 0.9),
    "a supplier": (breaks("Vendor", "50,0.9,O'Hara", "60,0.8,O'Hara", "90,0.5,Brill"), "unit_cost_paid", 0.8),
    "an inactive price": (breaks("Active", "50,0.9,yes", "90,0.5,no"), "unit_cost_paid", 0.9),
    "a price for a box": (breaks("UOM,Factor", "5,0.9,Box,10"), "unit_cost_paid", 0.09),
    "a price's currency": (breaks("Ccy", "50,0.5,USD"), "unit_cost_paid", 0.55),
    "a cost's currency": (item("Purchase Currency", "USD"), "unit_cost_paid", 1.1),
    "currencies in cells": (
        {"skus": "sku,price,unit_cost,demand_mean,demand_std\na,£4,2 €,100,0"},
        "unit_cost_paid",
        2.2,
    ),
    "reserved": (item("opening_stock,Qty Allocated", "90,80"), "order_quantity", 90),
    "reserved in a count": ({"stock_counts": "sku,quantity,Reserved\na,90,80\na,5,"}, "order_quantity", 85),
    "more reserved than a lot has": (
        {"stock_counts": "sku,quantity,Reserved\na,10,30\na,50,0"},
        "order_quantity",
        70,
    ),
    "damaged, beside a return": (
        {
            "stock_counts": "sku,date,quantity\na,2026-05-31,20",
            "goods_received": "sku,date,quantity,Damaged\na,2026-06-01,50,10\na,2026-06-01,-15,0",
        },
        "order_quantity",
        55,
    ),
    "a delivery's best before": (deliveries("Best Before", "50,2026-05-30", "5,2027-01-01"), "order_quantity", 95),
    "a delivery's expiry date": (deliveries("Expiry date", "50,2026-05-30", "5,2027-01-01"), "order_quantity", 95),
    "quarantined": ({"stock_counts": "sku,quantity,Stock Type\na,90,Quarantine\na,5,Free"}, "order_quantity", 95),
    "expired lots": ({"stock_counts": "sku,quantity,BBD\na,90,2026-05-01\na,5,2027-01-01"}, "order_quantity", 95),
    "backordered": (item("Back Orders", "60"), "order_quantity", 160),
    "discontinued": (item("Lifecycle", "End of life"), "order_quantity", 0),
    "disabled": (item("Disabled", "1"), "order_quantity", 0),
    "replaced": (item("Superseded by", "b"), "order_quantity", 0),
    "a lead in days": (item("opening_stock,Lead Time (days)", "250,14"), "order_quantity", 50),
    "a lead with no unit": (item("opening_stock,Lead Time", "250,14"), "order_quantity", 50),
    "a lead in working days": (item("opening_stock,Lead Time (business days)", "250,10"), "order_quantity", 50),
    "a shelf life in days": (item("cover_periods,Shelf Life Days", "3,15"), "order_quantity", 200),
    "billed": (orders("Status", "30,AUTHORISED", "50,BILLED"), "order_quantity", 70),
    "only the bill is pending": (orders("Status", "30,Pending Receipt", "50,Pending Bill"), "order_quantity", 70),
    "closed short": (orders("Status", "30,Ordered", "50,Closed - partially received"), "order_quantity", 70),
    "a deletion mark": (orders("Deletion Indicator", "30,", "50,L"), "order_quantity", 70),
    "a return order": (orders("Document Type", "30,Order", "50,Return Order"), "order_quantity", 70),
    "not open": (orders("Is Open", "30,T", "50,F"), "order_quantity", 70),
    "received by an unknown name": (orders("Already in", "30,0", "50,45"), "order_quantity", 65),
    "received to date": (orders("Received to Date", "30,", "50,45"), "order_quantity", 65),
    "a percentage received": (orders("% Received", "30,0", "50,90"), "order_quantity", 65),
    "two open quantities": (orders("Qty. to Receive,Outstanding Qty", "30,0,30", "50,0,5"), "order_quantity", 65),
    "sizes in the units": (orders("UoM", "3,Box of 6", "1,Case(24)", "5,Each"), "order_quantity", 53),
    "a price for a hundred": (breaks("Price Unit", "50,0.9,100"), "unit_cost_paid", 0.009),
    "a discount": (breaks("Discount %", "50,0.9,10"), "unit_cost_paid", 0.81),
    "a currency known by its cells": (breaks("Money", "50,0.5,USD"), "unit_cost_paid", 0.55),
    "free stock": (item("opening_stock,Available", "90,10"), "order_quantity", 90),
    "on sales orders": (item("opening_stock,Qty. on Sales Order", "90,80"), "order_quantity", 90),
    "a lead with its unit in the cell": (item("opening_stock,Lead Time", "250,2W"), "order_quantity", 50),
    "an unknown movement": (sales("Type", "Sale", "Own use"), "order_quantity", 100),
    "transfers": (sales("Entry Type", "Sale", "Negative Adjmt."), "order_quantity", 100),
    "credit notes": (sales("Doc Type", "Invoice", "Credit Memo"), "order_quantity", 60),
}


@pytest.mark.parametrize(("files", "column", "right"), CASES.values(), ids=CASES)
def test_a_pasted_remedy_gives_the_right_order_and_settles_the_notice(files, column, right):
    before, notices = run(**files)
    (remedy,) = pasted(notices)
    after, notices = run(remedy, **files)
    assert before[column] != after[column] == pytest.approx(right)
    assert pasted(notices) == []


def test_a_second_remedy_builds_on_the_first():
    files = orders("Received,Conversion Factor", "5,2,12")
    (second,) = pasted(run(pasted(run(**files)[1])[0], **files)[1])
    assert run(second, **files)[0]["order_quantity"] == 64


@pytest.mark.parametrize(
    "files",
    [
        orders(
            "PO,Supplier,Description,Status,Unit,Unit Price,Received", "30,P-1,Acme,Cancelled stamps,Confirmed,Each,2,0"
        ),
        item(
            "Name,Category,Barcode,Status,Currency,UOM,Reserved,Discontinued",
            "Retired gnome,Tea,50123,Active,EUR,kg,0,no",
        ),
        orders("Payment Status,Ship Via,Received", "30,Paid,Delivered Duty Paid,0.000", "5,Unpaid,Post,0.000"),
        item("Tags,Active Ingredient,Has Expiry Date,On Order", "retired gnomes,none,1,0"),
        sales("Fulfillment Status,Customer,Refunded", "fulfilled,Sample Ltd,0.000", "unfulfilled,Sales Inc,0.000"),
        sales("Payment Type,State,Customer", "Credit card,NY,Ann", "Bank transfer,CA,Bo"),
    ],
)
def test_harmless_columns_draw_nothing(files):
    assert [notice for notice in run(**files)[1] if "column" in notice or "header" in notice] == []


def test_a_second_currency_is_found_late_in_a_long_table():
    rows = "".join(f"s{number},4,1,9,0\n" for number in range(2500))
    assert any("EUR" in notice for notice in run(skus=SKUS.format("", "") + rows + "z,£4,1 €,9,0")[1])


def test_unused_silences_a_column():
    assert run('[input]\nunused = ["status"]', **orders("Status", "30,Closed"))[1] == []


def test_unused_silences_a_column_that_might_be_the_location():
    files = item("location", "Leeds") | orders("Warehouse,Buyer", "30,Main,Ann")
    assert run('[input]\nunused = ["Warehouse", "Buyer"]', **files)[1] == []


def test_the_header_suggested_for_a_missing_quantity_is_what_is_still_to_come():
    with pytest.raises(newsvendor.InputError, match='"Pending Qty" = "quantity"'):
        run(open_orders="sku,Qty,Pending Qty\na,90,20")


def test_the_remedy_for_a_row_for_each_lot_works():
    lots = (
        "sku,price,unit_cost,demand_mean,demand_std,Batch,SOH\na,4,1,100,0,L1,30\na,4,1,100,0,L2,45\nb,4,1,9,0,L3,1\n"
    )
    assert any("as stock_counts" in notice for notice in run(skus=lots)[1])
    assert run('[columns.stock_counts]\nSOH = "quantity"', stock_counts=lots)[0]["order_quantity"] == 25

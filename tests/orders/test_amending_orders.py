"""A buyer tells the book what has changed, and everything after follows it."""

import errno
import itertools
import os
from contextlib import suppress

import polars as pl
import pytest

import newsvendor
from support.days import days
from support.faults import FAULTS, Fault, Killed
from support.runs import Run
from support.steady_shop import ACME, BOLT, KEEPS, SKUS, Shop, dated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
AS_SENT = [("a", 50, 4), ("b", 50, 4), ("c", 50, 4)]
A_CUT = [("a", 30, 4), *AS_SENT[1:]]


@pytest.fixture(scope="module")
def monday(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("monday"))
    shop.night(0, [*SKUS, KEEPS | {"sku": "unwanted", "demand_mean": 0.0}])
    newsvendor.accept(shop.out)
    return shop


@pytest.fixture
def shop(monday, tmp_path, capsys):
    return monday.copy(tmp_path, capsys)


def orders(result):
    return result.policies["order_quantity"].to_list()


def test_export_explain_and_the_next_run_follow_a_cut_a_delay_a_cancellation_and_a_phone_order(shop):
    changes = [
        (ACME, "--sku", "a", "--quantity", 30),
        (ACME, "--sku", "b", "--arrives-on", "2026-03-06"),
        (BOLT, "--quantity", 0),
        ("--sku", "c", "--quantity", 25),
    ]
    assert all("Amended 1 line" in shop.says("amend", *words) for words in changes)
    assert all("Nothing was changed" in shop.says("amend", *words) for words in changes)
    assert shop.book() == [("a", 30, 4), ("b", 50, 6), ("c", 0, 4), ("c", 25, 4)]
    sent = pl.read_csv(shop.exported().encode()).select("order_quantity", "arrives_on").rows()
    assert sent[:3] == [(30, "2026-03-04"), (50, "2026-03-06"), (0, "2026-03-04")]
    assert f"{ACME} has 30 to come on 2026-03-04" in shop.says("explain", "a")

    # Tuesday's order is for Thursday to Monday. Wednesday takes 10 of what came, and b lacks only Thursday's 10.
    assert orders(shop.night(1, stock=10)) == [30, 10, 35]
    assert "amended since" not in shop.says("explain", "a")
    shop.says("amend", "--undo")
    assert "`amend --undo` has since taken back" in shop.says("accept", status=2)


def test_an_amended_acceptance_is_undone_in_two_steps_and_export_then_warns(shop):
    newsvendor.amend(shop.out, pl.DataFrame({"order_number": [ACME], "sku": "a", "quantity": 30}))
    assert "`amend --undo`" in shop.says("accept", "--undo", status=2)
    shop.says("amend", "--undo")
    assert shop.book() == AS_SENT
    assert "nothing to undo" in shop.says("amend", "--undo", status=2)
    shop.says("accept", "--undo")
    assert "don't send them again" in shop.says("export", "--to", shop.folder / "orders.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"Order Number;SKU;Quantity;Arrives on\r\n{ACME};a;12,5;25.03.2026\r\n;;;\r\n", "utf-8-sig"),
        (f"order_number\tsku\tquantity\tarrives_on\tnote\n{ACME.lower()} \ta\t12.5\t2026-03-25\tlate\n", "utf-16"),
    ],
)
def test_a_file_is_read_as_a_spreadsheet_saves_it(shop, text, encoding):
    assert "Warning" not in shop.says("amend", "--from", shop.file(text, encoding))
    assert shop.book() == [("a", 12.5, 25), *AS_SENT[1:]]


def test_an_edited_export_changes_only_its_edited_lines(shop):
    whole = shop.exported()
    shop.says("export", "--to", shop.folder / "po.csv", "--by", "supplier")
    with_totals = (shop.folder / "po - Acme.csv").read_text()
    edits = [
        whole.replace("a,,Acme,50,", "a,,Acme,30,").replace(",", ";"),
        with_totals.replace("a,Acme,50,1,50,", "a,Acme,50,1,30,"),
        f"sku,order_number,order_quantity,book_order_number\na,,30,{ACME}\n",
    ]
    for edited in edits:
        assert "Amended 1 line" in shop.says("amend", "--from", shop.file(edited, "utf-8-sig"))
        assert shop.book() == A_CUT
        assert f"takes back an earlier change to a on {ACME}" in shop.says("amend", "--from", shop.file(whole))
        assert shop.book() == AS_SENT


def test_a_wrong_line_refuses_the_whole_file(shop):
    refusals = {
        f"order_number,sku,quantity\n{ACME},a,30\nPO-9,b,1\n": "row 3: The order book has no order PO-9",
        f"order_number,sku,quantity\n{ACME},a,30\n{ACME},c,1\n": "no line for sku 'c'",
        f"order_number,sku,quantity\n{ACME},a,30\n{ACME},a,20\n": "changed by several lines",
        f"order_number,quantity\n{ACME},30\n": "one quantity for several lines",
        f"order_number,item,quantity\n{ACME},a,0\n": "'item' went unread",
        f"order_number,sku,quantity,order_quantity\n{ACME},a,30,50\n": "Remove one",
        f"order_number,arrives_on\n{ACME},03/04/2026\n": "write dates as 2026-03-25",
        "sku,quantity\na,30\n": "no order_number column",
    }
    for text, cause in refusals.items():
        assert cause in shop.says("amend", "--from", shop.file(text), status=2)
    assert "--sku is empty" in shop.says("amend", ACME, "--sku", "", "--quantity", 0, status=2)
    assert shop.book() == AS_SENT


def test_a_change_for_one_location_never_reaches_another(tmp_path, capsys):
    shop = Shop(tmp_path, capsys)
    shop.night(0, [KEEPS | {"location": place} for place in ("North", "South")])
    shop.says("accept")
    assert "at several locations" in shop.says("amend", "--sku", "a", "--quantity", 5, status=2)
    assert "at location 'South'" in shop.says("amend", ACME, "--location", "South", "--quantity", 0, status=2)
    shop.says("amend", ACME, "--location", "North", "--quantity", 30)
    assert shop.book() == [("a", 30, 4), ("a", 50, 4)]


def test_a_column_that_may_be_the_day_is_not_dropped_in_silence(shop):
    changes = shop.file(f"order_number,sku,quantity,new date\n{ACME},a,30,2026-03-10\n")
    assert "no arrives_on column, and 'new date' went unread" in shop.says("amend", "--from", changes)


def test_the_rest_of_a_short_delivery_follows_once(shop):
    export = shop.exported()
    shop.says("amend", BOLT, "--quantity", 0)
    sales = dated(*((sku, day, 10) for sku in "abc" for day in range(2 if sku == "c" else 3)))
    tables = {"stock": None, "stock_counts": dated(*((sku, -1, 20) for sku in "abc")), "history": sales}
    came = [("a", 2, 30), ("b", 2, 50)]
    card = shop.night(3, goods_received=dated(*came), **tables).scorecard
    assert card.filter(sku="c")["expected_sales"].to_list() == pytest.approx([10, 10, 0], abs=1e-3)
    assert "-0\n" not in shop.says("score")

    # An export's quantity is the whole line, of which b's 50 have all come.
    shop.says("amend", "--from", shop.file(export.replace("b,,Acme,50,", "b,,Acme,60,").split("c,,Bolt")[0]))
    assert shop.book()[:2] == [("a", 50, 4), ("b", 60, 4)]
    shop.says("amend", "--undo")

    rest = (ACME, "--sku", "a", "--quantity", 20, "--arrives-on", "2026-03-06")
    shop.says("amend", *rest)
    later = shop.night(5, goods_received=dated(*came, ("a", 4, 20)), **tables)
    assert later.order_book.select("status", "received").row(0) == ("received", 50)
    assert "left alone" in shop.says("amend", *rest)
    assert "left alone" in shop.says("amend", *rest[:-2])
    assert shop.book()[0] == ("a", 50, 6)
    assert "on top of it" in shop.says("amend", *rest[:-1], "2026-03-09")
    assert shop.book()[0] == ("a", 70, 9)


def test_a_delivery_that_is_dated_ahead_is_part_of_what_is_still_to_come(shop):
    shop.night(1, stock=10, goods_received=dated(("a", 2, 50)))
    for words in (("--quantity", 30), ("--quantity", 0), ("--arrives-on", "2026-03-09")):
        assert "dated ahead" in shop.says("amend", ACME, "--sku", "a", *words, status=2)
    shop.says("amend", ACME, "--sku", "a", "--quantity", 60)
    assert shop.book()[0] == ("a", 60, 4)

    shop.night(1, stock=10, goods_received=dated(("a", 2, 0)))
    shop.says("amend", ACME, "--sku", "a", "--quantity", 30, "--arrives-on", "2026-03-05")
    later = shop.night(1, stock=10, goods_received=dated(("a", 2, 0)))
    assert later.stock_projection.filter(pl.col("arrivals") > 0, sku="a")["period", "arrivals"].rows() == [
        (days(3)[0], 30)
    ]


def test_lines_that_open_orders_displaced_or_whose_sku_has_gone_are_named(shop):
    notices = " ".join(shop.night(1, SKUS[:2], stock=10, open_orders=dated(("a", 2, 4))).manifest["warnings"])
    assert f"50 on {ACME}, against 4 in open_orders" in notices
    assert f"50 of c on {BOLT}" in notices
    assert "open_orders outranks" in shop.says("amend", BOLT, "--quantity", 0)


def test_a_run_that_was_rolled_back_to_does_not_order_twice(shop):
    shop.night(5)
    shop.night(6)
    shop.says("accept")
    shop.says("rollback")
    assert "would order 3 SKUs twice" in shop.says("accept", status=2)
    assert "would order 3 SKUs twice" in shop.says("export", "--to", shop.folder / "orders.csv")
    # Monday's orders are in the book, so their list is only a copy.
    shop.says("rollback")
    assert "twice" not in shop.says("export", "--to", shop.folder / "orders.csv")


def test_running_again_mends_a_damaged_order_book_table(shop):
    shop.night(1, stock=10)
    for part in (Run(shop.out).folder / "order_book").iterdir():
        part.write_bytes(b"torn")
    assert "run again" in shop.says("accept", status=2)
    assert "run again" in shop.says("export", "--to", shop.folder / "orders.csv", status=2)
    shop.says("amend", ACME, "--sku", "a", "--quantity", 30)
    assert orders(shop.night(1, stock=10)) == [30, 10, 10]
    shop.says("accept")


@pytest.mark.parametrize("kind", FAULTS)
def test_an_amendment_that_fails_at_any_step_is_whole_or_absent(shop, monkeypatch, kind):
    fault = Fault()
    real = os.replace

    def replace(*arguments, **options):
        if not fault.strikes():
            return real(*arguments, **options)
        if kind != "refused":
            real(*arguments, **options)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", replace)
    changes = pl.DataFrame({"order_number": [ACME, None], "sku": ["a", "c"], "quantity": [30, 5]})
    for step in itertools.count():
        fault.arm(step, kind)
        with suppress(Killed, OSError, newsvendor.errors.RunError):
            newsvendor.amend(shop.out, changes)
        if not fault.struck:
            break
        assert shop.book() == AS_SENT
    assert step >= 3
    assert shop.book() == [*A_CUT, ("c", 5, 4)]

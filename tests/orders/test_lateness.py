"""Lateness is learnt from deliveries whose truth is known, and reaches the rows, the book and the buyer."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.engine.stages import prepare
from newsvendor.maths.demand.bins import LATE_DRAWS
from newsvendor.planning.portfolio.lines import Lateness, OverdueOrders
from support.days import MONDAY, days, solve
from support.runs import Run
from support.steady_shop import KEEPS, Shop, dated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def stocked(monkeypatch):
    """The portfolios that `follow_stock` has returned."""
    found, follow = [], prepare.follow_stock

    def spy(*given):
        partition = follow(*given)
        found.append(partition.portfolio)
        return partition

    monkeypatch.setattr(prepare, "follow_stock", spy)
    return found


def notes(late, sku="a", every=1, last=-10):
    """Return delivery notes that were so many days late, of which the last was due on the day `last`."""
    due = last - every * np.arange(len(late))[::-1]
    return pl.DataFrame({"date": days(*(due + late).tolist()), "promised_on": days(*due.tolist())}).with_columns(
        sku=pl.lit(sku), quantity=10.0
    )


def test_censored_deliveries_recover_the_distribution_in_any_partitions(stocked):
    truth = np.array([0, 0, 0, 0, 1, 2, 4, 6])
    shops, due = (each.ravel() for each in np.meshgrid(np.arange(200), np.arange(-10, 3)))
    came = due + np.random.default_rng(0).choice(truth, due.size)
    lines = pl.DataFrame({"location": shops.astype(str), "promised_on": days(*due.tolist())}).with_columns(
        sku=pl.lit("a"), quantity=10.0, date=pl.Series(days(*came.tolist()))
    )
    rows = [KEEPS | {"location": str(shop)} for shop in range(200)]
    tables = {
        "goods_received": lines.filter(came < 0),
        "open_orders": lines.filter(came >= 0).drop("date").rename({"promised_on": "date"}),
    }
    result = solve(*rows, **tables)
    learnt = stocked[0].get(Lateness).days
    assert learnt.shape == (200, LATE_DRAWS)
    assert [(learnt[0] > day).mean() for day in range(7)] == pytest.approx(
        [(truth > day).mean() for day in range(7)], abs=0.035
    )
    record = result.suppliers.row(0, named=True)
    assert record["mean_lateness"] < 1.2 and record["planned_lateness"] == pytest.approx(truth.mean(), abs=0.15)
    is_overdue = (due < 0) & (came >= 0)
    assert (record["deliveries"], record["overdue_deliveries"]) == ((came < 0).sum(), is_overdue.sum())
    assert sorted(stocked[0].get(OverdueOrders).days_late) == sorted(-due[is_overdue])
    parted = solve(*rows, **tables, settings={"run": {"start": MONDAY, "partition_rows": 70}})
    assert_frame_equal(parted.suppliers, result.suppliers, check_exact=True)


def test_each_supplier_gets_its_own_record_and_slips_add_nothing(stocked):
    late = {
        "always": [2] * 40,
        "early": [-1, 0] * 5,
        "few": [3] * 4,
        "improved": [4] * 20 + [0] * 20,
        "mistyped": [-365, 31] + [0] * 8,
        "stated": [2] * 10,
    }
    rows = [
        KEEPS | {"sku": name, "supplier": name, "lead_periods_std": 1.0 if name == "stated" else None} for name in late
    ]
    received = pl.concat(notes(np.array(each), name, 7) for name, each in late.items())
    result = solve(*rows, goods_received=received, open_orders=dated(("always", -60, 10), ("early", -3, 10)))
    lateness = stocked[0].get(Lateness)
    assert lateness.owner.tolist() == [0, 3]
    assert set(lateness.days[0]) == {0, 2} and (lateness.days[0] == 2).mean() > 0.9
    assert 0.15 < (lateness.days[1] == 4).mean() < 0.3
    table = result.suppliers.select("supplier", "deliveries", "on_time_share", "mean_lateness", "usual_lateness")
    assert table.rows()[:4] == [
        ("always", 40, 0, 2, 2),
        ("early", 10, 1, 0, None),
        ("few", 4, 0, 3, None),
        ("improved", 40, 0.5, 2, 4),
    ]
    (notice,) = (each for each in result.notices if "learn_lateness" in each)
    assert "2 SKUs" in notice and "'always' by 1.9 days, 'improved'" in notice
    said = {name: " ".join(result.explain(name).split()) for name in ("always", "early", "few", "stated")}
    assert "always was on time with 0% of 40 deliveries" in said["always"] and "2 days late" in said["always"]
    assert "Late deliveries" not in said["early"]
    assert "until there are 5" in said["few"] and "in place of that record" in said["stated"]


def test_a_large_order_counts_once_and_rows_with_no_supplier_pool():
    rows = [KEEPS | {"sku": str(each), "supplier": " " if each % 2 else None} for each in range(20)]
    large = [notes(np.array([4 * (each < 10)]), str(each), last=-30) for each in range(20)]
    result = solve(*rows, goods_received=pl.concat([*large, notes(np.zeros(4, int), "0")]))
    assert result.suppliers["supplier", "deliveries"].rows() == [(None, 5)]
    assert result.suppliers["on_time_share", "mean_lateness"].row(0) == pytest.approx((0.9, 0.4))


def test_the_setting_leaves_only_the_table(stocked):
    result = solve(KEEPS, goods_received=notes(np.full(9, 2)), settings={"orders": {"learn_lateness": False}})
    assert stocked[0].get(Lateness) is None and not any("learn_lateness" in each for each in result.notices)
    assert result.suppliers["mean_lateness", "planned_lateness"].rows() == [(2, None)]


@pytest.mark.parametrize(
    ("cell", "notice", "lateness"),
    [("by Friday", "is not a date", []), ("02/03/2026", "was not read", []), ("02/25/2026", "", [3])],
)
def test_an_odd_promised_on_rejects_nothing(cell, notice, lateness):
    received = [{"sku": "a", "date": "2026-02-28", "quantity": 10, "Promised On": cell}]
    result = solve(KEEPS, goods_received=received)
    assert result.rejected.is_empty() and result.suppliers["mean_lateness"].to_list() == lateness
    assert notice in " ".join(result.notices)


@pytest.mark.slow
def test_the_book_teaches_lateness_and_its_lines_wait_for_a_late_supplier(tmp_path, stocked):
    supplier = "<b>Acme</b>"
    skus = [KEEPS | {"sku": name, "supplier": supplier} for name in "abcd"]
    shop = Shop(tmp_path)
    first = shop.night(0, skus, goods_received=notes(np.full(6, 8), "c"))
    ordered = first.policies["order_quantity"][0]
    newsvendor.accept(shop.out)
    newsvendor.amend(shop.out, pl.DataFrame({"order_number": [None], "sku": "c", "quantity": 7}))
    newsvendor.amend(shop.out, pl.DataFrame({"order_number": [None], "sku": "d", "quantity": 9, "arrives_on": days(4)}))

    # Every line was due on day 2, but the last. The book's day outranks the promise on the note for `a`.
    received = dated(("a", 5, ordered * 0.8), ("c", 3, ordered), ("c", 6, 7), ("d", 2, ordered), ("d", 4, 9))
    later = shop.night(9, skus, goods_received=received.with_columns(promised_on=pl.Series([*days(-1), *[None] * 4])))
    record = later.suppliers.row(0, named=True)
    assert (record["deliveries"], record["usual_lateness"]) == (8, 8)
    assert record["mean_lateness"] == pytest.approx((6 * 8 + (3 + 1 + 0) / 3) / 8)
    assert record["delivered_share"] == pytest.approx((2.8 * ordered + 9) / (3 * ordered + 9))
    assert later.order_book.filter(sku="b")["status"].item() == "overdue"  # It is 7 days late, on a cover of 5.
    overdue = stocked[-1].get(OverdueOrders)
    assert (overdue.owner.tolist(), overdue.days_late.tolist()) == ([1], [7])
    newsvendor.amend(shop.out, later.order_book.filter(sku="b").select("order_number", "sku", quantity=20))
    assert newsvendor.open_run(shop.out).order_book.filter(sku="b")["arrives_on"].to_list() == days(2)
    page = (Run(shop.out).folder / "report.html").read_text("utf-8")
    assert "How suppliers deliver" in page and "&lt;b&gt;Acme" in page and supplier not in page

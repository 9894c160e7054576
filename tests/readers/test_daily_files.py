"""A folder of daily files reads as one clean file of the same lines does."""

import gzip
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

import newsvendor
from newsvendor.errors import InputError
from newsvendor.inputs.readers.discovery import discover

DAYS = [date(2026, 3, day) for day in (9, 10, 11, 12)]
SALES = pl.DataFrame(
    {"sku": ["007", "b"] * 4, "date": [day for day in DAYS for _ in "ab"], "quantity": [1.125, 2, 3, 4, 5, 6.5, 7, 8]}
)
LINES = [(sku, datetime(*day.timetuple()[:3]), quantity) for sku, day, quantity in SALES.rows()]


def save(frame, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(frame.write_csv().encode()))
    else:
        {".csv": frame.write_csv, ".xlsx": frame.write_excel, ".parquet": frame.write_parquet}[path.suffix](path)


@pytest.fixture
def shop(tmp_path):
    (tmp_path / "skus.csv").write_text("sku,price,unit_cost\n007,3,1\nb,3,1\n")
    return tmp_path


def daily(shop, name="{}.csv", change=lambda frame: frame, table="history"):
    for (day,), frame in SALES.partition_by("date", as_dict=True).items():
        save(change(frame), shop / table / name.format(day))


def lines(found):
    assert not found.bad_rows
    return found.typed.select("sku", "date", "quantity").rows()


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "xlsx", "parquet"])
@pytest.mark.parametrize("name", ["{}", "date={}/part-0", "sales_{:%Y%m%d}", "{:%Y/%m/%d}/till"])
def test_the_day_may_be_in_the_path(read, shop, name, suffix):
    daily(shop, f"{name}.{suffix}", lambda frame: frame.drop("date"))
    found = read(shop, "history")
    assert lines(found) == LINES
    assert ("dated 2026-03-12, as its name says" in found.notices) == ("=" not in name)


def test_parts_may_differ_in_format_spelling_order_and_unused_columns(read, shop):
    first, second, _, fourth = SALES.partition_by("date")
    save(first, shop / "history/1.parquet")
    save(second.select("quantity", "sku", "date", channel=pl.lit("web")), shop / "history/2.xlsx")
    (shop / "history/3.csv").write_text("Daily sales\nSKU;Date;Qty\n007;2026-03-11;5\nb;2026-03-11;6.5\n")
    save(fourth.with_columns(till=4), shop / "history/10.csv.gz")
    found = read(shop, "history", columns={"Qty": "quantity"})
    assert lines(found) == LINES
    assert "files of several kinds" in found.notices


@pytest.mark.parametrize(
    ("column", "settings"),
    [
        ("location", {}),
        ("paid", {"filter": {"history": "paid = 1"}}),
        ("promo", {"history": {"drivers": ["promo"]}}),
        ("line", {"history": {"line_id": "line"}}),
    ],
)
def test_a_part_that_lacks_a_used_column_is_refused(read, shop, column, settings):
    daily(shop, change=lambda frame: frame.with_columns(pl.lit(1).alias(column)))
    save(SALES.head(1), shop / "history/old.csv")
    with pytest.raises(InputError, match=f"only one has the column '{column}'. It is used, so add it to history/old"):
        read(shop, "history", **settings)


def test_copies_notes_and_empty_files_add_no_lines(read, shop):
    daily(shop)
    daily(shop, "{}.csv.gz")
    (shop / "history/README.txt").write_text("The till writes these each night.\n")
    (shop / "history/2026-03-13.csv").write_text("")
    (shop / "history/2026-03-14.csv").write_text("sku,quantity\n")
    found = read(shop, "history")
    assert lines(found) == LINES
    assert "README.txt in history/ was not read" in found.notices
    notices = " ".join(discover(shop).notices)
    assert "2026-03-09.csv has the same name" in notices and "2026-03-13.csv in history/ is empty" in notices


@pytest.mark.parametrize("name", ["2026-03-13.csv", "latest.csv"])
@pytest.mark.parametrize("text", ["Gateway timed out\n", "b,2026-03-13,4\nb,2026-03-13,5\n"])
def test_a_failed_export_is_refused_by_name(read, shop, name, text):
    daily(shop)
    (shop / "history" / name).write_text(text)
    with pytest.raises(InputError, match=f"history/{name}"):
        read(shop, "history")


def test_each_file_may_be_wide_or_end_in_a_total(read, shop):
    daily(shop, change=lambda frame: frame.pivot("date", index="sku"))
    assert lines(read(shop, "history")) == LINES
    daily(shop, change=lambda frame: pl.concat([frame, frame.head(1).with_columns(sku=pl.lit("Total"))]))
    found = read(shop, "history")
    assert found.typed.filter(pl.Series(found["row"]).is_in(found.bad_rows))["sku"].to_list() == ["Total"] * 4


def test_daily_counts_are_not_added_up(read, shop):
    daily(shop, change=lambda frame: frame.drop("date"), table="stock_counts")
    assert lines(read(shop, "stock_counts")) == LINES


def test_daily_lists_of_open_orders_are_warned_of(read, shop):
    daily(shop, table="open_orders")
    assert "keep only the latest" in read(shop, "open_orders").notices


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rejected_line_names_its_file(shop, tmp_path_factory):
    daily(shop)
    (shop / "history/2026-03-11.csv").write_text("sku,date,quantity\n007,2026-03-11,5\n\nb,2026-03-11,six\n")
    (shop / "newsvendor.toml").write_text('[history]\nperiod = "day"\n')
    rejected = newsvendor.run(shop, tmp_path_factory.mktemp("out"), max_rejected=1).rejected
    assert rejected.filter(table="history")["message"].item().endswith("It is row 4 of history/2026-03-11.csv.")


@pytest.mark.parametrize("name", ["sales_{:%Y%m%d}2315", "{:%Y%m%d}231559", "{:year=%Y/month=%m/day=%d}/part"])
def test_the_day_may_come_with_a_time_or_in_three_folders(read, shop, name):
    daily(shop, f"{name}.csv", lambda frame: frame.drop("date"))
    assert lines(read(shop, "history")) == LINES


@pytest.mark.parametrize(("name", "order"), [("Z {:%d.%m.%Y}.csv", "day_first"), ("{:%m%d%Y}.csv", "month_first")])
def test_a_name_with_the_year_last_needs_the_date_order(read, shop, name, order):
    daily(shop, name, lambda frame: frame.drop("date"))
    with pytest.raises(InputError, match="set date_order"):
        read(shop, "history")
    assert lines(read(shop, "history", input={"date_order": order})) == LINES


@pytest.mark.parametrize("table", ["history", "stock_adjustments"])
@pytest.mark.parametrize("name", ["2026-03-12 (1).csv", "corrected 2026-03-12.csv", "old/2026-03-12.csv"])
def test_a_day_that_was_saved_twice_is_warned_of(read, shop, table, name):
    daily(shop, table=table)
    save(SALES.tail(1), shop / table / name)
    notices = read(shop, table).notices
    assert "may hold 1 day twice" in notices and name in notices


def test_a_file_for_each_till_is_no_repeat_but_its_copy_is(read, shop):
    for till in (1, 10):
        daily(shop, f"{{}}_till{till}.csv")
    assert "twice" not in read(shop, "history").notices
    save(SALES.tail(2), shop / "history/2026-03-12_till10 - Copy.csv")
    assert "2026-03-12_till10.csv and history/2026-03-12_till10 - Copy.csv" in read(shop, "history").notices


def test_a_part_in_an_unread_format_is_named_unless_it_was_converted(shop):
    daily(shop)
    for day in (12, 13):
        (shop / f"history/2026-03-{day}.xls").write_bytes(b"old")
    assert "can't be read: '2026-03-13.xls'. Save" in " ".join(discover(shop).notices)


@pytest.mark.parametrize("window", [1, 3, 7])
def test_files_that_each_hold_the_last_days_are_warned_of(shop, tmp_path_factory, window):
    random = np.random.default_rng(1)
    days = pl.date_range(date(2026, 2, 1), date(2026, 3, 12), eager=True)
    till = pl.DataFrame(
        {"sku": random.choice(["007", "b"], 400), "date": days.gather(np.arange(400) // 10)}
    ).with_columns(quantity=random.integers(1, 6, 400))
    for last in range(len(days)):
        save(
            till.filter(pl.col("date").is_between(days[max(last - window + 1, 0)], days[last])),
            shop / f"history/{last}.csv",
        )
    with pytest.warns(UserWarning):
        found = newsvendor.run(
            shop, tmp_path_factory.mktemp("out"), settings={"history": {"period": "day"}}, force=True
        )
    assert any("nearly every line is repeated" in notice for notice in found.notices) == (window > 1)

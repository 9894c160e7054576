import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest

import newsvendor
from newsvendor.errors import InputError
from newsvendor.inputs.readers.frames import read_frame
from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.wide_history import as_long
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.inputs import HISTORY

FIRST, SECOND = datetime(2026, 3, 2), datetime(2026, 3, 16)


def lines(result, *columns):
    return result.typed.select(*columns, "sku", "date", "quantity").rows()


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%y", "%a %d %b %Y", "%G-W%V"])
def test_dates_as_columns(read, stored, spelling):
    sales = {FIRST.strftime(spelling): [1, None, 1], SECOND.strftime(spelling): [2.5, 0, 2.5]}
    frame = pl.DataFrame(
        {"sku": ["007", "B", "Grand Total"], "Name": ["x", "y", None], **sales, "Total": [3.5, 0, 3.5]}
    )
    result = read(stored(frame), "history", rows=1)
    assert lines(result) == [("007", FIRST, 1), ("007", SECOND, 2.5), ("B", SECOND, 0)]
    assert result["row"] == [stored.first_row, stored.first_row, stored.first_row + 1]
    assert "one column for each date: 2" in result.notices


def test_products_as_columns(read, stored):
    frame = pl.DataFrame(
        {
            "Date": ["2026-03-02", "2026-03-02", "2026-03-02", "Total"],
            "location": ["N", "S", "Total", None],
            "Weekday": ["Mon", "Mon", "Mon", None],
            "Item 1": [1, 2, 3, 3],
            "007": [None, 4, 4, 4],
            "Total": [1, 6, 7, 7],
        }
    )
    result = read(stored(frame), "history")
    assert lines(result, "location") == [("N", "Item 1", FIRST, 1), ("S", "Item 1", FIRST, 2), ("S", "007", FIRST, 4)]
    assert "'Weekday'" in result.notices


def test_years_of_days(read, stored):
    days = [FIRST + timedelta(days=day) for day in range(1_100)]
    sales = np.random.default_rng(0).integers(0, 50, (2, len(days)))
    frame = pl.DataFrame(sales, [f"{day:%F}" for day in days]).insert_column(0, pl.Series("sku", ["A", "B"]))
    expected = [(sku, day, sales[row, at]) for row, sku in enumerate("AB") for at, day in enumerate(days)]
    assert lines(read(stored(frame), "history")) == expected


def test_date_cells_as_headers_and_numbers_among_text(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Sum of units"], ["sku", FIRST, SECOND], [7, 1.125, "2,5"], ["B", None, 3.125]):
        book.active.append(row)
    book.save(tmp_path / "history.xlsx")
    result = read(tmp_path / "history.xlsx", "history")
    assert lines(result) == [("7", FIRST, 1.125), ("7", SECOND, 2.5), ("B", SECOND, 3.125)]


def test_a_label_is_filled_down_from_a_row_with_no_sales(read):
    text = "location,sku,2026-03-02\nN,A,1\nS,A,\n,B,2\nS Total,,2\n"
    result = read(text, "history", history={"fill_down": "location"})
    assert lines(result, "location") == [("N", "A", FIRST, 1), ("S", "B", FIRST, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Item,Qty\n2026-03-02,A,1\n",
        "Date,Qty\n2026-03-02,1\n",
        "Date,Ware,Stk\n2026-03-02,A,1\n",
        "Date,Nr,Stk\n2026-03-02,101,1\n2026-03-02,102,1\n",
    ],
)
def test_a_long_history_without_its_mapping_is_not_wide(read, text):
    with pytest.raises(InputError, match="no column for sku, quantity"):
        read(text, "history")


def test_two_columns_for_one_date_are_refused(read):
    with pytest.raises(InputError, match="more than one column for the date"):
        read("sku,2026-03-02,2026-03-02\nA,1,4.5\n", "history")


def test_kept_columns_are_not_products():
    raw = read_frame(pl.DataFrame({"date": [FIRST], "A": [1], "Rain": [7]}), "history")
    long = as_long(raw, Vocabulary(HISTORY, Settings(history={"drivers": ["rain"]})))
    assert long.headers == ("date", "Rain", "sku", "quantity")
    assert next(long.batches(None)).rows() == [(FIRST, 7, "A", 1, 1)]


def test_a_bad_row_is_rejected_once():
    skus = pl.DataFrame({"sku": ["A", "B"], "price": 4, "unit_cost": 1})
    weeks = {f"{FIRST + timedelta(weeks=week):%F}": ["5", "oops" if week in (2, 3) else "5"] for week in range(9)}
    with pytest.warns(UserWarning, match="history"):
        result = newsvendor.solve(skus, history=pl.DataFrame({"sku": ["A", "B"], **weeks}))
    rejected = result.rejected.filter(table="history")
    assert rejected["row"].to_list() == [2]
    assert json.loads(rejected["given"][0]) == {"sku": "B", "date": "2026-03-16", "quantity": "oops"}

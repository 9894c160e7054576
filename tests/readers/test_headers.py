import pickle
import re
import tomllib
from datetime import datetime

import polars as pl
import pytest

from newsvendor.errors import InputError


def test_a_missing_column_names_the_near_header_and_the_remedy(read):
    with pytest.raises(InputError, match=r'no column for unit_cost.*\[columns\]: "Unit Costs" = "unit_cost"'):
        read("sku,price,Unit Costs\nA,2,1\n")


def test_columns_and_defaults_supply_required_columns(read):
    result = read("Title\nitem no;price\nA;2\n", columns={"Item No": "sku"}, defaults={"unit_cost": 1})
    assert result.typed.select("sku", "price", "unit_cost").rows() == [("A", 2, 1)]
    assert result.layout.given == ("sku", "price", "unit_cost")
    assert pickle.loads(pickle.dumps(result.layout)) == result.layout


def test_a_side_table_has_its_own_mapping(read):
    columns = {"Qty": "min_order", "price_breaks": {"Qty": "min_quantity"}}
    assert read("sku,Qty,unit_cost\nA,10,1\n", "price_breaks", columns=columns)["min_quantity"] == [10]


def test_two_headers_for_one_column(read):
    with pytest.raises(InputError, match="'price' and 'Price' both mean price"):
        read("sku,price,Price,unit_cost\nA,2,2,1\n")


@pytest.mark.parametrize("header", ["salvge", "Salvage (EUR)", "std_demand", "min_order_qty"])
def test_a_misspelt_header_draws_a_notice(read, header):
    notices = read(f"sku,price,unit_cost,supplier,category,{header}\nA,2,1,x,y,1\n").notices
    assert header in notices
    assert "\n" not in notices


def test_carried_names_never_collide(read):
    result = read("sku,price,unit_cost,Model,note,NOTE,*,^a.*$,__nv_row\nA,2,1,a,b,c,d,e,007\n")
    carried = ("input_Model", "note", "input_NOTE", "input_*", "input_^a.*$", "input___nv_row")
    assert result.layout.carried == carried
    assert result.typed.row(0)[-6:] == ("a", "b", "c", "d", "e", "007")
    assert "input_Model" in result.notices


@pytest.mark.parametrize(
    "header",
    [
        "sku,p10,P50,p90",
        "sku,q0.1,q0.5,q0.9",
        "sku,p0.1,p0.5,p0.9",
        "sku,0.1,0.5,0.9",
        "sku,10%,median,90%",
        "unique_id,ETS-lo-80,ETS,ETS-hi-80",
        "unique_id,ETS-lo-80,ETS-median,ETS-hi-80",
    ],
)
def test_wide_forecasts_become_long(read, header):
    result = read(f"{header}\nA,1,2,3\nB,4,,6\nC,7,oops,9\n", "forecasts")
    assert result["sku"] == list("AAABBC")
    assert result["probability"][:5] == [0.1, 0.5, 0.9, 0.1, 0.9]
    assert result["quantity"] == [1, 2, 3, 4, 6, None]
    assert (result["row"], result.bad_rows) == ([2, 2, 2, 3, 3, 4], [4])


def test_fractional_percentiles_are_exact(read):
    result = read("sku,P97.5,M-lo-95,M,M-median\nA,9,1,4,5\n", "forecasts")
    assert result.typed.select("probability", "quantity").rows() == [(0.025, 1), (0.5, 5), (0.975, 9)]


@pytest.mark.parametrize(
    ("header", "cause"),
    [("A-lo-80,B-lo-80", "several models: A, B"), ("p90,0.9", "same quantile"), ("Q1,Q2", "no column for")],
)
def test_unclear_wide_forecasts_are_refused(read, header, cause):
    with pytest.raises(InputError, match=cause):
        read(f"sku,{header}\nA,1,2\n", "forecasts")


def test_prophets_columns(read, stored):
    frame = pl.DataFrame({"sku": "A", "ds": "2026-05-11", "yhat_lower": 7, "yhat_upper": 13, "yhat": 10, "trend": 9})
    result = read(stored(frame, "forecasts"), "forecasts")
    assert result.typed.select("probability", "quantity").rows() == [(0.1, 7), (0.5, 10), (0.9, 13)]
    assert set(result["date"]) == {datetime(2026, 5, 11)}
    assert "interval_width" in result.notices


@pytest.mark.parametrize(
    "text",
    [
        "sku,ds,p10,p90\nA,101,1,2\n",
        "sku,date,p10,p90\nA,01/02/2026,1,2\nB,01/02/2026,1,2\n",
        "sku,date,Date,p10,p90\nA,01/02/2026,,1,2\nB,03/02/2026,,1,2\n",
        "sku,timestamp,p10,p90\nA,2026-02-01,1,2\nB,soon,1,2\n",
        "sku,timestamp,probability,quantity\nA,2026-02-01 10:00:01,0.1,1\nA,2026-02-01 10:00:02,0.9,2\n",
    ],
)
def test_a_forecast_is_not_refused_over_a_date_that_it_does_not_need(read, text):
    result = read(text, "forecasts")
    assert (set(result["date"]), result.bad_rows) == ({None}, [])
    assert "is not used" in result.notices


def test_several_forecasts_for_a_sku_need_clear_dates(read):
    text = "sku,ds,timestamp,p10,p90\nA,01/02/2026,x,1,2\nA,02/01/2026,x,3,4\n"
    with pytest.raises(InputError, match="date_order"):
        read(text, "forecasts")
    assert read(text, "forecasts", input={"date_order": "month_first"})["date"][0] == datetime(2026, 1, 2)


def test_an_entry_outranks_a_header_that_matches_by_name(read, stored):
    frame = pl.DataFrame({"SKU": "x", "Item": "Scone", "price": 2, "unit_cost": 1})
    result = read(stored(frame, "skus"), columns={"Item": "sku"})
    assert (result["sku"], result["input_SKU"]) == (["Scone"], ["x"])
    assert "sku is read from 'Item'" in result.notices


def test_a_tables_own_entry_outranks_a_plain_one(read):
    columns = {"Item": "sku", "history": {"Code": "sku"}}
    assert read("Item,Code,date,quantity\nScone,7,2026-03-02,1\n", "history", columns=columns)["sku"] == ["7"]


def test_rows_blank_in_our_columns_are_skipped(read, stored):
    frame = pl.DataFrame(
        {"sku": ["A", None, " ", None, "B"], "price": [2, None, None, 3, None], "image": list("vwxyz")}
    )
    result = read(stored(frame, "skus"), rows=2, defaults={"unit_cost": 1, "price": 5})
    assert result["image"] == ["v", "y", "z"]
    assert result["row"] == [stored.first_row + offset for offset in (0, 3, 4)]
    with pytest.raises(InputError, match="no rows"):
        read(stored(frame[1:3], "skus"), defaults={"unit_cost": 1})


def test_a_broken_line_is_never_skipped(read):
    assert read("sku,price,unit_cost,image\nA,2,1,x\nB,2,1,x\n,,,y,z\n").bad_rows == [4]


def test_the_remedies_for_a_missing_quantity_work(read):
    text = "Item,date,Qty\nA,2026-03-02,3\n"
    with pytest.raises(InputError, match=r"quantity = 1 under \[defaults.history\]") as caught:
        read(text, "history")
    columns = tomllib.loads("\n".join(re.findall(r'"\w+" = "\w+"', str(caught.value))))
    assert read(text, "history", columns=columns).typed.select("sku", "quantity").rows() == [("A", 3)]
    counted = read(text, "history", columns={"Item": "sku"}, defaults={"history": {"quantity": 1}})
    assert counted["quantity"] == [1]
    assert "If it means quantity" in counted.notices


@pytest.mark.parametrize("header", ["Ordered Qty", "on_order", "Promo"])
def test_a_header_that_matters_is_said_to_change_no_order(read, header):
    notices = read(f"sku,price,unit_cost,{header}\nA,2,1,3\n").notices
    assert f"'{header}' is not used, so it changes no order" in notices
    assert "[columns]" not in notices


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("MOQ", "min_order"),
        ("Service Level", "min_fill_rate"),
        ("Qty On Hand", "opening_stock"),
        ("Lead Time (weeks)", "lead_periods"),
        ("supplier_lead_time", "lead_periods"),
        ("ShelfLife", "shelf_periods"),
    ],
)
def test_the_mapping_that_a_notice_offers_works(read, header, column):
    text = f"sku,price,unit_cost,{header}\nA,2,1,1\n"
    result = read(text, columns=tomllib.loads(re.search(r'"[^"]+" = "\w+"', read(text).notices)[0]))
    assert (result[column], result.notices) == ([1], "")


def test_a_header_that_only_looks_like_ours_is_not_suggested(read):
    headers = ["order_count", "allocation", "demand_median", "demand_model", "rack_size", "Min Order ($)"]
    assert read(f"sku,price,unit_cost,{','.join(headers)}\nA,2,1{',1' * len(headers)}\n").notices == ""

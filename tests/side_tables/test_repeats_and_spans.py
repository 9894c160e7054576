"""Repeated sales lines, lines for unknown SKUs, drivers with a last day, and zeros that may stand for blanks."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.engine.stages import read_side_tables
from newsvendor.inputs.history import repeats
from support.sales import START, dates, history_of, items, solved

DAYS = dates(84, days=1)
SALES = history_of(np.random.default_rng(0).poisson(15, (2, 84)), DAYS).with_row_index("Line ID", 1)
TWICE = pl.concat([SALES, SALES.filter(pl.col("date") >= DAYS[-7])])


def says(result, words):
    return any(words in notice for notice in result.notices)


def test_the_suggested_line_id_counts_repeats_once_across_chunks(monkeypatch):
    assert says(solved(items(2), TWICE), 'set line_id = "Line ID"')
    assert says(solved(items(2), pl.concat([SALES, SALES[5]])), "1 repeated line")
    monkeypatch.setattr(read_side_tables, "_CHUNK_LINES", 50)
    result = solved(items(2), TWICE, line_id="Line ID")
    assert_frame_equal(result.policies, solved(items(2), SALES).policies)
    assert says(result, "left out 14 lines") and not says(result, "repeated")
    with pytest.raises(newsvendor.InputError, match="line_id names 'Nr'"):
        solved(items(2), TWICE, line_id="Nr")


def test_an_orders_id_and_blank_ids_lose_no_sale_unnoticed():
    orders = SALES.with_columns(order=pl.when(pl.col("date") > DAYS[9]).then(pl.col("date").cast(pl.String)))
    result = solved(items(2), orders, line_id="order")
    assert_frame_equal(result.policies, solved(items(2), SALES).policies)
    assert says(result, "blank on 20 lines")
    result = solved(items(2), pl.concat([orders, orders[-1].with_columns(quantity=99.0)]), line_id="order")
    assert says(result, "quantity differs on 1") and says(result, "Several SKUs share an id")


@pytest.mark.parametrize(("count", "mean"), [(1, 0.5), (2, 12), (30, 0.1), (30, 3)])
def test_a_till_with_a_line_for_each_unit_is_not_accused_until_it_repeats(count, mean, monkeypatch):
    monkeypatch.setattr(repeats, "_MOST_KEPT", 2000)
    sales = history_of(np.random.default_rng(1).poisson(mean * np.repeat([1, 5], [77, 7]), (count, 84)), DAYS)
    till = sales[np.repeat(np.arange(sales.height), sales["quantity"].cast(int))].with_columns(quantity=1.0)
    assert not says(solved(items(count), till), "repeated")
    if count > 2:
        assert says(solved(items(count), pl.concat([till, till.filter(pl.col("date") >= DAYS[-7])])), "repeated")


@pytest.mark.parametrize("table", ["history", "open_orders", "stock_counts", "goods_received"])
def test_the_largest_unknown_skus_are_named(table):
    lines = pl.DataFrame({"sku": [*"abcdefg", "g"], "date": DAYS[-1], "quantity": np.arange(1.0, 9)})
    history = pl.concat([SALES.drop("Line ID"), lines[: 8 * (table == "history")]])
    result = solved(items(2), history, tables={} if table == "history" else {table: lines})
    assert says(result, f"{table} has 8 lines for SKUs that are not in skus")
    assert says(result, ": 'g' (15 units), 'f' (6 units)") and says(result, "(3 units) and 2 more")


@pytest.mark.parametrize("sku", [None, "item-0"])
@pytest.mark.parametrize(("period", "value"), [("day", 1.0), ("week", 1.0), ("day", 0.2)])
def test_a_drivers_span_equals_a_line_for_each_day(sku, period, value):
    spans = [(DAYS[10], DAYS[12]), (DAYS[40], DAYS[49]), (DAYS[70], None), (START, date.max)]
    days = dates(84, 30, days=1)
    is_on = np.array([any(first <= day <= (last or first) for first, last in spans) for day in days])
    history = history_of(np.random.default_rng(0).poisson(20 + 40 * is_on[:84], (2, 84)), DAYS)
    daily = pl.DataFrame({"date": days, "deal": value * is_on}).filter(is_on | (value != 1))
    ranged = pl.DataFrame(spans, ["date", "until"], orient="row").with_columns(deal=value)
    skus = items(2, lead_periods=1)
    one, other = (
        solved(skus, history, START, period, {"drivers": each.with_columns(sku=pl.lit(sku, pl.String))}, drivers="deal")
        for each in (daily, ranged)
    )
    assert one.policies["demand_mean"].to_list() == pytest.approx(other.policies["demand_mean"].to_list())


def test_a_span_that_ends_before_it_starts_is_refused():
    drivers = pl.DataFrame({"date": [START], "until": START - timedelta(1), "deal": 1})
    with pytest.raises(newsvendor.InputError, match="until is before date"):
        solved(items(2), SALES, tables={"drivers": drivers}, drivers="deal")


def test_zeros_that_may_stand_for_blanks_are_warned_of():
    skus = items(4, demand_mean=100, demand_std=20, max_order=[500, 0, 500, 500])
    breaks = pl.DataFrame({"sku": ["item-2", "item-3"], "min_quantity": 200, "unit_cost": [0.0, 0.9]})
    result = newsvendor.solve(skus.with_columns(unit_cost=pl.Series([0.0, 1, 1, 1])), price_breaks=breaks)
    assert result.policies["warnings"].to_list() == ["zero_unit_cost", "zero_max_order", "zero_cost_break", None]

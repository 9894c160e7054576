"""Inputs that are read in a way that changes orders, of which the run must therefore speak."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import newsvendor
from support.rows import PLAIN, frame, said

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ITEM = {"sku": "A", "price": 3, "unit_cost": 1}
DAILY = {"history": {"period": "day"}}


def sales(quantities, until):
    days = [until - timedelta(back) for back in range(len(quantities))][::-1]
    return pl.DataFrame({"sku": "A", "date": days, "quantity": quantities})


def ago(days):
    return date.today() - timedelta(days)


@pytest.mark.parametrize(("header", "is_said"), [("ETA", True), ("arrives_on", True), ("date", False), ("Note", False)])
def test_an_open_orders_date_under_another_header(header, is_said):
    coming = pl.DataFrame({"sku": "row-0", "quantity": 100, header: ago(-18)})
    result = newsvendor.solve(frame([PLAIN | {"lead_periods": 1}]), open_orders=coming)
    assert said(result, f'"{header}" = "date"') == is_said


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ({"group": "Acme", "capacity": 50}, "'capacity' went unused"),
        ({"supplier": "Acme", "maximum": 50}, "'supplier' went unused"),
        ({"group": "Acme"}, "no minimum, maximum or fee on row"),
        ({"group": "Acme", "maximum": 50}, "spells one supplier as 'ACME', 'Acme'"),
        ({"maximum": 50}, "spells one supplier as 'ACME', 'Acme'"),
    ],
)
def test_a_limit_that_misses_its_skus(line, words):
    skus = frame([PLAIN | {"supplier": name} for name in ("Acme", "ACME", "Other")])
    assert said(newsvendor.solve(skus, shared_limits=pl.DataFrame({"group_by": "supplier"} | line)), words)


@pytest.mark.parametrize(("columns", "is_said"), [({"Menu item": "A"}, True), ({"sku": "A"}, False), ({}, False)])
def test_drivers_keyed_under_another_header(columns, is_said):
    drivers = pl.DataFrame({"date": ago(0), "promotion": 1} | columns)
    settings = {"history": {"period": "day", "drivers": ["promotion"]}}
    result = newsvendor.solve(frame([ITEM]), history=sales([9] * 30, ago(1)), drivers=drivers, settings=settings)
    assert said(result, "each line holds for every SKU") == is_said


@pytest.mark.parametrize(("late", "start", "is_said"), [(0, None, False), (1, None, True), (5, ago(0), False)])
def test_a_feed_that_is_a_little_late(late, start, is_said):
    settings = DAILY | {"run": {"start": start}}
    result = newsvendor.solve(frame([ITEM]), history=sales([9] * 30, ago(1 + late)), settings=settings)
    assert said(result, "is already over") == is_said


def test_a_closed_day_is_not_a_late_feed():
    history = sales([9] * 70, ago(2)).filter(pl.col("date").dt.weekday() != ago(1).isoweekday())
    assert not said(newsvendor.solve(frame([ITEM]), history=history, settings=DAILY), "is already over")


def test_solve_warns_of_old_sales():
    with pytest.warns(UserWarning, match="Failed check: history_age"):
        newsvendor.solve(frame([ITEM]), history=sales([9] * 30, ago(200)), settings=DAILY)


@pytest.mark.parametrize(("stores", "is_said"), [(["1", "2"], True), (["1"], False)])
def test_a_chains_sales_for_each_store(stores, is_said):
    skus = frame([ITEM | {"location": store} for store in stores])
    result = newsvendor.solve(skus, history=sales([9] * 30, ago(1)), settings=DAILY)
    assert said(result, "every location is taken to sell all of it") == is_said


def test_one_week_of_days_is_not_a_certain_demand():
    week = [3, 29, 36, 24, 32, 30, 28]
    policy = newsvendor.solve(frame([ITEM]), history=sales(week, ago(1)), settings=DAILY).policies.row(0, named=True)
    assert policy["order_quantity"] == np.quantile(week, 2 / 3, method="inverted_cdf")
    assert policy["demand_std"] == pytest.approx(np.std(week), rel=0.1)

"""Stock from counts and receipts, its age, sell-outs, closed days and honest money, against answers worked by hand."""

import numpy as np
import polars as pl
import pytest

from support.days import MONEY, STEADY, days, policy, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEEPS = STEADY | {"shelf_periods": 30, "cover_periods": 7, "holding_cost": 0.01}


def sales(*units, sku="a"):
    """A line for each of the days up to Sunday."""
    return {"sku": sku, "date": days(*range(-len(units), 0)), "quantity": [1.0 * each for each in units]}


def test_lots_and_bins_add_up_and_outrank_opening_stock():
    counts = {"sku": "a", "quantity": [12.0, 8.0]}
    assert policy(KEEPS | {"opening_stock": 50}, stock_counts=counts)["order_quantity"] == 50


def test_only_the_latest_count_is_used():
    counts = {"sku": "a", "date": days(-3, -1, -1), "quantity": [99.0, 12.0, 8.0]}
    assert policy(KEEPS, stock_counts=counts)["order_quantity"] == 50


def test_an_old_count_is_rolled_forward_by_receipts_sales_and_expiry():
    counts = {"sku": "a", "date": days(-4, -4), "quantity": [40.0, 25.0], "expires_on": days(-2, 20)}
    received = {"sku": "a", "date": days(-9, -4, -2), "quantity": [500.0, 500.0, 12.0]}
    result = solve(KEEPS, stock_counts=counts, goods_received=received, history=sales(9, 9, 7, 8, 6))
    # The first lot sells 7 and 8 and then expires. The others, 25 and 12, lose Sunday's 6.
    assert result.inputs["opening_stock"].to_list() == [31]
    assert result.policies["order_quantity"].to_list() == [39]
    assert any("3 days" in notice for notice in result.manifest["warnings"])


def test_a_count_at_closing_still_holds_what_expires_that_night():
    counts = {"sku": "a", "date": days(-1, -1), "quantity": [30.0, 5.0], "expires_on": days(-1, 20)}
    assert policy(KEEPS, stock_counts=counts)["order_quantity"] == 65


def test_stock_has_its_real_age_and_not_that_of_the_next_cover():
    row = STEADY | {"demand_mean": 20.0, "shelf_periods": 6, "lead_periods": 1, "cover_periods": 5}
    fresh = {"sku": "a", "quantity": [100.0], "expires_on": days(5)}
    assert policy(row, stock_counts=fresh)["order_quantity"] == 20
    assert policy(row, stock_counts=fresh | {"expires_on": days(1)})["order_quantity"] == 80


@pytest.mark.parametrize(
    "given",
    [
        {"stock": [5.0, None]},
        {"counts": {"sku": ["a"], "quantity": [5.0]}},
        {"counts": {"sku": ["a", "b"], "quantity": [5.0, None]}},
    ],
)
def test_a_blank_count_among_filled_ones_is_warned_of(given):
    rows = [
        KEEPS | {"sku": sku, "opening_stock": stock}
        for sku, stock in zip("ab", given.get("stock", [None] * 2), strict=True)
    ]
    result = solve(*rows, **({"stock_counts": given["counts"]} if "counts" in given else {}))
    assert result.policies["warnings"].to_list() == [None, "stock_not_counted"]


@pytest.mark.parametrize("shown_by", ["a count of 0", "sales that reach the deliveries"])
def test_sell_outs_are_inferred_so_that_demand_is_not_taken_for_the_sales(shown_by):
    demand = np.random.default_rng(0).poisson(30, (8, 84))
    shelf = np.resize([24, 40, 28, 0, 22], 84)
    till = np.minimum(demand, shelf)

    def lines(units):
        names, when = np.repeat(list("abcdefgh"), 84), days(*range(-84, 0)) * 8
        return pl.DataFrame({"sku": names, "date": when, "quantity": np.broadcast_to(units, (8, 84)).ravel() * 1.0})

    rows = [MONEY | {"sku": sku, "shelf_periods": 1} for sku in "abcdefgh"]
    history = pl.concat([lines(till).filter(pl.col("quantity") > 0), lines(100)[:84].with_columns(sku=pl.lit("bag"))])
    tables = {"stock_counts": lines(shelf - till)}
    if shown_by != "a count of 0":
        tables = {"stock_counts": lines(shelf - till)[::84], "goods_received": lines(shelf)}
    assert solve(*rows, history=history).policies["demand_mean"].mean() < 24
    assert solve(*rows, history=history, **tables).policies["demand_mean"].mean() == pytest.approx(30, rel=0.07)


def test_what_will_expire_and_what_will_run_out_are_told_largest_money_first():
    row = STEADY | {"demand_mean": 20.0, "shelf_periods": 4}
    rows = row, row | {"sku": "dear", "unit_cost": 3.0}, row | {"sku": "empty", "lead_periods": 2}
    counts = {"sku": ["a", "dear", "empty"], "quantity": [400.0, 200.0, 0.0], "expires_on": days(3, 3, 3)}
    result = solve(*rows, stock_counts=counts)
    assert result.policies.select("stock_to_expire", "lost_before_arrival", "warnings").rows() == [
        (320, 0, "stock_will_expire"),
        (120, 0, "stock_will_expire"),
        (0, 40, "runs_out_before_delivery"),
    ]
    told = " ".join(result.manifest["warnings"])
    assert "dear 360.00, a 320.00" in told and "empty 120.00" in told


@pytest.mark.parametrize("row", [STEADY | {"demand_mean": 70.0}, KEEPS | {"holding_cost": 0.0}])
@pytest.mark.parametrize("stock", [0, 30, 70])
def test_the_margin_counts_stock_at_its_cost(row, stock):
    found = policy(row | {"opening_stock": stock})
    assert (found["expected_margin"], found["expected_profit"]) == pytest.approx((210, 210 + stock))


def test_stock_that_keeps_past_the_cover_adds_nothing_to_the_margin():
    assert policy(KEEPS | {"holding_cost": 0.0, "opening_stock": 150})["expected_margin"] == pytest.approx(210)


DAILY = STEADY | {"shelf_periods": 10, "holding_cost": 0.01, "supplier": "Dairy"}


@pytest.mark.parametrize(
    ("closure", "order", "until"),
    [
        ({"date": days(1), "until": days(3), "closed": "deliveries"}, 40, 3),
        ({"date": days(1), "until": days(3), "closed": "deliveries", "supplier": "Dairy"}, 40, 3),
        ({"date": days(1), "until": days(3), "closed": "deliveries", "supplier": "Baker"}, 10, 0),
        ({"date": days(1), "until": days(3), "closed": "shop"}, 10, 0),
        ({"date": days(1, 2), "closed": ["shop", "deliveries"]}, 20, 2),
        ({"date": days(0), "closed": "deliveries"}, 0, None),
        ({"date": days(0), "closed": "shop"}, 0, None),
    ],
)
def test_a_suppliers_holiday_stretches_the_order_before_it_and_a_shops_has_no_demand(closure, order, until):
    found = policy(DAILY, closed_days=closure)
    assert (found["order_quantity"], found["covers_until"]) == (order, None if until is None else days(until)[0])


def test_a_past_closure_is_no_day_of_zero_demand():
    history = pl.concat(pl.DataFrame(each) for each in (sales(*[20] * 50, *[0] * 3, 20), sales(*[20] * 54, sku="b")))
    closure = {"date": days(-4), "until": days(-2), "closed": "shop", "sku": "a"}
    assert policy(MONEY, history=history, closed_days=closure)["demand_mean"] == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(("start", "closed", "arrives"), [(0, None, 2), (3, None, 7), (3, 4, 8)])
def test_working_days_skip_weekends_and_closed_days(start, closed, arrives):
    tables = {} if closed is None else {"closed_days": {"date": days(closed), "closed": "deliveries"}}
    found = policy(DAILY | {"lead_working_days": 2}, start=days(start)[0], **tables)
    assert found["arrives_on"] == days(arrives)[0]


def test_a_fridays_delivery_by_working_days_lasts_until_monday():
    assert policy(DAILY | {"lead_working_days": 0}, start=days(4)[0])["order_quantity"] == 30


def test_results_do_not_depend_on_partitions():
    names, draw = [f"item-{number}" for number in range(30)], np.random.default_rng(0)
    counts = {"sku": names, "date": days(*draw.integers(-6, 0, 30).tolist()), "quantity": draw.integers(0, 90, 30)}
    history = pl.concat(pl.DataFrame(sales(*draw.poisson(10, 8), sku=name)) for name in names)
    found = (
        solve(*(KEEPS | {"sku": name} for name in names), stock_counts=counts, history=history, settings={"run": run})
        for run in ({"start": days(0)[0]}, {"start": days(0)[0], "partition_rows": 7})
    )
    assert next(found).policies.drop("run_id").equals(next(found).policies.drop("run_id"))


@pytest.mark.parametrize(("stock_of_one", "sold_out"), [(0.0, 0), (5.0, 11)])
def test_a_first_count_of_nothing_at_all_opens_the_books_and_is_no_sell_out(stock_of_one, sold_out):
    names = list("abcdefghijkl")
    history = pl.concat(pl.DataFrame(sales(*[10] * 28, sku=name)) for name in names)
    counts = {"sku": names, "date": days(-1) * 12, "quantity": [stock_of_one, *[0.0] * 11]}
    result = solve(*(MONEY | {"sku": name} for name in names), history=history, stock_counts=counts)
    assert result.recent_sales["sold_out"].sum() == sold_out


@pytest.mark.parametrize(("supplier", "order"), [("cafe\u0301\u00a0ACME ", 20), ("Cafe Acme", 10)])
def test_a_closure_matches_any_form_of_a_name_and_says_when_it_matches_none(supplier, order):
    closure = {"date": days(1), "closed": "deliveries", "supplier": supplier}
    result = solve(DAILY | {"supplier": "Café Acme"}, closed_days=closure)
    assert result.policies["order_quantity"].to_list() == [order]
    assert any("closes nothing" in notice for notice in result.manifest["warnings"]) == (order == 10)

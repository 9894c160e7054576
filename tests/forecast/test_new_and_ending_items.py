from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import newsvendor
from support.runs import NO_GRIDS, run
from support.sales import START, dates, history_of, items, solved, warned

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sales(own_weeks, own_mean, lender_ends=False):
    """`old` sells 100 a week, item-1 sells 30, and item-0 has been on sale for so many weeks."""
    units = np.random.default_rng(own_weeks).poisson([[own_mean], [30], [100]], (3, 40))
    units[0, : 40 - own_weeks] = 0
    units[2, 40 - own_weeks :] *= not lender_ends
    return history_of(units, dates(40), ["item-0", "item-1", "old"])


def mean_of(result):
    return result.policies["demand_mean"][0]


@pytest.mark.parametrize("method", ["auto", "recent"])
def test_a_new_item_borrows_a_share_of_a_sku_that_is_not_in_skus(method):
    result = solved(items(2, like_sku=["old", None], like_factor=[0.25, None]), sales(0, 0), method=method)
    assert mean_of(result) == pytest.approx(25, rel=0.1)
    assert result.policies["demand_std"][0] > 4  # a quarter of the lender's would be 2.5
    assert result.policies["warnings"].is_null().all() and result.recent_sales.filter(sku="item-0").is_empty()
    assert "borrows the history of old" in result.explain("item-0")
    assert not any("not in skus" in notice or "fractions" in notice for notice in result.notices)


@pytest.mark.parametrize("columns", [{"like_sku": ["old", None]}, {"launch_mean": [100, None]}])
def test_what_is_borrowed_or_guessed_fades_as_sales_come(columns):
    means = [mean_of(solved(items(2, **columns), sales(weeks, 40))) for weeks in (0, 1, 4, 12, 35)]
    assert means[0] == pytest.approx(100, rel=0.06) and 40 < means[1] < 85
    assert means[2] == pytest.approx(45, rel=0.25) and means[3:] == pytest.approx([40, 40], rel=0.15)


@pytest.mark.parametrize("weeks", [2, 6])
def test_a_renamed_sku_goes_on_where_the_old_one_ended(weeks):
    result = solved(items(2, like_sku=["old", None]), sales(weeks, 100, lender_ends=True))
    assert mean_of(result) == pytest.approx(100, rel=0.1) and result.policies["warnings"][0] is None


def test_a_new_shop_borrows_from_another_whatever_the_partitions():
    skus = items(2).join(pl.DataFrame({"location": ["a", "b", "new"], "like_location": [None, None, "b"]}), how="cross")
    history = pl.concat(
        sales(40, 10).with_columns(pl.col("quantity") * size, location=pl.lit(shop))
        for shop, size in (("a", 1), ("b", 3))
    )
    whole, split = (solved(skus.with_columns(lead_periods=1), history, rows=rows).policies for rows in (None, 1))
    assert whole.filter(location="new")["demand_mean"].to_list() == pytest.approx([30, 90], rel=0.15)
    assert_frame_equal(whole, split, check_exact=True)


def test_an_order_for_the_chain_borrows_from_every_shop_or_from_the_one_named():
    history = pl.concat(
        sales(0, 0).filter(sku="old").with_columns(pl.col("quantity") * size, location=pl.lit(shop))
        for shop, size in (("a", 1), ("b", 3))
    )
    result = solved(items(2, like_sku="old", like_location=[None, "b"]), history)
    assert result.policies["demand_mean"].to_list() == pytest.approx([400, 300], rel=0.1)


def test_a_lender_with_no_sales_and_a_guess_that_is_outranked_are_told():
    skus = items(2, like_sku=["olf", None], launch_mean=[None, 5], demand_mean=[None, 9], demand_std=[None, 1])
    result = solved(skus, sales(0, 0))
    assert warned(result, "like_sku_not_found") == ["item-0"] and result.policies["ignored_columns"][1] == "launch_mean"


def test_a_guess_needs_no_history_and_its_error_is_shared_by_the_periods():
    result = newsvendor.solve(items(3, launch_mean=[50, 50, -1], cover_periods=[1, 4, 1]))
    assert result.policies["demand_mean"].to_list() == pytest.approx([50, 200], rel=0.01)
    assert result.policies["demand_std"][1] > 3.4 * result.policies["demand_std"][0]
    assert "launch_mean of 50" in result.explain("item-0") and "launch_mean" in result.rejected["message"].item()


@pytest.mark.parametrize(
    ("columns", "days", "mean"),
    [({}, -1, 0), ({}, 6, 70), ({"cover_periods": 4}, 13, 140), ({"shelf_periods": 50}, 6, 70)],
)
def test_nothing_sells_after_the_last_sale_date(columns, days, mean):
    skus = items(1, demand_mean=70, distribution="poisson", last_sale_date=START + timedelta(days), **columns)
    result = solved(skus, None)
    assert result.policies["order_quantity"].item() == pytest.approx(stats.poisson.ppf(0.8, mean) if mean else 0, abs=1)
    assert "Nothing sells after its last_sale_date" in result.explain("item-0")


def test_a_past_last_sale_date_is_told_since_it_may_mean_the_latest_sale():
    skus = items(2, demand_mean=100, demand_std=0, **{"Last Sale Date": [START - timedelta(3), START + timedelta(30)]})
    told, renamed = (solved(each, None) for each in (skus, skus.rename({"Last Sale Date": "Latest sale"})))
    assert told.policies["order_quantity"].to_list() == [0, 100]
    assert any("last_sale_date is past for 1 SKU" in notice for notice in told.notices)
    assert renamed.policies["order_quantity"].to_list() == [100, 100]


def test_a_last_sale_date_is_read_from_text_and_named_as_a_change(tmp_path):
    skus = items(1, demand_mean=70, demand_std=0)
    for last_day, order in (("31.12.2030", 70), ("08.07.2026", 30)):
        settings = NO_GRIDS + f'[run]\nstart = {START}\n[input]\ndate_order = "day_first"'
        published = run(tmp_path, skus.with_columns(last_sale_date=pl.lit(last_day)), settings)
        assert published.policy("item-0")["order_quantity"] == order
    assert published["changes"]["changed_inputs"].item() == "last_sale_date"


@pytest.mark.parametrize("price", [7.0, 20.0])
def test_a_borrower_with_another_regular_price_sells_like_its_lender(price):
    prices = np.where(np.arange(40) % 5 == 1, 7.0, 10.0)
    units = np.random.default_rng(0).poisson(100 * (prices / 10) ** -2, (2, 40))
    history = history_of(units, dates(40), ["old", "item-1"]).with_columns(price=np.tile(prices, 2))
    coming = pl.DataFrame({"date": START, "sku": ["item-0", "item-1"], "price": [price, 10.0]})
    result = solved(items(2, like_sku=["old", None]), history, tables={"drivers": coming}, drivers=["price"])
    assert mean_of(result) == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("guess", [0, 1])
def test_a_guess_that_is_far_too_small_gives_way_too(guess):
    assert mean_of(solved(items(2, launch_mean=[guess, None]), sales(4, 40))) == pytest.approx(40, rel=0.15)


def test_the_lenders_sales_are_told_whatever_the_factor():
    lent = solved(items(2, like_sku=["old", None], like_factor=[0, None]), sales(0, 0)).sales_adjustments
    assert lent.select("quantity", "counted_as").row(0) == pytest.approx((100, 0), rel=0.1)


def test_a_guess_is_ordered_for_the_next_open_day_like_any_other_item():
    days = dates(56, 0, sunday := START - timedelta(1), 1)
    history = history_of([30 * (day.weekday() < 6) for day in days], days)
    result = solved(items(2, launch_mean=[None, 9]), history, sunday, "day")
    assert result.policies["arrives_on"].to_list() == [START, START]


def test_a_borrower_expects_nothing_while_its_lender_is_out_of_season_or_ended_at_another_shop():
    weeks = dates(110)
    means = [[100 * (week.month > 10) for week in weeks], 100 * (np.arange(110) < 85), *np.full((6, 110), 50)]
    history = history_of(np.random.default_rng(0).poisson(means), weeks).with_columns(location=pl.lit("a"))
    successors = items(2, location="a", like_sku=["item-0", "item-1"]).with_columns(sku="new-" + pl.col("sku"))
    skus = pl.concat([items(3, location="new", like_location="a"), successors, items(8, location="a")], how="diagonal")
    found = solved(skus, history).policies["demand_mean"][:5].to_list()
    assert found == pytest.approx([0, 0, 50, 0, 100], rel=0.1, abs=2)


@pytest.mark.parametrize("rows", [None, 1])
def test_every_sku_may_borrow(rows):
    result = solved(items(2, like_sku="old", like_factor=[1.0, 0.5]), sales(0, 0).filter(sku="old"), rows=rows)
    assert result.policies["demand_mean"].to_list() == pytest.approx([100, 50], rel=0.1)

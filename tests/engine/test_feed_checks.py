"""A feed that loses or repeats a part of itself is blocked, and nights that differ for ordinary reasons are not."""

import json
import shutil
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import newsvendor
from support.runs import NO_GRIDS, Run, cli, write_input

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

MONDAY, DAY = date(2026, 6, 1), pl.col("date")
KEYS = pl.DataFrame({"sku": list("abcd")}).join(pl.DataFrame({"location": ["north", "south", "west"]}), how="cross")
SKUS = KEYS.with_columns(price=4.0, unit_cost=1.5, opening_stock=5.0)
SALES = KEYS.join(pl.date_range(date(2026, 3, 2), date(2026, 6, 14), eager=True).to_frame("date"), how="cross")
SALES = SALES.with_columns(quantity=np.random.default_rng(0).poisson(20, SALES.height))
ORDERS = KEYS.with_columns(quantity=10, date=MONDAY + timedelta(5))
IS_WEST, LAST_WEEK = pl.col("location") == "west", MONDAY - timedelta(6) <= DAY


def night(folder, day, *options, skus=SKUS, history=SALES, open_orders=ORDERS, **tables):
    """Return the names of the checks that block the run for this many days after MONDAY."""
    start = MONDAY + timedelta(day)
    settings = f'{NO_GRIDS}[run]\nstart = {start}\n[history]\nperiod = "day"\n[checks]\nblock = true'
    tables |= {} if open_orders is None else {"open_orders": open_orders}
    shutil.rmtree(folder / "in", ignore_errors=True)
    write_input(folder / "in", skus, settings, history=history.filter(start > DAY), **tables)
    if options:
        return cli("run", folder / "in", "--out", folder / "out", "--direct", *options)
    try:
        newsvendor.run(folder / "in", folder / "out")
    except newsvendor.BlockedError as error:
        return {check.partition(":")[0] for check in error.manifest["failed_checks"]}
    return set()


@pytest.fixture(scope="module")
def good_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("good")
    assert night(folder, 0) == set()
    return folder


@pytest.fixture
def folder(good_night, tmp_path):
    shutil.copytree(good_night / "out", tmp_path / "out", symlinks=True)
    return tmp_path


def scaled(where, factor):
    return SALES.with_columns(quantity=pl.col("quantity") * pl.when(where).then(factor).otherwise(1))


@pytest.mark.parametrize(
    ("check", "tables"),
    [
        ("repeated_sales", {"history": pl.concat([SALES, SALES.filter(LAST_WEEK)]).with_row_index("export row")}),
        ("repeated_sales", {"history": pl.concat([SALES, SALES.filter(date=MONDAY)])}),
        ("repeated_sales", {"history": pl.concat([SALES, SALES.filter(LAST_WEEK, IS_WEST)])}),
        ("repeated_sales", {"history": scaled(LAST_WEEK, 2)}),
        ("missing_location", {"history": SALES.filter(~IS_WEST)}),
        ("missing_location", {"history": SALES.filter(~(IS_WEST & LAST_WEEK))}),
        ("missing_table", {"open_orders": None}),
        ("empty_table", {"open_orders": ORDERS.clear()}),
        ("blank_stock", {"skus": SKUS.with_columns(opening_stock=pl.lit(None, pl.Float64))}),
        ("blank_stock", {"skus": SKUS.drop("opening_stock")}),
        ("cover", {"skus": SKUS.with_columns(cover_periods=7)}),
        ("stock", {"open_orders": ORDERS.with_columns(quantity=1000)}),
    ],
)
def test_a_broken_feed_is_blocked_until_it_is_forced(folder, check, tables):
    assert check in night(folder, 1, **tables)
    assert night(folder, 1, "--force", **tables) == 0
    assert night(folder, 1, **tables) == set()


def test_ordinary_changes_pass(folder):
    new_shop = pl.concat([SKUS, SKUS.filter(IS_WEST).with_columns(location=pl.lit("new"))])
    assert night(folder, 3, skus=new_shop, history=scaled(DAY >= MONDAY, 3)) == set()
    assert night(folder, 6, open_orders=ORDERS.clear()) == set()  # They have all come.
    counts = KEYS.with_columns(quantity=4)
    assert night(folder, 7, skus=SKUS.drop("opening_stock"), stock_counts=counts) == set()


def test_a_silent_shop_passes_once_its_closure_is_listed(folder):
    history = SALES.filter(~(IS_WEST & (DAY >= MONDAY)))
    assert night(folder, 4, history=history) == {"missing_location"}
    closed = [{"date": MONDAY, "until": date.max, "location": "west", "closed": "shop"}]
    assert night(folder, 4, history=history, closed_days=closed) == set()


def test_an_undated_stock_that_never_moves_draws_a_notice(folder):
    for day, stock, is_noticed in ((0, 5.0, False), (1, 5.0, True), (2, 6.0, False)):
        assert night(folder, day, skus=SKUS.with_columns(opening_stock=stock)) == set()
        assert any("stock is unchanged" in each for each in Run(folder / "out").manifest["warnings"]) == is_noticed


def test_a_baseline_in_an_earlier_format_still_guards(folder):
    run = Run(folder / "out")
    del run.manifest["feed"]
    (run.folder / "manifest.json").write_text(json.dumps(run.manifest))
    assert night(folder, 1, open_orders=None, history=scaled(pl.lit(True), 12)) >= {"missing_table", "demand"}
    assert night(folder, 1) == set()


def test_delivery_days_and_a_rerun_after_accept_are_compared_like_with_like(tmp_path):
    is_bread = pl.col("sku") == "a"
    skus = SKUS.with_columns(
        price=pl.when(is_bread).then(0.5).otherwise(9.0),
        unit_cost=pl.when(is_bread).then(0.2).otherwise(6.0),
        delivery_days=pl.when(is_bread).then(pl.lit("Mon-Sat")).otherwise(pl.lit("Tue")),
        shelf_periods=pl.when(is_bread).then(1).otherwise(30),
    )
    for day in (0, 1, 1, 2, 6, 7, 8):
        assert night(tmp_path, day, skus=skus, open_orders=None) == set()
        if day == 1 and not newsvendor.open_run(tmp_path / "out").order_book.height:
            newsvendor.accept(tmp_path / "out")
    assert "spend" in night(tmp_path, 9, skus=skus.with_columns(fixed_order=5000), open_orders=None)
    assert "demand" in night(tmp_path, 9, skus=skus, history=scaled(pl.lit(True), 12), open_orders=None)

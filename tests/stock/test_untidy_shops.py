"""Random untidy shops, in which the ledger must equal the true stock, and the book what is truly on order."""

import polars as pl
import pytest

import newsvendor
from support.days import days
from support.runs import NO_GRIDS, cli, write_input
from support.untidy_shop import UntidyShop

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
SKIPPED, REJECTED, ROLLED_BACK = 4, 6, 8


@pytest.mark.parametrize(("seed", "only_latest"), [(1, False), (2, True)])
def test_stock_and_orders_are_true_every_night(tmp_path, seed, only_latest):
    shop = UntidyShop(seed, 120)
    out = tmp_path / "out"
    last_night = -1
    placed = set()

    def place_new_lines(today):
        book = newsvendor.open_run(out).order_book.filter(pl.col("quantity") > 0, ~pl.col("order_number").is_in(placed))
        placed.update(book["order_number"])
        shop.place(book, today)

    for day in range(11):
        if day != SKIPPED:
            skus = shop.skus()
            if day == REJECTED:
                skus = skus.with_columns(price=pl.when(pl.int_range(pl.len()) >= 4).then("price"))
            tables = {name: shop.table(name, -1) for name in ("stock_counts", "history")[: 1 + bool(day)]}
            for name in ("goods_received", "stock_adjustments"):
                tables[name] = shop.table(name, last_night if only_latest else -1)
            settings = f'[run]\nstart = {days(day)[0]}\n[history]\nperiod = "day"\n{NO_GRIDS}'
            result = newsvendor.run(write_input(tmp_path / "in", skus, settings, **tables), out)
            last_night = day

            stock = dict(result.inputs.select("sku", "opening_stock").rows())
            assert len(stock) == 120 - 4 * (day == REJECTED)
            assert stock == {sku: shop.stock(sku) for sku in stock}, f"day {day}"
            coming = dict(result.input_open_orders.group_by("sku").agg(pl.sum("quantity")).rows())
            assert {sku: coming.get(sku, 0) for sku in stock} == {sku: shop.on_order(sku) for sku in stock}
            last = result.stock_movements.group_by("sku").agg(pl.last("stock"))
            assert dict(last.rows()) == stock

            if day == ROLLED_BACK:
                assert cli("rollback", out) == 0
            else:
                newsvendor.accept(out)
                place_new_lines(day)
                newsvendor.amend(out, shop.phone(day, stock))
                place_new_lines(day)
        shop.trade(day)
    assert len(shop.events) == 16

"""The stock backtest plays the orders that a run would place, and charges what they would cost."""

import numpy as np
import polars as pl
import pytest

from support.days import MONEY, days
from support.runs import NO_GRIDS, run

pytestmark = pytest.mark.slow
ROW = MONEY | {"lead_periods": 1, "shelf_periods": 30, "holding_cost": 0.02, "supplier": "Mill"}
ORDERED = pl.col("order_quantity")


def played(folder, rows, settings="", sales=None, **tables):
    """Backtest 21 days, in which each SKU sells 10 a day unless `sales` says otherwise."""
    sales = np.full(70, 10) if sales is None else sales
    history = pl.concat(
        pl.DataFrame({"sku": row["sku"], "date": days(*range(-70, 0)), "quantity": sales}) for row in rows
    )
    settings = f'{NO_GRIDS}[history]\nperiod = "day"\n{settings}'
    return run(folder, rows, settings, "backtest", ["--periods", 21], history=history, **tables)


def test_order_costs_and_price_breaks_are_charged(tmp_path):
    breaks = {"sku": ["b"], "min_quantity": 15.0, "unit_cost": 0.8}
    tested = played(tmp_path, [ROW | {"order_cost": 20}, ROW | {"sku": "b"}], price_breaks=breaks)
    lines = tested["stock_backtest"]
    np.testing.assert_allclose(lines["fees"], np.where((lines["order_quantity"] > 0) & (lines["sku"] == "a"), 20, 0))
    saved = lines.select(0.2 * ORDERED * ((ORDERED >= 15) & (pl.col("sku") == "b"))).to_series()
    np.testing.assert_allclose(lines["discounts"], saved)
    ours = lines.filter(method="policy")
    assert tested.manifest["stock"]["policy"]["fees"] == ours["fees"].sum() > 0
    assert tested.manifest["stock"]["policy"]["discounts"] == pytest.approx(ours["discounts"].sum())
    assert ours["discounts"].sum() > 0


def test_a_suppliers_terms_hold_across_partitions(tmp_path):
    rows = [ROW, ROW | {"sku": "b"}, MONEY | {"sku": "c", "supplier": "Mill"}, ROW | {"sku": "d", "supplier": "Farm"}]
    limits = [
        {"group_by": "supplier", "group": "Mill", "minimum": 45.0, "fee": 6.0, "free_from": 1000.0},
        {"group_by": "supplier", "group": "Farm", "maximum": 8.0},
    ]
    lines, apart = (
        played(tmp_path / str(size), rows, f"[run]\npartition_rows = {size}", shared_limits=limits)["stock_backtest"]
        for size in (9, 1)
    )
    assert lines.equals(apart)
    assert lines.filter(sku="d")["order_quantity"].max() == 8
    mill = lines.filter(pl.col("sku") != "d").group_by("method", "period").agg(ORDERED.sum(), pl.sum("fees"), pl.len())
    mill = mill.filter(pl.col("len") == 3)
    assert mill.filter(ORDERED > 0, method="policy").height > 5
    assert mill.filter(ORDERED > 0)["order_quantity"].min() >= 45
    np.testing.assert_allclose(mill["fees"], np.where(mill["order_quantity"] > 0, 6, 0))


def test_an_order_bridges_the_days_with_no_delivery(tmp_path):
    closed = {"date": days(-9), "until": days(-7), "supplier": "Mill"}
    ours = played(tmp_path, [ROW], closed_days=closed)["stock_backtest"].filter(method="policy")
    orders = dict(ours["period", "order_quantity"].rows())
    assert [orders[day] for day in days(-10, -9, -8)] == [0, 0, 0]
    assert orders[days(-11)[0]] >= 39
    assert ours["lost_sales"].sum() == 0


def test_our_policy_knows_which_lots_expire_tonight(tmp_path):
    # A pack of 40 lasts four days and keeps for three, so the next must come while 10 old units are still there.
    row = ROW | {"lead_periods": 2, "shelf_periods": 3, "pack_size": 40.0, "price": 30.0}
    ours = played(tmp_path, [row])["stock_backtest"].filter(method="policy")
    assert ours["waste"].sum() > 0
    assert ours["lost_sales"].sum() == 0

import numpy as np
import polars as pl
import pytest

from support.sales import dates, history_of, items, solved, warned

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def steady(count, periods, mean=50):
    return np.random.default_rng(0).poisson(mean, (count, periods))


@pytest.mark.parametrize(("count", "ago", "days"), [(1, 3, 7), (12, 1, 7), (12, 9, 1)])
def test_an_isolated_bulk_sale_is_damped_and_told(count, ago, days):
    units, when, period = steady(count, 56), dates(56, days=days), "day" if days == 1 else "week"
    clean = solved(items(count), history_of(units, when), period=period)
    units[0, -ago] = 900
    result = solved(items(count), history_of(units, when), period=period)
    assert result.policies["order_quantity"].to_list() == pytest.approx(
        list(clean.policies["order_quantity"]), rel=0.12
    )
    assert warned(result, "unusual_sale") == ["item-0"] and not warned(clean, "unusual_sale")
    assert f"The unusual sale of 900 on {when[-ago]}" in result.explain("item-0")


def test_lumpy_demand_stays_lumpy():
    draw = np.random.default_rng(0)
    units = draw.poisson(5, (30, 78)) + 100 * (draw.random((30, 78)) < 0.12)
    result = solved(items(30).with_columns(price=50.0), history_of(units, dates(78)))
    assert not warned(result, "unusual_sale") and result.policies["order_quantity"].median() > 80


def test_a_sale_that_a_driver_explains_is_not_unusual():
    units, when = steady(6, 40), dates(40)
    units[0, 30] = 400
    promotion = {"drivers": pl.DataFrame({"sku": "item-0", "date": [when[30]], "promotion": True})}
    assert not warned(
        solved(items(6), history_of(units, when), tables=promotion, drivers=["promotion"]), "unusual_sale"
    )


def test_a_past_run_of_improbable_zeros_is_a_gap_but_a_slow_sellers_is_not():
    units = steady(6, 52)
    units[0, -6:-2], units[1] = 0, np.resize([1, 0, 0, 0, 0, 2, 0, 1], 52)
    result = solved(items(6), history_of(units, dates(52)))
    assert result.policies["demand_mean"][:2].to_list() == pytest.approx([50, 0.5], rel=0.1, abs=0.2)
    assert result.sales_adjustments["sku", "adjustment"].rows() == [("item-0", "gap")] * 4
    assert "Nothing sold in 4 periods from 2026-05-25 to 2026-06-15" in result.explain("item-0")


def test_sales_that_stop_are_told_within_days():
    units, when = steady(6, 70, 12), dates(70, days=1)
    units[:3, -3:], units[3] = 0, np.resize([0, 1, 0, 0, 0, 0, 0], 70)
    sold_out = pl.DataFrame({"sku": "item-1", "date": when[-3:], "quantity": 0.0, "sold_out": True})
    skus = items(6, last_sale_date=[None, None, when[-4], None, None, None])
    result = solved(skus, pl.concat([history_of(units, when), sold_out], how="diagonal"), period="day")
    assert warned(result, "sales_stopped") == ["item-0"]

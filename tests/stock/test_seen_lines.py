"""What the book keeps of earlier files, and how a buyer takes a line back."""

import polars as pl
import pytest

from support.days import days
from support.steady_shop import KEEPS, Shop, dated

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
COUNTED = dated(("a", -1, 100))


def stock_after(tmp_path, *files, table="goods_received"):
    """Return the stock and the warnings of the third morning, after one run for each file. 10 sell each day."""
    for lines in files:
        result = Shop(tmp_path).night(2, [KEEPS | {"location": "North"}], None, stock_counts=COUNTED, **{table: lines})
    return result.inputs["opening_stock"].item(), result.policies["warnings"].item()


def test_a_line_is_the_same_one_when_its_export_gains_columns_and_times(tmp_path):
    plain = dated(("a", 0, 24))
    fuller = plain.with_columns(
        pl.col("date").dt.combine(pl.time(9, 30)), location=pl.lit("North"), order_number=pl.lit("7731")
    )
    assert stock_after(tmp_path, plain, fuller, plain) == (104, None)


@pytest.mark.parametrize(("corrected", "stock"), [(0, 80), (-3, 77)])
def test_a_write_off_is_corrected_by_listing_it_again(tmp_path, corrected, stock):
    files = dated(("a", 0, -30)), dated(("a", 0, corrected))
    assert stock_after(tmp_path, *files, table="stock_adjustments") == (stock, None)


def test_a_negative_count_is_none_with_a_warning(tmp_path):
    result = Shop(tmp_path).night(0, [KEEPS], None, stock_counts=dated(("a", -1, -4)))
    assert result.inputs["opening_stock"].item() == 0
    assert "negative_stock" in result.policies["warnings"].item()


def test_a_delivery_stays_in_stock_however_long_ago_it_came(tmp_path):
    slow = [KEEPS | {"demand_mean": 0.1, "shelf_periods": 900}]
    shop = Shop(tmp_path)
    shop.night(1, slow, None, stock_counts=COUNTED, goods_received=dated(("a", 0, 50)))
    later = shop.night(500, slow, None, stock_counts=COUNTED, goods_received=dated())
    assert later.inputs["opening_stock"].item() == pytest.approx(100 + 50 - 0.1 * 500)
    assert later.stock_movements.filter(kind="delivery")["date"].to_list() == days(0)

from datetime import date, timedelta

import pytest

from support.runs import NO_GRIDS, run

START = date(2026, 3, 2)
BREAD = {"sku": "bread", "price": 4, "unit_cost": 1, "lead_periods": 1, "cover_periods": 2}


def night(folder, middles, spreads=(0, 0, 0), start=START, **columns):
    forecasts = [
        {"sku": "bread", "date": start + timedelta(day), "probability": chance, "quantity": middle + side * spread}
        for day, (middle, spread) in enumerate(zip(middles, spreads, strict=True))
        for chance, side in ((0.1, -1), (0.5, 0), (0.9, 1))
    ]
    settings = NO_GRIDS + f'[run]\nstart = {start}\n[history]\nperiod = "day"\n'
    return run(folder, [BREAD | columns], settings, forecasts=forecasts)


def test_a_later_period_of_a_forecast_is_named_as_the_cause(tmp_path):
    night(tmp_path, [10, 10, 10])
    later = night(tmp_path, [10, 10, 100])
    assert later["changes"]["previous_quantity", "order_quantity", "changed_inputs"].rows() == [(20, 110, "forecasts")]
    assert later["period_demand"]["demand_mean"].to_list() == pytest.approx([10, 10, 100])


def test_so_is_the_spread_of_a_later_period(tmp_path):
    night(tmp_path, [50, 50, 50])
    assert night(tmp_path, [50, 50, 50], (0, 0, 20))["changes"]["changed_inputs"].to_list() == ["forecasts"]


def test_the_same_forecast_a_day_later_or_over_a_shorter_cover_is_no_cause(tmp_path):
    night(tmp_path, [10, 20, 30])
    later = night(tmp_path, [10, 20, 30], start=START + timedelta(1), cover_periods=1)
    assert later["changes"]["changed_inputs"].to_list() == ["cover_periods"]

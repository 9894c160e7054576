"""Stock counts of rows whose demand is a whole season's."""

from datetime import date

from support.runs import NO_GRIDS, run

STYLE = {"price": 80, "unit_cost": 35, "salvage": 8, "demand_mean": 140, "demand_std": 40}
IN_SEASON = STYLE | {"sold_so_far": 50, "share_so_far": 0.25, "signal_correlation": 0.8}


def test_a_dated_count_is_not_run_down_by_the_seasons_demand_and_a_missing_one_is_warned_of(tmp_path):
    rows = [IN_SEASON | {"sku": "counted"}, IN_SEASON | {"sku": "forgotten"}, STYLE | {"sku": "weekly"}]
    counts = {"sku": ["counted", "weekly"], "date": [date(2026, 9, 25)] * 2, "quantity": [110.0] * 2}
    published = run(tmp_path, rows, f"{NO_GRIDS}[run]\nstart = 2026-09-28\n", stock_counts=counts)
    assert published["inputs"]["opening_stock"].to_list() == [110, 0, 70]  # 140 a week is 40 in two days.
    assert published.policy("counted")["warnings"] is None
    assert "stock_not_counted" in published.policy("forgotten")["warnings"]

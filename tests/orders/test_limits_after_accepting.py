"""Limits hold for all that is ordered for one start, whether it was edited or came from an earlier run."""

import pytest

from support.runs import Run
from support.steady_shop import SKUS, Shop

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
ROWS = [row | {"budget_group": "g", "order_cost": 2.0} for row in SKUS]
LIMITS = {
    "budgets": [{"budget_group": "g", "limit": 160.0}],
    "shared_limits": [{"group_by": "supplier", "minimum": 40.0, "maximum": 130.0, "fee": 5.0}],
}


def test_edits_and_a_second_run_are_held_to_the_same_limits(tmp_path, capsys):
    shop = Shop(tmp_path, capsys)
    shop.night(0, ROWS, **LIMITS)
    said = shop.says("accept", "--from", shop.file("sku,order_quantity\na,120\nc,10\n"))
    assert "'Bolt' has 10.00 in spend, below its minimum of 40.00" in said
    assert "'Acme' has 170.00 in spend, above its maximum of 130.00" in said
    assert "'g' has 180.00 in spend, above its maximum of 160.00" in said
    assert "Fees of 16.00 come on top" in said  # There are two deliveries at 5, and three lines at 2.
    shop.says("accept", "--undo")
    shop.says("accept", "--only", "supplier=Acme")

    # Acme's 100 have met its minimum and paid its fee, so d gets the 10 that c leaves of the budget.
    rows = [*ROWS[:2], ROWS[2] | {"price": 9.0, "max_order": 50.0}, ROWS[0] | {"sku": "d"}]
    second = shop.night(0, rows, **LIMITS)
    assert second.policies["order_quantity"].to_list() == [0, 0, 50, 10]
    assert second.budgets["limit", "committed", "spent"].rows() == [(160, 100, 60)]
    assert second.shared_limits["group", "committed", "fee_paid"].rows() == [("Acme", 100, 0), ("Bolt", 0, 5)]
    assert second.budget_frontier["spend", "share_of_limit"].rows() == [(60, 1)]
    assert (Run(shop.out).folder / "report.html").read_text().count("100.00 was already accepted</small>") == 2
    explained = " ".join(shop.says("explain", "d").split())
    assert "160.00, of which 100.00 was already accepted" in explained
    assert "over the budget" in explained

    said = shop.says("accept", "--from", shop.file("sku,order_quantity\nd,30\n"))
    assert "'g' has 180.00 in spend (100.00 of it accepted earlier), above its maximum of 160.00" in said
    notices = " ".join(shop.night(0, rows, **LIMITS).manifest["warnings"])
    assert "with the 180.00 already accepted, it needs 20.00 more" in notices

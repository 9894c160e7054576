"""What seasonal rows are rejected for and warned of, and that each remedy works."""

import polars as pl
import pytest

from newsvendor import InputError
from support.season_rows import COAT, KINDS, STEPS, solve

SECOND, IN_SEASON, TIMING = KINDS["second_order"], KINDS["in_season"], KINDS["timing"]
BALKING = {"balk_threshold": 20, "balk_sale_rate": 0.5}
KEEPS = {"booked_so_far": 300, "shelf_periods": 3, "opening_stock": 100}

# Each has a row, what its message must say, and the change that the message asks for.
REJECTIONS = [
    (KINDS["reservation"] | {"cover_periods": 2}, "combined with cover_periods 2", {"cover_periods": None}),
    (KINDS["reservation"] | TIMING, "combined with purchase_window 10", dict.fromkeys(TIMING)),
    (TIMING | {"second_unit_cost": 46}, "combined with second_unit_cost 46", {"second_unit_cost": None}),
    (TIMING | {"distribution": "poisson"}, "purchase_window can't use", {"distribution": "gamma"}),
    (TIMING | {"early_decay": None, "early_discount": 3.5}, "no order is too large", {"early_discount": 1}),
    (TIMING | {"early_decay": 1e-4, "early_discount": 3.5}, "salvage", {"salvage": 0}),
    (SECOND | {"lead_periods": 2}, "combined with lead_periods 2", {"lead_periods": None}),
    (SECOND | {"distribution": "distribution_free"}, "has a shape", {"distribution": None}),
    (SECOND | {"yield_rate": 0.9}, "combined with yield_rate 0.9", {"yield_rate": None}),
    (
        SECOND | {"opening_stock": 9, "opening_stock_distribution": "exponential"},
        "combined with opening_stock_distribution exponential",
        {"opening_stock_distribution": None},
    ),
    (SECOND | BALKING, "combined with balk_sale_rate 0.5", {"share_before_order": None}),
    (SECOND | {"second_unit_cost": 10}, "no second order is too large", {"second_unit_cost": 46}),
    (IN_SEASON | {"shelf_periods": 3}, "combined with shelf_periods 3", {"shelf_periods": None}),
    (IN_SEASON | {"share_so_far": None}, "needs a share_so_far", {"share_so_far": 0.3}),
    (IN_SEASON | {"sold_so_far": None}, "sold_so_far is blank", {"sold_so_far": 0}),
    (IN_SEASON | {"share_before_order": 0.1}, "is below share_so_far", {"share_before_order": None}),
    (IN_SEASON | {"share_before_order": 0.8, "min_fill_rate": 0.9}, "out of reach", {"min_fill_rate": 0.5}),
    (
        {"distribution": "exponential", "demand_mean": 61.3, "opening_stock": 7.66, "min_fill_rate": 0.89}
        | {"signal_correlation": 0.59, "share_before_order": 0.62, "share_so_far": 0.45, "sold_so_far": 27},
        "out of reach",
        {"min_fill_rate": None},
    ),
    ({"markdown_plan": "usual", "shelf_periods": 3}, "combined with shelf_periods 3", {"shelf_periods": None}),
    ({"markdown_plan": "Usual"}, "has no line for it", {"markdown_plan": "usual"}),
]
WARNINGS = [
    ({"booked_so_far": 30, "max_order": 20}, "bookings_unserved", {"max_order": 30}),
    ({"booked_so_far": 30, "fixed_order": 20}, "bookings_unserved", {"fixed_order": 30}),
    ({"booked_so_far": 30, "cover_periods": 2, "max_order": 20}, "bookings_unserved", {"max_order": 30}),
    (KEEPS | {"max_order": 150}, "bookings_unserved", {"max_order": 200}),
    (IN_SEASON | {"sold_so_far": 700}, "sales_far_from_plan", {"demand_mean": 2_500, "demand_std": 900}),
    (IN_SEASON | {"demand_std": 0}, "sales_far_from_plan", {"demand_mean": 280}),
    (IN_SEASON | {"opening_stock": None}, "no_stock_in_season", {"opening_stock": 5}),
    (IN_SEASON | {"second_unit_cost": 46}, "column_ignored", {"second_unit_cost": None}),
    ({"early_decay": 0.1}, "column_ignored", {"early_decay": None}),
    ({"max_second_order": 50}, "column_ignored", SECOND),
]


def test_rejections_and_their_remedies():
    rejected = solve([COAT | row for row, _, _ in REJECTIONS]).rejected
    messages = dict(rejected.select("sku", "message").iter_rows())
    for at, (row, words, _) in enumerate(REJECTIONS):
        assert words in messages.get(f"row-{at}", ""), row
    assert solve([COAT | row | remedy for row, _, remedy in REJECTIONS]).rejected["message"].to_list() == []


def test_warnings_and_their_remedies():
    before = solve([COAT | row for row, _, _ in WARNINGS]).policies["warnings"].fill_null("")
    after = solve([COAT | row | remedy for row, _, remedy in WARNINGS]).policies["warnings"].fill_null("")
    for (row, code, _), warned, remedied in zip(WARNINGS, before, after, strict=True):
        assert code in warned and code not in remedied, row


def test_bookings_are_served_even_at_a_loss():
    dear = COAT | {"order_cost": 1e6}
    rows = [dear | KEEPS, dear | KEEPS | {"shelf_periods": None}, dear | KEEPS | {"booked_so_far": 90}]
    result = solve([row | {"unit_cost": 120} for row in rows])
    assert result.policies["order_quantity"].to_list() == [200, 200, 0]
    assert "differently" not in result.explain("row-0")


def test_bookings_add_to_a_cover_or_a_shelf_life():
    rows = [COAT | each for each in ({"cover_periods": 3}, {"lead_periods": 2}, {"shelf_periods": 3})]
    plain, booked = (solve([row | {"booked_so_far": units} for row in rows]).policies for units in (0, 30))
    for column, more in {"order_quantity": 30, "expected_sales": 30, "expected_profit": 30 * 60}.items():
        assert (booked[column] - plain[column]).to_list() == pytest.approx([more] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (pl.concat([STEPS, STEPS[0]]), "twice"),
        (STEPS.with_columns(extra_demand=2_500), "extra_demand"),
        (STEPS.with_columns(discount=30), "discount"),
    ],
)
def test_a_bad_step_stops_the_run(steps, words):
    with pytest.raises(InputError, match=words):
        solve([COAT | KINDS["markdowns"]], markdown_steps=steps)

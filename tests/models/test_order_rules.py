import pytest

from support.rows import PLAIN, policy, rejection, solve

CERTAIN = {"demand_std": 0}


@pytest.mark.parametrize(
    ("pack", "demand"),
    [(0.1, 0.3), (0.3, 2.1), (0.7, 4.9), (0.05, 1.15), (1.1, 110), (0.001, 123456.789), (12, 1.2e13)],
)
def test_a_fractional_pack_takes_no_extra_pack(pack, demand):
    assert policy(**CERTAIN, pack_size=pack, demand_mean=demand)["order_quantity"] == demand
    forced = policy(**CERTAIN, pack_size=pack, demand_mean=demand, min_order=demand, max_order=demand)
    assert (forced["order_quantity"], forced["warnings"]) == (demand, None)


def test_a_fill_rate_met_exactly_takes_no_extra_unit():
    for rate, order in ((0.95, 190), (0.7, 140), (0.07, 14)):
        assert policy(**CERTAIN, price=20, min_fill_rate=rate)["order_quantity"] == order


def test_the_best_pack_need_not_be_the_nearest():
    found = policy(**CERTAIN, price=500, demand_mean=101, pack_size=100, salvage=29)
    assert (found["optimal_quantity"], found["order_quantity"]) == (101, 200)


def test_the_best_pack_may_lie_in_another_price_break():
    found = policy(**CERTAIN, pack_size=120, breaks=[(235, 28, None)])
    assert (found["optimal_quantity"], found["order_quantity"], found["unit_cost_paid"]) == (200, 240, 28)


def test_a_break_with_lower_salvage_stops_the_optimum_a_hair_short():
    found = policy(breaks=[(150, 30, -900)])
    assert 149.999 < found["optimal_quantity"] < 150
    assert found["order_quantity"] == 149


def test_a_break_from_zero_replaces_the_own_cost():
    assert policy(breaks=[(0, 20, None)])["expected_profit"] == policy(unit_cost=20)["expected_profit"]


def test_ties_go_to_the_smaller_order():
    assert policy(**CERTAIN, price=30)["order_quantity"] == 0
    assert policy(**CERTAIN, order_cost=4_000)["order_quantity"] == 0
    assert policy(**CERTAIN, order_cost=3_999)["order_quantity"] == 200
    assert policy(**CERTAIN, salvage=30, max_order=900)["order_quantity"] == 200


def test_a_minimum_order_is_met_or_skipped():
    assert policy(min_order=300)["order_quantity"] == 300
    assert policy(min_order=400)["order_quantity"] == 0


def test_an_unreachable_fill_rate_orders_the_most_allowed():
    found = policy(min_fill_rate=0.99, max_order=100, pack_size=12)
    assert (found["optimal_quantity"], found["order_quantity"], found["warnings"]) == (
        100,
        96,
        "fill_rate_unreachable",
    )
    only_packs_miss = policy(**CERTAIN, min_fill_rate=0.5, max_order=105, pack_size=12)
    assert (only_packs_miss["order_quantity"], only_packs_miss["warnings"]) == (96, "fill_rate_unreachable")


def test_no_pack_between_the_limits_is_a_warning():
    found = policy(min_order=13, max_order=20, pack_size=12)
    assert (found["order_quantity"], found["warnings"]) == (0, "no_pack_fits")


def test_a_fill_rate_that_no_order_can_guarantee_is_rejected_and_the_rest_are_solved():
    hopeless = {"distribution": "distribution_free", "demand_mean": 1, "demand_std": 1, "yield_rate": 0.5}
    assert rejection(**hopeless, min_fill_rate=0.95)["rules"] == "fill_rate_impossible"
    result = solve([PLAIN, PLAIN | hopeless | {"min_fill_rate": 0.95}, PLAIN])
    assert result.policies["sku"].to_list() == result.risk["sku"].to_list() == ["row-0", "row-2"]


def test_an_empty_shelf_sells_nothing():
    found = policy(price=20, distribution="student_t", demand_std=90, balk_threshold=30, balk_sale_rate=0.5)
    assert [found[name] for name in ("order_quantity", "expected_sales", "expected_profit", "fill_rate")] == [
        0,
        0,
        0,
        0,
    ]


def test_gains():
    stocked = policy(**CERTAIN, opening_stock=50, current_order=100)
    assert stocked["gain_over_classical"] == 50 * 25  # the classical 200 would leave 50 over
    assert stocked["gain_over_current"] == 50 * 20
    assert (policy()["gain_over_classical"], policy()["gain_over_current"]) == (0, None)
    assert policy(yield_rate=0.5, salvage=31)["gain_over_classical"] is None  # no classical order exists


def test_a_reservation_never_orders_less_than_its_bookings():
    found = policy(reservation_curve="saturating", reservation_shape=9, demand_mean=5, demand_std=2, pack_size=24)
    assert (found["order_quantity"], found["reserved_quantity"], found["reservation_discount"]) == (0, 0, 0)


def test_a_discount_that_packs_make_worthless_is_warned_of():
    row = {
        "price": 10,
        "unit_cost": 4,
        "salvage": 0,
        "demand_mean": 10,
        "demand_std": 4,
        "reservation_curve": "saturating",
    }
    coarse, fine = (policy(**row, reservation_shape=10, pack_size=pack) for pack in (24, 1))
    assert (coarse["gain_over_classical"], coarse["reservation_discount"], coarse["warnings"]) == (0, 0, None)
    assert fine["gain_over_classical"] > 0 and fine["warnings"] is None


def test_an_early_discount_above_the_cost_is_rejected():
    found = rejection(purchase_window=60, early_discount=0.6, holding_cost=0.3, min_fill_rate=0.9)
    assert found["rules"] == "negative_unit_cost" and "down to -6" in found["message"]


@pytest.mark.parametrize("std", [5, 20, 33])
def test_a_fill_rate_that_a_thin_shelf_just_meets_is_met_by_the_least_such_order(std):
    row = {"price": 1.1, "unit_cost": 1, "salvage": 0, "distribution": "uniform", "demand_mean": 100, "demand_std": std}
    found = policy(**row, balk_threshold=200, balk_sale_rate=0.8, min_fill_rate=0.8, pack_size=0)
    assert found["order_quantity"] == pytest.approx(0.8 * (100 + std * 3**0.5), rel=1e-4)

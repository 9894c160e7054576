"""The order plan, against what the following nights then order."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.days import MONEY, STEADY, days, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEEPS = {"shelf_periods": 400, "holding_cost": 0.02}


def played(rows, demand, **tables):
    """Return the orders of one run a night, by SKU and night, given the true demand by night and SKU."""
    skus = pl.DataFrame(rows, infer_schema_length=None)
    lots = [{row.get("shelf_periods", 2) - 2: row.get("opening_stock", 0)} for row in rows]  # by last day
    coming = [[] for _ in rows]
    orders = np.zeros((len(rows), len(demand)))
    for night, wanted in enumerate(demand):
        counts = [
            {"sku": row["sku"], "quantity": 1.0 * units, "expires_on": days(max(last, night))[0]}
            for row, own in zip(rows, lots, strict=True)
            for last, units in (own or {night: 0}).items()
        ]
        on_order = [
            {"sku": row["sku"], "date": days(day)[0], "quantity": units}
            for row, own in zip(rows, coming, strict=True)
            for day, units, _ in own
            if day >= night
        ]
        stock = {"stock_counts": counts} | ({"open_orders": on_order} if on_order else {})
        policies = solve(*skus.drop("opening_stock").to_dicts(), start=days(night)[0], **stock, **tables).policies
        for index, (row, policy) in enumerate(zip(rows, policies.iter_rows(named=True), strict=True)):
            if units := policy["order_quantity"]:
                due, end = ((policy[name] - days(0)[0]).days for name in ("arrives_on", "covers_until"))
                coming[index].append((due, units, due + row["shelf_periods"] - 1 if "shelf_periods" in row else end))
                orders[index, night] = units
            own, left = lots[index], wanted[index]
            for _, units, last in filter(lambda order: order[0] == night, coming[index]):
                own[last] = own.get(last, 0) + units
            for last in sorted(own):
                sold = min(left, own[last])
                own[last], left = own[last] - sold, left - sold
            lots[index] = {last: units for last, units in own.items() if last > night and units}
    return orders


def planned(rows, nights, **tables):
    plan = solve(
        *pl.DataFrame(rows, infer_schema_length=None).to_dicts(), settings={"plan": {"periods": nights}}, **tables
    ).order_plan
    orders = np.zeros((len(rows), nights))
    names = [row["sku"] for row in rows]
    for sku, day, units in plan.select("sku", "ordered_on", "quantity").rows():
        orders[names.index(sku), (day - days(0)[0]).days] = units
    return orders


@pytest.mark.slow
def test_with_certain_demand_the_plan_is_what_the_following_nights_order():
    kinds = {
        "plain": KEEPS | {"lead_periods": 2, "opening_stock": 45},
        "packs": KEEPS | {"lead_periods": 1, "pack_size": 24},
        "order cost": KEEPS | {"order_cost": 4, "opening_stock": 30, "pack_size": 12},
        "minimum": KEEPS | {"min_order": 55, "lead_periods": 3},
        "break": KEEPS,
        "ending": KEEPS | {"order_cost": 4, "last_sale_date": days(13)[0]},
        "weekdays": KEEPS | {"delivery_days": "Tue Fri", "lead_periods": 1, "opening_stock": 15},
        "working days": KEEPS | {"lead_working_days": 2, "opening_stock": 20},
        "closed": KEEPS | {"lead_periods": 1, "opening_stock": 10},
        "fresh": {"shelf_periods": 3, "holding_cost": 0.02, "pack_size": 25, "lead_periods": 1},
        "bread": {"lead_periods": 1},
        "rolls": {"lead_working_days": 1},
        "promoted": KEEPS | {"lead_periods": 2, "demand_mean": None, "demand_std": None, "opening_stock": 20},
        "fee 1": KEEPS | {"supplier": "Fee", "lead_periods": 1, "opening_stock": 35},
        "fee 2": KEEPS | {"supplier": "Fee", "lead_periods": 1, "opening_stock": 35, "pack_size": 6},
        "least 1": KEEPS | {"supplier": "Least", "opening_stock": 20},
        "least 2": KEEPS | {"supplier": "Least", "opening_stock": 20},
    }
    rows = [STEADY | {"sku": sku} | terms for sku, terms in kinds.items()]
    level = [30.0 if 8 <= day < 12 else 10.0 for day in range(90)]
    tables = {
        "price_breaks": {"sku": ["break"], "min_quantity": 70, "unit_cost": 0.8},
        "closed_days": {"sku": ["closed"], "date": days(7), "until": days(9), "closed": "deliveries"},
        "forecasts": {"sku": "promoted", "date": days(*range(90)), "p10": level, "p50": level, "p90": level},
        "shared_limits": {"group_by": "supplier", "group": ["Fee", "Least"], "fee": [7, None], "minimum": [None, 100]},
    }
    demand = [[level[night] if sku == "promoted" else 10.0 for sku in kinds] for night in range(18)]
    plan, placed = planned(rows, 18, **tables), played(rows, demand, **tables)
    assert dict(zip(kinds, plan.tolist(), strict=True)) == dict(zip(kinds, placed.tolist(), strict=True))


@pytest.mark.slow
def test_with_random_demand_eight_weeks_of_spend_are_within_a_tenth():
    draw = np.random.default_rng(0)
    kinds = {
        "tins": KEEPS | {"holding_cost": 0.005, "order_cost": 3},
        "supplier": KEEPS | {"holding_cost": 0.005, "pack_size": 6},
        "fresh": {"shelf_periods": 3, "holding_cost": 0.01},
        "bread": {},
    }
    means = 10 ** draw.uniform(-0.3, 1.3, (len(kinds), 20))
    rows = [
        MONEY
        | {"sku": f"{kind} {number}", "distribution": "poisson", "demand_mean": mean, "lead_periods": 1}
        | {
            "supplier": str(number % 4) if kind == "supplier" else None,
            "opening_stock": round(mean * draw.uniform(1, 2)),
        }
        | terms
        for (kind, terms), own in zip(kinds.items(), means, strict=True)
        for number, mean in enumerate(own)
    ]
    tables = {"shared_limits": {"group_by": ["supplier"], "fee": 8}}
    placed = played(rows, draw.poisson(means.ravel(), (56, means.size)), **tables)
    by_kind = [each.reshape(len(kinds), -1).sum(axis=1) for each in (planned(rows, 56, **tables), placed)]
    assert by_kind[0] == pytest.approx(by_kind[1], rel=0.1)


def test_the_plan_starts_with_tonights_order_and_changes_nothing():
    rows = [STEADY | KEEPS | {"sku": str(stock), "order_cost": 9, "opening_stock": stock} for stock in (0, 35, 900)]
    off, on = solve(*rows), solve(*rows, settings={"plan": {}})
    assert_frame_equal(off.policies, on.policies)
    assert off.order_plan.is_empty()
    first = on.order_plan.row(0, named=True)
    assert (first["ordered_on"], first["quantity"]) == (days(0)[0], on.policies["order_quantity"][0])
    assert on.stock_levels["next_order_on"].to_list() == [*days(0, 3), None]


def test_with_nothing_changing_later_orders_of_fresh_goods_equal_tonights():
    kinds = {"demand_std": 8}, {"demand_std": 5, "price": 1.15}, {"demand_std": 4, "price": 1.5, "min_fill_rate": 0.95}
    rows = [STEADY | {"sku": str(row), "distribution": "normal"} | kind for row, kind in enumerate(kinds)]
    orders = planned(rows, 4)
    assert (orders == orders[:, :1]).all()


def test_a_groups_maximum_leaves_no_order_below_its_minimum():
    rows = [STEADY | KEEPS | {"sku": sku, "supplier": "Acme", "opening_stock": 10, "min_order": 30} for sku in "ab"]
    orders = planned(rows, 8, shared_limits={"group_by": ["supplier"], "maximum": 40})
    assert set(orders.ravel()) == {0, 30} and orders.sum(axis=0).max() == 30

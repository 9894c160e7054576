"""On seeded random rows, nothing beats what we decide."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from newsvendor.maths.models import fill_rate
from newsvendor.maths.models.model import Decision
from support.oracle import Oracle
from support.random_rows import every_model, mixed_row, reservation_row, rows_of, timing_row
from support.rows import solve, solved_batches


def allowed_orders(row, top, in_packs):
    """Every multiple of the pack, or else a fine grid, within the order rules."""
    starts = [start for start, _, _ in row.get("breaks", ())]
    top = 1.5 * max(top, *starts, row.get("min_order", 0), 2)
    if in_packs and row["pack_size"]:
        orders = np.round(np.arange(top // row["pack_size"] + 2) * row["pack_size"], 9)
    else:
        edges = [
            *starts,
            *(start * (1 - 1e-9) for start in starts),
            row.get("min_order", 0),
            row.get("max_order", 0),
        ]
        orders = np.concatenate([top * np.linspace(0, 1, 300), top * np.logspace(-5, -1, 40), edges])
    return orders[(orders == 0) | ((orders >= row.get("min_order", 0)) & (orders <= row.get("max_order", np.inf)))]


def reach(oracle, policy):
    row = oracle.row
    demand = oracle.mean + 3 * policy["demand_std"] + row.get("balk_threshold", 0)
    return max(demand / row.get("yield_rate", 1), policy["order_quantity"])


@pytest.mark.parametrize("seed", range(4))
def test_orders_match_an_independent_brute_force(seed):
    rows = rows_of(mixed_row, 60, seed)
    result = solve(rows)
    assert result.rejected.is_empty()
    ours = {}
    for names, batch in solved_batches(result):
        ours |= dict(zip(names, batch.model.evaluate(batch.items, batch.order).profit, strict=True))
    for row, policy in zip(rows, result.policies.iter_rows(named=True), strict=True):
        oracle = Oracle(row)
        tolerance = 2e-5 * (row["price"] + row["shortage_penalty"]) * (oracle.mean + oracle.stock_std + 0.1)
        (profit,), (fill,) = oracle.profit_and_fill(policy["order_quantity"])
        assert ours[row["sku"]] == pytest.approx(profit, abs=tolerance), row

        orders = allowed_orders(row, reach(oracle, policy), in_packs=True)
        assert row["pack_size"] == 0 or policy["order_quantity"] in orders, row
        profits, fills = oracle.profit_and_fill(orders)
        feasible = fills >= row.get("min_fill_rate", -np.inf) + 1e-5
        if feasible.any():
            assert fill >= row.get("min_fill_rate", -np.inf) - 1e-4, row
            assert profits[feasible].max() <= profit + tolerance, row


@pytest.mark.parametrize(("seed", "means"), [(10, (-2, 1.3)), (11, (-2, 1.3)), (12, (1, 7))])
@pytest.mark.slow
def test_no_quantity_beats_the_optimum(seed, means):
    rows = {row["sku"]: row for row in rows_of(mixed_row, 400, seed, means=means)}
    result = solve(list(rows.values()))
    assert result.rejected.is_empty()
    for names, batch in solved_batches(result):
        for place, name in enumerate(names):
            row, demand = rows[name], batch.items.demand
            top = max(
                demand.mean[place] + 4 * demand.std[place] + row.get("balk_threshold", 0),
                batch.order.quantity[place],
            )
            for decision, in_packs in ((batch.optimum, False), (batch.order, True)):
                orders = np.append(
                    allowed_orders(row, top / row.get("yield_rate", 1), in_packs), decision.quantity[place]
                )
                items = batch.items.take(np.full(len(orders), place))
                profits = batch.model.evaluate(items, Decision(orders)).profit
                if "min_fill_rate" in row:
                    feasible = fill_rate.reaches(items, orders, items.rules.min_fill_rate)
                    assert feasible[-1] or not feasible.any(), row
                    profits = np.where(feasible, profits, -np.inf)
                tolerance = 1e-7 * row["price"] * (demand.mean[place] + 1)
                assert profits.max() <= profits[-1] + tolerance, (row, orders[profits.argmax()], orders[-1])


def test_no_discount_beats_the_reservation_optimum():
    discounts = np.concatenate([np.linspace(0, 1, 2001), np.logspace(-6, -2, 50)])
    result = solve(rows_of(reservation_row, 400, 3))
    assert result.policies.height == 400
    for _, batch in solved_batches(result):
        items, best = batch.items, batch.model.evaluate(batch.items, batch.optimum).profit
        classical = solve_classically(items)
        rows = np.repeat(np.arange(len(items)), len(discounts))
        tried, each = np.tile(discounts, len(items)), items.take(rows)
        share = each.reservation.share(tried)
        profits = share * each.demand.mean * (each.price * (1 - tried) - each.unit_cost) + (1 - share) * classical[rows]
        assert (profits <= (best + 1e-9 * items.price * items.demand.mean)[rows]).all()


def solve_classically(items):
    from newsvendor.maths.models.order_quantity import ORDER_QUANTITY

    return ORDER_QUANTITY.evaluate(items.classical(), ORDER_QUANTITY.solve(items.classical())).profit


def test_no_purchase_time_beats_the_optimum():
    result = solve(rows_of(timing_row, 500, 4))
    assert result.policies.height > 490 and set(result.rejected["rules"]) == {"negative_unit_cost"}
    leads = np.concatenate([np.linspace(1e-9, 1, 200), np.logspace(-5, -2, 20)])
    for _, batch in solved_batches(result):
        items, best = batch.items, batch.model.evaluate(batch.items, batch.optimum)
        assert best.fill_rate == pytest.approx(items.rules.min_fill_rate, abs=1e-8)
        rows = np.repeat(np.arange(len(items)), len(leads))
        each, lead = items.take(rows), np.tile(leads, len(items))
        demand, low = each.demand.with_std_scaled(lead), np.zeros(len(rows))
        high = each.demand.mean + 1e5 * each.demand.std
        for _ in range(70):
            enough = demand.shortfall((low + high) / 2) <= (1 - each.rules.min_fill_rate) * each.demand.mean
            low, high = np.where(enough, low, (low + high) / 2), np.where(enough, (low + high) / 2, high)
        costs = batch.model.evaluate(each, Decision(high, time=each.window.length * (1 - lead))).expected_cost
        assert (costs >= (best.expected_cost - 1e-7 * items.unit_cost * items.demand.mean)[rows]).all()


@pytest.mark.slow
def test_a_batch_equals_its_rows_solved_singly():
    rows = every_model(600, 5)
    together = solve(rows)
    for row in rows[::25]:
        alone = solve([row])
        for table in ("policies", "evai", "order_sensitivity", "parameter_sensitivity", "risk"):
            assert_frame_equal(getattr(alone, table), getattr(together, table).filter(sku=row["sku"]), check_exact=True)


@pytest.mark.slow
def test_evai_and_losses_are_not_negative():
    rows = every_model(600, 6)
    result = solve(rows)

    def without(*columns):
        return pl.col("sku").is_in([row["sku"] for row in rows if not any(name in row for name in columns)])

    timed = [row["sku"] for row in rows if "purchase_window" in row]
    evai = result.evai.filter(without("min_fill_rate"))
    assert evai.height > 400 and evai["evai"].min() >= 0
    robust_fill_holds = pl.col("sku").is_in(timed) & ~pl.col("reference_distribution").is_in(["normal", "student_t"])
    assert result.evai.filter(robust_fill_holds)["evai"].min() >= 0
    assert result.order_sensitivity.filter(without("min_fill_rate", "min_order", "max_order"))["profit_loss"].min() >= 0
    losses = result.parameter_sensitivity.filter(without("min_fill_rate"))["profit_loss"]
    assert losses.min() >= 0 and not losses.has_nulls()

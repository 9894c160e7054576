"""Covers and shelf lives against a unit-by-unit simulation that shares no code with the product."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import newsvendor

START, PATHS = date(2026, 3, 2), 30_000
DAILY = {"run": {"start": START}, "history": {"period": "day"}}


def random_row(seed):
    draw = np.random.default_rng(seed)
    mean, lead, cover = float(draw.choice([1.5, 8, 60])), int(draw.integers(0, 4)), int(draw.integers(1, 4))
    row = {
        "sku": "a",
        "price": draw.uniform(1.5, 4),
        "unit_cost": 1.0,
        "salvage": draw.uniform(0, 0.4),
        "demand_mean": mean,
    }
    row |= {"distribution": "poisson"} if seed % 3 else {"distribution": "gamma", "demand_std": mean / 2}
    row |= {
        "lead_periods": lead + (cover == 1),
        "cover_periods": cover,
        "opening_stock": round(mean * draw.uniform(0, 2.5)),
    }
    row |= {"pack_size": float(draw.choice([1, 1, 12])), "shortage_penalty": float(draw.choice([0, 0.5]))}
    if seed % 2:
        row |= {"shelf_periods": cover + int(draw.choice([0, 1, 3, 12])), "holding_cost": float(draw.choice([0, 0.05]))}
    if seed % 5 == 0:
        row["yield_rate"] = 0.9
    due = {int(period): round(mean * draw.uniform(0.3, 1.5)) for period in draw.integers(0, lead + cover, 2)}
    return row, due, (np.ceil(mean * cover * 1.3), 0.9) if seed % 4 < 2 else None


def simulated_profits(row, due, price_break, orders):
    draw, mean, shelf = np.random.default_rng(1), row["demand_mean"], row.get("shelf_periods")
    lead, cover = row["lead_periods"], row["cover_periods"]
    lots = [[np.full(PATHS, row["opening_stock"] * 1.0), max(1, shelf - cover) if shelf else np.inf]]
    unserved, wanted = np.zeros(PATHS), 0
    for period in range(lead + (shelf or cover)):
        lots.append([np.full(PATHS, due.get(period, 0) * 1.0), period + (shelf or np.inf)])
        demand = draw.poisson(mean, PATHS) * 1.0 if row["distribution"] == "poisson" else draw.gamma(4, mean / 4, PATHS)
        wanted += demand * (lead <= period < lead + cover)
        for lot in (lot for lot in lots if lot[1] > period):
            sold = np.minimum(lot[0], demand)
            lot[0], demand = lot[0] - sold, demand - sold
        unserved = unserved + demand * (period >= lead)
        if period == lead + cover - 1:
            needed, other_left = unserved, sum(lot[0] for lot in lots)
    for order in orders:
        cost = price_break[1] if price_break and order >= price_break[0] else 1.0
        good = draw.binomial(int(order), row.get("yield_rate", 1), PATHS)
        lost, left, expired = np.maximum(needed - good, 0), np.maximum(good - needed, 0), np.maximum(good - unserved, 0)
        profit = row["price"] * (wanted - lost) - row["shortage_penalty"] * lost - cost * order
        if shelf:
            saved, stay = cost / row.get("yield_rate", 1), cover + 0.2 * lead
            yield (profit + (saved - stay * row["holding_cost"]) * left - (saved - row["salvage"]) * expired).mean()
        else:
            yield (profit + row["salvage"] * (left + other_left)).mean()


@pytest.mark.parametrize("seed", range(40))
def test_order_and_profit(seed):
    row, due, price_break = random_row(seed)
    open_orders = pl.DataFrame(
        {"sku": "a", "date": [START + timedelta(each) for each in due], "quantity": list(due.values())}
    )
    breaks = price_break and pl.DataFrame({"sku": "a", "min_quantity": [price_break[0]], "unit_cost": price_break[1]})
    result = newsvendor.solve(pl.DataFrame([row]), breaks, open_orders=open_orders, settings=DAILY)
    found, size = result.policies.row(0, named=True), row["pack_size"]
    scale = row["demand_mean"] * row["cover_periods"]
    others = np.unique(np.ceil(np.linspace(0, 3 * scale + 12, 40) / size) * size)
    ours, *profits = simulated_profits(row, due, price_break, [found["order_quantity"], *others])
    tolerance = 0.01 * row["price"] * scale + 0.1 * ("yield_rate" in row) + 0.02
    assert ours >= max(profits) - tolerance and found["expected_profit"] == pytest.approx(ours, abs=tolerance)
    assert result.evai["evai"].min() >= 0 and result.parameter_sensitivity["profit_loss"].min() >= 0
    assert result.order_sensitivity["profit_loss"].min() >= 0
    assert "differently" not in result.explain("a")

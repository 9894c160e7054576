"""Plays our orders period after period against simulated demand, and prints the figures behind docs/lead-times.md.

It also compares order cycles with the exact optimum, for docs/methods/cycles.md.
"""

import runpy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import newsvendor

SHOPS, PERIODS, WARM_UP, START = 300, 130, 30, date(2026, 1, 5)
# Zipkin (2008), "Old and new methods for lost-sales inventory systems": the least cost of a period, by lost-sale
# penalty and lead, for Poisson demand with a mean of 5 and a holding cost of 1.
OPTIMAL_COSTS = {(4, 1): 4.04, (4, 4): 4.73, (9, 1): 5.44, (9, 4): 6.84}
NEVER_EXPIRES = 40
# Mean demand, order cost, minimum order, pack size, and the quantity from which a unit costs 0.20 less.
LOT_SIZES = (
    (4, 6, 0, 1, 0),
    (0.2, 1, 0, 1, 0),
    (1.5, 0, 45, 1, 0),
    (2, 0, 0, 1, 40),
    (0.5, 0, 0, 1, 90),
    (3, 2, 0, 12, 60),
)
LotSizing = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "support" / "lot_sizing.py"))["LotSizing"]

# Takes the stock by the periods that it has left, and the orders by the period in which they arrive.
Policy = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Item:
    mean: float
    lead: int
    shelf_life: int
    unit_cost: float
    margin: float
    holding_cost: float


def cost_of(policy: Policy, item: Item) -> float:
    """Return the mean cost of a period in lost margin, waste and holding. Every policy meets the same demand."""
    draw, total = np.random.default_rng(0), 0.0
    lots, due = np.zeros((item.shelf_life, SHOPS)), np.zeros((item.lead + 1, SHOPS))
    for period in range(PERIODS):
        due[-1] = policy(lots, due)
        lots[-1] += due[0]
        demand = draw.poisson(item.mean, SHOPS)
        sold = np.diff(np.minimum(lots.cumsum(axis=0), demand), axis=0, prepend=0)
        lots -= sold
        costs = item.margin * (demand - sold.sum(axis=0)) + item.unit_cost * lots[0] + item.holding_cost * lots.sum(0)
        total += costs.mean() * (period >= WARM_UP)
        lots, due = (np.vstack([each[1:], np.zeros(SHOPS)]) for each in (lots, due))
    return total / (PERIODS - WARM_UP)


def our_policy(item: Item) -> Policy:
    skus = pl.select(sku=pl.int_range(SHOPS).cast(pl.String)).with_columns(
        price=item.unit_cost + item.margin,
        unit_cost=item.unit_cost,
        holding_cost=item.holding_cost,
        distribution=pl.lit("poisson"),
        demand_mean=item.mean,
        lead_periods=item.lead,
        shelf_periods=item.shelf_life,
    )

    def lines(units: np.ndarray, dated: str) -> pl.DataFrame:
        ahead, shop = np.nonzero(units)
        days = pl.Series([START + timedelta(each) for each in range(len(units))])
        return pl.DataFrame({"sku": skus["sku"][shop], "quantity": units[ahead, shop], dated: days[ahead]})

    def orders(lots: np.ndarray, due: np.ndarray) -> np.ndarray:
        settings = {"run": {"start": START}, "history": {"period": "day"}}
        tables = {"stock_counts": lines(lots, "expires_on"), "open_orders": lines(due, "date")}
        return newsvendor.solve(skus, **tables, settings=settings).policies["order_quantity"].to_numpy()

    return orders


def order_up_to(level: int) -> Policy:
    return lambda lots, due: np.maximum(level - lots.sum(axis=0) - due.sum(axis=0), 0)


def lot_size_costs(mean: float, order_cost: float, min_order: int, pack: int, break_at: int) -> tuple[float, float]:
    """Return the exact long-run cost of a day under our orders, and the least that any orders could cost."""

    def cost_of_ordering(quantity: np.ndarray) -> np.ndarray:
        cost = (quantity > 0) * order_cost + 0.2 * quantity * (quantity < break_at)
        return np.where((quantity % pack == 0) & ((quantity == 0) | (quantity >= min_order)), cost, np.inf)

    exact = LotSizing(mean, margin=2, holding=0.01, cost_of=cost_of_ordering, most=150)
    skus = pl.DataFrame({"sku": exact.levels.astype(str), "opening_stock": exact.levels}).with_columns(
        price=5.0,
        unit_cost=3 + 0.2 * bool(break_at),
        holding_cost=0.01,
        shelf_periods=2000,
        distribution=pl.lit("poisson"),
        demand_mean=mean,
        order_cost=order_cost,
        min_order=min_order,
        pack_size=pack,
    )
    breaks = skus.select("sku", min_quantity=break_at, unit_cost=3.0) if break_at else None
    result = newsvendor.solve(skus, price_breaks=breaks, settings={"history": {"period": "day"}})
    return exact.cost(result.policies["order_quantity"].to_numpy()), exact.least_cost()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Setting | Our cost | Against | Ratio |\n|---|---|---|---|")
    for (penalty, lead), optimum in OPTIMAL_COSTS.items():
        item = Item(5, lead, NEVER_EXPIRES, 10, penalty, 1)
        cost = cost_of(our_policy(item), item)
        setting = f"Lost sales, penalty {penalty}, lead {lead}"
        print(f"| {setting} | {cost:.2f} | the optimum, {optimum} | {cost / optimum:.3f} |", flush=True)
    for lead, shelf_life in ((1, 2), (2, 3)):
        item = Item(10, lead, shelf_life, 1, 1, 0.01)
        cost, best = cost_of(our_policy(item), item), min(cost_of(order_up_to(level), item) for level in range(80))
        setting = f"Perishable, shelf life {shelf_life}, lead {lead}"
        print(f"| {setting} | {cost:.2f} | the best order-up-to level, {best:.2f} | {cost / best:.3f} |", flush=True)
    for terms in LOT_SIZES:
        cost, optimum = lot_size_costs(*terms)
        setting = "Keeps, demand {}, order cost {}, minimum {}, pack {}, break at {}".format(*terms)
        print(f"| {setting} | {cost:.3f} | the optimum, {optimum:.3f} | {cost / optimum:.3f} |", flush=True)

"""A shop whose shelves are followed lot by lot, and whose paperwork records an untidy week."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import polars as pl

from support.days import days

COLUMNS = {
    "history": {},
    "goods_received": {"order_number": pl.String, "expires_on": pl.Date},
    "stock_adjustments": {"reason": pl.String},
    "stock_counts": {"bin": pl.String},
}


@dataclass
class Order:
    sku: str
    number: str | None
    units: int
    due: int
    comes: int


class UntidyShop:
    """Days count from a Monday. Every other SKU keeps for only five days."""

    def __init__(self, seed, count):
        self.random = np.random.default_rng(seed)
        self.life = {f"item-{each:03d}": (300, 5)[each % 2] for each in range(count)}
        self.lots = {sku: {} for sku in self.life}  # units by their last day of sale
        self.orders = []
        self.lines = defaultdict(list)  # by table, each with the day on which it was keyed
        self.events = set()
        for sku in self.life:
            self.note("stock_counts", -1, sku, -1, 0, "shelf")

    def skus(self):
        terms = {"price": 4.0, "unit_cost": 1.0, "demand_mean": 10.0, "demand_std": 3.0, "holding_cost": 0.01}
        return pl.DataFrame(
            {"sku": sku, "lead_periods": row % 3, "cover_periods": 2, "shelf_periods": life} | terms
            for row, (sku, life) in enumerate(self.life.items())
        )

    def table(self, name, keyed_since):
        schema = {"sku": pl.String, "date": pl.Date, "quantity": pl.Float64} | COLUMNS[name]
        return pl.DataFrame([line for keyed, line in self.lines[name] if keyed >= keyed_since], schema, orient="row")

    def stock(self, sku):
        return sum(self.lots[sku].values())

    def on_order(self, sku):
        return sum(order.units for order in self.orders if order.sku == sku)

    def happens(self, event, chance):
        if has_happened := self.random.random() < chance:
            self.events.add(event)
        return has_happened

    def note(self, table, keyed, sku, day, units, *others):
        self.lines[table].append((keyed, (sku, days(day)[0], units, *others)))

    def add(self, sku, units, last_day):
        self.lots[sku][last_day] = self.lots[sku].get(last_day, 0) + units

    def take(self, sku, units, freshest=False):
        taken = 0
        for last_day in sorted(self.lots[sku], reverse=freshest):
            part = min(units - taken, self.lots[sku][last_day])
            self.lots[sku][last_day] -= part
            taken += part
        return taken

    def place(self, lines, today):
        """Send the book's new lines to suppliers, who may be early or late."""
        for sku, number, units, due in lines.select("sku", "order_number", "quantity", "arrives_on").rows():
            due = (due - days(0)[0]).days
            shift = self.happens("late", 0.15) - self.happens("early", 0.15)
            self.orders.append(Order(sku, number, int(units), due, max(due + shift, today)))

    def phone(self, today, solved):
        """Change some orders that have yet to come, add some for the `solved` SKUs, and return the changes."""
        changes = []
        for order in self.orders:
            if self.happens("cancelled", 0.04):
                order.units = 0
            elif order.units > 4 and self.happens("cut", 0.04):
                order.units -= 3
            elif self.happens("postponed", 0.04):
                order.due = order.comes = max(order.due, today) + 1
            else:
                continue
            changes.append((order.number, order.sku, order.units, days(order.due)[0]))
        self.orders = [order for order in self.orders if order.units]
        changes += [(None, sku, 17, days(today + 1)[0]) for sku in solved if self.happens("phone order", 0.03)]
        return pl.DataFrame(changes, ["order_number", "sku", "quantity", "arrives_on"], orient="row")

    def deliver(self, order, day):
        sku, units = order.sku, order.units
        last_day = day + self.life[sku] - 1
        expires = None
        if self.happens("short-dated", 0.1):
            last_day = day + 1
            expires = days(last_day)[0]
        if units > 9 and self.happens("short", 0.1):
            units -= 3
        parts = [units - 1, 1] if units > 2 and self.happens("two notes", 0.1) else [units]
        if parts == [order.units] and self.happens("keyed twice", 0.1):
            parts *= 2
        for part in parts:
            self.note("goods_received", day, sku, day, part, order.number, expires)
        self.add(sku, units, last_day)

    def trade(self, day):
        for order in [order for order in self.orders if order.comes == day]:
            self.orders.remove(order)
            self.deliver(order, day)
        for sku, life in self.life.items():
            keeps = life > 100
            if keeps and self.happens("transfer in", 0.05):
                self.add(sku, 6, day + life)
                self.note("stock_adjustments", day, sku, day, 6, "transfer")
            sold = self.take(sku, self.random.poisson(10))
            if keeps and not sold and self.happens("customer return", 0.5):
                self.add(sku, 2, day + life)
                sold = -2
            self.note("history", day, sku, day, sold)
            if self.stock(sku) and self.happens("return to supplier", 0.05):
                self.note("goods_received", day, sku, day, -self.take(sku, 4, freshest=True), None, None)
            if self.stock(sku) and self.happens("breakage", 0.08):
                self.note("stock_adjustments", day, sku, day, -self.take(sku, 2), "broken")
            if self.happens("theft and a count", 0.08):
                self.take(sku, 1)
                back = self.stock(sku) // 3
                self.note("stock_counts", day, sku, day, self.stock(sku) - back, "shelf")
                self.note("stock_counts", day, sku, day, back, "back room")
            if (expired := self.lots[sku].pop(day, 0)) and self.happens("written off", 0.5):
                self.note("stock_adjustments", day, sku, day, -expired, "expired")

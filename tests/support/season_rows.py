"""Seasonal rows, by hand and at random."""

import numpy as np
import polars as pl

from support import rows as plain_rows

PLANS = {
    "usual": [(0.3, 0.25), (0.5, 0.35)],
    "gentle": [(0.1, 0.15)],
    "deep": [(0.2, 0.2), (0.6, 0.5), (0.95, 1.0)],
}
STEPS = pl.DataFrame(
    [(plan, *step) for plan, steps in PLANS.items() for step in steps],
    schema=["markdown_plan", "discount", "extra_demand"],
    orient="row",
)
COAT = {"price": 100, "unit_cost": 40, "salvage": 10, "distribution": "gamma", "demand_mean": 200, "demand_std": 90}
KINDS = {
    "markdowns": {"markdown_plan": "usual"},
    "booked": {"booked_so_far": 30},
    "second_order": {"second_unit_cost": 46, "signal_correlation": 0.8, "share_before_order": 0.4},
    "in_season": {"sold_so_far": 70, "share_so_far": 0.25, "signal_correlation": 0.8, "opening_stock": 60},
    "reservation": {"reservation_curve": "power", "reservation_shape": 0.5, "opening_stock": 20},
    "timing": {"purchase_window": 10, "early_discount": 1.6, "holding_cost": 0.2, "early_decay": 0.005},
}
_SMOOTH = ["normal", "gamma", "lognormal", "uniform"]
_OTHERS = ["poisson", "negative_binomial", "triangular", "exponential", "censored", "table", "certain", "zero"]


def solve(rows, **options):
    """A row's `table` holds (quantity, probability) pairs."""
    lines = [(row.get("sku", f"row-{at}"), *line) for at, row in enumerate(rows) for line in row.get("table", ())]
    if lines:
        options["demand_tables"] = pl.DataFrame(lines, schema=["sku", "quantity", "probability"], orient="row")
    rows = [{name: value for name, value in row.items() if name != "table"} for row in rows]
    if "settings" in options or any(row.get("markdown_plan") for row in rows):
        options.setdefault("markdown_steps", STEPS)
    return plain_rows.solve(rows, **options)


def _demand(draw, name):
    mean = round(draw.uniform(0.5, 9) if name in ("poisson", "negative_binomial") else draw.uniform(40, 120), 1)
    if name == "table":
        quantities = np.sort(draw.choice(int(2 * mean), 4, replace=False)).tolist()
        return mean, {"table": list(zip(quantities, [0.2, 0.4, 0.3, 0.1], strict=True))}
    shares = {"normal": (0.1, 0.3), "uniform": (0.1, 0.55), "censored": (0.6, 1), "negative_binomial": (1.5, 2)}
    std = round(mean * draw.uniform(*shares.get(name, (0.15, 0.8))), 2)
    row = {"distribution": name, "demand_mean": mean, "demand_std": std}
    return mean, row | {
        "censored": {"distribution": "normal"},
        "certain": {"distribution": "normal", "demand_std": 0},
        "zero": {"distribution": "normal", "demand_mean": 0, "demand_std": 0},
        "triangular": {"demand_min": 0.2 * mean, "demand_mode": 0.8 * mean, "demand_max": 2 * mean},
    }.get(name, {})


def season_row(draw, kind):
    """Return a row of this kind, with a random choice of the features that it may be mixed with."""

    def maybe(chance=0.25):
        return draw.random() < chance

    def between(low, high):
        return round(float(draw.uniform(low, high)), 3)

    def one_of(*choices):
        return choices[draw.integers(len(choices))]

    mean, row = _demand(draw, one_of(*_SMOOTH, *(["certain"] if kind == "timing" else _OTHERS)))
    cost = between(25, 70)
    row |= {"price": 100, "unit_cost": cost, "salvage": between(-0.1, 0.5) * cost}
    row["pack_size"] = one_of(0, 1, 2.5, round(mean / 2) + 1) if mean < 10 else one_of(0, 0, 7.5, 6, round(mean / 2))
    is_late = kind in ("second_order", "in_season") and maybe(0.5)
    if kind == "markdowns" or maybe(0.4):
        row["markdown_plan"] = one_of(*PLANS)
    if kind == "booked" or maybe(0.15):
        row["booked_so_far"] = between(0.1, 0.6) * mean
    if kind == "in_season" or maybe():
        row["opening_stock"] = between(0.1, 0.9) * mean
    if kind != "second_order" and not is_late and mean > 10 and row.get("demand_mean") != 0:
        if maybe(0.15):
            row["yield_rate"] = between(0.75, 0.98)
        if "opening_stock" in row and maybe():
            row |= {"opening_stock_std": 0.15 * row["opening_stock"], "opening_stock_distribution": "normal"}
    if not is_late and maybe():
        row |= {"balk_threshold": between(0.1, 0.4) * mean, "balk_sale_rate": between(0.3, 0.9), "balk_penalty": 3}
    if maybe():
        row["breaks"] = [(round(between(0.8, 1.6) * mean) + 1, 0.9 * cost, one_of(None, 0.1 * cost))]
    optional = {
        "shortage_penalty": between(1, 30),
        "min_order": between(0.3, 1.3) * mean,
        "order_cost": between(1, 8) * mean,
        "min_fill_rate": between(0.8, 0.97),
    }
    row |= {name: value for name, value in optional.items() if maybe(0.2)}
    if maybe(0.15):
        row["max_order"] = row.get("min_order", 0) + between(0.7, 1.2) * mean + row["pack_size"]
    if kind in ("second_order", "in_season"):
        past = between(0.1, 0.5) if kind == "in_season" else 0
        row["signal_correlation"] = one_of(0, 1, between(0.3, 0.95), between(0.6, 0.9), 0.8)
        row |= {"share_before_order": past + between(0.05, 0.45)} if is_late else {}
        row |= {"max_second_order": row.get("min_order", 0) + between(0.2, 0.8) * mean} if maybe() else {}
        if past:
            row |= {"share_so_far": past, "sold_so_far": round(past * mean * between(0.5, 1.6))}
        else:
            row["second_unit_cost"] = between(0.95, 1.4) * cost
    if kind == "reservation":
        curve = one_of("power", "saturating", "exponential", "s_curve")
        row |= {"reservation_curve": curve, "reservation_shape": between(0.5, 3), "order_cost": between(1, 50)}
    if kind == "timing":
        row |= {"purchase_window": 10, "early_discount": between(0.005, 0.03) * cost, "holding_cost": 0.1}
        row |= {"early_decay": between(0.001, 0.02)} if maybe(0.5) else {"order_cost": between(1, 50)}
    return row


def season_rows(kind, count, seed):
    draw = np.random.default_rng(seed)
    return [season_row(draw, kind) for _ in range(count)]

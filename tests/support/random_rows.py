"""Seeded random SKU rows, from tiny to huge scales of money and demand."""

import numpy as np

from newsvendor.schemas.input_columns import DISTRIBUTIONS, RESERVATION_CURVES, STOCK_DISTRIBUTIONS


def _money(draw, scale):
    cost = scale * draw.uniform(1, 2)
    return {
        "unit_cost": cost,
        "price": cost * draw.uniform(0.9, 4),
        "salvage": cost * draw.uniform(-0.3, 0.6),
        "shortage_penalty": cost * draw.uniform(0, 0.8) * draw.integers(2),
    }


def _demand(draw, mean, name):
    row = {"distribution": name, "demand_mean": mean}
    wide = name in ("gamma", "lognormal", "distribution_free") or draw.random() < 0.15
    row["demand_std"] = mean * (10 ** draw.uniform(-1.3, 0.4) if wide else draw.uniform(0.02, 0.45))
    if name == "negative_binomial":
        row["demand_std"] = np.sqrt(mean * draw.uniform(0.8, 6))
    if name == "student_t":
        row["demand_df"] = draw.uniform(3, 15)
    if name in ("triangular", "truncated_normal"):
        row |= {"demand_min": mean * draw.uniform(0, 0.9), "demand_max": mean * draw.uniform(1.1, 2.5)}
    if name == "triangular":
        row |= {"demand_mode": draw.uniform(row["demand_min"], row["demand_max"]), "demand_mean": None}
    return {name: value for name, value in row.items() if value is not None}


def mixed_row(draw, means=(-1.5, 6)):
    """Any mix of balking, yield, opening stock, price breaks and order rules."""
    mean = 10 ** draw.uniform(*means)
    row = _money(draw, 10 ** draw.uniform(-3, 5)) | _demand(draw, mean, str(draw.choice(DISTRIBUTIONS)))
    cost, reach = row["unit_cost"], max(mean, 1)

    def sometimes(chance):
        return draw.random() < chance

    if sometimes(0.45):
        rate = float(draw.choice([0, draw.uniform(0.05, 1)], p=[0.07, 0.93]))
        row |= {"balk_threshold": reach * draw.uniform(0, 1.6), "balk_sale_rate": rate}
        row["balk_penalty"] = cost * draw.uniform(0, 0.6)
    if sometimes(0.35):
        row["yield_rate"] = draw.uniform(0.45, 0.999)
    if sometimes(0.4):
        stock = reach * draw.uniform(0.05, 1.2)
        row |= {"opening_stock": stock, "opening_stock_distribution": str(draw.choice(STOCK_DISTRIBUTIONS))}
        row["opening_stock_std"] = stock * 10 ** draw.uniform(-2, 0.2) * sometimes(0.7)
    if sometimes(0.4):
        starts = np.unique(np.ceil(reach * draw.uniform(0.2, 3, draw.integers(1, 5))))
        costs = cost * np.cumprod(draw.uniform(0.93, 1, len(starts)))
        salvages = [cost * draw.uniform(-0.5, 0.6) if sometimes(0.3) else None for _ in starts]
        row["breaks"] = list(zip(starts.tolist(), costs.tolist(), salvages, strict=True))
    unit = 10 ** max(np.floor(np.log10(mean)) - 1, 0)
    row["pack_size"] = float(draw.choice([0, 0.3, 1, 1, 6, 12]) * unit)
    if sometimes(0.2):
        row["min_order"] = float(np.ceil(reach * draw.uniform(0.3, 1.8)))
    if sometimes(0.2):
        row["max_order"] = row.get("min_order", 0) + float(np.ceil(reach * draw.uniform(0.2, 1.5)))
    if sometimes(0.2):
        row["order_cost"] = cost * mean * draw.uniform(0, 1)
    if sometimes(0.2) and not (row["distribution"] == "distribution_free" and "yield_rate" in row and mean < 50):
        row["min_fill_rate"] = draw.uniform(0.5, 0.98)
    return row


def reservation_row(draw):
    row = _money(draw, 10 ** draw.uniform(-2, 4)) | _demand(
        draw, 10 ** draw.uniform(0, 5), str(draw.choice(DISTRIBUTIONS))
    )
    row["shortage_penalty"] *= draw.choice([1, 30])
    curve = {
        "reservation_curve": str(draw.choice(RESERVATION_CURVES)),
        "reservation_shape": 10 ** draw.uniform(-1, 1.3),
    }
    return row | curve | {"pack_size": float(draw.choice([0, 1, 12]))}


def timing_row(draw):
    name = str(draw.choice(["normal", "uniform", "student_t", "gamma", "lognormal", "distribution_free"]))
    mean, row = 10 ** draw.uniform(0, 5), _money(draw, 10 ** draw.uniform(-2, 4))
    spread = draw.uniform(0.02, 0.45 if name in ("normal", "uniform", "student_t") else 2)
    window, margin = draw.uniform(5, 90), row["unit_cost"] - row["salvage"]
    holding = margin * draw.uniform(0, 0.2) / window
    return row | {
        "distribution": name,
        "demand_mean": mean,
        "demand_std": mean * spread,
        "purchase_window": window,
        "holding_cost": holding,
        "early_discount": max(holding + margin * draw.uniform(-0.05, 0.75) / window, 0),
        "min_fill_rate": 1 - 10 ** draw.uniform(-3.5, -0.5),
        "pack_size": float(draw.choice([0, 1, 12])),
    }


def rows_of(make, count, seed, **options):
    draw = np.random.default_rng(seed)
    return [{"sku": f"{make.__name__}-{seed}-{place}"} | make(draw, **options) for place in range(count)]


def every_model(count, seed):
    return (
        rows_of(mixed_row, count, seed)
        + rows_of(reservation_row, count // 6, seed)
        + rows_of(timing_row, count // 6, seed)
    )

"""Values at the very edge of what the rules allow, in any mix."""

import numpy as np
import polars as pl
import pytest

from newsvendor.schemas import output_schema
from newsvendor.schemas.input_columns import CHOICES
from support.rows import solve

AMOUNTS = [0, 1e-9, 0.01, 1, 3, 100, 1e7, 1e12]
EDGES = {
    "shortage_penalty": AMOUNTS,
    "order_cost": AMOUNTS,
    "demand_df": [2.0001, 3, 1e9],
    "pack_size": [0, 1e-6, 0.3, 12, 1e9],
}
FEATURES = [
    {"balk_threshold": AMOUNTS, "balk_sale_rate": [0, 1e-9, 0.5, 1 - 1e-12], "balk_penalty": AMOUNTS},
    {"yield_rate": [1e-6, 0.5, 1 - 1e-12]},
    {
        "opening_stock": AMOUNTS,
        "opening_stock_std": AMOUNTS,
        "opening_stock_distribution": CHOICES["opening_stock_distribution"],
    },
    {"min_order": AMOUNTS},
    {"max_order": AMOUNTS},
    {"min_fill_rate": [0, 1e-9, 0.9, 1 - 1e-9]},
]
OTHER_MODELS = [
    {"reservation_curve": CHOICES["reservation_curve"], "reservation_shape": [1e-6, 0.5, 1, 1e4]},
    {
        "purchase_window": [1e-9, 30, 1e6],
        "early_discount": AMOUNTS[:4],
        "holding_cost": AMOUNTS[:3],
        "min_fill_rate": [0, 0.9, 1 - 1e-9],
    },
]


def extreme_row(draw):
    def picks(options):
        return {name: values[draw.integers(len(values))] for name, values in options.items()}

    row = picks({"price": AMOUNTS, "unit_cost": AMOUNTS, "demand_mean": AMOUNTS})
    row["demand_std"] = row["demand_mean"] * draw.choice([0, 1e-9, 0.3, 3, 700])
    row |= picks({"distribution": CHOICES["distribution"]})
    row["salvage"] = min(row["price"], row["unit_cost"]) * draw.choice([-1e3, 0, 0.5, 1 - 1e-9])
    row |= {name: value for name, value in picks(EDGES).items() if draw.random() < 0.3}
    if row["distribution"] in ("triangular", "truncated_normal"):
        row |= dict(zip(("demand_min", "demand_mode", "demand_max"), np.sort(draw.choice(AMOUNTS, 3)), strict=True))
    if draw.random() < 0.25:
        return row | picks(OTHER_MODELS[draw.integers(2)])
    for feature in FEATURES:
        row |= picks(feature) if draw.random() < 0.25 else {}
    return row


@pytest.mark.slow
def test_a_valid_row_is_solved_with_sound_figures():
    draw = np.random.default_rng(0)
    rows = [extreme_row(draw) for _ in range(1_500)]
    result = solve(rows)
    # A few need orders beyond what a double can count, and are rejected for it.
    assert result.rejected.filter(rules="solver_failed").height < 5
    assert result.policies.height > 900
    for table in ("policies", "evai", "order_sensitivity", "parameter_sensitivity", "risk"):
        output_schema(table).validate(getattr(result, table))
    sound = pl.all_horizontal(
        pl.col("fill_rate", "in_stock_probability", "critical_ratio").is_between(0, 1).fill_null(True),
        pl.col("expected_sales", "expected_leftover", "expected_lost_sales", "optimal_quantity") >= 0,
        pl.col("expected_sales") <= pl.col("demand_mean") * (1 + 1e-9),
    )
    unsound = result.policies.filter(~sound.fill_null(False))["sku"]
    assert unsound.is_empty(), [rows[int(sku[4:])] for sku in unsound]

"""Khanra and Soman's closed forms and corollary, as tests of the general code."""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy import stats

from support.oracle import Oracle
from support.rows import PLAIN, policy, solve

SMALL_ERRORS = {"sensitivity": {"order_errors": [-0.04, -0.01, 0.02, 0.04]}}
SHAPES = list(itertools.product([0.25, 0.5, 0.75], [0, 0.25, 0.5]))


def bounded(family, ratio, low_share, spread=None):
    row = {
        "price": 1,
        "unit_cost": 1 - ratio,
        "distribution": family,
        "demand_min": 100 * low_share,
        "demand_max": 100,
    }
    mean = 50 * (1 + low_share)
    return row if spread is None else row | {"demand_mean": mean, "demand_std": spread * mean}


def deviations(row):
    grid = solve([row], settings=SMALL_ERRORS).order_sensitivity
    return grid["quantity_error"].to_numpy(), grid["cost_deviation"].to_numpy()


@pytest.mark.parametrize(("ratio", "low"), SHAPES)
def test_equation_5_for_the_truncated_normal(ratio, low):
    spread, normal = 0.2, stats.norm
    error, found = deviations(bounded("truncated_normal", ratio, low, spread))
    cut = (1 - low) / (1 + low) / spread
    best = normal.ppf((1 - ratio) * normal.cdf(-cut) + ratio * normal.cdf(cut))
    z = best * (1 + error) + error / spread
    loss = z * (normal.cdf(z) - normal.cdf(best)) + normal.pdf(z) - normal.pdf(best)
    assert found == pytest.approx(loss / (normal.pdf(best) - normal.pdf(cut)))


@pytest.mark.parametrize(("ratio", "low"), SHAPES)
def test_equation_6_for_the_uniform(ratio, low):
    error, found = deviations(bounded("uniform", ratio, low))
    assert found == pytest.approx((low + ratio * (1 - low)) ** 2 / (ratio * (1 - ratio) * (1 - low) ** 2) * error**2)


def test_cost_deviation_grows_with_the_ratio_and_the_lower_limit_and_falls_with_spread():
    def direction(rows):
        return set(np.sign(np.diff([deviations(bounded("truncated_normal", *row))[1][-1] for row in rows])))

    assert direction([(ratio, 0.25, 0.2) for ratio in (0.25, 0.5, 0.75)]) == {1}
    assert direction([(0.5, low, 0.2) for low in (0.25, 0.5, 0.75)]) == {1}
    assert direction([(0.5, 0.25, spread) for spread in (0.1, 0.2, 0.3)]) == {-1}


@pytest.mark.parametrize("family", ["normal", "student_t"])
def test_corollary_1_gives_the_safer_side(family):
    rows = [
        {"price": 4, "unit_cost": cost, "distribution": family, "demand_mean": 100, "demand_std": 25}
        for cost in (3, 2, 1, 5)
    ]
    assert solve(rows).risk["safer_side"].to_list() == ["under", "equal", "over", None]


def test_the_eoq_benchmark_and_amplification():
    grid = solve([PLAIN]).order_sensitivity
    error = grid["quantity_error"].to_numpy()
    assert grid["eoq_cost_deviation"].to_numpy() == pytest.approx((1 + error + 1 / (1 + error)) / 2 - 1)
    assert grid["amplifies"].to_list() == (grid["cost_deviation"].to_numpy() > abs(error)).tolist()
    assert set(grid["amplifies"]) == {True, False}


def test_a_parameter_cell_is_the_misjudged_row_solved_and_scored_under_the_truth():
    row = PLAIN | {
        "distribution": "normal",
        "shortage_penalty": 4,
        "yield_rate": 0.9,
        "breaks": [(260, 28, 3)],
    }
    row |= {"balk_threshold": 40, "balk_sale_rate": 0.7, "pack_size": 0}
    result, oracle = solve([row]), Oracle(row)
    best = oracle.profit_and_fill(result.policies["optimal_quantity"].item())[0].item()
    assert result.parameter_sensitivity.height == 24
    for cell in result.parameter_sensitivity.iter_rows(named=True):
        overage = 1 + cell["overage_error"]
        believed = row | {
            "demand_mean": 200 * (1 + cell["mean_error"]),
            "demand_std": 40 * (1 + cell["std_error"]),
            "price": 50 + cell["underage_error"] * (54 - 30 / 0.9),
            "salvage": 30 / 0.9 - overage * (30 / 0.9 - 5),
            "breaks": [(260, 28, 28 / 0.9 - overage * (28 / 0.9 - 3))],
        }
        assert cell["quantity"] == pytest.approx(policy(**believed)["optimal_quantity"])
        assert cell["profit_loss"] == pytest.approx(best - oracle.profit_and_fill(cell["quantity"])[0].item(), abs=1e-3)


@pytest.mark.parametrize(
    "terms", [{"yield_rate": 0.9}, {"opening_stock": 30}, {"purchase_window": 10, "early_discount": 0.25}], ids=str
)
def test_cells_that_share_a_fill_rate_order_as_each_misjudged_row_does_alone(terms):
    # The SKUs have one demand, so only their own floors tell them apart.
    rows = [PLAIN | {"distribution": "normal", "min_fill_rate": rate} | terms for rate in (0.97, 0.995)]
    grid, cost = solve(rows).parameter_sensitivity, 30 / terms.get("yield_rate", 1)
    believed = [
        rows[place // 24]
        | {
            "demand_mean": 200 * (1 + cell["mean_error"]),
            "demand_std": 40 * (1 + cell["std_error"]),
            "price": 50 + cell["underage_error"] * (50 - cost),
            "salvage": cost - (1 + cell["overage_error"]) * (cost - 5),
        }
        for place, cell in enumerate(grid.iter_rows(named=True))
    ]
    assert grid["quantity"].to_list() == pytest.approx(solve(believed).policies["optimal_quantity"].to_list())


def test_risk_reads_the_parameter_grid():
    result = solve(
        [
            PLAIN,
            PLAIN | {"price": 5_000, "demand_std": 1_500, "distribution": "distribution_free"},
            PLAIN | {"price": 9},
        ]
    )
    worst = result.parameter_sensitivity.group_by("sku", maintain_order=True).agg(pl.col("profit_loss").max())
    assert result.risk["worst_case_loss"].to_list() == worst["profit_loss"].to_list()
    assert result.risk["most_sensitive_to"].to_list() == ["mean", "std", None]


def test_ratios_are_null_where_their_denominator_is_not_positive():
    result = solve([PLAIN | {"demand_std": 0}, PLAIN | {"price": 9, "distribution": "gamma"}])
    assert result.order_sensitivity["cost_deviation"].null_count() == 16
    assert result.parameter_sensitivity.filter(sku="row-1")["quantity_deviation"].null_count() == 24


def test_a_cell_with_no_solution_holds_nulls():
    row = PLAIN | {"purchase_window": 10, "early_discount": 2.4, "min_fill_rate": 0.9}
    grid = solve([row]).parameter_sensitivity
    assert grid["quantity"].is_null().to_list() == (grid["overage_error"] < 0).to_list()


def test_order_errors_scale_only_a_reservations_walk_in_part():
    result = solve([PLAIN | {"reservation_curve": "saturating", "reservation_shape": 6, "pack_size": 0}])
    total, booked = result.policies.select("optimal_quantity", "reserved_quantity").row(0)
    grid = result.order_sensitivity
    assert grid["quantity"].to_numpy() == pytest.approx(
        booked + (total - booked) * (1 + grid["quantity_error"].to_numpy())
    )


def test_grids_can_be_turned_off():
    off = {"evai": {"enabled": False}, "sensitivity": {"order_errors": [], "parameter_error": 0}}
    result, full = solve([PLAIN], settings=off), solve([PLAIN])
    for table in ("evai", "order_sensitivity", "parameter_sensitivity", "risk"):
        assert getattr(result, table).is_empty() and getattr(result, table).schema == getattr(full, table).schema

import json
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest
from pandera.errors import SchemaErrors
from polars.testing import assert_frame_equal

import newsvendor
from newsvendor.schemas import input_schema, output_schema
from newsvendor.schemas.inputs import SKUS
from support.rows import PLAIN, frame, policy, rejection, solve

TIMED = {"purchase_window": 30, "min_fill_rate": 0.95}
TRIANGLE = {"distribution": "triangular", "demand_min": 5, "demand_mode": 8, "demand_max": 9}


@pytest.mark.parametrize(
    ("change", "rules", "words"),
    [
        ({"min_fill_rate": 97.5}, "min_fill_rate_out_of_range", "did you mean 0.975?"),
        ({"yield_rate": 90}, "yield_rate_out_of_range", "did you mean 0.9?"),
        ({"min_fill_rate": 1}, "min_fill_rate_out_of_range", "below 1."),
        ({"yield_rate": 0}, "yield_rate_out_of_range", "above 0"),
        ({"sku": None}, "sku_missing", "sku is blank"),
        ({"price": None}, "price_missing", "[defaults]"),
        ({"price": float("nan")}, "price_not_finite", "price is NaN"),
        ({"max_order": float("inf")}, "max_order_not_finite", "max_order is inf"),
        ({"demand_mean": 1e200}, "demand_mean_not_finite", "1e+200"),
        ({"demand_mean": None}, "demand_mean_missing", "history"),
        ({"demand_std": None}, "demand_std_missing", "0 for certain demand"),
        ({"distribution": "gaussian"}, "distribution_unknown", "'gaussian'. Use one of normal"),
        ({"distribution": "student_t", "demand_df": 2}, "demand_df_too_small", "more than 2"),
        (TRIANGLE | {"demand_mode": None}, "demand_mode_missing", "triangular"),
        (TRIANGLE | {"demand_mode": 12}, "demand_mode_above_max", "demand_mode 12 is above demand_max 9"),
        (
            {"distribution": "truncated_normal", "demand_min": 9_000},
            "demand_range_too_far",
            "30 standard deviations",
        ),
        (
            {"opening_stock_std": 3, "opening_stock_distribution": "gamma"},
            "opening_stock_too_small",
            "opening_stock is 0",
        ),
        ({"min_order": 9, "max_order": 8}, "min_order_above_max_order", "min_order 9 is above max_order 8"),
        ({"salvage": 30}, "no_finite_optimum", "set max_order"),
        ({"salvage": 51, "max_order": 5}, "salvage_above_price", "salvage 51"),
        (
            {"reservation_curve": "power", "lead_periods": 2, "cover_periods": 4},
            "reservation_not_combinable",
            "lead_periods 2, cover_periods 4",
        ),
        (TIMED | {"shelf_periods": 9}, "timing_not_combinable", "shelf_periods 9"),
        (TIMED | {"distribution": "poisson"}, "timing_distribution", "'poisson'"),
        (TIMED | {"distribution": "normal", "demand_std": 150}, "timing_negative_demand", "Use gamma"),
        (TIMED | {"early_discount": 1}, "timing_no_finite_optimum", "early_discount"),
        ({"breaks": [(10, 29, None), (10, 28, None)]}, "duplicate_price_break", "Rows 1 and 2"),
        (
            {"breaks": [(10, 28, None), (20, 29, None)]},
            "price_break_dearer",
            "unit_cost 29 from min_quantity 20",
        ),
        ({"breaks": [(10, 31, None)]}, "price_break_above_unit_cost", "own 30"),
        ({"breaks": [(10, 29, None), (20, None, None)]}, "bad_price_break", "Row 2 of price_breaks"),
        ({"breaks": [(10, 5, None)]}, "no_finite_optimum", "unit_cost 5"),
        ({"breaks": [(each, 29, None) for each in range(101)]}, "too_many_price_breaks", "limit of 100"),
        (TIMED | {"early_discount": 0.5, "breaks": [(10, 6, None)]}, "timing_no_finite_optimum", "purchase_window"),
        (
            {"pack_size": -1, "demand_std": -2},
            "demand_std_negative,pack_size_negative",
            "-2. Give 0 or more. pack_size is -1",
        ),
    ],
)
def test_a_bad_row_gets_every_rule_and_a_remedy(change, rules, words):
    found = rejection(**change)
    assert found["rules"] == rules
    assert words in found["message"]


def test_an_unreadable_cell_is_not_also_called_blank():
    skus = frame([PLAIN, PLAIN]).with_columns(price=pl.Series(["50", "fifty"]))
    found = newsvendor.solve(skus).rejected.row(named=True)
    assert (found["rules"], found["row"], json.loads(found["given"])["price"]) == ("unreadable", 2, "fifty")


def test_all_rows_that_share_a_key_are_rejected():
    keys = [("a", "1"), ("a", "2"), ("A", "1"), ("a", None), ("a", "1"), ("1", "a")]
    result = solve([PLAIN | {"sku": sku, "location": location} for sku, location in keys])
    assert result.rejected["row"].to_list() == [1, 5]
    assert result.policies.height == 4


def test_a_break_for_an_unknown_sku_is_reported_by_name():
    breaks = pl.DataFrame({"sku": ["ROW-0"], "min_quantity": 5, "unit_cost": 1})
    result = newsvendor.solve(frame([PLAIN]), breaks)
    assert result.rejected.select("table", "rules", "sku").row() == ("price_breaks", "unknown_sku", "ROW-0")
    assert result.policies["model"].item() == "classical"


def test_a_break_holds_for_every_location_unless_one_has_its_own():
    skus = frame([PLAIN | {"sku": "a", "location": location} for location in "xy"])
    breaks = pl.DataFrame({"sku": "a", "location": [None, "y"], "min_quantity": 5, "unit_cost": [29, 28]})
    assert newsvendor.solve(skus, breaks).policies["unit_cost_paid"].to_list() == [29, 28]


@pytest.mark.parametrize(
    ("change", "ignored"),
    [
        ({"balk_penalty": 3}, "balk_penalty"),
        ({"balk_threshold": 30}, "balk_threshold"),
        ({"distribution": "gamma", "demand_min": 0, "demand_df": 9}, "demand_min,demand_df"),
        ({"early_discount": 1, "reservation_shape": 2}, "reservation_shape,early_discount"),
        (TRIANGLE, "demand_mean"),
        ({"distribution": "poisson"}, None),
        ({"balk_penalty": 0, "yield_rate": 1, "holding_cost": 0}, None),
        ({"opening_stock": 9, "opening_stock_std": 2, "opening_stock_distribution": "exponential"}, None),
    ],
)
def test_a_filled_column_with_no_effect_draws_a_warning(change, ignored):
    found = policy(**change)
    assert (found["warnings"], found["ignored_columns"]) == (ignored and "column_ignored", ignored)


def test_the_negative_demand_warning_starts_above_two_and_a_half_percent():
    assert policy(distribution="normal", demand_std=102)["warnings"] is None
    assert policy(distribution="normal", demand_std=102.1)["warnings"] == "negative_demand_likely"


def test_polars_pandas_and_arrow_give_the_same():
    skus = frame([PLAIN | {"supplier": "Acme"}, PLAIN | {"salvage": None}])
    for other in (pd.DataFrame(skus.to_dict(as_series=False)), skus.to_arrow(), skus.lazy()):
        assert_frame_equal(newsvendor.solve(other).policies, newsvendor.solve(skus).policies)


def test_when_every_row_is_bad_the_tables_keep_their_schemas():
    result = solve([PLAIN | {"price": -1}])
    for table in ("policies", "rejected", "evai", "order_sensitivity", "parameter_sensitivity", "risk"):
        assert output_schema(table).validate(getattr(result, table)).height == (table == "rejected")


def test_a_missing_column_is_one_clear_error():
    with pytest.raises(newsvendor.InputError, match="unit_cost"):
        newsvendor.solve(frame([PLAIN]).drop("unit_cost"))


def test_the_public_schemas_hold_the_rules():
    with pytest.raises(SchemaErrors) as caught:
        input_schema("skus").validate(SKUS.conform(frame([PLAIN, PLAIN | {"pack_size": -1}])), lazy=True)
    assert caught.value.failure_cases.select("check", "index").rows() == [("pack_size_negative", 1)]
    with pytest.raises(SchemaErrors, match="not_finite"):
        output_schema("policies").validate(solve([PLAIN]).policies.with_columns(fill_rate=float("nan")), lazy=True)


@pytest.mark.slow
def test_solve_imports_no_prefect_and_writes_no_file(tmp_path):
    script = (
        "import sys, polars, newsvendor\n"
        f"result = newsvendor.solve(polars.DataFrame([{PLAIN | {'sku': 'a'}}]))\n"
        "result.explain('a')\n"
        "print(result.evai.height, 'prefect' in sys.modules)"
    )
    found = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert found.stdout.split() == ["1", "False"]
    assert not list(tmp_path.iterdir())

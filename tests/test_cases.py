"""Inputs whose answers were found by brute force."""

import doctest
from functools import cache
from pathlib import Path

import polars as pl
import pytest

import newsvendor
from newsvendor import api, schemas

pytestmark = pytest.mark.every_case

CASES = Path(__file__).parent / "cases"


def read(path):
    return pl.read_csv(path, schema_overrides={"sku": pl.String}, infer_schema_length=None)


@cache
def solved(name):
    breaks = CASES / name / "input" / "price_breaks.csv"
    return newsvendor.solve(read(CASES / name / "input" / "skus.csv"), read(breaks) if breaks.exists() else None)


def answers(*names):
    for name in names:
        for row in read(CASES / name / "policies.csv").iter_rows(named=True):
            yield pytest.param(name, row, id=row["sku"])


@pytest.mark.parametrize(("name", "right"), list(answers("papers", "single", "mixed")))
def test_policy(name, right):
    found = solved(name).policies.row(by_predicate=pl.col("sku") == right["sku"], named=True)
    money, units = right["profit_tolerance"], right["quantity_tolerance"]
    tolerances = {
        **dict.fromkeys(["expected_profit", "mismatch_cost", "expected_cost"], money),
        **dict.fromkeys(["optimal_quantity", "order_quantity", "reserved_quantity"], units),
        "unit_cost_paid": 1e-9,
        "fill_rate": 1e-4,
        "purchase_time": 1e-3,
        "reservation_discount": 1e-6,
    }
    for column, tolerance in tolerances.items():
        if right[column] is not None:
            assert found[column] == pytest.approx(right[column], abs=tolerance), column


def test_awkward_rows():
    result, right = solved("awkward"), read(CASES / "awkward" / "policies.csv")
    good, bad = right.filter(outcome="solved"), right.filter(outcome="rejected")
    assert result.policies["sku"].to_list() == good["sku"].to_list()
    assert result.policies["order_quantity"].to_list() == good["order_quantity"].to_list()
    assert result.policies["expected_profit"].to_list() == pytest.approx(good["expected_profit"].to_list(), abs=1e-6)
    assert result.rejected["sku"].to_list() == bad["sku"].to_list()


@pytest.mark.parametrize(
    ("table", "keys", "tolerance"),
    [
        ("evai", ["reference_distribution"], 2e-3),
        ("order_sensitivity", ["quantity_error"], 1e-6),
        ("parameter_sensitivity", ["mean_error", "std_error", "underage_error", "overage_error"], 1e-6),
    ],
)
def test_papers_tables(table, keys, tolerance):
    right, found = read(CASES / "papers" / f"{table}.csv"), getattr(solved("papers"), table)
    joined = right.join(found, on=["sku", *keys], suffix="_found", maintain_order="left")
    assert joined.height == right.height
    for column in set(right.columns) - {"sku", *keys}:
        assert joined[f"{column}_found"].to_list() == pytest.approx(joined[column].to_list(), abs=tolerance), column


def test_evai_has_no_line_for_a_reference_with_negative_demand():
    lines = solved("papers").evai
    assert lines.filter(sku="scarf-orders-nothing")["reference_distribution"].to_list() == ["gamma"]
    assert lines.filter(sku="wide-normal").is_empty()


@pytest.mark.parametrize("module", [api, schemas])
def test_docstring_example(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed

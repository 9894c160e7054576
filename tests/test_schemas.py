"""Users can apply our schemas to their own frames, and a run puts every table through them."""

from datetime import date
from pathlib import Path

import pandera.polars as pandera
import polars as pl
import pytest
from pandera.errors import SchemaErrors

import newsvendor
from newsvendor.schemas import input_schema
from support.runs import cli

README_SKUS = b"sku,price,unit_cost,salvage,demand_mean,demand_std,pack_size\nroses,4.00,1.00,0.20,100,20,12\n"
STORED = Path(__file__).parent / "formats" / "version-1" / "input"


def failed(table, frame, **options):
    try:
        input_schema(table, **options).validate(pl.DataFrame(frame), lazy=True)
    except SchemaErrors as errors:
        return set(errors.failure_cases["check"])
    return set()


def test_a_users_own_skus_pass_and_bad_ones_name_their_rule():
    skus = pl.read_csv(README_SKUS)
    assert failed("skus", skus) == set()
    assert failed("skus", skus.with_columns(sku=7, supplier=pl.lit("Acme"), distribution=pl.lit("Student T"))) == set()
    assert failed("skus", pl.concat([skus, skus])) == {"duplicate_key"}
    assert failed("skus", pl.concat([skus, skus]).with_columns(location=pl.Series(["a", "b"]))) == set()
    assert failed("skus", skus.with_columns(pack_size=-1)) == {"pack_size_negative"}
    assert "column_in_dataframe" in failed("skus", skus.drop("price"))


def test_demand_may_come_from_another_table():
    skus = pl.read_csv(README_SKUS)
    assert failed("skus", skus.drop("demand_mean", "demand_std")) == set()
    assert failed("skus", skus.with_columns(demand_mean=None)) == {"demand_mean_missing"}
    assert failed("skus", skus.with_columns(demand_mean=None), demand_elsewhere=True) == set()


@pytest.mark.parametrize(
    ("table", "lines", "rules"),
    [
        ("price_breaks", {"min_quantity": [20, 10], "unit_cost": [1, 2]}, set()),
        ("price_breaks", {"min_quantity": [20, 10], "unit_cost": [2, 1]}, {"price_break_dearer"}),
        ("price_breaks", {"min_quantity": [10, 10], "unit_cost": [1, 2]}, {"duplicate_price_break"}),
        ("demand_tables", {"quantity": [1, 2], "probability": [0.5, 0.4]}, {"probabilities_not_one"}),
        ("forecasts", {"quantity": [1, 2], "probability": [0.5, 0.5]}, {"duplicate_quantile"}),
        ("budgets", {"budget_group": ["a", "a"], "limit": [1, 2]}, {"duplicate_key"}),
        ("history", {"date": ["2026-03-02", "2026-03-09"], "quantity": [1, 2]}, set()),
        ("history", {"date": [date(2026, 3, 2), None], "quantity": [1, 2]}, {"date_missing"}),
    ],
)
def test_side_tables(table, lines, rules):
    assert failed(table, {"sku": "roses"} | lines) == rules


@pytest.mark.parametrize("command", ["run", "validate"])
def test_every_table_with_rows_goes_through_pandera(tmp_path, monkeypatch, command):
    filled = {
        name for name, facts in newsvendor.run(STORED, tmp_path / "first").manifest["tables"].items() if facts["rows"]
    }
    if command == "validate":  # It leaves the analyses out.
        filled -= {"evai", "order_sensitivity", "parameter_sensitivity", "risk"}
    seen, validate = set(), pandera.DataFrameSchema.validate

    def watched(schema, frame, **options):
        seen.add(schema.name)
        return validate(schema, frame, **options)

    monkeypatch.setattr(pandera.DataFrameSchema, "validate", watched)
    assert cli(command, STORED, *(["--out", tmp_path / "second", "--direct"] if command == "run" else [])) == 0
    assert len(filled) >= 10 and seen >= {*filled, *(file.stem for file in STORED.glob("*.csv"))}

"""Small ways to build and solve SKU rows."""

import polars as pl

import newsvendor
from newsvendor.schemas.inputs import SKUS

PLAIN = {"price": 50, "unit_cost": 30, "salvage": 5, "demand_mean": 200, "demand_std": 40}


def frame(rows):
    """Rows with a made-up `sku` where they have none."""
    named = [{"sku": f"row-{place}"} | row for place, row in enumerate(rows)]
    numbers = {name: dtype for name, dtype in SKUS.dtypes.items() if any(name in row for row in named)}
    return pl.DataFrame(named, schema_overrides=numbers, infer_schema_length=None)


def breaks_frame(rows):
    lines = [
        {
            "sku": row.get("sku", f"row-{place}"),
            "min_quantity": quantity,
            "unit_cost": cost,
            "salvage": salvage,
        }
        for place, row in enumerate(rows)
        for quantity, cost, salvage in row.get("breaks", ())
    ]
    schema = {"sku": pl.String, "min_quantity": pl.Float64, "unit_cost": pl.Float64, "salvage": pl.Float64}
    return pl.DataFrame(lines, schema=schema)


def solve(rows, **options):
    """A row's `breaks` are (min_quantity, unit_cost, salvage)."""
    plain = [{name: value for name, value in row.items() if name != "breaks"} for row in rows]
    return newsvendor.solve(frame(plain), breaks_frame(rows), **options)


def policy(**row):
    result = solve([PLAIN | row])
    assert result.rejected.is_empty(), result.rejected["message"][0]
    return result.policies.row(0, named=True)


def said(result, *words):
    """Return whether one of the result's notices has all of these words."""
    return any(all(word in notice for word in words) for notice in result.notices)


def rejection(**row):
    return solve([PLAIN | row]).rejected.filter(table="skus").row(0, named=True)


def solved_batches(result):
    """The solved batches behind a result, each with its SKU names."""
    for solved in result._run.partitions.values():
        for batch in solved.analyses.solution.batches:
            yield solved.analyses.solution.rows["sku"][batch.rows].to_list(), batch

"""A SKU that sells the same every day, solved from a Monday, so that right answers can be worked out by hand."""

from datetime import date, timedelta

import polars as pl

import newsvendor

MONDAY = date(2026, 3, 2)
MONEY = {"sku": "a", "price": 4.0, "unit_cost": 1.0}
STEADY = MONEY | {"demand_mean": 10.0, "demand_std": 0.0}


def solve(*rows, start=MONDAY, period="day", settings=None, **tables):
    chosen = {"run": {"start": start}, "history": {"period": period}} | (settings or {})
    return newsvendor.solve(
        pl.DataFrame(rows, infer_schema_length=None),
        **{name: pl.DataFrame(each) for name, each in tables.items()},
        settings=chosen,
    )


def policy(*rows, **options):
    return solve(*rows, **options).policies.row(0, named=True)


def days(*offsets):
    return [MONDAY + timedelta(each) for each in offsets]

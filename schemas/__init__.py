"""A pandera schema for every table, in and out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.outputs import OUTPUT_TABLES
from newsvendor.schemas.sku_rules import OWN_DEMAND_CODES

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema

__all__ = ["input_schema", "output_schema"]


def input_schema(name: str, *, demand_elsewhere: bool = False) -> DataFrameSchema:
    """The schema of an input table, for a polars frame that uses our column names.

    It asks only for the required columns, casts them to their types, and has one named check for each rule that a
    run applies to that table alone. Pass `demand_elsewhere=True` if rows of `skus` may take their demand from
    `history`, `forecasts` or `demand_tables`, and so leave `demand_mean` blank.

    >>> import polars as pl
    >>> skus = pl.DataFrame({"sku": ["roses"], "price": 4, "unit_cost": 1, "demand_mean": 100, "demand_std": 20})
    >>> input_schema("skus").validate(skus).shape
    (1, 5)
    """
    from newsvendor.schemas.pandera_schemas import public_schema

    return public_schema(INPUT_TABLES[name], as_given=True, skipped=OWN_DEMAND_CODES if demand_elsewhere else ())


def output_schema(name: str) -> DataFrameSchema:
    """The schema of an output table, which every part of it passes before it is published."""
    from newsvendor.schemas.pandera_schemas import public_schema

    return public_schema(OUTPUT_TABLES[name], as_given=False)

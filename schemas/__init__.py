"""A pandera schema for every table, in and out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.outputs import OUTPUT_TABLES

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema

__all__ = ["input_schema", "output_schema"]


def input_schema(name: str) -> DataFrameSchema:
    """The schema of an input table once it is typed, with null columns for those not given."""
    return INPUT_TABLES[name].schema()


def output_schema(name: str) -> DataFrameSchema:
    """The schema of an output table."""
    return OUTPUT_TABLES[name].schema()

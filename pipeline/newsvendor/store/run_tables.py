"""A run's manifest and tables, wherever they are held. `explain`, `export` and results read runs through this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

import polars as pl

from newsvendor.schemas.manifest import Manifest
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import (
    BREAK_COST,
    BREAK_QUANTITY,
    BREAK_SALVAGE,
    CARRY_COST,
    COVER_PROBABILITY,
    COVER_QUANTITY,
    COVER_STOCK,
    FACTOR_NAME,
    FACTOR_QUANTITY,
    NO_DELIVERY,
    OPEN_DATE,
    OPEN_QUANTITY,
    POINT_PROBABILITY,
    POINT_QUANTITY,
    PROJECTION,
    RECENT_PERIOD,
    RECENT_QUANTITY,
    RECENT_SOLD_OUT,
    SHELF_PROBABILITY,
    SHELF_QUANTITY,
    SOURCE,
    SPARE_STOCK,
)

# The tables that hold a SKU's lists, and the working column for each of their columns.
LIST_TABLES = {
    "input_price_breaks": {"min_quantity": BREAK_QUANTITY, "unit_cost": BREAK_COST, "salvage": BREAK_SALVAGE},
    "input_demand": {"quantity": POINT_QUANTITY, "probability": POINT_PROBABILITY},
    "input_open_orders": {"date": OPEN_DATE, "quantity": OPEN_QUANTITY},
}
# What was derived from those and the row, so that a stored run can be solved again without its history.
DERIVED_TABLES = {
    "cover_demand": {"quantity": COVER_QUANTITY, "probability": COVER_PROBABILITY},
    "shelf_demand": {"quantity": SHELF_QUANTITY, "probability": SHELF_PROBABILITY},
}
DERIVED_INPUTS = {
    "cover_stock": COVER_STOCK,
    "spare_stock": SPARE_STOCK,
    "carry_cost": CARRY_COST,
    "no_delivery": NO_DELIVERY,
}


# Likewise, for lists that describe an order and play no part in solving it again.
DESCRIPTIVE_TABLES = {
    "stock_projection": PROJECTION,
    "recent_sales": {"period": RECENT_PERIOD, "quantity": RECENT_QUANTITY, "sold_out": RECENT_SOLD_OUT},
    "demand_factors": {"factor": FACTOR_NAME, "quantity": FACTOR_QUANTITY},
}


def part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


class RunTables(ABC):
    """A table comes in parts, and one SKU's lines sit in parts of the same name in every table."""

    @property
    @abstractmethod
    def manifest(self) -> Manifest: ...

    @property
    @abstractmethod
    def run_id(self) -> str: ...

    @property
    def notices(self) -> list[str]:
        return list(self.manifest["warnings"])

    @abstractmethod
    def parts(self, table: str) -> list[str]:
        """The names of the table's parts, in order. There is at least one."""

    @abstractmethod
    def part(self, table: str, name: str, columns: list[str] | None = None) -> pl.DataFrame:
        """One part, with today's columns. It is empty if the table has no part of that name."""

    def table(self, table: str, columns: list[str] | None = None) -> pl.DataFrame:
        return pl.concat([self.part(table, name, columns) for name in self.parts(table)])

    def solved_rows(self, name: str) -> pl.DataFrame:
        return with_lists({table: self.part(table, name) for table in ("inputs", *LIST_TABLES)})


def with_lists(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """The rows of `inputs`, with each SKU's breaks and demand points as lists."""
    rows = tables["inputs"].with_columns(pl.col("demand_source").replace("columns", None).alias(SOURCE))
    for table, columns in (LIST_TABLES | DERIVED_TABLES).items():
        if table in tables and tables[table].height:
            lists = tables[table].group_by(KEY).agg(pl.col(name).alias(working) for name, working in columns.items())
            rows = rows.join(lists, on=KEY, how="left", nulls_equal=True, maintain_order="left")
    return rows.drop("run_id", "demand_source").rename(DERIVED_INPUTS)

"""Holds what every partition of a run needs to know. It is small, and is sent to the workers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl

from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.settings import Settings
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.working_columns import POSITION
from newsvendor.store.scratch import Scratch


@dataclass(frozen=True)
class PartitionPlan:
    scratch: Scratch
    config: RunConfig
    rows: int
    partition_rows: int
    # For each kind of routed lines, how many chunks each partition has.
    routed: Mapping[str, list[int]]
    model: FittedModel = field(default_factory=FittedModel)  # is set by the fit stage
    # For each routed side table, how many lines are for a row of `skus` and have no blank quantity.
    usable_lines: Mapping[str, int] = field(default_factory=dict)
    excess: pl.DataFrame | None = None  # the SKUs and locations with excess stock, once all are prepared

    @property
    def settings(self) -> Settings:
        return self.config.settings

    @property
    def layout(self) -> Layout:
        return self.config.layout

    @property
    def partitions(self) -> range:
        return range(-(-self.rows // self.partition_rows))

    def raw_rows(self, partition: int) -> pl.DataFrame:
        return self.scratch.get(chunk_name(SKUS.name, partition))

    def lines(self, kind: str, partition: int) -> pl.DataFrame | None:
        """Return the lines of this kind that were sent to the partition, or None if there were none."""
        count = self.routed[kind][partition] if kind in self.routed else 0
        chunks = [self.scratch.get(chunk_name(kind, partition, number)) for number in range(count)]
        return pl.concat(chunks, how="diagonal") if chunks else None

    def with_lines(self, kind: str, chunks: list[int]) -> PartitionPlan:
        return replace(self, routed={**self.routed, kind: chunks})


def chunk_name(kind: str, partition: int, number: int = 0) -> str:
    return f"{kind}/{partition}-{number}"


def store_by_partition(plan: PartitionPlan, kind: str, lines: pl.DataFrame) -> list[int]:
    """Put each partition's share of these lines, which have a POSITION, in scratch. Return the partitions with any."""
    lines = lines.with_columns(partition=pl.col(POSITION) // plan.partition_rows)
    shares = lines.partition_by("partition", as_dict=True, include_key=False)
    for (partition,), own in shares.items():
        plan.scratch.put(chunk_name(kind, partition), own)
    return [partition for (partition,) in shares]

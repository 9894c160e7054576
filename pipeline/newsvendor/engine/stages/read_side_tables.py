"""Reads and checks the tables other than `skus`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.arrays import blocks
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.routing import Directory, Router
from newsvendor.engine.stages.joined_keys import JoinedKeys
from newsvendor.engine.stages.unknown_keys import UnknownKeys
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.readers.names import likely_column
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.side_tables.side_table import SideTable
from newsvendor.planning.portfolio import rejections
from newsvendor.schemas.book import KEPT_TABLES
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.outputs import REJECTED
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import ROW, UNREADABLE

_CHUNK_LINES = 500_000
_MOST_COPIES = 2_000_000  # of lines that are routed at once


def _unmapped_location(opened: OpenTable, skus: Layout) -> list[str]:
    """Lines with no location hold for all, so a store column that goes unread would give each store every line."""
    name = opened.name
    lines = opened.layout
    if "location" not in skus.given or "location" in lines.given:
        return []
    unused = [lines.headers[position] for position in opened.unread_positions]
    for header in unused:
        if likely_column(header, ["location"]):
            raise InputError(
                f"{name} has no location column, so each line would hold for every location. "
                f"If '{header}' is the location, rename it or map it under [columns]; "
                "if not, list it under [input] unused."
            )
    listed = ", ".join(f"'{header}'" for header in unused[:5])
    notice = f"{name} has no location column, so each line holds for every location. Its {listed} went unused."
    return [notice] if unused else []


def _chain_sales(name: str, lines: Layout, config: RunConfig) -> list[str]:
    if lines.table != HISTORY.name or "location" in lines.given or len(config.locations) < 2:
        return []
    return [
        f"{name} has no location column, so every location is taken to sell all of it. If these are the whole "
        "chain's sales, export them by location, or take location out of skus."
    ]


def route_lines(
    plan: PartitionPlan,
    directory: Directory,
    table: SideTable,
    opened: OpenTable,
    collected: list[pl.DataFrame],
    kind: str | None = None,
) -> tuple[PartitionPlan, pl.DataFrame, list[str]]:
    """Check each line and send it to its SKU's partitions. Return the new plan, the rejected lines and notices.

    The checked lines of a table that the order book keeps are added to `collected`.
    The lines are routed under the table's name, unless another `kind` is given.
    """
    kind = kind or table.name
    joined = JoinedKeys.of(opened, directory, _CHUNK_LINES) if table.has_joined_keys else None
    notices = [] if joined and joined.readings.height else _unmapped_location(opened, plan.layout)
    notices += joined.notices if joined else []
    notices = notices or _chain_sales(opened.name, opened.layout, plan.config)
    reader = table.reader(plan.config, opened)
    rejected = [REJECTED.empty()]
    router = Router(plan.scratch, kind, len(plan.partitions))
    unknown_keys = UnknownKeys(table.schema)
    usable = 0
    for raw in filter(len, map(reader.kept, opened.chunks(_CHUNK_LINES))):
        lines = convert(raw, opened.layout)
        lines, refused = rejections.checked_lines(joined.applied(lines) if joined else lines, table.schema)
        if table.schema in KEPT_TABLES:
            collected.append(lines)
        lines = reader.prepared(lines, raw)
        if table.most_lines and lines.height > table.most_lines:
            # One line past the limit is enough to reject the SKU, so no more need travel.
            wanted = lines.select(pl.int_range(pl.len()).over(KEY) <= table.most_lines).to_series().to_numpy()
        else:
            wanted = np.ones(lines.height, dtype=bool)
        is_matched = np.zeros(lines.height, dtype=bool)
        # A line with no location may go to every partition, so such lines are routed a block at a time.
        copies = len(plan.partitions) if plan.config.locations and lines["location"].has_nulls() else 1
        for block in blocks(lines.height, max(_MOST_COPIES // copies, 1)):
            indexes, partitions = directory.holding(lines[block])
            is_matched[block][indexes] = True
            is_wanted = wanted[block][indexes]
            router.send(lines[block], indexes[is_wanted], partitions[is_wanted])
        usable += int(
            (is_matched & (lines["quantity"].is_not_null().to_numpy() if "quantity" in lines else True)).sum()
        )
        unknown = reader.unknown(lines.filter(~is_matched))
        unknown_keys.add(unknown)
        reader.unknown_lines += unknown.height
        refused = rejections.merged(
            refused, rejections.unknown_skus(unknown if reader.rejects_unknown else unknown[:0])
        )
        rejected.append(opened.with_places(rejections.rejected_rows(refused, table.name, raw, opened.layout)))
    counts = {**plan.usable_lines, table.name: usable + reader.general_lines}
    plan = replace(plan, config=reader.finished(), usable_lines=counts).with_lines(kind, router.close())
    return plan, pl.concat(rejected), [*notices, *unknown_keys.notices(plan), *reader.notices]


def all_lines(table: SideTable, opened: OpenTable) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the checked lines of a small table, and the refusals of its bad ones."""
    raw = next(opened.chunks(2**40), None)
    none = table.schema.empty().with_columns(pl.lit(0, pl.Int64).alias(ROW), pl.lit("").alias(UNREADABLE))
    return rejections.checked_lines(none if raw is None else convert(raw, opened.layout), table.schema)

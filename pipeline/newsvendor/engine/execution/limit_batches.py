"""Gathers the rows that limits tie together, from all partitions, into batches that one worker can solve."""

import numpy as np
import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.execution.routing import Router
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.working_columns import POSITION

_LIMITED = "limited"
_BATCH = "batch"
_MEMBERS = "members"
_GROUPS = "groups"


def store_limited_rows(plan: PartitionPlan, partition: int, rows: pl.DataFrame, members: pl.DataFrame) -> None:
    """Keep those of a partition's packed rows that are `members` of a group, for `in_batches`."""
    limited = rows.join(members, on=POSITION, how="semi", maintain_order="left")
    plan.scratch.put_rows(chunk_name(_LIMITED, partition), limited)


def in_batches(plan: PartitionPlan, members: pl.DataFrame, groups: pl.DataFrame) -> PartitionPlan:
    """Send the stored rows, the members and the groups to their batches, and return the plan that finds them."""
    for name, frame in ((_MEMBERS, members), (_GROUPS, groups)):
        for (batch,), own in frame.partition_by("batch", as_dict=True).items():
            plan.scratch.put(chunk_name(name, batch), own)
    router = Router(plan.scratch, _BATCH, groups["batch"].n_unique())
    positions = members[POSITION].to_numpy()
    batches = members["batch"].to_numpy().astype(np.int32)
    for partition in plan.partitions:
        rows = plan.scratch.get_rows(chunk_name(_LIMITED, partition))
        if rows.height:
            router.send(rows, np.arange(rows.height), batches[np.searchsorted(positions, rows[POSITION])])
    return plan.with_lines(_BATCH, router.close())


def batch_numbers(plan: PartitionPlan) -> range:
    return range(len(plan.routed[_BATCH]))


def read_batch(plan: PartitionPlan, batch: int) -> tuple[Portfolio, pl.DataFrame, pl.DataFrame]:
    """Return a batch's rows in their input order, its members and its groups."""
    rows = plan.lines(_BATCH, batch)
    assert rows is not None
    members, groups = (plan.scratch.get(chunk_name(name, batch)) for name in (_MEMBERS, _GROUPS))
    return Portfolio.unpacked(rows.sort(POSITION)), members, groups

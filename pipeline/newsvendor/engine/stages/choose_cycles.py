"""The cycles stage: chooses the order cycles of rows that share a fee, a minimum or a discount across partitions."""

from functools import partial

import polars as pl

from newsvendor.common.runner import CYCLES, Runner
from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name, store_by_partition
from newsvendor.engine.stages.prepare import Prepared, valid_rows
from newsvendor.planning.cycles.choice import choose_shared_cycles, with_shared_cycles
from newsvendor.planning.limits.break_groups import with_tiers
from newsvendor.planning.limits.committed import less_committed
from newsvendor.planning.limits.groups import numbered
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.working_columns import CYCLE, POSITION

_CHOSEN = "cycles"


def choose_cycles(
    runner: Runner, plan: PartitionPlan, prepared: list[Prepared], limits: pl.DataFrame, breaks: pl.DataFrame
) -> None:
    """Give the prepared partitions' rows their shared cycles."""
    if any(curves.keeps.any() for each in prepared for curves in each.curves):
        partitions = runner.step(CYCLES, partial(_choose, plan, prepared, limits, breaks))
        runner.map(CYCLES, partial(_apply, plan), partitions)


def _choose(plan: PartitionPlan, prepared: list[Prepared], limits: pl.DataFrame, breaks: pl.DataFrame) -> list[int]:
    """Store each partition's cycles, and return the partitions that have any."""
    members, groups = numbered(pl.concat(each.members for each in prepared if each.members is not None), limits)
    curves = [curves for each in prepared for curves in each.curves]
    chosen = choose_shared_cycles(curves, members, with_tiers(less_committed(groups), breaks), plan.config.timeline)
    return store_by_partition(plan, _CHOSEN, chosen)


def _apply(plan: PartitionPlan, partition: int) -> None:
    rows = valid_rows(plan, partition)
    chosen = plan.scratch.get(chunk_name(_CHOSEN, partition))
    # A retry may find that the work is done.
    if rows.filter(pl.col(POSITION) == chosen[POSITION][0])[CYCLE].has_nulls():
        portfolio = with_shared_cycles(Portfolio.unpacked(rows), chosen, plan.config.timeline)
        plan.scratch.put_rows(chunk_name("valid", partition), portfolio.packed())

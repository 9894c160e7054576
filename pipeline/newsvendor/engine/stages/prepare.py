"""The prepare stage: turns one partition's raw rows into a portfolio that is ready to solve.

Each step takes the type that the step before it returns, so they fit together in one order only.
"""

from __future__ import annotations

from typing import NamedTuple, NewType

import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.stages.follow_stock import StockedPartition, follow_stock
from newsvendor.engine.stages.join import join_side_tables
from newsvendor.planning.cycles.choice import with_own_cycles
from newsvendor.planning.cycles.own_cycles import CycleCurves
from newsvendor.planning.cycles.shared_cycles import HAS_FIXED_TERMS
from newsvendor.planning.forecast.demand_sources import forecast_demand
from newsvendor.planning.limits.groups import members_of
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.validation import validate
from newsvendor.planning.stock.closed_days import with_open_days
from newsvendor.planning.stock.requirement import project_stock
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import CAUTION, POSITION

ForecastPortfolio = NewType("ForecastPortfolio", Portfolio)  # Each row has its demand.
ValidPortfolio = NewType("ValidPortfolio", Portfolio)  # No row breaks a rule.
ReadyPortfolio = NewType("ReadyPortfolio", Portfolio)  # Each row's stock is netted off its demand.


class SharingRows(NamedTuple):
    """A partition's rows whose order cycles depend on other rows."""

    members: pl.DataFrame  # from `members_of`, for all the partition's rows
    curves: list[CycleCurves]


def prepare_partition(plan: PartitionPlan, limits: pl.DataFrame, partition: int) -> SharingRows | None:
    """Store the partition's valid portfolio, and the refusals that say why each other row was rejected.

    `limits` is from `all_limits`. Return the rows that share a fee, a minimum or a discount, if cycles are chosen.
    """
    joined = join_side_tables(plan, partition)
    stocked = follow_stock(joined, plan.config)
    forecast = _forecast(stocked, plan)
    valid, refused = _validate(forecast, plan)
    ready, sharing = _choose_cycles(_project(valid, plan), plan, limits)
    plan.scratch.put_rows(chunk_name("valid", partition), ready.packed())
    plan.scratch.put(chunk_name("invalid", partition), refused)
    return sharing


def _forecast(stocked: StockedPartition, plan: PartitionPlan) -> ForecastPortfolio:
    """Settle the days that each order is for, and forecast their demand."""
    config = plan.config
    portfolio = with_open_days(stocked.portfolio, stocked.closures, config.timeline, config.horizon)
    return ForecastPortfolio(forecast_demand(portfolio, stocked.lines, config, plan.model))


def _validate(portfolio: ForecastPortfolio, plan: PartitionPlan) -> tuple[ValidPortfolio, pl.DataFrame]:
    valid, refused = validate(portfolio, plan.config.timeline.period)
    return ValidPortfolio(valid), refused


def _project(valid: ValidPortfolio, plan: PartitionPlan) -> ReadyPortfolio:
    """Project the stock to the end of each cover, and give the rows the settings that their models need."""
    portfolio = project_stock(valid, plan.config.timeline)
    rows = portfolio.rows
    if not all(is_blank(rows, name) for name in ("second_unit_cost", "share_so_far")):
        is_assumed = terms.USES_SIGNAL & ~terms.filled("signal_correlation")
        rows = rows.with_columns(is_assumed.alias(Note.SIGNAL_ASSUMED.column))
    if (risk := plan.settings.risk) and risk.aversion:
        values = zip(CAUTION.values(), (risk.aversion, risk.tail, risk.correlation), strict=True)
        rows = rows.with_columns(pl.lit(each, pl.Float64).alias(name) for name, each in values)
    return ReadyPortfolio(portfolio.with_rows(rows))


def _choose_cycles(
    ready: ReadyPortfolio, plan: PartitionPlan, limits: pl.DataFrame
) -> tuple[ReadyPortfolio, SharingRows | None]:
    """Choose the cycles of the rows that have only terms of their own."""
    if not plan.config.longest_cycle:
        return ready, None
    members = members_of(ready.rows, limits, plan.layout.decimal)
    sharing = members.join(limits.filter(HAS_FIXED_TERMS), on="limit_index", how="semi")[POSITION]
    portfolio, curves = with_own_cycles(ready, sharing, plan.config.timeline, plan.config.longest_cycle)
    return ReadyPortfolio(portfolio), SharingRows(members, curves)


def valid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    """Return the valid portfolio that the stage stored, packed."""
    return plan.scratch.get_rows(chunk_name("valid", partition))


def invalid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    return plan.scratch.get(chunk_name("invalid", partition))

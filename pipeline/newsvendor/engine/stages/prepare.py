"""The prepare stage: turns one partition's raw rows into a portfolio that is ready to solve.

Each step takes the type that the step before it returns, so they fit together in one order only.
"""

from __future__ import annotations

from typing import NewType

import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.stages.follow_stock import StockedPartition, follow_stock
from newsvendor.engine.stages.join import join_side_tables
from newsvendor.planning.forecast.demand_sources import forecast_demand
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.validation import validate
from newsvendor.planning.stock.closed_days import with_open_days
from newsvendor.planning.stock.requirement import project_stock
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import CAUTION

ForecastPortfolio = NewType("ForecastPortfolio", Portfolio)  # Each row has its demand.
ValidPortfolio = NewType("ValidPortfolio", Portfolio)  # No row breaks a rule.
ReadyPortfolio = NewType("ReadyPortfolio", Portfolio)  # Each row's stock is netted off its demand.


def prepare_partition(plan: PartitionPlan, partition: int) -> None:
    """Store the partition's valid portfolio, and the refusals that say why each other row was rejected."""
    joined = join_side_tables(plan, partition)
    stocked = follow_stock(joined, plan.config)
    forecast = _forecast(stocked, plan)
    valid, refused = _validate(forecast, plan)
    ready = _project(valid, plan)
    plan.scratch.put_rows(chunk_name("valid", partition), ready.packed())
    plan.scratch.put(chunk_name("invalid", partition), refused)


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


def valid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    """Return the valid portfolio that the stage stored, packed."""
    return plan.scratch.get_rows(chunk_name("valid", partition))


def invalid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    return plan.scratch.get(chunk_name("invalid", partition))

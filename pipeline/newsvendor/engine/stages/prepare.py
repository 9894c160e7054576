"""The prepare stage: turns one partition's raw rows into a portfolio that is ready to solve.

Each step takes the type that the step before it returns, so they fit together in one order only.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, NewType

import polars as pl

from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.stages.accuracy import store_actuals
from newsvendor.engine.stages.follow_season import follow_season
from newsvendor.engine.stages.follow_stock import StockedPartition, follow_stock
from newsvendor.engine.stages.join import join_side_tables
from newsvendor.engine.stages.read_aside import lines_aside
from newsvendor.planning.cycles.choice import with_own_cycles
from newsvendor.planning.cycles.own_cycles import CycleCurves
from newsvendor.planning.forecast.demand_sources import forecast_demand
from newsvendor.planning.forecast.from_history import with_other_recent_sales
from newsvendor.planning.limits.committed import budgeted_seasons
from newsvendor.planning.limits.groups import HAS_FIXED_TERMS, members_of
from newsvendor.planning.plan.coming_nights import with_coming_nights, with_forecast_moments
from newsvendor.planning.plan.excess import with_excess
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.validation import validate
from newsvendor.planning.season.groups import group_likelihoods
from newsvendor.planning.stock.closed_days import with_open_days
from newsvendor.planning.stock.requirement import project_stock
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import CAUTION, MEAN, NO_ORDER_REASON, POSITION, STD

ForecastPortfolio = NewType("ForecastPortfolio", Portfolio)  # Each row has its demand.
ValidPortfolio = NewType("ValidPortfolio", Portfolio)  # No row breaks a rule.
ReadyPortfolio = NewType("ReadyPortfolio", Portfolio)  # Each row's stock is netted off its demand.


class Prepared(NamedTuple):
    """What other partitions need to know of this one."""

    members: pl.DataFrame | None  # from `members_of`, if cycles are chosen
    curves: list[CycleCurves]  # of the rows that share a fee, a minimum or a discount
    excess: pl.DataFrame  # from `with_excess`
    likelihoods: pl.DataFrame | None  # from `group_likelihoods`
    season_rows: pl.DataFrame  # from `budgeted_seasons`


def prepare_partition(plan: PartitionPlan, limits: pl.DataFrame, partition: int) -> Prepared:
    """Store the partition's valid portfolio, and the refusals that say why each other row was rejected.

    `limits` is from `all_limits`.
    """
    joined = join_side_tables(plan, partition)
    stocked = follow_season(follow_stock(joined, plan.config), plan.config)
    sales_plan, with_sales = _with_any_history(plan, partition, stocked)
    store_actuals(sales_plan, partition, with_sales)
    forecast = _forecast(stocked, plan)
    forecast = ForecastPortfolio(
        with_other_recent_sales(forecast, with_sales.lines.get(HISTORY.name), sales_plan.config)
    )
    valid, refused = _validate(forecast, plan)
    ready, members, curves = _choose_cycles(_project(valid, plan), plan, limits)
    stored, excess = with_excess(ready, plan.config)
    plan.scratch.put_rows(chunk_name("valid", partition), stored.packed())
    plan.scratch.put(chunk_name("invalid", partition), refused)
    likelihoods = group_likelihoods(stored, plan.settings.season.correlation)
    return Prepared(members, curves, excess, likelihoods, budgeted_seasons(stored.rows))


def _with_any_history(
    plan: PartitionPlan, partition: int, stocked: StockedPartition
) -> tuple[PartitionPlan, StockedPartition]:
    """Return the plan and the partition with the history, even if it was set aside because no order rests on it."""
    if plan.config.history_aside is None:
        return plan, stocked
    if (lines := lines_aside(plan, HISTORY, partition)) is not None:
        stocked = replace(stocked, lines=stocked.lines | {HISTORY.name: lines})
    return replace(plan, config=replace(plan.config, history=plan.config.history_aside)), stocked


def _forecast(stocked: StockedPartition, plan: PartitionPlan) -> ForecastPortfolio:
    """Settle the days that each order is for, and forecast their demand."""
    config = plan.config
    portfolio = stocked.portfolio
    if config.plan_periods:
        portfolio = with_coming_nights(portfolio, stocked.closures, config)
    portfolio = with_open_days(portfolio, stocked.closures, config.timeline, config.horizon)
    portfolio = forecast_demand(portfolio, stocked.lines, config, plan.model)
    return ForecastPortfolio(with_forecast_moments(portfolio, config) if config.plan_periods else portfolio)


def _validate(portfolio: ForecastPortfolio, plan: PartitionPlan) -> tuple[ValidPortfolio, pl.DataFrame]:
    valid, refused = validate(portfolio, plan.config.timeline.period)
    return ValidPortfolio(valid), refused


def _project(valid: ValidPortfolio, plan: PartitionPlan) -> ReadyPortfolio:
    """Project the stock to the end of each cover, and give the rows the settings that their models need."""
    portfolio = project_stock(valid, plan.config.timeline)
    rows = portfolio.rows
    if not all(is_blank(rows, name) for name in ("second_unit_cost", "share_so_far")):
        is_assumed = terms.USES_SIGNAL & ~terms.filled("signal_correlation")
        is_too_sure = terms.IN_SEASON & (pl.col(STD) > 0) & (pl.col(STD) ** 2 <= pl.col(MEAN))
        may_order = pl.col(NO_ORDER_REASON).is_null() if NO_ORDER_REASON in rows else True
        rows = rows.with_columns(
            (is_assumed & may_order).alias(Note.SIGNAL_ASSUMED.column),
            (is_too_sure | (terms.IN_SEASON & terms.named("poisson"))).alias(Note.PLAN_TOO_SURE.column),
        )
    if (risk := plan.settings.risk) and risk.aversion:
        values = zip(CAUTION.values(), (risk.aversion, risk.tail, risk.correlation), strict=True)
        rows = rows.with_columns(pl.lit(each, pl.Float64).alias(name) for name, each in values)
    return ReadyPortfolio(portfolio.with_rows(rows))


def _choose_cycles(
    ready: ReadyPortfolio, plan: PartitionPlan, limits: pl.DataFrame
) -> tuple[ReadyPortfolio, pl.DataFrame | None, list[CycleCurves]]:
    """Choose the cycles of the rows that have only terms of their own."""
    if not plan.config.longest_cycle:
        return ready, None, []
    members = members_of(ready.rows, limits, plan.layout.decimal)
    sharing = members.join(limits.filter(HAS_FIXED_TERMS), on="limit_index", how="semi")[POSITION]
    portfolio, curves = with_own_cycles(ready, sharing, plan.config.timeline, plan.config.longest_cycle)
    return ReadyPortfolio(portfolio), members, curves


def valid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    """Return the valid portfolio that the stage stored, packed."""
    return plan.scratch.get_rows(chunk_name("valid", partition))


def invalid_rows(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    return plan.scratch.get(chunk_name("invalid", partition))

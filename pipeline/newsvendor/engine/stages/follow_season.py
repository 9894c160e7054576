"""The steps that carry a dated season on, and that let the rows of a group learn from each other."""

from dataclasses import replace
from functools import partial

import polars as pl

from newsvendor.common.runner import SEASONS, Runner
from newsvendor.engine.execution.partitions import PartitionPlan, chunk_name
from newsvendor.engine.stages.follow_stock import StockedPartition
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.inputs.run_config import RunConfig
from newsvendor.orders.season_review import with_orders_so_far, with_review
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.season.groups import summed, with_group_signals
from newsvendor.planning.season.pattern import last_years_sales, pooled, seasons_of
from newsvendor.planning.season.progress import Till, progress_of
from newsvendor.planning.season.tonight import with_tonights_terms
from newsvendor.planning.stock.till import sales_of
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.working_columns import OWNER, POSITION, SEASON_GROUP

_NO_DAYS = pl.DataFrame(schema={OWNER: pl.Int64, "day": pl.Int64})


def with_season_patterns(runner: Runner, plan: PartitionPlan) -> PartitionPlan:
    """Return the plan with last year's sales of all the rows that have the same dates."""
    config = plan.config
    if not (config.has_seasons and config.past_periods):
        return plan
    patterns = pooled(pl.concat(runner.map(SEASONS, partial(_pattern_of, plan), plan.partitions)))
    return replace(plan, config=replace(config, season_patterns=patterns))


def _pattern_of(plan: PartitionPlan, partition: int) -> pl.DataFrame:
    rows = convert(plan.raw_rows(partition), plan.layout)
    rows = rows.with_columns((pl.int_range(pl.len()) + partition * plan.partition_rows).alias(POSITION))
    return pooled(last_years_sales(rows, plan.lines(HISTORY.name, partition), plan.config))


def follow_season(stocked: StockedPartition, config: RunConfig) -> StockedPartition:
    """Review each dated season, and give its row the terms of tonight's order."""
    portfolio = stocked.portfolio
    if config.season_by:
        group = as_text(portfolio.rows[config.season_by]).replace("", None).alias(SEASON_GROUP)
        portfolio = portfolio.with_rows(portfolio.rows.with_columns(group))
    rows = portfolio.rows
    if not config.has_seasons or seasons_of(rows).is_empty():
        return replace(stocked, portfolio=portfolio)
    history = stocked.lines.get(HISTORY.name)
    records = stocked.season_records
    sell_outs = records.stock.sell_outs if records else _NO_DAYS
    till = Till(sales_of(rows, history, config), sell_outs, last_years_sales(rows, history, config))
    seasons = with_orders_so_far(progress_of(rows, till, config), records, config.timeline.first_day)
    portfolio = with_review(portfolio, seasons, till.sales, records, config)
    return replace(stocked, portfolio=with_tonights_terms(portfolio, seasons, config))


def learn_from_groups(runner: Runner, plan: PartitionPlan, likelihoods: list[pl.DataFrame | None]) -> None:
    """Give the prepared rows their groups' signals. `likelihoods` has each partition's `group_likelihoods`."""
    if found := {partition: each for partition, each in enumerate(likelihoods) if each is not None}:
        runner.map(SEASONS, partial(_learn, plan, summed(pl.concat(found.values()))), list(found))


def _learn(plan: PartitionPlan, groups: pl.DataFrame, partition: int) -> None:
    name = chunk_name("valid", partition)
    portfolio = Portfolio.unpacked(plan.scratch.get_rows(name))
    plan.scratch.put_rows(name, with_group_signals(portfolio, groups, plan.settings.season.correlation).packed())

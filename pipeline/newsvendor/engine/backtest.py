"""Runs a backtest from end to end, and publishes it as a run is published."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from newsvendor.common.runner import BACKTESTING, COMBINE, READ, Runner
from newsvendor.engine.execution.checkpoints import Checkpoint, read_checkpoints, write_checkpoint, write_parts
from newsvendor.engine.execution.limit_batches import batch_numbers, in_batches, read_batch, store_limited_rows
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.tally import Totals, tally_of_rest
from newsvendor.engine.stages.backtest_totals import backtest_manifest, backtest_tally, own_forecast_notices
from newsvendor.engine.stages.fit import FitSpec, fit
from newsvendor.engine.stages.follow_stock import follow_stock
from newsvendor.engine.stages.join import join_side_tables
from newsvendor.engine.stages.manifest import common_facts
from newsvendor.engine.stages.open_files import FileInput
from newsvendor.engine.stages.publish import pending_run
from newsvendor.engine.stages.read import read_input
from newsvendor.engine.stages.read_aside import lines_aside, was_read_aside
from newsvendor.errors import InputError
from newsvendor.inputs.run_input import RunInput
from newsvendor.outputs.report.page import render_backtest_report
from newsvendor.planning.backtest.buyers import Replay
from newsvendor.planning.backtest.own_forecasts import OwnForecasts
from newsvendor.planning.backtest.replay import stock_backtest_table
from newsvendor.planning.backtest.single_orders import IGNORED_COLUMNS, NO_SCORES, backtest_table
from newsvendor.planning.forecast.demand_sources import find_sources
from newsvendor.planning.forecast.observations import Observations
from newsvendor.planning.limits.break_groups import with_tiers
from newsvendor.planning.limits.groups import all_limits, members_of, numbered
from newsvendor.planning.limits.shared_terms import SharedTerms
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.rejections import rejected_rows
from newsvendor.planning.portfolio.validation import validate_without_demand
from newsvendor.planning.stock.closed_days import closures_of
from newsvendor.schemas.inputs import FORECASTS, HISTORY, SKUS
from newsvendor.schemas.outputs import BACKTEST, REJECTED, STOCK_BACKTEST
from newsvendor.schemas.sku_terms import HAS_COVER
from newsvendor.schemas.working_columns import NO_HISTORY, POSITION, SOURCE
from newsvendor.store import parts
from newsvendor.store.publishing import Staging
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.scratch import StoredScratch


def require_history(run_input: RunInput, periods: int) -> None:
    if periods < 1:
        raise InputError(f"periods is {periods}. Give 1 or more.")
    if not run_input.has(HISTORY):
        raise InputError(f"{run_input.location} holds no history table, which a backtest needs. Put one beside skus.")


def backtest_portfolio(run_input: FileInput, out: str, periods: int, runner: Runner) -> RunFolder:
    require_history(run_input, periods)
    with pending_run("backtest", run_input, out, periods) as pending:
        staging = pending.staging
        routed = runner.step(READ, partial(read_input, run_input, StoredScratch(staging.scratch), for_backtest=True))
        plan = routed.plan
        notices = list(routed.notices)
        by_model = plan.settings.history.method == "auto" or plan.config.horizon > 0
        model, half_lives = fit(runner, plan, FitSpec(_origins(plan, periods), by_model, True, IGNORED_COLUMNS))
        plan = replace(plan, model=model)
        if len(half_lives) < periods:
            notices.append(f"history allows only {len(half_lives)} of the {periods} periods to be tested.")
        if plan.settings.risk and plan.settings.risk.aversion:
            notices.append("A backtest ignores aversion, so it scores the orders with the most expected profit.")
        if "lead_periods_std" in plan.layout.given:
            notices.append("A backtest delivers every order on time, so it can't show what lead_periods_std saves.")
        checkpoints = _test(runner, plan, routed.limits, half_lives, staging)
        rejected = {"rejected": routed.rejected_lines}
        rest = runner.step(COMBINE, partial(write_parts, staging, len(checkpoints), rejected))
        written = parts.combined(*(checkpoint["written"] for checkpoint in checkpoints), rest)
        totals = Totals([*(checkpoint["tally"] for checkpoint in checkpoints), tally_of_rest(routed.rejected_lines)])
        if totals.counts("rows")["solved"] and not totals.counts("rows")["decisions"]:
            raise InputError("No SKU has a known quantity both in a tested period and before it. Give more history.")
        if was_read_aside(plan, FORECASTS):
            notices += own_forecast_notices(totals)
        common = common_facts("backtest", pending.heading, plan, totals, notices, written)
        manifest = backtest_manifest(common, plan, totals, half_lives)
        return pending.conclude(runner, manifest, partial(render_backtest_report, manifest))


def _origins(plan: PartitionPlan, periods: int) -> range:
    count = plan.config.past_periods
    if count < 2:
        raise InputError("history has fewer than two finished periods, which a backtest needs. Give more history.")
    return range(max(count - periods, 1), count)


def _test(
    runner: Runner,
    plan: PartitionPlan,
    limit_tables: tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame],
    half_lives: dict[int, float],
    staging: Staging,
) -> list[Checkpoint]:
    """Test every partition, and then play the stock of the rows that share limits, a batch at a time."""
    limits = all_limits(*limit_tables)
    limits = limits if plan.config.horizon else limits.clear()
    # A limit spans partitions, so a backtest that has any can't reuse finished ones.
    finished = {} if limits.height else read_checkpoints(staging)
    waiting = [each for each in plan.partitions if each not in finished]
    found = runner.map(BACKTESTING, partial(_test_partition, plan, half_lives, limits, staging), waiting)
    checkpoints = [*finished.values(), *(checkpoint for checkpoint, _ in found)]
    if not any(members.height for _, members in found):
        return checkpoints
    members, groups = numbered(pl.concat(members for _, members in found), limits)
    plan = runner.step(BACKTESTING, partial(in_batches, plan, members, with_tiers(groups, limit_tables[2])))
    return checkpoints + runner.map(BACKTESTING, partial(_play_batch, plan, half_lives, staging), batch_numbers(plan))


def _test_partition(
    plan: PartitionPlan, half_lives: dict[int, float], limits: pl.DataFrame, staging: Staging, partition: int
) -> tuple[Checkpoint, pl.DataFrame]:
    """Write the partition's tables. Also return the members of limits, whose stock is left to `_play_batch`."""
    stocked = follow_stock(join_side_tables(plan, partition, IGNORED_COLUMNS), plan.config)
    portfolio, observed = find_sources(stocked.portfolio, stocked.lines, plan.config)
    unsold = pl.col(SOURCE).is_null() if SOURCE in portfolio.rows else pl.lit(True)
    message = pl.when(unsold).then(pl.lit("history has no line for this SKU, so there is nothing to test."))
    portfolio = portfolio.with_rows(portfolio.rows.with_columns(message.alias(NO_HISTORY)))
    valid, refused = validate_without_demand(portfolio, plan.config.calendar.period)
    members = members_of(valid.rows, limits if plan.model.parameters else limits.clear(), plan.layout.decimal)
    table = NO_SCORES
    own = None
    stock = STOCK_BACKTEST.empty()
    limited = valid.packed()
    if observed is not None and valid.rows.height:
        kept = np.isin(observed.sales.owner + partition * plan.partition_rows, valid.rows[POSITION].to_numpy())
        observed = observed.take(np.flatnonzero(kept))
        if (forecasts := lines_aside(plan, FORECASTS, partition)) is not None:
            own = OwnForecasts.of(forecasts, valid.rows, observed.sales, plan.config.calendar, np.array([*half_lives]))
        table = backtest_table(valid, observed, plan.config, plan.model, half_lives, own)
        alone = valid.indexes(HAS_COVER & ~pl.col(POSITION).is_in(members[POSITION].implode()))
        if plan.model.parameters and alone.size:
            stock = stock_backtest_table(_replay(plan, half_lives, valid.take(alone), observed.take(alone)))
        if members.height:
            limited = limited.hstack(observed.to_frame(plan.config.past_periods))
    if limits.height:
        store_limited_rows(plan, partition, limited, members)
    rejected = rejected_rows(refused, SKUS.name, plan.raw_rows(partition), plan.layout)
    tables = {"backtest": BACKTEST.conform(table), "stock_backtest": stock, "rejected": rejected}
    tally = backtest_tally(valid.rows.height, table, stock, rejected, own)
    return write_checkpoint(staging, partition, write_parts(staging, partition, tables), tally, {}), members


def _play_batch(plan: PartitionPlan, half_lives: dict[int, float], staging: Staging, batch: int) -> Checkpoint:
    """Write the stock backtest of rows that share limits. Its part comes after those of the partitions."""
    portfolio, members, groups = read_batch(plan, batch)
    observed = Observations.from_frame(portfolio.rows, plan.config)
    # A row with no cover counts towards its groups' totals too. Its goods sell for one period.
    rows = portfolio.rows.drop(pl.selectors.array()).with_columns(
        shelf_periods=pl.when(HAS_COVER).then("shelf_periods").otherwise(1.0),
        holding_cost=pl.when(HAS_COVER).then("holding_cost"),
        fixed_order=pl.lit(None, pl.Float64),
    )
    replay = _replay(plan, half_lives, portfolio.with_rows(rows), observed)
    stock = stock_backtest_table(replace(replay, shared_terms=SharedTerms(rows[POSITION].to_numpy(), members, groups)))
    written = write_parts(staging, len(plan.partitions) + batch, {"stock_backtest": stock})
    return Checkpoint(written=written, tally=backtest_tally(0, NO_SCORES, stock, REJECTED.empty()), report_data={})


def _replay(plan: PartitionPlan, half_lives: dict[int, float], portfolio: Portfolio, observed: Observations) -> Replay:
    origins = range(min(half_lives), max(half_lives) + 1)
    return Replay(portfolio, observed, plan.config, plan.model, origins, closures_of(portfolio.rows, plan.config))

"""Runs a backtest from end to end, and publishes it as a run is published."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import polars as pl

from newsvendor.common.runner import BACKTESTING, COMBINE, READ, Runner
from newsvendor.engine.execution.checkpoints import Checkpoint, read_checkpoints, write_checkpoint, write_parts
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.tally import Tally, Totals, rejection_counts, summed, tally_of_rest
from newsvendor.engine.stages.fit import FitSpec, fit
from newsvendor.engine.stages.manifest import common_facts
from newsvendor.engine.stages.open_files import FileInput
from newsvendor.engine.stages.prepare import join_side_tables
from newsvendor.engine.stages.publish import pending_run
from newsvendor.engine.stages.read import read_input
from newsvendor.errors import InputError
from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.run_input import RunInput
from newsvendor.outputs.report.page import render_backtest_report
from newsvendor.planning.backtest.replay import STOCK_METHODS, stock_backtest_table
from newsvendor.planning.backtest.single_orders import IGNORED_COLUMNS, METHODS, NO_SCORES, backtest_table
from newsvendor.planning.forecast.demand_sources import find_sources
from newsvendor.planning.portfolio.rejections import rejected_rows
from newsvendor.planning.portfolio.validation import validate_without_demand
from newsvendor.schemas.inputs import HISTORY, SKUS
from newsvendor.schemas.manifest import BacktestManifest, BacktestPeriod, Calibration, CommonFacts, MethodTotals
from newsvendor.schemas.outputs import BACKTEST, CALIBRATED, STOCK_BACKTEST
from newsvendor.schemas.sku_terms import HAS_COVER
from newsvendor.schemas.working_columns import NO_HISTORY, POSITION, SOURCE
from newsvendor.store import parts
from newsvendor.store.publishing import Staging
from newsvendor.store.run_folder import RunFolder
from newsvendor.store.scratch import StoredScratch

_SUMMED = (
    "mismatch_cost",
    "realised_profit",
    "demand",
    "sales",
    "expected_demand",
    "expected_sales",
    *(f"{kind}_{level}" for kind in ("promised", "achieved") for level in CALIBRATED),
)
_STOCK_SUMMED = ("demand", "lost_sales", "waste", "stock", "lost_margin", "waste_cost", "holding_cost")
_SOLD_OUT = " sold out"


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
        finished = read_checkpoints(staging)
        waiting = [each for each in plan.partitions if each not in finished]
        work = partial(_test_partition, plan, half_lives, staging)
        checkpoints = [*finished.values(), *runner.map(BACKTESTING, work, waiting)]
        rejected = {"rejected": routed.rejected_lines}
        rest = runner.step(COMBINE, partial(write_parts, staging, len(checkpoints), rejected))
        written = parts.combined(*(checkpoint["written"] for checkpoint in checkpoints), rest)
        totals = Totals([*(checkpoint["tally"] for checkpoint in checkpoints), tally_of_rest(routed.rejected_lines)])
        if totals.counts("rows")["solved"] and not totals.counts("rows")["decisions"]:
            raise InputError("No SKU has a known quantity both in a tested period and before it. Give more history.")
        common = common_facts("backtest", pending.heading, plan, totals, notices, written)
        manifest = _manifest(common, plan, totals, half_lives)
        return pending.conclude(runner, manifest, partial(render_backtest_report, manifest))


def _origins(plan: PartitionPlan, periods: int) -> range:
    count = plan.config.past_periods
    if count < 2:
        raise InputError("history has fewer than two finished periods, which a backtest needs. Give more history.")
    return range(max(count - periods, 1), count)


def _test_partition(plan: PartitionPlan, half_lives: dict[int, float], staging: Staging, partition: int) -> Checkpoint:
    portfolio, observed = find_sources(*join_side_tables(plan, partition, IGNORED_COLUMNS), plan.config)
    unsold = pl.col(SOURCE).is_null() if SOURCE in portfolio.rows else pl.lit(True)
    message = pl.when(unsold).then(pl.lit("history has no line for this SKU, so there is nothing to test."))
    portfolio = portfolio.with_rows(portfolio.rows.with_columns(message.alias(NO_HISTORY)))
    valid, refused = validate_without_demand(portfolio, plan.config.calendar.period)
    table = NO_SCORES
    stock = STOCK_BACKTEST.empty()
    if observed is not None and valid.rows.height:
        kept = np.isin(observed.sales.owner + partition * plan.partition_rows, valid.rows[POSITION].to_numpy())
        observed = observed.take(np.flatnonzero(kept))
        origins = range(min(half_lives), max(half_lives) + 1)
        table = backtest_table(valid, observed, plan.config, plan.model, half_lives)
        if plan.model.parameters and (covered := valid.indexes(HAS_COVER)).size:
            stock = stock_backtest_table(valid.take(covered), observed.take(covered), plan.config, plan.model, origins)
    rejected = rejected_rows(refused, SKUS.name, plan.raw_rows(partition), plan.layout)
    by_method = {
        f"{method}{_SOLD_OUT * sold_out}": table.filter(method=method, sold_out=sold_out)
        for method in METHODS
        for sold_out in (False, True)
    }
    tally = Tally(
        counts={
            "rows": {
                "solved": valid.rows.height,
                "decisions": table.height // len(METHODS),
                "stock_lines": stock.height,
                "sold_out": by_method[f"policy{_SOLD_OUT}"].height,
            },
            **rejection_counts(rejected),
        },
        sums={f"{method} {name}": summed(lines[name]) for method, lines in by_method.items() for name in _SUMMED}
        | {
            f"stock {method} {name}": summed(stock.filter(method=method)[name])
            for method in STOCK_METHODS
            for name in _STOCK_SUMMED
        },
    )
    tables = {"backtest": BACKTEST.conform(table), "stock_backtest": stock, "rejected": rejected}
    return write_checkpoint(staging, partition, write_parts(staging, partition, tables), tally, {})


def _manifest(
    common: CommonFacts[Literal["backtest"]], plan: PartitionPlan, totals: Totals, half_lives: dict[int, float]
) -> BacktestManifest:
    sums = totals.sums()

    def share(top: str, bottom: str) -> float | None:
        return sums[top] / sums[bottom] if sums[bottom] > 0 else None

    def method_totals(method: str, kind: str) -> MethodTotals:
        return {
            "mismatch_cost": sums[f"{method}{kind} mismatch_cost"],
            "cost_ratio": share(f"{method}{kind} mismatch_cost", f"sample_quantile{kind} mismatch_cost"),
            "realised_profit": sums[f"{method}{kind} realised_profit"],
            "fill_rate_promised": share(f"{method}{kind} expected_sales", f"{method}{kind} expected_demand"),
            "fill_rate_achieved": share(f"{method}{kind} sales", f"{method}{kind} demand"),
        }

    # Demand is unknown where stock ran out, and to score it at the sales would reward orders that are too small.
    rows = totals.counts("rows")
    scored = max(rows["decisions"] - rows["sold_out"], 1)
    calibration = {
        method: [
            Calibration(
                quantile=level / 100,
                promised=sums[f"{method} promised_{level}"] / scored,
                achieved=sums[f"{method} achieved_{level}"] / scored,
            )
            for level in CALIBRATED
        ]
        for method in ("policy", "recent", "sample_quantile", "normal")
    }
    periods: list[BacktestPeriod] = [
        {
            "period": as_date(plan.config.calendar.starts[target]).isoformat(),
            "half_life": None if math.isinf(half_life) else half_life,
        }
        for target, half_life in half_lives.items()
    ]
    return {
        **common,
        "totals": {method: method_totals(method, "") for method in METHODS},
        "sold_out": {
            "decisions": rows["sold_out"],
            "totals": {method: method_totals(method, _SOLD_OUT) for method in METHODS},
        },
        "calibration": calibration,
        "stock": {
            method: {name: sums[f"stock {method} {name}"] for name in _STOCK_SUMMED}
            for method in STOCK_METHODS
            if rows["stock_lines"]
        },
        "periods": periods,
        "decisions": rows["decisions"],
    }

"""Whole runs: against writing their tables, against smaller runs, under limits, and through Prefect."""

import itertools
import json
import os
import shutil
import time
import warnings
from collections.abc import Iterator
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Line, command_cost, compared, run_cost, seconds, write_input

import newsvendor
from newsvendor.data.generator import mixed_portfolio, normal_skus

ROWS = 500_000
GROUPED_ROWS = 40_000
NO_GRIDS = "[evai]\nenabled = false\n[sensitivity]\norder_errors = []\nparameter_error = 0\n"


def _writing_seconds(folder: Path) -> float:
    """polars alone, on all cores, writing each finished table from memory with the same compression."""
    tables = (pl.read_parquet(table) for table in (folder / "out" / "latest").iterdir() if table.is_dir())
    copies = (folder / f"copy-{number}.parquet" for number in itertools.count())
    return sum(
        seconds(lambda each=table: each.write_parquet(next(copies), compression="snappy"), 2) for table in tables
    )


def normal_run(folder: Path) -> Iterator[Line]:
    skus = normal_skus(ROWS)
    plain = run_cost(write_input(folder, skus=skus), 2)
    yield compared("500k normal rows, all tables", plain, "writing alone", _writing_seconds(folder), 3)
    risk = run_cost(write_input(folder, "[risk]", skus=skus), 2)
    yield compared("the same with `[risk]`", risk, "without", plain.seconds, 1.5)


def mixed_run(folder: Path) -> Iterator[Line]:
    ours = run_cost(write_input(folder, **mixed_portfolio(ROWS)._asdict()), 2)
    yield compared("500k rows of every model mixed, all tables", ours, "writing alone", _writing_seconds(folder), 8)


def scale(folder: Path) -> Iterator[Line]:
    small, large = (run_cost(write_input(folder, NO_GRIDS, skus=normal_skus(rows))) for rows in (ROWS, 10 * ROWS))
    yield compared("5M normal rows, EVAI and sensitivity off", large, "a tenth of the rows", small.seconds, 11)
    again = command_cost("run", folder / "in", "--out", folder / "out", "--direct")
    yield Line("the same a second night, with `changes`", str(again), "", "", "2 GiB", again.gibibytes < 2)


def daily_history(folder: Path) -> Iterator[Line]:
    skus, draw = normal_skus(ROWS // 50), np.random.default_rng(0)
    days = pl.date_range(date(2024, 1, 1), date(2025, 12, 30), eager=True)
    lines = days.to_frame("date").join(skus.select("sku", "demand_mean", "price"), how="cross")
    promotion, cut = draw.random(lines.height) < 0.1, draw.choice([1, 1, 0.9], lines.height)
    means = lines["demand_mean"].to_numpy() / 7 * (1 + promotion) / cut**2
    lines = lines.select("sku", "date", pl.col("price") * cut, promotion=promotion, quantity=draw.poisson(means))
    settings = '[history]\nperiod = "day"\ndrivers = ["price", "promotion"]'
    cost = run_cost(write_input(folder, settings, skus=skus.drop("demand_mean", "demand_std"), history=lines))
    yield Line("10k SKUs with 730 days and two drivers, all tables", str(cost), "", "", "2 GiB", cost.gibibytes < 2)


def budget(folder: Path) -> Iterator[Line]:
    skus = normal_skus(2 * ROWS).with_columns(budget_group=pl.lit("all"))
    warnings.filterwarnings("ignore", "No limit is set")  # the side that is compared against has none
    plain, free = (
        seconds(partial(newsvendor.solve, skus)),
        run_cost(write_input(folder, NO_GRIDS, skus=skus), 2).seconds,
    )
    limits = pl.DataFrame(
        {"budget_group": "all", "limit": 0.7 * newsvendor.solve(skus).policies["purchase_cost"].sum()}
    )
    extra = run_cost(write_input(folder, NO_GRIDS, skus=skus, budgets=limits), 2).seconds - free
    group = pl.read_parquet(folder / "out" / "latest" / "budgets").row(0, named=True)
    gap = group["profit_bound"] / group["expected_profit"] - 1
    yield Line(
        "one budget over 1M normal rows, with its frontier",
        f"adds {extra:.1f} s; gap {gap:.0e}",
        f"`solve`, {plain:.2f} s",
        f"{extra / plain:.0f} solves",
        "20",
        extra / plain <= 20,
    )


def _with_terms(count: int, size: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """SKUs in packs, in groups of this size; and what each group would spend freely."""
    draw = np.random.default_rng(0)
    skus = normal_skus(count).with_columns(
        supplier=(pl.int_range(count) // size).cast(pl.String), pack_size=draw.choice([1, 6, 12], count)
    )
    return skus, newsvendor.solve(skus).policies.group_by("supplier", maintain_order=True).agg(
        spend=pl.col("purchase_cost").sum()
    )


def many_groups(folder: Path) -> Iterator[Line]:
    skus, spend = _with_terms(GROUPED_ROWS, 40)
    free, shares = (
        run_cost(write_input(folder, skus=skus)).seconds,
        np.random.default_rng(1).uniform(0, 1, spend.height),
    )
    budgets = spend.select(budget_group="supplier", limit=pl.col("spend") * (0.5 + 0.45 * shares))
    minimums = spend.select(group_by=pl.lit("supplier"), group="supplier", minimum=pl.col("spend") * (1 + shares))
    kinds = {
        "budgets": {"skus": skus.rename({"supplier": "budget_group"}), "budgets": budgets},
        "minimums": {"skus": skus, "shared_limits": minimums},
    }
    for kind, tables in kinds.items():
        ours = run_cost(write_input(folder, **tables))
        yield compared(f"1,000 {kind} of 40 SKUs, all tables", ours, "no limits", free, 5)


def overlapping_groups(folder: Path) -> Iterator[Line]:
    skus, spend = _with_terms(ROWS // 5, 50)
    shares = np.random.default_rng(1).uniform(0.5, 1.5, spend.height)
    minimums = spend.select(group_by=pl.lit("supplier"), group="supplier", minimum=pl.col("spend") * shares)
    budgets = pl.DataFrame({"budget_group": map(str, range(20)), "limit": 0.8 * spend["spend"].sum() / 20})
    skus = skus.with_columns(budget_group=(pl.int_range(pl.len()) % 20).cast(pl.String))
    seconds, memory = run_cost(write_input(folder, skus=skus, shared_limits=minimums, budgets=budgets))
    result = newsvendor.open_run(folder / "out")
    assert set(result.shared_limits["status"]) | set(result.budgets["status"]) <= {"slack", "binding", "dropped"}
    gap = result.shared_limits.unique("problem")["gap"].sum() / result.manifest["totals"]["expected_profit"]
    work, cost = "100k SKUs under 2,000 minimums and 20 budgets across them", f"{seconds:.1f} s, {memory:.2f} GiB"
    yield Line(work, cost, "their proven bound", f"within {gap:.2%}", "0.5%, 2 GiB", gap <= 0.005 and memory < 2)


def prefect(folder: Path) -> Iterator[Line]:
    """Both sides run in this process, so neither pays for imports."""
    os.environ |= {
        "PREFECT_HOME": str(folder / "prefect"),
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    }
    from newsvendor.engine.execution.runners import DirectRunner
    from newsvendor.engine.nightly_run import run_portfolio
    from newsvendor.engine.stages.open_files import opened_input
    from newsvendor.flows import run_flow
    from newsvendor.flows.server import finish_recording, prefect_server

    source, out = str(write_input(folder, skus=normal_skus(ROWS))), folder / "out"

    def direct() -> None:
        with opened_input(source, None) as run_input:
            run_portfolio(run_input, str(out), DirectRunner())

    def timed(work: partial[object]) -> float:
        shutil.rmtree(out, ignore_errors=True)
        time.sleep(3)  # the server finishes recording the last run
        took = seconds(work, 1)
        assert json.loads((out / "latest" / "manifest.json").read_text())["rows_solved"] == ROWS
        return took

    with prefect_server(schedules=True):
        pairs = [(timed(partial(direct)), timed(partial(run_flow, source, str(out)))) for _ in range(2)]
        finish_recording()
    alone, through = (min(times) for times in zip(*pairs, strict=True))
    longer = through / alone - 1
    work = "through a running Prefect server, 500k normal rows, all tables"
    yield Line(work, f"{through:.1f} s", f"`--direct`, {alone:.1f} s", f"{longer:+.0%}", "15%", longer <= 0.15)

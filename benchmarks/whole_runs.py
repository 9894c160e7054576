"""Whole runs: against writing their tables, against smaller runs, and through Prefect."""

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
from measuring import Cost, Line, command_cost, seconds

import newsvendor
from newsvendor.data.generator import mixed_portfolio, normal_skus

MILLION = 1_000_000
NO_GRIDS = "[evai]\nenabled = false\n[sensitivity]\norder_errors = []\nparameter_error = 0\n"


def write_input(folder: Path, settings: str = "", **tables: pl.DataFrame) -> Path:
    shutil.rmtree(folder / "in", ignore_errors=True)
    (folder / "in").mkdir()
    (folder / "in" / "newsvendor.toml").write_text(settings)
    for name, table in tables.items():
        table.write_parquet(folder / "in" / f"{name}.parquet")
    return folder / "in"


def run_cost(source: Path, repeats: int = 1) -> Cost:
    costs = []
    for _ in range(repeats):
        shutil.rmtree(source.with_name("out"), ignore_errors=True)
        costs.append(command_cost("run", source, "--out", source.with_name("out"), "--direct"))
    return Cost(min(cost.seconds for cost in costs), max(cost.gibibytes for cost in costs))


def _writing_seconds(folder: Path) -> float:
    """polars alone, on all cores, writing each finished table from memory with the same compression."""
    tables = (pl.read_parquet(table) for table in (folder / "out" / "latest").iterdir() if table.is_dir())
    copies = (folder / f"copy-{number}.parquet" for number in itertools.count())
    return sum(
        seconds(lambda each=table: each.write_parquet(next(copies), compression="snappy"), 2) for table in tables
    )


def _against_writing(folder: Path, work: str, target: float, repeats: int, **tables: pl.DataFrame) -> Line:
    (ours, memory), writing = run_cost(write_input(folder, **tables), repeats), _writing_seconds(folder)
    ratio = ours / writing
    return Line(
        work,
        f"{ours:.1f} s, {memory:.2f} GiB",
        f"writing alone, {writing:.1f} s",
        f"{ratio:.1f}× as long",
        f"{target}×",
        ratio <= target,
    )


def normal_run(folder: Path) -> Iterator[Line]:
    yield _against_writing(folder, "`run --direct`, 500k normal rows, all tables", 3, 3, skus=normal_skus(500_000))


def risk(folder: Path) -> Iterator[Line]:
    off, on = (run_cost(write_input(folder, settings, skus=normal_skus(500_000)), 2) for settings in ("", "[risk]"))
    longer, cost = on.seconds / off.seconds - 1, f"{on.seconds:.1f} s, {on.gibibytes:.2f} GiB"
    against = f"without, {off.seconds:.1f} s, {off.gibibytes:.2f} GiB"
    yield Line("500k normal rows with `[risk]`, all tables", cost, against, f"{longer:+.0%}", "50%", longer <= 0.5)


def mixed_run(folder: Path) -> Iterator[Line]:
    tables = mixed_portfolio(500_000)._asdict()
    yield _against_writing(folder, "`run --direct`, 500k rows of every model mixed, all tables", 10, 1, **tables)


def _scaling(work: str, small: Cost, large: Cost) -> Line:
    ratio = large.seconds / small.seconds
    return Line(
        work,
        f"{large.seconds:.1f} s, {large.gibibytes:.2f} GiB",
        f"a tenth of the rows, {small.seconds:.1f} s",
        f"{ratio:.1f}× as long",
        "11×, 2 GiB",
        ratio <= 11 and large.gibibytes < 2,
    )


def scale(folder: Path) -> Iterator[Line]:
    small = run_cost(write_input(folder, NO_GRIDS, skus=normal_skus(MILLION)), 2)
    yield _scaling(
        "10M normal rows, EVAI and grids off",
        small,
        run_cost(write_input(folder, NO_GRIDS, skus=normal_skus(10 * MILLION))),
    )
    again = command_cost("run", folder / "in", "--out", folder / "out", "--direct")
    cost = f"{again.seconds:.1f} s, {again.gibibytes:.2f} GiB"
    yield Line("the same a second night, with `changes`", cost, "", "", "2 GiB", again.gibibytes < 2)
    full = run_cost(write_input(folder, skus=normal_skus(MILLION)))
    yield Line(
        "1M normal rows, all tables",
        f"{full.seconds:.1f} s, {full.gibibytes:.2f} GiB",
        "",
        "",
        "2 GiB",
        full.gibibytes < 2,
    )


def history(folder: Path) -> Iterator[Line]:
    def cost(count: int, settings: str = "") -> Cost:
        skus, weeks = (
            normal_skus(count),
            pl.date_range(date(2024, 1, 1), date(2025, 12, 22), "1w", eager=True),
        )
        lines = weeks.to_frame("date").join(skus.select("sku", "demand_mean"), how="cross")
        lines = lines.with_columns(quantity=np.random.default_rng(0).poisson(lines["demand_mean"].to_numpy()))
        return run_cost(
            write_input(
                folder, settings, skus=skus.drop("demand_mean", "demand_std"), history=lines.drop("demand_mean")
            )
        )

    plain = cost(100_000)
    yield _scaling("100k SKUs with 104 weeks of history, all tables", cost(10_000), plain)
    covers = "lead_periods = 2\ncover_periods = 2\nshelf_periods = 5\nholding_cost = 0.02\nopening_stock = 250"
    seconds, memory = cost(100_000, f"[defaults]\n{covers}")
    work, ratio = "the same with a lead of 2, a cover of 2 and a shelf life of 5", seconds / plain.seconds
    met = ratio <= 3 and memory < 2
    yield Line(work, f"{seconds:.1f} s, {memory:.2f} GiB", "without them", f"{ratio:.1f}× as long", "3×, 2 GiB", met)


def daily_history(folder: Path) -> Iterator[Line]:
    def cost(count: int) -> Cost:
        skus, draw = normal_skus(count), np.random.default_rng(0)
        days = pl.date_range(date(2024, 1, 1), date(2025, 12, 30), eager=True)
        lines = days.to_frame("date").join(skus.select("sku", "demand_mean", "price"), how="cross")
        promotion, cut = draw.random(lines.height) < 0.1, draw.choice([1, 1, 0.9], lines.height)
        means = lines["demand_mean"].to_numpy() / 7 * (1 + promotion) / cut**2
        lines = lines.select("sku", "date", pl.col("price") * cut, promotion=promotion, quantity=draw.poisson(means))
        settings = '[history]\nperiod = "day"\ndrivers = ["price", "promotion"]'
        return run_cost(write_input(folder, settings, skus=skus.drop("demand_mean", "demand_std"), history=lines))

    yield _scaling("30k SKUs with 730 days and two drivers, all tables", cost(3_000), cost(30_000))


def budget(folder: Path) -> Iterator[Line]:
    skus = normal_skus(MILLION).with_columns(budget_group=pl.lit("all"))
    warnings.filterwarnings("ignore", "No limit is set")  # the side that is compared against has none
    plain, free = (
        seconds(partial(newsvendor.solve, skus), 5),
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
    skus, spend = _with_terms(40_000, 40)
    free, shares = (
        run_cost(write_input(folder, skus=skus), 2).seconds,
        np.random.default_rng(1).uniform(0, 1, spend.height),
    )
    budgets = spend.select(budget_group="supplier", limit=pl.col("spend") * (0.5 + 0.45 * shares))
    minimums = spend.select(group_by=pl.lit("supplier"), group="supplier", minimum=pl.col("spend") * (1 + shares))
    kinds = {
        "budgets": {"skus": skus.rename({"supplier": "budget_group"}), "budgets": budgets},
        "minimums": {"skus": skus, "shared_limits": minimums},
    }
    for kind, tables in kinds.items():
        ours = run_cost(write_input(folder, **tables)).seconds
        yield Line(
            f"1,000 {kind} of 40 SKUs, all tables",
            f"{ours:.1f} s",
            f"no limits, {free:.1f} s",
            f"{ours / free:.1f}× as long",
            "5×",
            ours <= 5 * free,
        )


def overlapping_groups(folder: Path) -> Iterator[Line]:
    skus, spend = _with_terms(100_000, 50)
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

    source, out = str(write_input(folder, skus=normal_skus(MILLION))), folder / "out"

    def direct() -> None:
        with opened_input(source, None) as run_input:
            run_portfolio(run_input, str(out), DirectRunner())

    def timed(work: partial[object]) -> float:
        shutil.rmtree(out, ignore_errors=True)
        time.sleep(3)  # the server finishes recording the last run
        took = seconds(work, 1)
        assert json.loads((out / "latest" / "manifest.json").read_text())["rows_solved"] == MILLION
        return took

    with prefect_server(schedules=True):
        pairs = [(timed(partial(direct)), timed(partial(run_flow, source, str(out)))) for _ in range(5)]
        finish_recording()
    alone, through = (min(times) for times in zip(*pairs, strict=True))
    longer = through / alone - 1
    work = "through a running Prefect server, 1M normal rows, all tables"
    yield Line(work, f"{through:.1f} s", f"`--direct`, {alone:.1f} s", f"{longer:+.0%}", "15%", longer <= 0.15)

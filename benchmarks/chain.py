"""A chain's night against a forecasting library, its plan and cycles, its growth with the stores, and a small shop."""

import subprocess
import sys
from collections.abc import Iterator
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Line, seconds
from whole_runs import run_cost, write_input

START = date(2026, 3, 2)
SETTINGS = f'[run]\nstart = {START}\n[history]\nperiod = "day"\ndrivers = ["promotion"]\n'
_WEEKDAYS = np.array([0.8, 0.85, 0.9, 1, 1.25, 1.4, 0.8])
# The peer reads the same file, fills in the days with no sale, and forecasts a week on every core.
_PEER = """
import sys
import polars as pl
from statsforecast import StatsForecast
from statsforecast.models import SeasonalExponentialSmoothingOptimized

sales = pl.read_parquet(sys.argv[1]).select(unique_id=pl.concat_str("sku", "location"), ds="date", y="quantity")
days = sales.select("unique_id").unique().join(sales.select("ds").unique(), how="cross")
sales = days.join(sales.cast({"y": pl.Float64}), on=["unique_id", "ds"], how="left").fill_null(0)
StatsForecast([SeasonalExponentialSmoothingOptimized(7)], freq="1d", n_jobs=-1).forecast(df=sales, h=7)
"""


def _catalogue(items: int, draw: np.random.Generator) -> pl.DataFrame:
    cost, number = np.round(draw.lognormal(0.5, 0.6, items) + 0.2, 2), np.arange(items)
    return pl.DataFrame(
        {
            "sku": [f"{each:05}" for each in number],
            "supplier": [f"Supplier {each % 10}" for each in number],
            "unit_cost": cost,
            "price": np.round(cost * draw.uniform(1.4, 2.2, items), 2),
            "holding_cost": np.round(cost * 0.002, 4),
            "pack_size": draw.choice([1, 4, 6, 12], items),
            "lead_periods": number % 10 % 3,
            "cover_periods": 1 + number % 2,
            "shelf_periods": draw.choice([3, 5, 7, 14], items),
            "rate": draw.lognormal(2, 0.9, items),
        }
    )


def _limits(catalogue: pl.DataFrame) -> pl.DataFrame:
    """Half of the suppliers have a minimum and half a fee, near what an average store orders."""
    usual = (pl.col("rate") * pl.col("unit_cost") * pl.col("cover_periods")).sum().round()
    has_minimum = pl.int_range(pl.len()) % 2 == 1
    return (
        catalogue.group_by("supplier", maintain_order=True)
        .agg(usual=usual)
        .select(
            group_by=pl.lit("supplier"),
            group="supplier",
            per=pl.lit("location"),
            minimum=pl.when(has_minimum).then("usual"),
            fee=pl.when(~has_minimum).then(25.0),
            free_from=pl.when(~has_minimum).then("usual"),
        )
    )


def chain_tables(stores: int, items: int, days: int) -> dict[str, pl.DataFrame]:
    draw = np.random.default_rng(0)
    catalogue, dates = (
        _catalogue(items, draw),
        pl.date_range(START - timedelta(days), START + timedelta(27), eager=True),
    )
    shops = pl.DataFrame(
        {"location": [f"Store {each:03}" for each in range(stores)], "size": draw.lognormal(0, 0.3, stores)}
    )
    skus = shops.join(catalogue, how="cross").with_columns(rate=pl.col("rate") * pl.col("size")).drop("size")
    promoted = draw.random((len(dates) // 7 + 1, items)).repeat(7, axis=0)[: len(dates)] < 0.08
    effects = _WEEKDAYS[dates.dt.weekday().to_numpy() - 1, None] * (1 + 0.6 * promoted)
    history = []
    for shop in skus.partition_by("location"):
        sold = draw.poisson(effects[:days] * shop["rate"].to_numpy() * draw.gamma(20, 1 / 20, (days, items)))
        lines = dates[:days].to_frame("date").join(shop.select("sku", "location"), how="cross")
        history.append(lines.with_columns(quantity=sold.ravel()).filter(pl.col("quantity") > 0))
    stock = (pl.col("rate") * (pl.col("lead_periods") + draw.uniform(0, 1, skus.height))).round()
    drivers = dates.to_frame("date").join(catalogue.select("sku"), how="cross")
    return {
        "skus": skus.with_columns(opening_stock=stock).drop("rate"),
        "history": pl.concat(history),
        "drivers": drivers.with_columns(promotion=promoted.ravel() * 1.0),
        "shared_limits": _limits(catalogue),
    }


def chain_night(folder: Path) -> Iterator[Line]:
    small = run_cost(write_input(folder, SETTINGS, **chain_tables(4, 500, 365)))
    source = write_input(folder, SETTINGS, **chain_tables(40, 500, 365))
    ours = run_cost(source)
    peer = seconds(lambda: subprocess.run([sys.executable, "-c", _PEER, source / "history.parquet"], check=True), 2)
    work, cost = (
        "A chain's night: 40 stores of 500 SKUs, 365 days, all tables",
        f"{ours.seconds:.1f} s, {ours.gibibytes:.2f} GiB",
    )
    ratio, growth = ours.seconds / peer, ours.seconds / small.seconds
    yield Line(
        work, cost, f"statsforecast {version('statsforecast')}, {peer:.1f} s", f"{ratio:.1f}× as long", "2×", ratio <= 2
    )
    met = growth <= 11 and ours.gibibytes < 2
    yield Line("the same", cost, f"4 stores, {small.seconds:.1f} s", f"{growth:.1f}× as long", "11×, 2 GiB", met)


def chain_ahead(folder: Path) -> Iterator[Line]:
    tables = chain_tables(40, 500, 365)
    usual, planned, no_cycles = (
        run_cost(write_input(folder, SETTINGS + further, **tables))
        for further in ("", "[plan]\nperiods = 56\n", "[orders]\nchoose_cycle = false\n")
    )
    ratio = planned.seconds / usual.seconds
    yield Line(
        "A chain's night with a plan of 56 days",
        f"{planned.seconds:.1f} s, {planned.gibibytes:.2f} GiB",
        f"no plan, {usual.seconds:.1f} s",
        f"{ratio:.2f}× as long",
        "2×, 2 GiB",
        ratio <= 2 and planned.gibibytes < 2,
    )
    ratio = usual.seconds / no_cycles.seconds
    yield Line(
        "A chain's night with order cycles",
        f"{usual.seconds:.1f} s, {usual.gibibytes:.2f} GiB",
        f"`choose_cycle = false`, {no_cycles.seconds:.1f} s",
        f"{ratio:.2f}× as long",
        "1.25×",
        ratio <= 1.25,
    )


def large_chain(folder: Path) -> Iterator[Line]:
    small, large = (run_cost(write_input(folder, SETTINGS, **chain_tables(stores, 500, 365))) for stores in (40, 400))
    growth, cost = large.seconds / small.seconds, f"{large.seconds:.1f} s, {large.gibibytes:.2f} GiB"
    met = growth <= 11 and large.gibibytes < 2
    yield Line("400 stores", cost, f"40 stores, {small.seconds:.1f} s", f"{growth:.1f}× as long", "11×, 2 GiB", met)


def small_shop(folder: Path) -> Iterator[Line]:
    cost = run_cost(write_input(folder, SETTINGS, **chain_tables(1, 100, 182)), 3)
    figures = f"{cost.seconds:.1f} s, {cost.gibibytes:.2f} GiB"
    yield Line("One shop of 100 SKUs and 182 days, all tables", figures, "", "", "3 s", cost.seconds <= 3)

"""A chain's night against a forecasting library, with a plan, more stores or PostgreSQL, and a small shop."""

import runpy
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from measuring import Cost, Line, compared, run_cost, seconds, write_input
from peer import peer_version, run_peer

import newsvendor
from newsvendor.common.runner import cores

STORES, MORE_STORES, ITEMS, DAYS = 40, 100, 500, 365
ETS_SAMPLE = 100  # series
START = date(2026, 3, 2)
SETTINGS = f'[run]\nstart = {START}\n[history]\nperiod = "day"\ndrivers = ["promotion"]\n'
_WEEKDAYS = np.array([0.8, 0.85, 0.9, 1, 1.25, 1.4, 0.8])
_SERVER = Path(__file__).parents[1] / "tests" / "support" / "postgres.py"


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


@cache
def _usual_night() -> tuple[Cost, object]:
    """Return the cost and the totals of the night that the others are compared with."""
    with tempfile.TemporaryDirectory() as folder:
        cost = run_cost(write_input(Path(folder), SETTINGS, **chain_tables(STORES, ITEMS, DAYS)), 2)
        return cost, newsvendor.open_run(Path(folder) / "out").manifest["totals"]


def chain_night(folder: Path) -> Iterator[Line]:
    peer = f"statsforecast {peer_version()}"
    history = write_input(folder, **chain_tables(STORES, ITEMS, DAYS)) / "history.parquet"
    ours, smoothing = _usual_night()[0], seconds(lambda: run_peer(history), 2)
    work = "A chain's night: 40 stores of 500 SKUs, 365 days, all tables"
    yield compared(work, ours, f"{peer}, seasonal smoothing", smoothing, 2.5)
    ets = float(run_peer(history, str(ETS_SAMPLE))) * STORES * ITEMS / cores()
    yield compared("the same", ours, f"its AutoETS with intervals, scaled from {ETS_SAMPLE} series", ets)


def chain_ahead(folder: Path) -> Iterator[Line]:
    ours = run_cost(write_input(folder, SETTINGS + "[plan]\nperiods = 56\n", **chain_tables(STORES, ITEMS, DAYS)))
    yield compared("The chain with a plan of 56 days", ours, "no plan", _usual_night()[0].seconds, 2)


def chain_from_postgres(folder: Path) -> Iterator[Line]:
    server, work = runpy.run_path(str(_SERVER)), "The chain from PostgreSQL"
    if not server["postgres_tools"]():
        yield Line(work, "not measured: PostgreSQL is not installed", "", "", "", None)
        return
    tables, (files, totals) = chain_tables(STORES, ITEMS, DAYS), _usual_night()
    with server["postgres_server"]() as database:
        server["load"](database, **tables)
        sources = (f'[sources.{name}]\ndatabase = "{database}"\nquery = "SELECT * FROM {name}"\n' for name in tables)
        ours = run_cost(write_input(folder, SETTINGS + "".join(sources)))
    assert newsvendor.open_run(folder / "out").manifest["totals"] == totals
    yield compared(work, ours, "from Parquet", files.seconds, 4 / 3)


def large_chain(folder: Path) -> Iterator[Line]:
    ours = run_cost(write_input(folder, SETTINGS, **chain_tables(MORE_STORES, ITEMS, DAYS)))
    work, target = f"The chain with {MORE_STORES} stores", 1.1 * MORE_STORES / STORES
    yield compared(work, ours, f"{STORES} stores", _usual_night()[0].seconds, target)


def small_shop(folder: Path) -> Iterator[Line]:
    cost = run_cost(write_input(folder, SETTINGS, **chain_tables(1, 100, 182)), 3)
    yield Line("One shop of 100 SKUs and 182 days, all tables", str(cost), "", "", "3 s", cost.seconds <= 3)

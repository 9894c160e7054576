"""Makes seeded portfolios of any size. `python -m newsvendor.data.generator DIR` writes the example."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Floats
from newsvendor.data.example_grocer import example_tables
from newsvendor.schemas.input_columns import RESERVATION_CURVES, STOCK_DISTRIBUTIONS

_STORES = ("001", "002", "007", "012", "031")
_CATEGORIES = ("Bakery", "Dairy", "Flowers", "Fruit", "Magazines", "Seasonal")
_SUPPLIERS = ("Acme", "Brookfield", "Cobalt", "Dunmore")
# This is each family's share of the rows. A blank lets the run choose one.
_FAMILIES = {
    "": 0.34,
    "normal": 0.16,
    "distribution_free": 0.14,
    "gamma": 0.06,
    "lognormal": 0.06,
    "poisson": 0.08,
    "negative_binomial": 0.05,
    "student_t": 0.02,
    "uniform": 0.03,
    "triangular": 0.02,
    "truncated_normal": 0.02,
    "exponential": 0.02,
}


class GeneratedTables(NamedTuple):
    skus: pl.DataFrame
    price_breaks: pl.DataFrame


def normal_skus(rows: int, seed: int = 0) -> pl.DataFrame:
    """Return SKUs of the classical model with normal demand."""
    rng = np.random.default_rng([seed, 0])
    cost = np.round(rng.lognormal(1.2, 0.7, rows) + 0.2, 2)
    mean = np.round(rng.lognormal(4.6, 0.9, rows) + 12, 1)
    return pl.select(
        sku=pl.format("SKU-{}", pl.int_range(rows).cast(pl.String).str.zfill(8)),
        price=np.round(cost * rng.uniform(1.3, 2.6, rows), 2),
        unit_cost=cost,
        salvage=np.round(cost * rng.uniform(-0.05, 0.5, rows), 2),
        demand_mean=mean,
        demand_std=np.round(mean * rng.uniform(0.08, 0.42, rows), 1),
    )


def mixed_portfolio(rows: int, seed: int = 0) -> GeneratedTables:
    """Return SKUs of every model and family. About half are classical, and some mix several features."""
    rng = np.random.default_rng(seed)
    base = normal_skus(rows, seed)
    price, cost, salvage, mean, std = (base[name].to_numpy() for name in base.columns[1:])

    def between(low: float, high: float) -> Floats:
        return rng.uniform(low, high, rows)

    def some(share: float) -> Flags:
        return rng.random(rows) < share

    def where(flags: Flags, values: np.typing.ArrayLike, digits: int = 2) -> pl.Series:
        series = pl.Series(np.broadcast_to(values, rows))
        series = series.round(digits) if series.dtype.is_float() else series
        return pl.select(pl.when(pl.Series(flags)).then(series)).to_series()

    family = rng.choice(list(_FAMILIES), rows, p=list(_FAMILIES.values()))
    discrete = np.isin(family, ["poisson", "negative_binomial"])
    skewed = np.isin(family, ["gamma", "lognormal"])
    mean = np.where(discrete, mean / 25, mean)
    std = np.where(discrete, np.sqrt(mean * between(1.3, 3)), std * np.where(skewed | (family == "") & some(0.2), 2, 1))
    ranged = np.isin(family, ["triangular", "truncated_normal"])
    triangular = family == "triangular"

    timed = some(0.06) & np.isin(family, ["", "normal", "lognormal", "distribution_free"])
    reserved = some(0.04) & ~timed
    plain = ~timed & ~reserved
    balks, defective, stocked, tiered = (plain & some(share) for share in (0.14, 0.07, 0.15, 0.12))
    uncertain_stock = stocked & some(0.3)
    window = rng.choice([14.0, 30.0, 60.0], rows)
    stock = np.ceil(mean * between(0.05, 0.5))
    holding = (cost - salvage) * between(0.01, 0.05) / window
    product = np.arange(rows) // len(_STORES)

    skus = pl.select(
        sku=pl.Series(product + 1).cast(pl.String).str.zfill(6),
        location=pl.Series(_STORES)[np.arange(rows) % len(_STORES)],
        category=pl.Series(_CATEGORIES)[product % len(_CATEGORIES)],
        supplier=pl.Series(_SUPPLIERS)[product // len(_CATEGORIES) % len(_SUPPLIERS)],
        price=price,
        unit_cost=cost,
        salvage=salvage,
        shortage_penalty=where(some(0.3), cost * between(0.05, 0.4)),
        order_cost=where(plain & some(0.03), cost * mean * between(0.02, 0.15)),
        distribution=where(family != "", family),
        demand_mean=where(~triangular, mean, 1),
        demand_std=where(~triangular & ~np.isin(family, ["poisson", "exponential"]), std, 1),
        demand_min=where(ranged, mean * between(0.2, 0.7), 0),
        demand_mode=where(triangular, mean, 0),
        demand_max=where(ranged, mean * between(1.4, 2.2), 0),
        balk_threshold=where(balks, np.ceil(mean * between(0.05, 0.3))),
        balk_sale_rate=where(balks, between(0.6, 0.95)),
        balk_penalty=where(balks, cost * between(0, 0.2)),
        yield_rate=where(defective, between(0.85, 0.99)),
        opening_stock=where(stocked, stock),
        opening_stock_std=where(uncertain_stock, stock * between(0.1, 0.3)),
        opening_stock_distribution=where(
            uncertain_stock & ~defective & (family != "distribution_free"), rng.choice(STOCK_DISTRIBUTIONS, rows)
        ),
        reservation_curve=where(reserved, rng.choice(RESERVATION_CURVES, rows)),
        reservation_shape=where(reserved, between(0.6, 3), 1),
        purchase_window=where(timed, window),
        early_discount=where(timed, holding + (cost - salvage) * between(0.02, 0.3) / window, 5),
        holding_cost=where(timed, holding, 5),
        min_fill_rate=where(timed | plain & ~discrete & some(0.04), rng.choice([0.9, 0.95, 0.98], rows)),
        pack_size=where(~discrete & some(0.4), rng.choice([4.0, 6.0, 12.0], rows)),
        min_order=where(plain & some(0.04), np.ceil(mean * between(0.5, 1.1))),
        max_order=where(plain & some(0.03), np.ceil(mean * between(1.1, 1.6)) + 12),
        current_order=where(plain & some(0.5), np.ceil(mean * between(0.9, 1.3))),
    )
    tiers = [
        skus.select("sku", "location", min_quantity=np.ceil(mean * reach) + step, unit_cost=np.round(cost * factor, 2))
        for step, (reach, factor) in enumerate([(between(0.7, 1.2), 0.96), (between(1.3, 2.5), 0.91)])
    ]
    return GeneratedTables(
        skus, pl.concat(tier.filter(tiered) for tier in tiers).sort("sku", "location", "min_quantity")
    )


if __name__ == "__main__":
    for name, table in example_tables().items():
        table.write_parquet(Path(sys.argv[1]) / f"{name}.parquet")

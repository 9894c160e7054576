"""Makes the example: a seeded, made-up grocer with three stores, ordering for the coming days."""

from datetime import date, timedelta

import numpy as np
import polars as pl

START = date(2026, 3, 2)  # a Monday; the example's settings plan from it
_DAYS = 182
_SEED = 7
_STORES = {"Harbour": 1.3, "Market Square": 1.0, "Station": 0.6}  # with their share of a typical store's trade
_WEEKDAYS = np.array([0.85, 0.8, 0.9, 1.0, 1.25, 1.45, 0.75])
_PROMOTION_LIFT = 1.7
_PROMOTED_WEEKS = 0.08
_DISPERSION = 30

# A key is the category, supplier, lead, cover, shelf life and pack size. A product has its price and daily sales.
_PRODUCT_LINES = {
    ("Bakery", "Millstone Bakery", 1, 1, 1, 4): {
        "Sourdough loaf": (4.2, 34), "Baguette": (1.9, 62), "Rye bread": (3.6, 14), "Croissant": (1.5, 85),
        "Cinnamon bun": (2.4, 38), "Seeded roll": (0.8, 70), "Focaccia": (3.9, 11), "Apple turnover": (2.2, 19),
    },
    ("Dairy", "Brookfield Dairy", 2, 2, 7, 6): {
        "Whole milk 1 l": (1.3, 75), "Skimmed milk 1 l": (1.2, 36), "Greek yoghurt": (2.3, 22),
        "Double cream": (1.9, 12), "Salted butter": (2.9, 17), "Mozzarella": (1.6, 15), "Kefir": (2.6, 5),
    },
    ("Produce", "Greenacre Farms", 1, 2, 4, 8): {
        "Strawberries 400 g": (3.5, 28), "Bananas 1 kg": (1.6, 55), "Avocado": (1.2, 40), "Baby spinach": (1.8, 18),
        "Vine tomatoes": (2.4, 30), "Cucumber": (0.9, 33), "Fresh basil": (1.4, 7), "Raspberries": (3.2, 13),
    },
    ("Fish", "Northquay Fish", 1, 2, 2, 2): {
        "Salmon fillet": (6.5, 11), "Cod loin": (7.2, 5), "King prawns": (5.4, 6), "Mussels 1 kg": (4.8, 2),
    },
}  # fmt: skip

# These keep. A product has its price, daily sales and days of stock. The oil is imported, in lots of at least 120.
_PANTRY = {"supplier": "Hilltop Pantry", "lead_periods": 3, "pack_size": 12}
_IMPORT = {"supplier": "Oleificio Sud", "lead_periods": 35, "pack_size": 6, "min_order": 120.0}
_KEEPING = (
    _PANTRY | {"name": "Chopped tomatoes", "price": 1.1, "daily": 14, "days": 12},
    _PANTRY | {"name": "Spaghetti 500 g", "price": 1.5, "daily": 9, "days": 14},
    _PANTRY | {"name": "Ground coffee", "price": 5.5, "daily": 5, "days": 11},
    _PANTRY | {"name": "Cranberry sauce", "price": 2.4, "daily": 1, "days": 30},
    _IMPORT | {"name": "Olive oil 750 ml", "price": 9.5, "daily": 3, "days": 60},
)
_LEFT_FROM_CHRISTMAS = 300  # jars of cranberry sauce, at one store

# These are ordered once for the season, and each uses the model of one paper.
_SEASONAL = (
    {"name": "Daffodil bunch", "price": 2.5, "unit_cost": 1.1, "distribution": "normal"},
    {"name": "Tulip bouquet", "price": 6.0, "unit_cost": 3.0, "distribution": "distribution_free"}
    | {"balk_threshold": 8.0, "balk_sale_rate": 0.8, "balk_penalty": 0.3},
    {"name": "Potted orchid", "price": 9.0, "unit_cost": 4.5, "distribution": "distribution_free", "yield_rate": 0.92},
    {"name": "Easter egg", "price": 5.0, "unit_cost": 2.6, "opening_stock": 12.0, "opening_stock_std": 3.0},
    {"name": "Simnel cake", "price": 11.0, "unit_cost": 5.5}
    | {"reservation_curve": "saturating", "reservation_shape": 4.0},
    {"name": "Easter hamper", "price": 12.0, "unit_cost": 6.0, "distribution": "distribution_free"}
    | {"purchase_window": 30.0, "early_discount": 0.03, "holding_cost": 0.01, "min_fill_rate": 0.95},
)  # fmt: skip


def _everyday_skus(stores: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    columns = ("category", "supplier", "lead_periods", "cover_periods", "shelf_periods", "pack_size")
    products = pl.DataFrame(
        {"name": name, **dict(zip(columns, terms, strict=True)), "price": price, "daily": daily}
        for terms, items in _PRODUCT_LINES.items()
        for name, (price, daily) in items.items()
    )
    products = products.with_columns(
        sku=(pl.int_range(pl.len()) + 101).cast(pl.String).str.zfill(4),
        unit_cost=(pl.col("price") * rng.uniform(0.42, 0.62, products.height)).round(2),
    )
    rows = products.join(stores, how="cross", maintain_order="left_right")
    daily = pl.col("daily") * pl.col("size")
    return rows.with_columns(
        daily=daily,
        opening_stock=(daily * rng.uniform(0.7, 1.4, rows.height)).round(),
        holding_cost=(pl.col("unit_cost") * 0.004).round(4),
    )


def _seasonal_skus(stores: pl.DataFrame) -> pl.DataFrame:
    products = pl.DataFrame(_SEASONAL).with_columns(
        sku=(pl.int_range(pl.len()) + 901).cast(pl.String).str.zfill(4),
        category=pl.lit("Seasonal"),
        supplier=pl.lit("Petal & Ribbon"),
        budget_group=pl.lit("Easter"),
        salvage=(pl.col("unit_cost") * 0.2).round(2),
    )
    mean = (pl.col("size") * 320 / pl.col("price")).round()
    return products.join(stores, how="cross", maintain_order="left_right").with_columns(
        demand_mean=mean, demand_std=(mean * 0.25).round()
    )


def _keeping_skus(stores: pl.DataFrame) -> pl.DataFrame:
    products = pl.DataFrame(_KEEPING).with_columns(
        sku=(pl.int_range(pl.len()) + 501).cast(pl.String).str.zfill(4),
        category=pl.lit("Pantry"),
        unit_cost=(pl.col("price") * 0.6).round(2),
        cover_periods=1,
        shelf_periods=540,
    )
    daily = (pl.col("daily") * pl.col("size")).round(1)
    # The smaller the store, the longer its stock lasts, so their orders fall on different days.
    stock = (daily * pl.col("days") / pl.col("size") ** 0.3).round()
    rows = products.join(stores, how="cross", maintain_order="left_right").with_columns(
        demand_mean=daily,
        demand_std=(1.3 * daily.sqrt()).round(1),
        opening_stock=pl.when(name="Cranberry sauce", location="Harbour").then(_LEFT_FROM_CHRISTMAS).otherwise(stock),
        holding_cost=(pl.col("unit_cost") * 0.001).round(4),
    )
    return rows.drop("days")


def _sales(rows: pl.DataFrame, rng: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the history and the coming week's promotions. A product is promoted in all stores, for a whole week."""
    days = _DAYS + 7
    promoted = rng.random((rows.height // len(_STORES), days // 7)) < _PROMOTED_WEEKS
    promoted = promoted.repeat(len(_STORES), axis=0).repeat(7, axis=1)
    mean = np.outer(rows["daily"], np.tile(_WEEKDAYS, days // 7)) * np.where(promoted, _PROMOTION_LIFT, 1)
    dates = pl.date_range(START - timedelta(_DAYS), START + timedelta(6), eager=True).alias("date")
    lines = rows.select("sku", "location").join(dates.to_frame(), how="cross", maintain_order="left_right")
    lines = lines.with_columns(
        quantity=rng.negative_binomial(_DISPERSION, _DISPERSION / (_DISPERSION + mean)).ravel(),
        promotion=promoted.ravel().astype(np.int64),
    )
    return lines.filter(pl.col("date") < START), lines.filter(pl.col("date") >= START).drop("quantity")


def example_tables() -> dict[str, pl.DataFrame]:
    rng = np.random.default_rng(_SEED)
    stores = pl.DataFrame({"location": list(_STORES), "size": _STORES.values()})
    everyday = _everyday_skus(stores, rng)
    seasonal = _seasonal_skus(stores)
    history, drivers = _sales(everyday, rng)
    skus = pl.concat([everyday, seasonal, _keeping_skus(stores)], how="diagonal_relaxed").drop("daily", "size")
    leading = ("sku", "location", "name", "category", "supplier", "price", "unit_cost")
    limits = (
        {"group": "Brookfield Dairy", "minimum": 150},
        {"group": "Greenacre Farms", "fee": 18, "free_from": 350},
        {"group": "Northquay Fish", "minimum": 110},
        {"group": "Millstone Bakery", "measure": "packs", "maximum": 80},
        {"group": "Hilltop Pantry", "fee": 15},
    )
    return {
        "skus": skus.select(*leading, pl.exclude(leading)),
        "history": history,
        "drivers": drivers,
        "open_orders": everyday.filter(category="Dairy").select(
            "sku", "location", quantity=(pl.col("daily") / 6).ceil() * 6, date=START + timedelta(1)
        ),
        "price_breaks": pl.DataFrame({"sku": ["0901"], "min_quantity": [150.0], "unit_cost": [1.0]}),
        "shared_limits": pl.DataFrame([{"group_by": "supplier", "per": "location"} | line for line in limits]),
        "budgets": pl.DataFrame({"budget_group": ["Easter"], "limit": [2_500.0]}),
    }

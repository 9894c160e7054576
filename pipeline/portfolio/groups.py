"""Splits valid rows into batches that one model solves in one call.

Rows are grouped by everything that steers the arithmetic, so a row's result never depends on its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.arrays import Floats, Index, blocks, spread_out
from newsvendor.demand.noise import NOISES
from newsvendor.models.items import Balking, Items, OpeningStock, OrderRules, PriceBreaks, PurchaseWindow
from newsvendor.models.reservation_curves import CURVES
from newsvendor.portfolio.demand_columns import CENSORED, FAMILY, NAME, demand_of
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.sku_terms import value
from newsvendor.sources.lines import BREAK_COST, BREAK_QUANTITY, BREAK_SALVAGE
from newsvendor.sources.points import flat
from newsvendor.sources.price_breaks import HAS_BREAKS

BLOCK_ROWS = 16_384  # small enough for the working arrays to stay in cache

_RULES = ("min_order", "max_order", "min_fill_rate", "order_cost")
_STOCK = ("opening_stock", "opening_stock_std")
_ORDINARY_SHAPE = terms.RANDOM_YIELD | (pl.col(FAMILY) == "distribution_free")

# Each trait with the columns that can switch it on.
_TRAITS: dict[str, tuple[pl.Expr, tuple[str, ...]]] = {
    "balking": (terms.BALKING, ("balk_sale_rate",)),
    "yield": (terms.RANDOM_YIELD, ("yield_rate",)),
    "opening_stock": (terms.OPENING_STOCK, _STOCK),
    "price_breaks": (HAS_BREAKS, (BREAK_QUANTITY,)),
    "reservation": (pl.col("reservation_curve"), ("reservation_curve",)),
    "purchase_timing": (terms.PURCHASE_TIMING, ("purchase_window",)),
    "noise": (
        pl.when(terms.STOCK_STD > 0).then(
            pl.when(_ORDINARY_SHAPE).then(pl.lit("normal")).otherwise(value("opening_stock_distribution"))
        ),
        _STOCK,
    ),
    "rules": (
        pl.any_horizontal(
            pl.col("max_order").is_not_null(), *(pl.col(name).fill_null(0) > 0 for name in _RULES)
        ),
        _RULES,
    ),
}
_FEATURES = ("balking", "yield", "opening_stock", "price_breaks", "reservation", "purchase_timing")


@dataclass(frozen=True)
class Group:
    rows: Index  # in the frame that it came from
    items: Items
    model_name: str
    distribution: str


def groups_of(rows: pl.DataFrame) -> list[Group]:
    """`rows` have been through `describe_demand` and break no rule."""
    if rows.is_empty():
        return []
    live = {
        name: trait for name, (trait, on) in _TRAITS.items() if not all(is_blank(rows, each) for each in on)
    }
    traits = rows.select(NAME, FAMILY, CENSORED, **live)
    varying = [column.name for column in traits if not column.eq_missing(column[:1]).all()]
    if not varying:
        return _in_blocks(rows, None, traits.row(0, named=True))
    members = traits.with_row_index("member").group_by(varying, maintain_order=True).agg("member")["member"]
    places = (member.to_numpy().astype(np.int64) for member in members)
    return [
        group
        for place in places
        for group in _in_blocks(rows[place], place, traits.row(place[0], named=True))
    ]


def _in_blocks(
    rows: pl.DataFrame, places: np.typing.NDArray[np.int64] | None, traits: dict[str, str]
) -> list[Group]:
    name = "+".join(feature for feature in _FEATURES if traits.get(feature)) or "classical"
    items = _items_of(rows, traits)
    return [
        Group(block if places is None else places[block], items.take(block), name, traits[NAME])
        for block in blocks(rows.height, BLOCK_ROWS)
    ]


def numbers(rows: pl.DataFrame, name: str, blank: float = np.nan) -> Floats:
    """A column with its default, or else `blank`, in place of nulls."""
    column, default = rows[name], float(SKUS.defaults.get(name, blank))
    if column.null_count() == rows.height:
        return np.full(rows.height, default)
    return (column.fill_null(default) if column.has_nulls() else column).to_numpy()


def _items_of(rows: pl.DataFrame, traits: dict[str, str]) -> Items:
    def of(*names: str) -> list[Floats]:
        return [numbers(rows, name, np.inf if name == "max_order" else 0) for name in names]

    stock = None
    if traits.get("opening_stock"):
        mean, shape = numbers(rows, "opening_stock"), traits["noise"]
        noise = NOISES[shape](mean, rows.select(terms.STOCK_STD).to_series().to_numpy()) if shape else None
        stock = OpeningStock(mean, noise)
    timed, curve = traits.get("purchase_timing"), traits.get("reservation")
    price, unit_cost, salvage, penalty, pack_size = of(
        "price", "unit_cost", "salvage", "shortage_penalty", "pack_size"
    )
    return Items(
        *(price, unit_cost, salvage, penalty, pack_size),
        demand=demand_of(rows),
        rules=OrderRules(*of(*_RULES)) if traits.get("rules") or timed else None,
        balking=Balking(*of("balk_threshold", "balk_sale_rate", "balk_penalty"))
        if traits.get("balking")
        else None,
        yield_rate=numbers(rows, "yield_rate") if traits.get("yield") else None,
        opening_stock=stock,
        breaks=_breaks_of(rows, salvage) if traits.get("price_breaks") else None,
        reservation=CURVES[curve](*of("reservation_shape")) if curve else None,
        window=PurchaseWindow(*of("purchase_window", "early_discount", "holding_cost")) if timed else None,
    )


def _breaks_of(rows: pl.DataFrame, own_salvage: Floats) -> PriceBreaks:
    counts = rows[BREAK_QUANTITY].list.len().to_numpy().astype(np.int64)
    cells = spread_out(counts)

    def padded(name: str, padding: float) -> Floats:
        table = np.full((rows.height, int(counts.max())), padding, dtype=np.float64)
        table[cells] = flat(rows[name])
        return table

    salvage = padded(BREAK_SALVAGE, np.nan)
    salvage = np.where(np.isnan(salvage), own_salvage[:, None], salvage)
    return PriceBreaks(padded(BREAK_QUANTITY, np.inf), padded(BREAK_COST, 0), salvage)

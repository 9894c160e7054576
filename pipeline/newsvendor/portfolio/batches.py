"""Splits valid rows into batches that one model solves in one call.

Rows share a batch only if each gets the same arithmetic in it as alone, so no result depends on its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from newsvendor.arrays import Flags, Floats, Index, Ints, RowArrays, blocks, spread_out
from newsvendor.demand.assorted import Assorted
from newsvendor.demand.base import Demand
from newsvendor.demand.families.distribution_free import DistributionFree
from newsvendor.demand.noise_shapes import NOISES
from newsvendor.demand.registry import FAMILIES
from newsvendor.models.items import Balking, Items, OpeningStock, OrderRules, PriceBreaks, PurchaseWindow, WriteDown
from newsvendor.models.reservation_curves import CURVES
from newsvendor.portfolio.columns import Columns
from newsvendor.portfolio.demand_columns import demand_of
from newsvendor.portfolio.lines import CoverDemand, NetRequirement, PriceBreakLines, ShelfDemand, SkuLines
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.working_columns import CENSORED, REPORTED_AS, SOLVED_AS

_RULES = ("min_order", "max_order", "min_fill_rate", "order_cost")
_STOCK = ("opening_stock", "opening_stock_std")
Variant = dict[str, Any]  # a demand family with a set of model features, by name
# Small enough for the working arrays to stay in cache, and large enough that threads seldom wait for each other.
BLOCK_ROWS = 32_768

_FEW_ROWS = (
    2048  # under this many rows of a variant, a batch's fixed cost matters more than features that they don't use
)
_ASSORTED = [name for name, family in FAMILIES.items() if family.can_be_assorted]
_ORDINARY_SHAPE = terms.RANDOM_YIELD | (pl.col(SOLVED_AS) == "distribution_free")

# Each feature has its value by row, and the columns that can switch it on.
_COLUMN_FEATURES: dict[str, tuple[pl.Expr, tuple[str, ...]]] = {
    "balking": (terms.BALKING, ("balk_sale_rate",)),
    "yield": (terms.RANDOM_YIELD, ("yield_rate",)),
    "opening_stock": (terms.OPENING_STOCK, _STOCK),
    "reservation": (pl.col("reservation_curve"), ("reservation_curve",)),
    "purchase_timing": (terms.PURCHASE_TIMING, ("purchase_window",)),
    "noise": (
        pl.when(terms.STOCK_STD > 0).then(
            pl.when(_ORDINARY_SHAPE).then(pl.lit("normal")).otherwise(value("opening_stock_distribution"))
        ),
        _STOCK,
    ),
    "exponential_stock": (pl.col("opening_stock_distribution").eq_missing("exponential"), _STOCK),
    "rules": (
        pl.any_horizontal(pl.col("max_order").is_not_null(), *(pl.col(name).fill_null(0) > 0 for name in _RULES)),
        _RULES,
    ),
}
# The features that a row has if it has lines of some type.
_LINE_FEATURES: dict[str, type[SkuLines]] = {
    "price_breaks": PriceBreakLines,
    "cover": CoverDemand,
    "shelf_life": ShelfDemand,
}
# The features that `model` names in `policies`, in its order.
_NAMED = ("balking", "yield", "opening_stock", "price_breaks", "reservation", "purchase_timing", "cover", "shelf_life")


@dataclass(frozen=True)
class Variants:
    """The variants of a batch's rows. A row that lacks a feature of the batch gets values that change nothing."""

    distinct: list[Variant]
    of_row: Ints  # each row's index in `distinct`

    def first(self, feature: str) -> Any:
        """Return the feature's value in the first variant that has it, or None if none does."""
        return next((each[feature] for each in self.distinct if each.get(feature)), None)

    def have(self, feature: str) -> Flags:
        return np.array([bool(each.get(feature)) for each in self.distinct])[self.of_row]

    def coded(self, values: list[str]) -> tuple[list[str], Ints]:
        """Given a value for each variant, return the distinct values and each row's index among them."""
        names = list(dict.fromkeys(values))
        if len(names) == 1:
            return names, np.broadcast_to(0, len(self.of_row))
        return names, np.array([names.index(value) for value in values])[self.of_row]


def items_of(columns: Columns, variants: Variants) -> Items:
    """Return what a model needs to solve these rows."""

    def of(*names: str) -> list[Floats]:
        return [columns.numbers(name, np.inf if name == "max_order" else 0) for name in names]

    stock = balking = None
    if variants.first("opening_stock"):
        (mean, std), shape = of(*_STOCK), variants.first("noise")
        std = np.where(variants.have("exponential_stock"), mean, std)
        stock = OpeningStock(mean, NOISES[shape](mean, std) if shape else None)
    if variants.first("balking"):
        given = of("balk_threshold", "balk_sale_rate", "balk_penalty")
        if len(variants.distinct) > 1:
            given = [np.where(variants.have("balking"), *pair) for pair in zip(given, (0, 1, 0), strict=True)]
        balking = Balking(*given)
    timed, curve = variants.first("purchase_timing"), variants.first("reservation")
    items = Items(
        price=columns.numbers("price"),
        unit_cost=columns.numbers("unit_cost"),
        salvage=columns.numbers("salvage"),
        shortage_penalty=columns.numbers("shortage_penalty"),
        pack_size=columns.numbers("pack_size"),
        demand=_demand_of(columns, variants),
        rules=OrderRules(*of(*_RULES)) if variants.first("rules") or timed else None,
        balking=balking,
        yield_rate=columns.numbers("yield_rate") if variants.first("yield") else None,
        opening_stock=stock,
        breaks=_breaks_of(columns) if variants.first("price_breaks") else None,
        reservation=CURVES[curve](*of("reservation_shape")) if curve else None,
        window=PurchaseWindow(*of("purchase_window", "early_discount", "holding_cost")) if timed else None,
        spare=columns.lines(NetRequirement).spare_stock if variants.first("cover") else None,
    )
    if variants.first("cover") and variants.first(SOLVED_AS) == "distribution_free":
        derived = demand_of(columns, "covered", censored=False)
        items = replace(items, demand=DistributionFree(derived.mean, derived.std))
    return _with_shelf_life(items, columns) if variants.first("shelf_life") else items


def _demand_of(columns: Columns, variants: Variants) -> Demand:
    names, family = variants.coded([each[SOLVED_AS] for each in variants.distinct])
    if len(names) == 1:
        return demand_of(columns, names[0], bool(variants.first(CENSORED)))
    own_rows = (columns.at(np.flatnonzero(family == number)) for number in range(len(names)))
    return Assorted.of([demand_of(rows, name, False) for rows, name in zip(own_rows, names, strict=True)], family)


def _with_shelf_life(items: Items, columns: Columns) -> Items:
    """A leftover that sells later saves its cost, less what it costs to hold. One that expires is only salvaged."""
    carry_cost, worth = columns.lines(NetRequirement).carry_cost, items.price + items.shortage_penalty

    def values(unit_cost: Floats, salvage: Floats) -> tuple[Floats, Floats]:
        saved = np.minimum(unit_cost.T / items.good_share, worth)
        return (saved - carry_cost).T, np.maximum(saved.T - salvage, 0)

    breaks, (carried, loss) = items.breaks, values(items.unit_cost, items.salvage)
    if breaks is not None:
        breaks = PriceBreaks(breaks.min_quantity, breaks.unit_cost, *values(breaks.unit_cost, breaks.salvage))
    expiry = WriteDown(columns.lines(ShelfDemand).as_demand(), loss)
    return replace(items, salvage=carried, breaks=breaks, expiry=expiry)


def _breaks_of(columns: Columns) -> PriceBreaks:
    lines, own_salvage = columns.lines(PriceBreakLines), columns.numbers("salvage")
    quantity, cost, salvage = np.full((3, len(own_salvage), lines.counts.max()), [[[np.inf]], [[0.0]], [[np.nan]]])
    cells = lines.owner, spread_out(lines.counts)[1]
    quantity[cells], cost[cells], salvage[cells] = lines.min_quantity, lines.unit_cost, lines.salvage
    return PriceBreaks(quantity, cost, np.where(np.isnan(salvage), own_salvage[:, None], salvage))


@dataclass(frozen=True)
class Labels(RowArrays):
    names: list[str]
    codes: Ints  # each row's index in `names`

    def among(self, *names: str) -> Flags:
        return np.isin(self.names, names)[self.codes]


@dataclass(frozen=True)
class Batch:
    rows: Index  # in the frame that it came from, ascending
    items: Items
    models: Labels
    distributions: Labels

    @property
    def is_distribution_free(self) -> bool:
        return self.distributions.names == ["distribution_free"]


def batches_of(portfolio: Portfolio) -> list[Batch]:
    """Return the batches of a portfolio that has been through `describe_demand` and breaks no rule."""
    if portfolio.rows.is_empty():
        return []
    rows = _as_one_order(portfolio)
    present = {
        name: feature
        for name, (feature, on) in _COLUMN_FEATURES.items()
        if not all(is_blank(rows, each) for each in on)
    }
    present |= {name: portfolio.has(kind) for name, kind in _LINE_FEATURES.items() if kind.table in portfolio.tables}
    features = rows.select(REPORTED_AS, SOLVED_AS, CENSORED, **present)
    columns = Columns(portfolio.with_rows(rows))
    if all(column.eq_missing(column[:1]).all() for column in features):
        return _in_blocks(columns, Variants([features.row(0, named=True)], np.broadcast_to(0, rows.height)))
    found = features.with_row_index("member").group_by(features.columns, maintain_order=True).agg("member")
    batches: dict[object, list[tuple[Variant, Ints]]] = {}
    for variant, members in zip(found.drop("member").iter_rows(named=True), found["member"], strict=True):
        key = _arithmetic_of(variant) if len(members) < _FEW_ROWS else len(batches)
        batches.setdefault(key, []).append((variant, members.to_numpy().astype(np.int64)))
    return [batch for variants in batches.values() for batch in _merged(columns, variants)]


def _arithmetic_of(variant: Variant) -> tuple[object, ...]:
    """Return a key such that variants with equal keys can share a batch without changing a bit of any result."""
    is_noisy = variant.get("yield") or variant.get("noise")
    can_be_assorted = variant[SOLVED_AS] in _ASSORTED and not variant[CENSORED] and not variant.get("purchase_timing")
    return (
        None if can_be_assorted else (variant[REPORTED_AS], variant[SOLVED_AS], variant[CENSORED]),
        "yield" if variant.get("yield") else variant.get("noise"),
        not is_noisy and variant.get("balking"),  # on a certain shelf, balking turns a closed form into a search
        # This changes no result. It spares the many plain rows a search over price tiers.
        not (is_noisy or variant.get("balking")) and bool(variant.get("rules") or variant.get("price_breaks")),
        *(variant.get(name) for name in ("reservation", "purchase_timing", "cover", "shelf_life")),
    )


def _merged(columns: Columns, variants: list[tuple[Variant, Ints]]) -> list[Batch]:
    distinct, members = zip(*variants, strict=True)
    indexes, variant = np.concatenate(members), spread_out(np.array([len(each) for each in members]))[0]
    order = np.argsort(indexes, kind="stable")
    return _in_blocks(columns.at(indexes[order]), Variants(list(distinct), variant[order]))


def _as_one_order(portfolio: Portfolio) -> pl.DataFrame:
    """Return the rows, with their net requirement in place of the columns that it stands for."""
    rows, requirement, cover = portfolio.rows, portfolio.by_row(NetRequirement), portfolio.get(CoverDemand)
    if requirement is None:
        return rows
    stock = pl.lit(pl.Series(requirement.cover_stock, nan_to_null=True))
    rows = rows.with_columns(opening_stock=pl.coalesce(stock, "opening_stock"))
    if cover is None:
        return rows
    covered, delivered = portfolio.has(CoverDemand), pl.lit(pl.Series(~requirement.no_delivery))
    has_demand = pl.Series(np.bincount(cover.owner, cover.quantity > 0, rows.height) > 0)
    is_bound = (pl.col(SOLVED_AS) == "distribution_free") & has_demand
    return rows.with_columns(
        pl.when(covered & ~is_bound)
        .then(pl.lit("covered", rows.schema[SOLVED_AS]))
        .otherwise(SOLVED_AS)
        .alias(SOLVED_AS),
        pl.col(CENSORED) & ~covered,
        pl.when(~covered).then(pl.col("opening_stock_std", "opening_stock_distribution")),
        pl.when(delivered).then(pl.col("min_order", "min_fill_rate")),
        max_order=pl.when(delivered).then("max_order").otherwise(0.0),
    )


def _in_blocks(columns: Columns, variants: Variants) -> list[Batch]:
    names = ["+".join(feature for feature in _NAMED if each.get(feature)) or "classical" for each in variants.distinct]
    items, models = items_of(columns, variants), Labels(*variants.coded(names))
    distributions = Labels(*variants.coded([each[REPORTED_AS] for each in variants.distinct]))
    return [
        Batch(
            block if columns.rows is None else columns.rows[block],
            *(items.take(block), models.take(block), distributions.take(block)),
        )
        for block in blocks(len(items), BLOCK_ROWS)
    ]

"""Splits valid rows into batches that one model solves in one call.

Rows share a batch only if each gets the same arithmetic in it as alone, so no result depends on its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.arrays import Flags, Index, Ints, RowArrays, blocks, spread_out
from newsvendor.demand.registry import FAMILIES
from newsvendor.models.items import Items
from newsvendor.portfolio.batch_items import RULES, STOCK, Kinds, Traits, items_of
from newsvendor.portfolio.columns import Columns
from newsvendor.portfolio.lines import CoverDemand, NetRequirement, PriceBreakLines, ShelfDemand, SkuLines
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.working_columns import CENSORED, REPORTED_AS, SOLVED_AS

# Small enough for the working arrays to stay in cache, and large enough that threads seldom wait for each other.
BLOCK_ROWS = 32_768

_FEW_ROWS = 2048  # under this many rows of a kind, a batch's fixed cost matters more than features that they don't use
_ASSORTED = [name for name, family in FAMILIES.items() if family.can_be_assorted]
_ORDINARY_SHAPE = terms.RANDOM_YIELD | (pl.col(SOLVED_AS) == "distribution_free")

# Each trait with the columns that can switch it on.
_TRAITS: dict[str, tuple[pl.Expr, tuple[str, ...]]] = {
    "balking": (terms.BALKING, ("balk_sale_rate",)),
    "yield": (terms.RANDOM_YIELD, ("yield_rate",)),
    "opening_stock": (terms.OPENING_STOCK, STOCK),
    "reservation": (pl.col("reservation_curve"), ("reservation_curve",)),
    "purchase_timing": (terms.PURCHASE_TIMING, ("purchase_window",)),
    "noise": (
        pl.when(terms.STOCK_STD > 0).then(
            pl.when(_ORDINARY_SHAPE).then(pl.lit("normal")).otherwise(value("opening_stock_distribution"))
        ),
        STOCK,
    ),
    "exponential_stock": (pl.col("opening_stock_distribution").eq_missing("exponential"), STOCK),
    "rules": (
        pl.any_horizontal(pl.col("max_order").is_not_null(), *(pl.col(name).fill_null(0) > 0 for name in RULES)),
        RULES,
    ),
}
# The traits that a row has if it has lines of some kind.
_LINE_TRAITS: dict[str, type[SkuLines]] = {
    "price_breaks": PriceBreakLines,
    "cover": CoverDemand,
    "shelf_life": ShelfDemand,
}
_FEATURES = (
    "balking",
    "yield",
    "opening_stock",
    "price_breaks",
    "reservation",
    "purchase_timing",
    "cover",
    "shelf_life",
)


@dataclass(frozen=True)
class Labels(RowArrays):
    names: list[str]
    codes: Ints  # each row's place in `names`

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
    live = {name: trait for name, (trait, on) in _TRAITS.items() if not all(is_blank(rows, each) for each in on)}
    live |= {name: portfolio.has(kind) for name, kind in _LINE_TRAITS.items() if kind.table in portfolio.tables}
    traits = rows.select(REPORTED_AS, SOLVED_AS, CENSORED, **live)
    columns = Columns(portfolio.with_rows(rows))
    if all(column.eq_missing(column[:1]).all() for column in traits):
        return _in_blocks(columns, Kinds([traits.row(0, named=True)], np.broadcast_to(0, rows.height)))
    found = traits.with_row_index("member").group_by(traits.columns, maintain_order=True).agg("member")
    batches: dict[object, list[tuple[Traits, Ints]]] = {}
    for kind, members in zip(found.drop("member").iter_rows(named=True), found["member"], strict=True):
        key = _arithmetic_of(kind) if len(members) < _FEW_ROWS else len(batches)
        batches.setdefault(key, []).append((kind, members.to_numpy().astype(np.int64)))
    return [batch for kinds in batches.values() for batch in _merged(columns, kinds)]


def _arithmetic_of(kind: Traits) -> tuple[object, ...]:
    """Kinds that agree in this can share a batch, and no row's result changes by a bit."""
    is_noisy = kind.get("yield") or kind.get("noise")
    can_be_assorted = kind[SOLVED_AS] in _ASSORTED and not kind[CENSORED] and not kind.get("purchase_timing")
    return (
        None if can_be_assorted else (kind[REPORTED_AS], kind[SOLVED_AS], kind[CENSORED]),
        "yield" if kind.get("yield") else kind.get("noise"),
        not is_noisy and kind.get("balking"),  # on a certain shelf, balking turns a closed form into a search
        # This changes no result, but rows with one closed form are too many to put through tiers.
        not (is_noisy or kind.get("balking")) and bool(kind.get("rules") or kind.get("price_breaks")),
        *(kind.get(name) for name in ("reservation", "purchase_timing", "cover", "shelf_life")),
    )


def _merged(columns: Columns, kinds: list[tuple[Traits, Ints]]) -> list[Batch]:
    traits, members = zip(*kinds, strict=True)
    places, kind = np.concatenate(members), spread_out(np.array([len(each) for each in members]))[0]
    order = np.argsort(places, kind="stable")
    return _in_blocks(columns.at(places[order]), Kinds(list(traits), kind[order]))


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


def _in_blocks(columns: Columns, kinds: Kinds) -> list[Batch]:
    names = ["+".join(feature for feature in _FEATURES if each.get(feature)) or "classical" for each in kinds.traits]
    items, models = items_of(columns, kinds), Labels(*kinds.coded(names))
    distributions = Labels(*kinds.coded([each[REPORTED_AS] for each in kinds.traits]))
    return [
        Batch(
            block if columns.rows is None else columns.rows[block],
            *(items.take(block), models.take(block), distributions.take(block)),
        )
        for block in blocks(len(items), BLOCK_ROWS)
    ]

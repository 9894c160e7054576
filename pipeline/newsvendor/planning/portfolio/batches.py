"""Splits valid rows into batches that one model solves in one call.

Rows share a batch only if each gets the same arithmetic in it as alone, so no result depends on its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Index, Ints, RowArrays, blocks, spread_out
from newsvendor.maths.demand.registry import FAMILIES
from newsvendor.maths.models.items import Items
from newsvendor.planning.portfolio.columns import Columns
from newsvendor.planning.portfolio.lines import (
    CoverDemand,
    NetRequirement,
)
from newsvendor.planning.portfolio.model_items import items_of
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.portfolio.variants import (
    COLUMN_FEATURES,
    LINE_FEATURES,
    NAMED,
    Variant,
    Variants,
    is_mixed,
)
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.working_columns import CENSORED, REPORTED_AS, SOLVED_AS

# Small enough for the working arrays to stay in cache, and large enough that threads seldom wait for each other.
BLOCK_ROWS = 32_768

_FEW_ROWS = 2048  # Variants with fewer rows are merged, since a batch's fixed cost outweighs that of unused features.
_ASSORTED = [name for name, family in FAMILIES.items() if family.can_be_assorted]
# Rows share a batch only if they agree on these.
_ALIKE = (
    *("reservation", "purchase_timing", "cover", "shelf_life", "holding"),
    *("markdowns", "booked", "second_order", "in_season", "late", "decay"),
)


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
        name: feature for name, (feature, on) in COLUMN_FEATURES.items() if not all(is_blank(rows, each) for each in on)
    }
    present |= {name: portfolio.has(kind) for name, kind in LINE_FEATURES.items() if kind.table in portfolio.tables}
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
        # With no random yield or stock, balking turns a closed form into a search.
        not is_noisy and variant.get("balking"),
        # This changes no result. It spares the many plain rows a search over price tiers.
        not (is_noisy or variant.get("balking")) and bool(variant.get("rules") or variant.get("price_breaks")),
        is_mixed(variant),
        *(variant.get(name) for name in _ALIKE),
    )


def _merged(columns: Columns, variants: list[tuple[Variant, Ints]]) -> list[Batch]:
    distinct, members = zip(*variants, strict=True)
    indexes = np.concatenate(members)
    variant = spread_out(np.array([len(each) for each in members]))[0]
    order = np.argsort(indexes, kind="stable")
    return _in_blocks(columns.at(indexes[order]), Variants(list(distinct), variant[order]))


def _as_one_order(portfolio: Portfolio) -> pl.DataFrame:
    """Return the rows, rewritten so that a row with a net requirement can be solved as a single-period order.

    Its stock becomes the requirement's `cover_stock`, and its demand becomes the demand over the cover.
    """
    rows = portfolio.rows
    requirement = portfolio.by_row(NetRequirement)
    cover = portfolio.get(CoverDemand)
    if requirement is None:
        return rows
    stock = pl.lit(pl.Series(requirement.cover_stock, nan_to_null=True))
    rows = rows.with_columns(opening_stock=pl.coalesce(stock, "opening_stock"))
    if cover is None:
        return rows
    covered = portfolio.has(CoverDemand)
    may_order = pl.lit(pl.Series(~requirement.no_delivery & ~requirement.not_due))
    has_demand = pl.Series(np.bincount(cover.owner, cover.quantity > 0, rows.height) > 0)
    is_bound = (pl.col(SOLVED_AS) == "distribution_free") & has_demand
    return rows.with_columns(
        pl.when(covered & ~is_bound)
        .then(pl.lit("covered", rows.schema[SOLVED_AS]))
        .otherwise(SOLVED_AS)
        .alias(SOLVED_AS),
        pl.col(CENSORED) & ~covered,
        pl.when(~covered).then(pl.col("opening_stock_std", "opening_stock_distribution")),
        pl.when(may_order).then(pl.col("min_order", "min_fill_rate")),
        max_order=pl.when(may_order).then("max_order").otherwise(0.0),
    )


def _in_blocks(columns: Columns, variants: Variants) -> list[Batch]:
    names = ["+".join(feature for feature in NAMED if each.get(feature)) or "classical" for each in variants.distinct]
    items = items_of(columns, variants)
    models = Labels(*variants.coded(names))
    distributions = Labels(*variants.coded([each[REPORTED_AS] for each in variants.distinct]))
    return [
        Batch(
            block if columns.rows is None else columns.rows[block],
            *(items.take(block), models.take(block), distributions.take(block)),
        )
        for block in blocks(len(items), BLOCK_ROWS)
    ]

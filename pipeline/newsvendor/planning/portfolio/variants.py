"""The features that a row may have. A variant is a demand family with a set of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from newsvendor.common.arrays import Flags, Ints
from newsvendor.planning.portfolio.lines import (
    CoverDemand,
    HoldingTime,
    MarkdownSteps,
    PriceBreakLines,
    ShelfDemand,
    SkuLines,
)
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.working_columns import CAUTION, SOLVED_AS

RULES = ("min_order", "max_order", "min_fill_rate", "order_cost")
STOCK = ("opening_stock", "opening_stock_std")
Variant = dict[str, Any]  # a demand family with a set of model features, by name
_ORDINARY_SHAPE = terms.RANDOM_YIELD | (pl.col(SOLVED_AS) == "distribution_free")

# Each feature has its value by row, and the columns that can switch it on.
COLUMN_FEATURES: dict[str, tuple[pl.Expr, tuple[str, ...]]] = {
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
    "booked": ((pl.col("booked_so_far").fill_null(0) > 0) & ~terms.KEEPS, ("booked_so_far",)),
    "second_order": (terms.SECOND_ORDER, ("second_unit_cost",)),
    "in_season": (terms.IN_SEASON, ("share_so_far",)),
    "late": (terms.ARRIVES_LATE, ("share_before_order",)),
    "decay": (terms.PURCHASE_TIMING & (pl.col("early_decay").fill_null(0) > 0), ("early_decay",)),
    # A distribution-free order already guards against the worst case, so risk aversion doesn't apply to it.
    "cautious": (pl.col(SOLVED_AS) != "distribution_free", (CAUTION["risk_aversion"],)),
    # Chen & Chuang's model minimises cost subject to a fill rate, and allows no other rule but a minimum order. Any
    # other timed purchase is solved for profit.
    "timed_for_profit": (
        terms.PURCHASE_TIMING
        & (~terms.filled("min_fill_rate") | terms.filled("max_order") | (value("order_cost") > 0)),
        ("purchase_window",),
    ),
}
# The features that a row has if it has lines of some type.
LINE_FEATURES: dict[str, type[SkuLines]] = {
    "price_breaks": PriceBreakLines,
    "markdowns": MarkdownSteps,
    "cover": CoverDemand,
    "shelf_life": ShelfDemand,
    "holding": HoldingTime,
}
# The features that `model` names in `policies`, in its order.
NAMED = (
    *("balking", "yield", "opening_stock", "price_breaks", "reservation", "purchase_timing", "cover", "shelf_life"),
    *("markdowns", "booked", "second_order", "in_season"),
)
_BEYOND_THE_PAPERS = ("balking", "yield", "opening_stock", "price_breaks", "markdowns", "booked", "decay")


def is_mixed(variant: Variant) -> bool:
    """Return whether the variant combines bookings or purchase timing with a feature that their papers don't cover."""
    own: tuple[str, ...] = ("rules", "cautious") if variant.get("reservation") else ()
    own = ("timed_for_profit",) if variant.get("purchase_timing") else own
    return any(variant.get(name) for name in (*_BEYOND_THE_PAPERS, *own)) if own else False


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

"""Finds filled columns that have no effect on their row."""

from collections.abc import Mapping

import polars as pl

from newsvendor.demand.registry import families_that_read
from newsvendor.portfolio.demand_columns import takes_named_shape
from newsvendor.portfolio.portfolio import Portfolio
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.checking import is_blank
from newsvendor.schemas.inputs import SKUS
from newsvendor.schemas.sku_terms import named, value
from newsvendor.schemas.working_columns import SOURCE

_STOCK_SHAPE_COUNTS = (terms.STOCK_STD > 0) & (
    (value("opening_stock_distribution") == "exponential") | ~(terms.RANDOM_YIELD | named("distribution_free"))
)

_COUNTS_WHEN = {
    "demand_min": terms.SET_BY_RANGE | named(*families_that_read("min")),
    "demand_mode": named(*families_that_read("mode")),
    "demand_max": terms.SET_BY_RANGE | named(*families_that_read("max")),
    "demand_df": named(*families_that_read("df"), "distribution_free"),  # the latter's EVAI has a student_t reference
    "balk_threshold": terms.BALKING,
    "balk_sale_rate": terms.BALKING,
    "balk_penalty": terms.BALKING,
    "opening_stock_distribution": _STOCK_SHAPE_COUNTS,
    "reservation_shape": terms.RESERVATION,
    "early_discount": terms.PURCHASE_TIMING,
    "holding_cost": terms.PURCHASE_TIMING | terms.KEEPS,
    "cover_periods": ~terms.filled("delivery_days"),
}


def ignored_columns(portfolio: Portfolio, defaults: Mapping[str, object]) -> pl.Series:
    """Their names, with commas; null for none. A default, ours or the settings', doesn't count as filled."""
    rows, counts_when = portfolio.rows, dict(_COUNTS_WHEN)
    if not is_blank(rows, "demand_min"):
        counts_when["demand_mean"] = ~terms.SET_BY_RANGE | (terms.filled(SOURCE) if SOURCE in rows else False)
    counts_when["distribution"] = takes_named_shape(portfolio)
    names = []
    for name, counts in counts_when.items():
        if not is_blank(rows, name):
            neutral = [values[name] for values in (SKUS.defaults, defaults) if name in values]
            chosen = pl.all_horizontal(pl.col(name).is_not_null(), *(pl.col(name) != each for each in neutral))
            names.append(pl.when(chosen & ~counts).then(pl.lit(name)))
    if not names:
        return pl.repeat(None, rows.height, dtype=pl.String, eager=True)
    return rows.select(pl.concat_str(names, separator=",", ignore_nulls=True).replace("", None)).to_series()

"""Rules for one SKU's lines in a side table, taken together. A SKU that breaks one is rejected."""

import polars as pl

from newsvendor.common.size_limits import MAX_DEMAND_POINTS
from newsvendor.schemas.rule_kinds import shown
from newsvendor.schemas.sku_rules import exceeds
from newsvendor.schemas.table import Rule
from newsvendor.schemas.working_columns import ROW

_PROBABILITY = pl.col("probability")
_QUANTITY = pl.col("min_quantity")
_COST = pl.col("unit_cost")
_ROW = pl.col(ROW)
_MOST_ROUNDING = 0.02


def _too_many_points(table: str) -> Rule:
    message = f"{table} has more lines for this SKU than the limit of {MAX_DEMAND_POINTS:,}. Merge some."
    return Rule("too_many_demand_points", pl.len() > MAX_DEMAND_POINTS, pl.lit(message))


# Each probability can be off by half of its last digit, taken to be the second decimal at the coarsest.
_LAST_DIGIT = pl.max_horizontal(
    1e-6, *(pl.when(((_PROBABILITY.round(n) - _PROBABILITY).abs() < 1e-12).all()).then(10.0**-n) for n in range(2, 6))
)
DEMAND_TABLE_RULES = (
    _too_many_points("demand_tables"),
    Rule(
        "probabilities_not_one",
        (_PROBABILITY.sum() - 1).abs() > (pl.len() * _LAST_DIGIT / 2).clip(upper_bound=_MOST_ROUNDING) + 1e-9,
        pl.format(
            "probability in demand_tables adds up to {} for this SKU. Make it add up to 1.", shown(_PROBABILITY.sum())
        ),
    ),
)

FORECAST_RULES = (
    _too_many_points("forecasts"),
    Rule(
        "duplicate_quantile",
        _PROBABILITY.n_unique() < pl.len(),
        pl.format(
            "forecasts gives probability {} more than once for this SKU. "
            "Keep one forecast, for the period to order for.",
            shown(_PROBABILITY.filter(_PROBABILITY.is_duplicated()).min()),
        ),
    ),
    Rule(
        "too_few_quantiles",
        pl.len() < 2,
        pl.when(_PROBABILITY.first() == 0.5)
        .then(
            pl.lit(
                "forecasts has a point forecast for this SKU, and no past errors to take its spread from. Give two or "
                "more quantiles. Or add its forecasts for past dates, with what sold in a y column or in history."
            )
        )
        .otherwise(pl.lit("forecasts has 1 quantile for this SKU, which gives no spread. Give two or more.")),
    ),
)

# The messages are for lines in ascending order of min_quantity, and name the first clash.
_SAME = _QUANTITY.shift() == _QUANTITY
_DEARER = exceeds(_COST, _COST.shift()) & ~_SAME
_COSTS_IN_ORDER = _COST.sort_by(_QUANTITY, -_COST)
PRICE_BREAK_RULES = (
    Rule(
        "duplicate_price_break",
        _QUANTITY.n_unique() < pl.len(),
        pl.format(
            "Rows {} and {} of price_breaks both have min_quantity {}. Keep one.", _ROW.shift(), _ROW, shown(_QUANTITY)
        )
        .filter(_SAME)
        .first(),
    ),
    Rule(
        "price_break_dearer",
        exceeds(_COSTS_IN_ORDER, _COSTS_IN_ORDER.shift()).any(),
        pl.format(
            "Row {} of price_breaks has unit_cost {} from min_quantity {}, above the {} of a smaller order. "
            "A higher break must not be dearer.",
            *(_ROW, shown(_COST), shown(_QUANTITY), shown(_COST.shift())),
        )
        .filter(_DEARER)
        .first(),
    ),
)

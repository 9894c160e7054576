"""Fills the blank shelf lives and holding costs of `skus` from the `[stock]` settings."""

import polars as pl

from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.inputs.settings import Settings
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.working_columns import HOLDING_FROM_RATE, PERIODS_A_YEAR, RATE_IF_KEPT

_PERIODS_A_YEAR = {"day": 365.0, "week": 365 / 7, "month": 12.0}
_USUAL_RATE = 0.25  # This yearly rate only decides a warning, and never an order.
# A row with no usable cost is rejected for that alone.
_HAS_COST = pl.col("unit_cost").is_between(0, MAX_MAGNITUDE)


def with_stock_settings(rows: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Return typed rows with `[stock]` applied, and with what the warnings about keeping need to know."""
    stock = settings.stock
    periods = _PERIODS_A_YEAR[settings.history.period]
    if stock.keeps:
        unlimited = pl.when(terms.MAY_KEEP & _HAS_COST).then(terms.UNLIMITED_SHELF)
        rows = rows.with_columns(pl.col("shelf_periods").fill_null(unlimited))
    rate_if_kept = None if stock.keeps is False else (stock.yearly_holding_rate or _USUAL_RATE) / periods
    return with_holding_costs(rows, settings).with_columns(
        pl.lit(periods).alias(PERIODS_A_YEAR), pl.lit(rate_if_kept, pl.Float64).alias(RATE_IF_KEPT)
    )


def with_holding_costs(rows: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Fill the blank `holding_cost` of goods that keep from the yearly rate.

    A timed purchase is left alone, since its `holding_cost` is for a unit of time whose length only the user knows.
    """
    if (rate := settings.stock.yearly_holding_rate) is None:
        return rows
    cost = pl.col("unit_cost") * (rate / _PERIODS_A_YEAR[settings.history.period])
    is_filled = terms.KEEPS & _HAS_COST & ~terms.filled("holding_cost")
    return rows.with_columns(
        pl.when(is_filled).then(cost).otherwise("holding_cost").alias("holding_cost"),
        (is_filled | rows.get_column(HOLDING_FROM_RATE, default=False)).fill_null(False).alias(HOLDING_FROM_RATE),
    )
